"""The statistics by which a recording is described, and a school is matched to one."""

import torch
from torch import Tensor

from torchflock.core.space import Space
from torchflock.geometry.angles import angle_of, dot, wrap
from torchflock.geometry.proximity import nearest_distance
from torchflock.metrics import order, shape

UNITS = {
    "speed": "{length}/{time}",
    "turning": "rad/{time}",
    "nearest_distance": "{length}",
    "spread": "{length}",
}


def motion_statistics(
    space: Space, positions: Tensor, velocities: Tensor, earlier_velocities: Tensor, dt: float
) -> dict[str, Tensor]:
    """From `[frames, agents, dims]`, with NaN for an absent agent.

    A measure of each agent is `[frames, agents]`, and one of the group `[frames, 1]`. `turning` is
    how fast the compass heading changes, either way.
    """
    nearest = nearest_distance(space, positions)
    positions = space.unwrap(positions)
    speed = dot(velocities, velocities).sqrt()
    turning = wrap(angle_of(velocities) - angle_of(earlier_velocities)).abs() / dt
    has_headings = speed * dot(earlier_velocities, earlier_velocities) > 0
    of_group = {
        "polarization": order.polarization(velocities),
        "rotation": order.rotation(positions, velocities),
        "spread": shape.spread(positions),
    }
    if positions.shape[-1] == 3:
        of_group["aspect"] = shape.aspect(positions)
    return {name: value[:, None] for name, value in of_group.items()} | {
        "speed": speed,
        "turning": torch.where(has_headings, turning, torch.nan),
        "nearest_distance": torch.where(nearest < torch.inf, nearest, torch.nan),
    }


def axis_label(name: str, length_unit: str, time_unit: str) -> str:
    unit = UNITS.get(name, "").format(length=length_unit or "unit", time=time_unit or "step")
    return f"{name} ({unit})" if unit else name
