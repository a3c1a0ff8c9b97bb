"""A school that is paid for forming a pattern."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.envs.base import ENVIRONMENTS, Actor
from torchflock.envs.school_reward import SchoolReward
from torchflock.envs.swimming import Swimmers, SwimmingSettings
from torchflock.randomness import Randomness


@ENVIRONMENTS.register
class SchoolSettings(SwimmingSettings):
    """A school of fish in open 3D water."""

    kind: Literal["school"] = "school"
    reward: SchoolReward = Field(SchoolReward(), description="What the school is paid for.")

    def build(self, randomness: Randomness, horizon: int) -> "School":
        return School(self, randomness, horizon)


class School(Swimmers[SchoolSettings]):
    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        self._swim(actions)
        terms = self.settings.reward.terms(*self.motion())
        return {name: term[:, None] for name, term in terms.items()}

    def play(self, actor: Actor) -> dict[str, Tensor]:
        totals: dict[str, Tensor] = {}
        for states in self._swim_in_batches(actor):
            positions = torch.cat([state.position for state in states])
            velocities = torch.cat([state.velocity for state in states])
            for name, term in self.settings.reward.terms(positions, velocities).items():
                totals[name] = totals.get(name, 0) + term.view(-1, self.worlds).sum(0)
        return {name: total / self.horizon for name, total in totals.items()}
