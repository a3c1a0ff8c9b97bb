"""A given rule, with nothing to learn, as a policy."""

from abc import abstractmethod
from dataclasses import replace

import torch
from torch import Tensor

from torchflock.core.environment import Actor, Interface, Observation
from torchflock.core.randomness import Randomness
from torchflock.policies.base import Policy, PolicySettings


class RuleSettings(PolicySettings):
    """Subclass this with a `kind`, the rule's constants as fields, and `act`."""

    fixed = True

    @abstractmethod
    def act(self, observation: Observation, randomness: Randomness) -> Tensor:
        """Every agent's action: `[worlds, agents, actions]`, or `[worlds, agents]` if discrete."""

    def check(self, interface: Interface) -> None:
        """Accepts any environment, unless overridden."""

    def build(self, interface: Interface, generator: torch.Generator) -> "Rule":
        return Rule(self)

    def parameter_count(self, interface: Interface) -> int:
        return 0


class Rule(Policy):
    def __init__(self, settings: RuleSettings) -> None:
        super().__init__()
        self.settings = settings

    def actor(self, randomness: Randomness, population: Tensor | None = None) -> Actor:
        # A copy, for the features may be the very state, and a rule may work in place.
        return lambda seen: self.settings.act(
            replace(seen, features=seen.features.clone()), randomness
        )
