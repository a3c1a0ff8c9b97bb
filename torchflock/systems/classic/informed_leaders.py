"""Couzin, Krause, Franks and Levin 2005 (Nature 433, 513), equations 1 to 3."""

import math
from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Angle, Real, TurnRate
from torchflock.geometry.angles import limit_turn, unit_or
from torchflock.geometry.neighbours import Pairs
from torchflock.systems.classic.world import Classic, ClassicSettings, usual


@ENVIRONMENTS.register
class InformedLeadersSettings(ClassicSettings):
    """A few agents also prefer to go along +x, and the others do not know who they are."""

    cites = ("Couzin, Krause, Franks and Levin, Nature 433, 513 (2005)",)
    own_metrics = ("accuracy",)

    kind: Literal["informed_leaders"] = "informed_leaders"
    dt: Real = usual("dt", 0.2)
    density: Real = usual("density", 0.02)
    informed: Real = Field(0.1, ge=0, le=1, description="The share of agents with the preference.")
    preference: Real = Field(0.5, ge=0, description="Its weight ω, where the neighbours' is 1.")
    repulsion_radius: Real = Field(1, gt=0, description="α: closer ones are avoided, before all.")
    radius: Real = Field(6, gt=0, description="ρ: within this, others attract and align.")
    turn_rate: TurnRate = Field(2, ge=0, description="The fastest turn (rad a unit time).")
    noise: Angle = Field(0.01, ge=0, description="Deviation of the wanted heading in a step (rad).")

    def farthest_influence(self) -> float:
        return max(self.radius, self.repulsion_radius)

    def picked_out(self) -> int:
        return round(self.informed * self.agents)

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        heading = group.state.heading

        def terms(pairs: Pairs) -> tuple[Tensor, Tensor]:
            direction, repels = pairs.direction, pairs.distance < self.repulsion_radius
            return repels * -direction, direction + pairs.other(heading)

        away, social = group.sum_over(self.farthest_influence(), terms)
        wish = unit_or(away, unit_or(social + heading, heading)) + push
        wish[:, : self.picked_out(), 0] += self.preference
        turn = min(self.turn_rate * self.dt, math.pi)
        return self.speed * limit_turn(
            heading, group.jolted(unit_or(wish, heading), self.noise), turn
        )

    def measure(self, group: Classic) -> dict[str, Tensor]:
        """1 when the group goes the preferred way, and 0 on average if it goes anywhere."""
        course = unit_or(group.state.velocity.mean(1), 0.0)
        return {"accuracy": 1 - course[:, 0].clamp(-1, 1).acos() / (math.pi / 2)}
