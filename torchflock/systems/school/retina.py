"""A ray-cast eye (Costa et al. 2020, section 3.3). The layout and the constants are ours."""

import math

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.settings import Angle, FullAngle, Real, Settings, Whole


class Ring(Settings):
    elevation: Angle = Field(
        ge=-math.pi / 2, le=math.pi / 2, description="Angle above the fish's own horizon (rad)."
    )
    rays: Whole = Field(ge=1, le=4096, description="Rays, evenly spaced over the field of view.")


_RINGS = tuple(
    Ring(elevation=math.radians(degrees), rays=rays)
    for degrees, rays in [(0, 20), (30, 14), (-30, 14), (60, 8), (-60, 8)]
)


class Retina(Settings):
    """A fish's inputs: each ray's closeness, each ray's change, then its own speed and v_z."""

    rings: tuple[Ring, ...] = Field(_RINGS, min_length=1, description="The layout of the rays.")
    field_of_view: FullAngle = Field(
        2 * math.pi, gt=0, le=2 * math.pi, description="Azimuths covered, centred ahead (rad)."
    )
    range: Real = Field(8, gt=0, description="Length of a ray that meets nothing (BL).")
    body_radius: Real = Field(0.5, gt=0, description="Radius of the sphere seen for a fish (BL).")

    @property
    def ray_count(self) -> int:
        return sum(ring.rays for ring in self.rings)

    @property
    def features(self) -> int:
        return 2 * self.ray_count + 2

    def angles(self) -> tuple[Tensor, Tensor]:
        """Each ray's azimuth (to the right of straight ahead) and elevation, `[rays]`, in rad."""
        azimuths = [(torch.arange(ring.rays) + 0.5) / ring.rays - 0.5 for ring in self.rings]
        elevations = [torch.full((ring.rays,), float(ring.elevation)) for ring in self.rings]
        return torch.cat(azimuths) * self.field_of_view, torch.cat(elevations)

    def directions(self) -> Tensor:
        """`[rays, 3]`: unit vectors along the fish's right, forward and up axes."""
        azimuth, elevation = self.angles()
        level = elevation.cos()
        return torch.stack([level * azimuth.sin(), level * azimuth.cos(), elevation.sin()], dim=-1)

    def encode(self, lengths: Tensor, earlier: Tensor, speed: Tensor, rise: Tensor) -> Tensor:
        """`[..., features]`, from ray lengths to the others' present and previous positions."""
        closeness = torch.rsub(lengths, 1, alpha=1 / self.range)
        approach = (earlier - lengths).div_(self.range)
        return torch.cat([closeness, approach, speed[..., None], rise[..., None]], dim=-1)
