"""Grossman, Aranson and Ben Jacob 2008 (New J. Phys. 10, 023036)."""

from typing import Literal, Self

from pydantic import Field, model_validator
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Real, Whole, invalid
from torchflock.geometry.angles import dot
from torchflock.geometry.neighbours import Pairs
from torchflock.systems.classic.world import Classic, ClassicSettings, Spaces, usual


@ENVIRONMENTS.register
class InelasticDisksSettings(ClassicSettings):
    """Driven disks that only collide. A collision loses speed along the line of their centres."""

    cites = ("Grossman, Aranson and Ben Jacob, New J. Phys. 10, 023036 (2008)",)
    has_one_speed = False

    kind: Literal["inelastic_disks"] = "inelastic_disks"
    agents: Whole = usual("agents", 400)
    dt: Real = usual("dt", 0.05)
    space: Spaces = usual("space", "periodic")
    density: Real = usual("density", 0.5)
    start_radius: Real = usual("start_radius", 8)
    diameter: Real = Field(1, gt=0, description="Of a disk, whose mass is 1.")
    stiffness: Real = Field(20, ge=0, description="The spring: force for a unit of overlap.")
    damping: Real = Field(2, ge=0, description="The dashpot: force for a unit of closing speed.")
    propulsion: Real = Field(1, ge=0, description="The rate at which the speed returns to `speed`.")
    noise: Real = Field(0.05, ge=0, description="The random change of velocity in unit time.")

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.dt**2 * self.stiffness > 0.25 or self.dt * self.damping > 0.3:
            raise invalid("dt", "is too long to follow a collision of this stiffness and damping")
        return self

    def farthest_influence(self) -> float:
        return self.diameter

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        velocity = group.state.velocity

        def contact(pairs: Pairs) -> list[Tensor]:
            direction = pairs.direction
            closing = dot(pairs.own(velocity) - pairs.other(velocity), direction)[..., None]
            pressure = self.stiffness * (self.diameter - pairs.distance) + self.damping * closing
            return [-pressure * direction]

        (force,) = group.sum_over(self.diameter, contact)
        drive = self.propulsion * (self.speed * group.state.heading - velocity)
        kick = self.noise * self.dt**0.5 * group.randomness.normal(self.agents, self.dims)
        return velocity + self.dt * (drive + force + push) + kick
