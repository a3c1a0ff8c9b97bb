"""Cavagna et al. 2015 (J. Stat. Phys. 158, 601); equation 1.6 of Durve's thesis."""

import math
from dataclasses import replace
from typing import Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import pad

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Angle, Real, Whole
from torchflock.geometry.angles import turned, unit_or
from torchflock.systems.classic.world import Classic, ClassicSettings, ClassicState, usual


@ENVIRONMENTS.register
class InertialSpinSettings(ClassicSettings):
    """Neighbours act on a bird's spin, its rate of turning, so that a turn travels as a wave."""

    cites = ("Cavagna et al., J. Stat. Phys. 158, 601 (2015)",)

    kind: Literal["inertial_spin"] = "inertial_spin"
    agents: Whole = usual("agents", 512)
    dims: Whole = usual("dims", 3)
    speed: Real = usual("speed", 0.1)
    start_radius: Real = usual("start_radius", 3)
    neighbours: Whole = Field(6, ge=1, le=1000, description="How many of the nearest count.")
    coupling: Real = Field(0.8, ge=0, description="J: the strength of alignment.")
    inertia: Real = Field(1.25, gt=0, description="χ: the resistance to a change of spin.")
    friction: Real = Field(0.3, gt=0, description="η: a large one gives the Vicsek model.")
    temperature: Real = Field(8e-5, ge=0, description="T: the strength of the noise.")
    turners: Real = Field(
        0.05,
        ge=0,
        le=1,
        description="The share, at one edge, that make a turn and then hold their course.",
    )
    turn_angle: Angle = Field(math.pi / 3, description="How far they turn, to the left (rad).")
    turn_time: Real = Field(3, gt=0, description="How long they take over it.")

    def picked_out(self) -> int:
        return round(self.turners * self.agents)

    def start(self, group: Classic, state: ClassicState) -> ClassicState:
        """All fly along +x, and the first are those on the left."""
        order = state.position[..., 1:2].argsort(1, descending=True)
        heading = pad(torch.ones_like(state.heading[..., :1]), (0, self.dims - 1))
        position = state.position.take_along_dim(order, 1)
        return ClassicState(position, self.speed * heading, heading, pad(state.spin, (0, 3)))

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        plane = (0, 3 - self.dims)
        heading, kept = (
            pad(group.state.heading, plane),
            math.exp(-self.friction * self.dt / self.inertia),
        )
        field = self.coupling * group.sum_of_nearest(self.neighbours, group.state.heading) + push
        # ds = ĥ × (J Σ ĥ_j + ξ) dt − η s dt / χ, with the friction and its noise solved exactly.
        noise = (self.temperature * self.inertia * (1 - kept**2)) ** 0.5
        impulse = field * (1 - kept) * self.inertia / self.friction
        impulse = impulse + noise * group.randomness.normal(self.agents, self.dims)
        spin = kept * group.state.spin + heading.cross(pad(impulse, plane), dim=-1)

        phase = (group.age * self.dt / self.turn_time)[:, None]
        rate = (
            2 * self.turn_angle / self.turn_time * (torch.pi * phase).sin().square() * (phase < 1)
        )
        spin[:, : self.picked_out()] = pad(self.inertia * rate[..., None], (2, 0))
        group.state = replace(group.state, spin=spin)
        change = spin.cross(heading, dim=-1)[..., : self.dims] * (self.dt / self.inertia)
        return self.speed * unit_or(turned(group.state.heading, change), group.state.heading)
