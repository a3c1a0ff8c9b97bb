"""Tabular Q-learning, for shared or individual tables.

Each step, every agent acts ε-greedily and moves one entry toward what followed:
Q(s, a) += α · (r + γ · max Q(s′) − Q(s, a)). With γ = 0 this is eq. 5 of Durve et al. 2020 and
eq. 10 of Brambati et al.
"""

from functools import partial
from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import Interface, Observation
from torchflock.core.errors import TrainingDiverged
from torchflock.core.randomness import Randomness
from torchflock.core.ranks import Ranks
from torchflock.core.settings import Real
from torchflock.geometry.scatter import accumulate
from torchflock.learners.base import LEARNERS, Learner, Report, Task, training_scalars
from torchflock.learners.experience import Experience, QLearningSettings, explore, live_through
from torchflock.learners.schedules import Schedule
from torchflock.policies.base import Policy, PolicySettings
from torchflock.policies.q_table import QTable, QTableSettings, greedy

_INDIVIDUAL_VISIT_SCALE = 100


@LEARNERS.register
class TabularSettings(QLearningSettings):
    """Q-learning on a `q_table`. An iteration is an episode."""

    size_keys = ("worlds",)

    kind: Literal["tabular"] = "tabular"
    learning_rate: Real = Field(0.02, ge=0, le=1, description="Starting step size α.")

    def check(self, policy: PolicySettings, interface: Interface) -> None:
        if not isinstance(policy, QTableSettings):
            raise ValueError("it needs policy.kind: q_table")

    def build(self, policy: Policy, seed: int, ranks: Ranks) -> "TabularLearner":
        assert isinstance(policy, QTable)
        return TabularLearner(self, policy, seed, ranks)

    def memory(self, parameters: int, interface: Interface) -> float:
        return 60 * parameters


class TabularLearner(Learner[TabularSettings]):
    def __init__(self, settings: TabularSettings, table: QTable, seed: int, ranks: Ranks) -> None:
        super().__init__(settings, table, seed, ranks)
        self.table = table
        # Zero between updates. They gather what the agents that share an entry have to say.
        self._hits, self._errors = torch.zeros(2, table.values.numel(), device=self.device)

    @torch.no_grad()
    def iterate(self, task: Task) -> Report:
        env = self.new_worlds(task, self.settings.worlds)
        actor = partial(self._act, clock=task.clock, randomness=env.randomness)
        terms = live_through(env, actor, partial(self.update, clock=task.clock))
        if not self.table.values.isfinite().all():
            raise TrainingDiverged("the table holds values that are not finite")
        scalars = training_scalars(terms, env)
        scalars["learner/exploration"] = float(torch.as_tensor(self._exploration).mean())
        return Report(scalars, task.agent_steps(env.worlds))

    def _act(self, observation: Observation, clock: int, randomness: Randomness) -> Tensor:
        settings, actions = self.settings, self.table.values.shape[-1]
        best = greedy(self.table.action_values(observation), randomness)
        # By visits, ε follows the count of the greedy pair.
        entries = best.add(self.table.rows(observation), alpha=actions)
        share = self._share_left(settings.exploration_schedule, entries, clock)
        self._exploration = settings.exploration * share
        return explore(best, self._exploration, actions, randomness)

    def update(self, experience: Experience, clock: int) -> None:
        """Apply one step's experience, all of it, even where agents hit the same entry.

        k updates of one entry move it by 1 − (1 − α)^k toward their mean target. That is what
        applying them in turn gives, averaged over the possible orders.
        """
        settings, table = self.settings, self.table
        values, visits = table.values.view(-1), table.visits.view(-1)
        target = experience.reward
        if settings.discount:
            future = table.action_values(experience.next_observation).amax(-1)
            target = target + settings.discount * future * experience.continues

        entries = experience.actions.add(
            table.rows(experience.observation), alpha=table.values.shape[-1]
        )
        present = values.take(entries)
        counts = experience.counts.expand_as(entries)
        flat = entries.flatten()
        hits = accumulate(self._hits, flat, counts.flatten().float()).take(entries)
        errors = accumulate(self._errors, flat, torch.where(counts, target - present, 0).flatten())

        rate = settings.learning_rate * self._share_left(
            settings.learning_rate_schedule, entries, clock
        )
        # In float64, for late rates are below float32's resolution at 1.
        step = 1 - (1 - torch.as_tensor(rate, dtype=torch.float64)) ** hits.double()
        values[entries] = present + step.float() * errors.take(entries) / hits.clamp(min=1)
        accumulate(visits, flat, counts.flatten().long())
        self._hits.index_fill_(0, flat, 0)
        self._errors.index_fill_(0, flat, 0)

    def _share_left(self, schedule: Schedule, entries: Tensor, clock: int) -> Tensor | float:
        if schedule.kind != "visits":
            return schedule.by_time(clock)
        is_shared = len(self.table.values) == 1 and entries.shape[1] > 1
        scale = entries.shape[1] if is_shared else _INDIVIDUAL_VISIT_SCALE
        return schedule.by_visits(self.table.visits.take(entries), scale)
