"""How a rate falls during training."""

from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.settings import Real, Settings, Whole


def linear(start: float, end: float, horizon: int, clock: int) -> float:
    """From `start` to `end` over `horizon` iterations, and `end` from then on."""
    return end if clock >= horizon else start + (end - start) * clock / horizon


class Schedule(Settings):
    """The share of a rate's starting value that is left.

    It has its own horizon, so that extending a run does not raise the rate again.
    """

    # No default, or `{iterations: 30}` would quietly be a constant.
    kind: Literal["constant", "linear", "visits"] = Field(
        description="`linear` falls with the episodes. `visits`, for tables only, is "
        "(1 + Ω/Ω0)^−exponent, where Ω counts the visits to a state-action pair.",
    )
    iterations: Whole = Field(50, ge=1, description="`linear`: the episodes over which it falls.")
    final: Real = Field(0, ge=0, le=1, description="`linear`: the share that then remains.")
    exponent: Real = Field(0.7, ge=0, description="`visits`: ν for exploration, ω for learning.")
    visit_scale: Real | None = Field(
        None,
        gt=0,
        description="`visits`: Ω0; by default 100, or the group's size for a shared table.",
    )

    def by_time(self, clock: int) -> float:
        return linear(1, self.final, self.iterations, clock) if self.kind == "linear" else 1.0

    def by_visits(self, visits: Tensor, default_scale: float) -> Tensor:
        """Brambati et al., eq. 7 and 11."""
        return (visits / (self.visit_scale or default_scale)).log1p_().mul_(-self.exponent).exp_()
