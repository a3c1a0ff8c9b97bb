"""A network that values each discrete action from the undiscretised observation."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import Actor, Interface, Observation
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Real
from torchflock.policies.base import POLICIES, Policy
from torchflock.policies.network import NetworkSettings, Widths
from torchflock.policies.perceptron import Perceptron, run_population


@POLICIES.register
class QNetworkSettings(NetworkSettings):
    """One network, shared by all agents; each takes the action that it values most."""

    kind: Literal["q_network"] = "q_network"
    hidden: Widths = (32, 32)
    input_scale: Real = Field(
        1, gt=0, description="Factor on the inputs; raise it if small differences in them matter."
    )

    def check(self, interface: Interface) -> None:
        if not interface.discrete:
            raise ValueError("it needs discrete actions")

    def sizes(self, interface: Interface) -> tuple[int, ...]:
        return (interface.features, *self.hidden, interface.actions)

    def build(self, interface: Interface, generator: torch.Generator) -> "QNetwork":
        return QNetwork(self, interface, generator)


class QNetwork(Policy):
    def __init__(
        self, settings: QNetworkSettings, interface: Interface, generator: torch.Generator
    ) -> None:
        super().__init__()
        self.input_scale = settings.input_scale
        self.network = Perceptron(settings.sizes(interface), generator)

    def action_values(self, features: Tensor) -> Tensor:
        """`[..., features]` to `[..., actions]`: the expected reward of each action."""
        return self.network(self.input_scale * features)

    def actor(self, randomness: Randomness, population: Tensor | None = None) -> Actor:
        layers = self.network.unflatten(self.members(population))

        def act(observation: Observation) -> Tensor:
            return run_population(layers, self.input_scale * observation.features).argmax(-1)

        return act
