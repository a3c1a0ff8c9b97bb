"""An environment and a policy of one's own: walkers that learn to gather.

torchflock train examples/own_world.yaml
"""

from dataclasses import dataclass

import torch
from pydantic import Field

from torchflock.extend import (
    Environment,
    EnvSettings,
    Interface,
    ModuleSettings,
    Observation,
    register,
)


@register
class WalkersSettings(EnvSettings):
    kind: str = "walkers"
    agents: int = Field(20, ge=1, description="Number of walkers.")

    def metric_names(self):
        return ("spread",)

    def interface(self):
        return Interface(self.agents, features=2, actions=2)

    def build(self, randomness, horizon):
        return Walkers(self.agents, randomness, horizon)


@dataclass(frozen=True)
class State:
    position: torch.Tensor  # [worlds, agents, 2]
    velocity: torch.Tensor


class Walkers(Environment):
    """Each sees where the group's centre is, and picks its own velocity."""

    def __init__(self, agents, randomness, horizon):
        self.agents = agents
        super().__init__(randomness, horizon)

    def _start(self):
        position = 3 * self.randomness.normal(self.agents, 2)
        return State(position, torch.zeros_like(position))

    def _advance(self, actions):
        velocity = actions - 0.5
        self.state = State(self.state.position + velocity, velocity)
        return {"together": -self.observe().features.norm(dim=-1)}

    def observe(self):
        return Observation(self.state.position.mean(dim=1, keepdim=True) - self.state.position)

    def motion(self):
        return self.state.position, self.state.velocity

    def metrics(self):
        return {"spread": self.observe().features.norm(dim=-1).mean(dim=1)}


@register
class LinearSettings(ModuleSettings):
    kind: str = "linear"

    def module(self, interface):
        layer = torch.nn.Linear(interface.features, interface.actions)
        return torch.nn.Sequential(layer, torch.nn.Sigmoid())
