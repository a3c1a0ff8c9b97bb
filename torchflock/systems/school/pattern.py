"""A school that is paid for forming a pattern."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS, Actor, Watcher
from torchflock.core.randomness import Randomness
from torchflock.core.twins import copied, is_as_copied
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
    def _terms(self, positions: Tensor, velocities: Tensor) -> dict[str, Tensor]:
        reward = self.settings.reward
        score = reward.terms_with_slopes if self.smooth else reward.terms
        return score(positions, velocities, self.space)

    @copied
    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        self._swim(actions)
        return {name: term[:, None] for name, term in self._terms(*self.motion()).items()}

    def play(self, actor: Actor) -> dict[str, Tensor]:
        if not self._can_swim_in_batches():
            return super().play(actor)
        totals: dict[str, Tensor] = {}
        for motion in self._swim_in_batches(actor):
            for name, term in self._terms(*(frames.flatten(0, 1) for frames in motion)).items():
                totals[name] = totals.get(name, 0) + term.reshape(self.worlds, -1).sum(1)
        return {name: total / self.horizon for name, total in totals.items()}

    def measure(self, actor: Actor, measured: range, after_step: Watcher) -> dict[str, Tensor]:
        """Scores only the measured steps, and many of them at a time."""
        if not (self._can_swim_in_batches() and is_as_copied(self, "metrics", "metric_weights")):
            return super().measure(actor, measured, after_step)
        totals: dict[str, Tensor] = {}
        frames, observation = [], self.observe()
        for step in self.steps():
            self._swim(actor(observation))
            self.age = self.age + 1
            observation = self.observe()
            if step in measured:
                frames.append((*self.motion(), self.state.speed))
            if frames and (len(frames) == self._steps_in_a_batch or step == self.horizon - 1):
                positions, velocities, speeds = map(torch.cat, zip(*frames, strict=True))
                first, *others = self._terms(positions, velocities).values()
                values = self._metrics_of(positions, velocities, speeds)
                for name, value in (values | {"reward": sum(others, first)}).items():
                    totals[name] = totals.get(name, 0) + value.double().view(-1, self.worlds).sum(0)
                frames = []
            after_step(step, self, observation)
        return {name: total / len(measured) for name, total in totals.items()}
