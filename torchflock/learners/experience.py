"""What the two Q-learners share: their common settings, and episodes as streams of experience."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import Actor, Environment, Observation
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Real, Whole
from torchflock.learners.base import LearnerSettings
from torchflock.learners.schedules import Schedule


class QLearningSettings(LearnerSettings):
    iteration_name = "episode"

    worlds: Whole = Field(1, ge=1, description="Copies of the environment that run side by side.")
    discount: Real = Field(
        0, ge=0, le=1, description="Weight γ of the next state's value; 0 in the papers."
    )
    exploration: Real = Field(1, ge=0, le=1, description="Starting chance ε of a random action.")
    exploration_schedule: Schedule = Field(Schedule(kind="linear"), description="How ε falls.")
    learning_rate_schedule: Schedule = Field(
        Schedule(kind="constant"), description="How the learning rate falls."
    )

    def batch_worlds(self) -> int:
        return self.worlds


@dataclass(frozen=True)
class Experience:
    """One step of every agent. Tensors are `[worlds, agents]`, or broadcast to it."""

    observation: Observation
    actions: Tensor
    reward: Tensor
    next_observation: Observation
    continues: Tensor
    """False after a true ending. A time-out leaves it true, for the next state still has value."""
    counts: Tensor
    """False for an agent that had no choice, and in a world whose episode was already over."""


def live_through(
    env: Environment[Any], actor: Actor, learn: Callable[[Experience], None]
) -> dict[str, Tensor]:
    """As `Environment.play`, but hands every step to `learn`."""
    totals: dict[str, Tensor] = {}
    observation, running = env.observe(), ~env.ended()[:, None]
    for _ in env.steps():
        actions = actor(observation)
        transition = env.step(actions)
        next_observation, continues = env.observe(), ~transition.terminated[:, None]
        counts = running if observation.active is None else running & observation.active
        learn(
            Experience(observation, actions, transition.reward, next_observation, continues, counts)
        )
        for name, term in transition.terms.items():
            totals[name] = totals.get(name, 0) + term * running
        observation, running = next_observation, continues
    return {name: total.mean(1) / env.horizon for name, total in totals.items()}


def explore(best: Tensor, chance: Tensor | float, actions: int, randomness: Randomness) -> Tensor:
    """ε-greedy: `best`, except that with the given chance any of the actions is taken."""
    luck, pick = randomness.uniform(2, best.shape[1]).unbind(1)
    return torch.where(luck < chance, (pick * actions).long(), best)
