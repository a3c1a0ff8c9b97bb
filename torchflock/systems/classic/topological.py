"""Alignment with a number of nearest neighbours, as Ballerini et al. 2008 (PNAS 105, 1232)
found."""

from typing import Literal

from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Angle, Real, Whole
from torchflock.geometry.angles import unit_or
from torchflock.systems.classic.world import Classic, ClassicSettings, Spaces, usual


@ENVIRONMENTS.register
class TopologicalSettings(ClassicSettings):
    """Take the mean heading of oneself and one's nearest neighbours, however far they are."""

    cites = ("Ballerini et al., PNAS 105, 1232 (2008)",)

    kind: Literal["topological"] = "topological"
    agents: Whole = usual("agents", 400)
    dt: Real = usual("dt", 1)
    speed: Real = usual("speed", 0.1)
    space: Spaces = usual("space", "periodic")
    neighbours: Whole = Field(7, ge=1, le=1000, description="How many of the nearest count.")
    radius: Real | None = Field(
        None, gt=0, description="If given, all within this count instead: the metric rule."
    )
    noise: Angle = Field(0.15, ge=0, description="Deviation of the heading in a step (rad).")

    def farthest_influence(self) -> float | None:
        return self.radius

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        heading = group.state.heading
        if self.radius is None:
            others = group.sum_of_nearest(self.neighbours, heading)
        else:
            (others,) = group.sum_over(self.radius, lambda pairs: [pairs.other(heading)])
        wish = unit_or(unit_or(others + heading, heading) + push, heading)
        return self.speed * group.jolted(wish, self.noise)
