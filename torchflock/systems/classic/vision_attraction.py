"""Barberis and Peruani 2016 (PRL 117, 248001); equation 1.5 of Durve's thesis."""

import math
from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Angle, Real, Whole
from torchflock.geometry.angles import dot, turned
from torchflock.systems.classic.world import Classic, ClassicSettings, Spaces, usual


@ENVIRONMENTS.register
class VisionAttractionSettings(ClassicSettings):
    """Turn toward the others in a cone of vision. Their headings play no part."""

    cites = ("Barberis and Peruani, Phys. Rev. Lett. 117, 248001 (2016)",)
    own_metrics = ("neighbours", "local_order")

    kind: Literal["vision_attraction"] = "vision_attraction"
    agents: Whole = usual("agents", 900)
    dt: Real = usual("dt", 0.05)
    space: Spaces = usual("space", "periodic")
    radius: Real = Field(1, gt=0, description="R: how far the cone reaches.")
    half_angle: Angle = Field(
        0.8, ge=0, le=math.pi + 1e-4, description="β: from its axis to its edge (rad)."
    )
    strength: Real = Field(
        5, ge=0, description="γ: the turn toward one at the side (rad a unit time)."
    )
    noise: Real = Field(0.12, ge=0, description="√(2D), where D is the heading's diffusion.")

    def farthest_influence(self) -> float:
        return self.radius

    def next_velocity(self, group: Classic, push: Tensor) -> Tensor:
        heading = group.state.heading
        seen, toward = group.sum_over(
            self.radius,
            lambda pairs: [torch.ones_like(pairs.distance), pairs.direction],
            self.half_angle,
        )
        pull = self.strength * toward / seen.clamp(min=1) + push
        # Its part across the heading is γ/n Σ sin(α − θ).
        across = pull - dot(pull, heading)[..., None] * heading
        return self.speed * group.jolted(
            turned(heading, self.dt * across), self.noise * self.dt**0.5
        )

    def measure(self, group: Classic) -> dict[str, Tensor]:
        """How many are within R on all sides, and the mean cosine between their headings."""
        heading = group.state.heading
        near, along = group.sum_over(
            self.radius, lambda pairs: [torch.ones_like(pairs.distance), pairs.other(heading)]
        )
        cosines = dot(along, heading).sum(1) / near.sum((1, 2)).clamp(min=1)
        return {"neighbours": near.mean((1, 2)), "local_order": cosines}
