"""The thesis's rule for odor search: the same trust for every agent at all times."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import Actor, Interface
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Real
from torchflock.policies.base import POLICIES, Policy, PolicySettings


@POLICIES.register
class CastAndSurgeSettings(PolicySettings):
    """A fixed rule: cast and surge, mixed with the neighbours' heading in a fixed proportion."""

    fixed = True

    kind: Literal["cast_and_surge"] = "cast_and_surge"
    trust: Real = Field(0.8, ge=0, le=1, description="β: 0 is alone, and 1 is only the others.")

    def check(self, interface: Interface) -> None:
        if interface.layout != "trust" or interface.discrete:
            raise ValueError("it needs env.kind: plume, without env.trust_levels")

    def build(self, interface: Interface, generator: torch.Generator) -> "CastAndSurge":
        return CastAndSurge(self.trust)

    def parameter_count(self, interface: Interface) -> int:
        return 0


class CastAndSurge(Policy):
    def __init__(self, trust: float) -> None:
        super().__init__()
        self.trust = trust

    def actor(self, randomness: Randomness, population: Tensor | None = None) -> Actor:
        return lambda observation: torch.full_like(observation.features[..., :1], self.trust)
