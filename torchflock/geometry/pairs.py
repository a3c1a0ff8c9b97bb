"""Ordered pairs of fish, each seen from the focal fish's own frame.

A pose is seven numbers: position (3), the cosine and sine of the azimuth, and the horizontal and
vertical speed. The azimuth is kept apart from the velocity so that a fish at rest has a frame.
"""

import torch
from torch import Tensor

from torchflock.core.space import Space
from torchflock.geometry.spaces import OPEN

POSE_SIZE = 7
PAIR_FEATURES = 8


def neighbour_order(agents: int, device: torch.device) -> Tensor:
    """`[N − 1, N]`: column i lists every fish but i.

    Read row by row, entry p is p mod (N − 1), or N − 1 where that would be the focal p mod N
    itself. N and N − 1 are coprime, so every ordered pair comes up once. The fused kernel relies
    on this order.
    """
    focal = torch.arange(agents, device=device)
    others = (focal[:-1, None] + focal) % max(agents - 1, 1)
    return torch.where(others == focal, agents - 1, others)


def pair_features(poses: Tensor, space: Space | None = None) -> Tensor:
    """`[worlds, N, 7]` to `[worlds, N − 1, N, 8]`, in `neighbour_order`.

    The features are the neighbour's position (3) and velocity (3), then the focal's v_y and v_z,
    with x to the focal's right, y along its horizontal heading and z up (Costa et al. 2020,
    section 2.3.1).
    """
    return seen_from(poses[:, None], poses[:, neighbour_order(poses.shape[1], poses.device)], space)


def seen_from(focal: Tensor, others: Tensor, space: Space | None = None) -> Tensor:
    """The features of `pair_features`, from two poses `[..., 7]`. The first broadcasts."""
    cos, sin, horizontal, vertical = focal[..., 3:].unbind(-1)
    their_cos, their_sin, their_speed, their_rise = others[..., 3:].unbind(-1)
    dx, dy, dz = (space or OPEN).displacement(focal[..., :3], others[..., :3]).unbind(-1)
    vx, vy = their_speed * their_cos, their_speed * their_sin
    position = (dx * sin - dy * cos, dx * cos + dy * sin, dz)
    velocity = (vx * sin - vy * cos, vx * cos + vy * sin, their_rise)
    own = (horizontal.expand_as(dx), vertical.expand_as(dx))
    return torch.stack([*position, *velocity, *own], dim=-1)
