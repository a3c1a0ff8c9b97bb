"""Vicsek's rule."""

from typing import Literal

import torch
from torch import Tensor

from torchflock.core.environment import Actor, Interface
from torchflock.core.randomness import Randomness
from torchflock.policies.base import POLICIES, Policy, PolicySettings


@POLICIES.register
class AlignSettings(PolicySettings):
    """A fixed rule: steer along the local mean heading."""

    fixed = True

    kind: Literal["align"] = "align"

    def check(self, interface: Interface) -> None:
        if interface.layout != "heading":
            raise ValueError("it needs the local mean heading, as env.kind: vicsek gives")

    def build(self, interface: Interface, generator: torch.Generator) -> "Align":
        return Align()

    def parameter_count(self, interface: Interface) -> int:
        return 0


class Align(Policy):
    def actor(self, randomness: Randomness, population: Tensor | None = None) -> Actor:
        return lambda observation: observation.features
