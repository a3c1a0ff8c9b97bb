"""What a picture of a policy is drawn from."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchflock.core.environment import Environment, EnvSettings
from torchflock.core.trajectory import Trajectory
from torchflock.policies.base import Policy


@dataclass(frozen=True)
class Portrait:
    """A policy, with a sample of the settled group that it produces."""

    name: str
    env: EnvSettings
    policy: Policy
    trajectory: Trajectory
    features: Tensor
    """`[frames, agents, features]`: what the agents observed in the trajectory's frames."""
    world: Environment[Any]
    """The environment as the rollout left it."""
