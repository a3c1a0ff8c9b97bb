"""A ring buffer of agent-steps."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchflock.learners.experience import Experience


class Batch(NamedTuple):
    """The features are `[batch, features]`, and the rest `[batch, 1]`."""

    features: Tensor
    next_features: Tensor
    action: Tensor
    reward: Tensor
    continues: Tensor
    counts: Tensor


class ReplayBuffer:
    """Steps that do not count are stored too, with a flag: dropping them would stall a GPU."""

    def __init__(self, capacity: int, features: int, device: torch.device) -> None:
        self.features = features
        self.rows = torch.zeros(capacity, self.columns(features), device=device)
        self.added = 0

    @staticmethod
    def columns(features: int) -> int:
        return 2 * features + 4

    def add(self, step: Experience) -> None:
        scalars = torch.broadcast_tensors(step.actions, step.reward, step.continues, step.counts)
        parts = [step.observation.features, step.next_observation.features]
        new = torch.cat([*parts, torch.stack(scalars, dim=-1)], dim=-1).flatten(0, 1)
        capacity = len(self.rows)
        new, start = new[-capacity:], self.added % capacity
        fits = min(len(new), capacity - start)
        self.rows[start : start + fits] = new[:fits]
        self.rows[: len(new) - fits] = new[fits:]
        self.added += len(new)

    def sample(self, size: int, generator: torch.Generator) -> Batch:
        filled = min(self.added, len(self.rows))
        picks = torch.randint(filled, (size,), generator=generator, device=self.rows.device)
        parts = self.rows.index_select(0, picks).split([self.features] * 2 + [1] * 4, dim=1)
        features, next_features, action, *rest = parts
        return Batch(features, next_features, action.long(), *rest)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows[: self.added].clone(), "added": self.added}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added = state["added"]
        self.rows[: self.added] = state["rows"]
