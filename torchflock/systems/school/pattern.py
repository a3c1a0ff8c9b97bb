"""A school that is paid for forming a pattern."""

from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS, Actor
from torchflock.core.randomness import Randomness
from torchflock.core.twins import copied
from torchflock.systems.school.reward import SchoolReward
from torchflock.systems.school.swimming import Swimmers, SwimmingSettings


@ENVIRONMENTS.register
class SchoolSettings(SwimmingSettings):
    """A school of fish in open 3D water."""

    kind: Literal["school"] = "school"
    reward: SchoolReward = Field(SchoolReward(), description="What the school is paid for.")

    def build(self, randomness: Randomness, horizon: int) -> "School":
        return School(self, randomness, horizon)


class School(Swimmers[SchoolSettings]):
    @copied
    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        self._swim(actions)
        terms = self.settings.reward.terms(*self.motion(), self.space)
        return {name: term[:, None] for name, term in terms.items()}

    def play(self, actor: Actor) -> dict[str, Tensor]:
        if not self._can_swim_in_batches():
            return super().play(actor)
        totals: dict[str, Tensor] = {}
        for motion in self._swim_in_batches(actor):
            positions, velocities = (frames.flatten(0, 1) for frames in motion)
            for name, term in self.settings.reward.terms(positions, velocities, self.space).items():
                totals[name] = totals.get(name, 0) + term.reshape(self.worlds, -1).sum(1)
        return {name: total / self.horizon for name, total in totals.items()}
