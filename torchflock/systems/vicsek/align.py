"""Vicsek's rule."""

from typing import Literal

from torch import Tensor

from torchflock.core.environment import Interface, Observation
from torchflock.core.randomness import Randomness
from torchflock.policies.base import POLICIES
from torchflock.policies.rule import RuleSettings


@POLICIES.register
class AlignSettings(RuleSettings):
    """A fixed rule: steer along the local mean heading."""

    kind: Literal["align"] = "align"

    def check(self, interface: Interface) -> None:
        if interface.layout != "heading" or interface.has_own_rule:
            raise ValueError("it needs the local mean heading, as env.kind: vicsek gives")

    def act(self, observation: Observation, randomness: Randomness) -> Tensor:
        return observation.features
