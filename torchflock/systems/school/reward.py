"""What a school is paid for: one number a school a step.

The terms follow Costa et al. 2020, section 2.2. The formulas, the constants and the `core` and
`drift` terms are ours.
"""

from collections.abc import Callable
from typing import Self

import torch
from pydantic import Field, model_validator
from torch import Tensor

from torchflock.core.errors import TorchflockError, suggest
from torchflock.core.settings import Real, Settings, Whole, invalid
from torchflock.geometry.proximity import count_within

RewardTerm = Callable[[Tensor, Tensor], Tensor]
CUSTOM_TERMS: dict[str, RewardTerm] = {}


def reward_term(function: RewardTerm) -> RewardTerm:
    """Decorator: let recipes weigh `function`, by its name, under `env.reward.custom`.

    It gets positions and velocities, `[schools, agents, 3]`, and returns `[schools]`. The batch
    mixes worlds and moments, so each school must be scored by itself.
    """
    CUSTOM_TERMS[function.__name__] = function
    return function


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
    custom: dict[str, Real] = Field({}, description="Weights of the terms that `plugins` define.")

    @model_validator(mode="after")
    def _check_custom(self) -> Self:
        for name in self.custom.keys() - CUSTOM_TERMS.keys():
            hint = suggest(name, CUSTOM_TERMS) if CUSTOM_TERMS else "name its file under plugins"
            raise invalid(f"custom.{name}", f"unknown reward term; {hint}")
        return self

    def terms(self, positions: Tensor, velocities: Tensor) -> dict[str, Tensor]:
        """Weighted terms, each `[schools]`, from two `[schools, agents, 3]` tensors."""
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
        return self._custom_terms(positions, velocities) | {
            "collision": -self.collision
            * count_within(positions, self.collision_distance).mean(-1),
            "attraction": -self.attraction * (gap_squared * gap_squared.sqrt()).mean(-1),
            "rotation": self.rotation * circling.abs(),
            "stall": -self.stall * (speed < self.stall_speed).to(speed.dtype),
            "drift": -self.drift * torch.stack([vx.mean(-1), vy.mean(-1), vz.mean(-1)]).norm(dim=0),
            "core": -self.core * self._innermost(rho) if self.core else torch.zeros_like(speed),
        }

    def _custom_terms(self, positions: Tensor, velocities: Tensor) -> dict[str, Tensor]:
        terms = {}
        for name, weight in self.custom.items():
            value = CUSTOM_TERMS[name](positions.contiguous(), velocities.contiguous())
            if getattr(value, "shape", None) != positions.shape[:1]:
                found = list(value.shape) if isinstance(value, Tensor) else type(value).__name__
                raise TorchflockError(f"the reward term {name} must return [schools], not {found}")
            terms[f"custom/{name}"] = weight * value
        return terms

    def _innermost(self, rho: Tensor) -> Tensor:
        count = min(self.core_agents, rho.shape[-1])
        return rho.topk(count, largest=False, sorted=False).values.mean(-1)
