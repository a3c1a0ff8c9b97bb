"""What a school is paid for: one number a school a step.

The terms follow Costa et al. 2020, section 2.2. The formulas, the constants, and the terms other
than collision, attraction, rotation and stall are ours.
"""

from collections.abc import Mapping

import torch
from pydantic import Field
from torch import Tensor

from torchflock.core.rewards import CustomWeights, custom_terms
from torchflock.core.settings import Real, Settings, Whole
from torchflock.core.space import Space
from torchflock.core.twins import copied, is_as_copied
from torchflock.geometry.proximity import count_within, soft_pairs_within
from torchflock.geometry.spaces import OPEN

# The smooth likenesses: sigmoids of these widths (BL, BL/s) in place of thresholds, and constants
# (BL²) that keep slopes finite for a fish on the axis or at rest.
_COLLISION_WIDTH, _STALL_WIDTH = 0.1, 0.02
_AXIS_WIDTH_SQUARED, _UNDER_ROOTS = 0.05, 1e-6
# The distances (BL) over which the penalties on being near a thing fall by a factor e.
_CLEARANCE, _CONTACT, _DANGER = 0.7, 0.2, 1.0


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
    alignment: Real = Field(0, ge=0, description="Weight of the reward for the polarization.")
    pace: Real = Field(0, ge=0, description="Weight of the penalty on speeds off `pace_speed`.")
    pace_speed: Real = Field(1, ge=0, description="The speed that `pace` asks for (BL/s).")
    goal: Real = Field(0.2, ge=0, description="Weight of the distance to the nearest goal.")
    clearance: Real = Field(
        3, ge=0, description="Weight of the penalty on being near an obstacle or a wall."
    )
    danger: Real = Field(1, ge=0, description="Weight of the penalty on being near a predator.")
    custom: CustomWeights = Field({}, description="Weights of the terms that `plugins` define.")

    @copied
    def terms(self, places: Tensor, velocities: Tensor, space: Space = OPEN) -> dict[str, Tensor]:
        """Weighted terms, each `[schools]`, from two `[schools, agents, 3]` tensors."""
        custom = custom_terms(self.custom, space.unwrap(places), velocities)
        return custom | self._own_terms(places, velocities, space, smooth=False)

    def terms_with_slopes(
        self, places: Tensor, velocities: Tensor, space: Space
    ) -> dict[str, Tensor]:
        """The values of `terms`, with the gradients of their smooth likenesses."""
        if not is_as_copied(self, "terms"):
            return self.terms(places, velocities, space)
        exact = self._own_terms(places.detach(), velocities.detach(), space, smooth=False)
        likenesses = self._own_terms(places, velocities, space, smooth=True)
        return custom_terms(self.custom, space.unwrap(places), velocities) | {
            name: exact[name] + (each - each.detach()) for name, each in likenesses.items()
        }

    def _own_terms(
        self, places: Tensor, velocities: Tensor, space: Space, smooth: bool
    ) -> dict[str, Tensor]:
        def root(squared: Tensor) -> Tensor:
            return (squared + _UNDER_ROOTS if smooth else squared).sqrt()

        # Components first: torch is several times faster on rows of agents than on rows of three.
        offsets = space.unwrap(places).movedim(-1, 0).contiguous()
        x, y, z = offsets - offsets.mean(-1, keepdim=True)
        components = velocities.movedim(-1, 0).contiguous()
        vx, vy, vz = components

        rho_squared = x * x + y * y
        rho = root(rho_squared)
        gap_squared = (rho - self.ring_radius).square() + (self.vertical_scale * z).square()
        leverage = (
            rho_squared + _AXIS_WIDTH_SQUARED if smooth else rho_squared
        ) * self.max_angular_speed
        spin = (x * vy - y * vx) / leverage.clamp(min=1e-12)
        # sign(u)·b(|u|), where b(u) = 6.75 u (1 − u)² peaks at 1.
        circling = 6.75 * (spin * (1 - spin.abs()).clamp(min=0).square()).mean(-1)
        speeds = root(vx * vx + vy * vy + vz * vz)
        speed = speeds.mean(-1)
        if smooth:
            pairs = soft_pairs_within(places, self.collision_distance, _COLLISION_WIDTH, space)
            close = pairs / places.shape[1]
            stalls = ((self.stall_speed - speed) / _STALL_WIDTH).sigmoid()
        else:
            close = count_within(places, self.collision_distance, space).mean(-1)
            stalls = (speed < self.stall_speed).to(speed.dtype)
        travel = {}
        if self.alignment:
            headings = components / speeds.clamp(min=1e-12)
            travel["alignment"] = self.alignment * headings.mean(-1).norm(dim=0)
        if self.pace:
            travel["pace"] = -self.pace * (speeds - self.pace_speed).square().mean(-1)
        return travel | {
            "collision": -self.collision * close,
            "attraction": -self.attraction * (gap_squared * root(gap_squared)).mean(-1),
            "rotation": self.rotation * circling.abs(),
            "stall": -self.stall * stalls,
            "drift": -self.drift * components.mean(-1).norm(dim=0),
            "core": -self.core * self._innermost(rho) if self.core else torch.zeros_like(speed),
        }

    def of_things(self, gaps: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Weighted terms `[schools]`, from each kind's distances `[schools, agents, things]`."""
        terms = {}
        if "goal" in gaps:
            terms["goal"] = -self.goal * gaps["goal"].amin(-1).mean(-1)
        if solid := [gaps[kind] for kind in ("obstacle", "wall") if kind in gaps]:
            gap = torch.cat(solid, dim=-1)
            nearness = (gap / -_CLEARANCE).exp() + 10 * (gap / -_CONTACT).exp()
            terms["clearance"] = -self.clearance * nearness.sum(-1).mean(-1)
        if "predator" in gaps:
            # The sum, for a predator takes one fish however large the school is.
            terms["danger"] = -self.danger * (gaps["predator"] / -_DANGER).exp().sum((1, 2))
        return terms

    def _innermost(self, rho: Tensor) -> Tensor:
        count = min(self.core_agents, rho.shape[-1])
        return rho.topk(count, largest=False, sorted=False).values.mean(-1)
