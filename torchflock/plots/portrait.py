"""What a picture of a policy is drawn from."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchflock.envs.base import Environment, EnvSettings
from torchflock.policies.base import Policy
from torchflock.trajectory import Trajectory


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
