"""What a school is paid for: one number a school a step.

The terms follow Costa et al. 2020, section 2.2. The formulas, the constants and the `core` and
`drift` terms are ours.
"""

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.rewards import CustomWeights, custom_terms
from torchflock.core.settings import Real, Settings, Whole
from torchflock.core.space import Space
from torchflock.geometry.proximity import count_within
from torchflock.geometry.spaces import OPEN


class SchoolReward(Settings):
    """The defaults ask for a rotating ball."""

    collision: Real = Field(0.7, ge=0, description="Weight of the penalty on close pairs.")
    collision_distance: Real = Field(0.8, gt=0, description="A closer pair is penalised (BL).")
    attraction: Real = Field(0.08, ge=0, description="Weight of the cubed distance to the shape.")
    ring_radius: Real = Field(0, ge=0, description="Radius R0 of the ring that attracts (BL).")
    vertical_scale: Real = Field(
        1, ge=0, description="Factor s_z on height in that distance; above 1 flattens the school."
    )
    rotation: Real = Field(1, ge=0, description="Weight of the reward for circling together.")
    max_angular_speed: Real = Field(
        1.2, gt=0, description="Ωmax (rad/s): circling pays best at a third of it, nothing above."
    )
    stall: Real = Field(1, ge=0, description="Weight of the penalty on a school that stands still.")
    stall_speed: Real = Field(0.1, ge=0, description="A lower mean speed is a stall (BL/s).")
    core: Real = Field(
        0.5, description="Weight of the penalty on an empty core; negative pays for one."
    )
    core_agents: Whole = Field(4, ge=1, description="How many of the innermost fish it counts.")
    drift: Real = Field(0, ge=0, description="Weight of the penalty on the centre's speed.")
    custom: CustomWeights = Field({}, description="Weights of the terms that `plugins` define.")

    def terms(self, places: Tensor, velocities: Tensor, space: Space = OPEN) -> dict[str, Tensor]:
        """Weighted terms, each `[schools]`, from two `[schools, agents, 3]` tensors."""
        positions = space.unwrap(places)
        # Components first: torch is several times faster on rows of agents than on rows of three.
        offsets = positions.movedim(-1, 0).contiguous()
        x, y, z = offsets - offsets.mean(-1, keepdim=True)
        vx, vy, vz = velocities.movedim(-1, 0).contiguous()

        rho_squared = x * x + y * y
        rho = rho_squared.sqrt()
        gap_squared = (rho - self.ring_radius).square() + (self.vertical_scale * z).square()
        spin = (x * vy - y * vx) / (rho_squared * self.max_angular_speed).clamp(min=1e-12)
        # sign(u)·b(|u|), where b(u) = 6.75 u (1 − u)² peaks at 1.
        circling = 6.75 * (spin * (1 - spin.abs()).clamp(min=0).square()).mean(-1)
        speed = (vx * vx + vy * vy + vz * vz).sqrt().mean(-1)
        return custom_terms(self.custom, positions, velocities) | {
            "collision": -self.collision
            * count_within(places, self.collision_distance, space).mean(-1),
            "attraction": -self.attraction * (gap_squared * gap_squared.sqrt()).mean(-1),
            "rotation": self.rotation * circling.abs(),
            "stall": -self.stall * (speed < self.stall_speed).to(speed.dtype),
            "drift": -self.drift * torch.stack([vx.mean(-1), vy.mean(-1), vz.mean(-1)]).norm(dim=0),
            "core": -self.core * self._innermost(rho) if self.core else torch.zeros_like(speed),
        }

    def _innermost(self, rho: Tensor) -> Tensor:
        count = min(self.core_agents, rho.shape[-1])
        return rho.topk(count, largest=False, sorted=False).values.mean(-1)
