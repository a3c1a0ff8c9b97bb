"""Couzin, Krause, James, Ruxton and Franks 2002 (J. theor. Biol. 218, 1), equations 1 to 3."""

import math
from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Angle, FullAngle, Real, TurnRate, Whole
from torchflock.geometry.angles import limit_turn, unit_or
from torchflock.geometry.neighbours import Pairs
from torchflock.systems.classic.world import Classic, ClassicSettings, usual


@ENVIRONMENTS.register
class CouzinSettings(ClassicSettings):
    """Three zones: avoid the nearest; else align with those near, and approach those far."""

    cites = ("Couzin, Krause, James, Ruxton and Franks, J. theor. Biol. 218, 1 (2002)",)

    kind: Literal["couzin"] = "couzin"
    dims: Whole = usual("dims", 3)
    speed: Real = usual("speed", 3)
    density: Real = usual("density", 0.002)
    repulsion_radius: Real = Field(1, gt=0, description="Radius of the zone of repulsion.")
    orientation_width: Real = Field(1, ge=0, description="Width of the zone of orientation.")
    attraction_width: Real = Field(14, ge=0, description="Width of the zone of attraction.")
    view: FullAngle = Field(
        math.radians(270), ge=0, le=2 * math.pi + 1e-4, description="The whole field of view (rad)."
    )
    turn_rate: TurnRate = Field(
        math.radians(40), ge=0, description="The fastest turn (rad a unit time)."
    )
    noise: Angle = Field(0.05, ge=0, description="Deviation of the wanted heading in a step (rad).")

    def farthest_influence(self) -> float:
        return self.repulsion_radius + self.orientation_width + self.attraction_width

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        heading, orientation_radius = (
            group.state.heading,
            self.repulsion_radius + self.orientation_width,
        )

        def zones(pairs: Pairs) -> tuple[Tensor, ...]:
            attracts = pairs.distance >= orientation_radius
            orients = ~attracts & (pairs.distance >= self.repulsion_radius)
            return orients, orients * pairs.other(heading), attracts * pairs.direction

        # An agent feels those that are too close even where it cannot see them.
        (away,) = group.sum_over(self.repulsion_radius, lambda pairs: [-pairs.direction])
        oriented, along, toward = group.sum_over(self.farthest_influence(), zones, self.view / 2)
        # Each sum counts as a unit vector. As raw sums, the torus would move to widths 2 to 3.
        social = unit_or(along + heading, 0.0) * (oriented > 0) + unit_or(toward, 0.0)
        wish = unit_or(unit_or(away, unit_or(social, heading)) + push, heading)
        turn = min(self.turn_rate * self.dt, math.pi)
        return self.speed * limit_turn(heading, group.jolted(wish, self.noise), turn)
