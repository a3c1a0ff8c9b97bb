"""A modular policy as numbers over the neighbour's position (Costa et al. 2020, section 2.5)."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from torchflock.policies.modular import ModularPolicy, drawn_in
from torchflock.policies.perceptron import squash

REPULSION, ALIGNMENT, ATTRACTION = -1, 0, 1
_HEADINGS = 24


@dataclass(frozen=True)
class PolicyMaps:
    """What a fish does about one neighbour, averaged over that neighbour's headings.

    The focal is at the origin and heads along +y. Each map is `[heights, y, x]`.
    """

    axis: np.ndarray
    """The cell centres along x and along y (BL)."""
    heights: tuple[float, ...]
    speed: float
    zone: np.ndarray
    """ALIGNMENT where the turn changes sign with the heading, else ATTRACTION or REPULSION."""
    attraction: np.ndarray
    """The turn toward the neighbour, as a share of the fastest turn; negative is away."""
    alignment: np.ndarray
    """The turn toward the neighbour's heading, in the same unit; negative is against it."""
    elevation: np.ndarray
    """As a share of the steepest; positive is up."""
    thrust: np.ndarray
    attention: np.ndarray
    """The weight before normalisation, relative to the largest in the maps."""
    largest_weight: float


@torch.no_grad()
def policy_maps(
    policy: ModularPolicy,
    speed: float,
    extent: float = 4.0,
    cells: int = 80,
    heights: tuple[float, ...] = (1.0, 0.0, -1.0),
    thing: tuple[str, float] | None = None,
    beside: float | None = None,
) -> PolicyMaps:
    """Both fish swim level at `speed` (BL/s); the maps reach `extent` (BL) each way.

    Args:
        thing: a kind and its speed, to take the neighbour's place.
        beside: for a view from the side, how far to the right the neighbour is. The maps are then
            `[1, z, y]`.
    """
    kind, their_speed = thing or ("fish", speed)
    device = policy.input_map.device
    axis = ((torch.arange(cells, device=device) + 0.5) * 2 / cells - 1) * extent
    # The neighbour's heading, to the left of the focal's.
    headings = _HEADINGS if their_speed else 2
    angles = ((torch.arange(headings, device=device) + 0.5) * 2 / headings - 1) * math.pi
    levels = axis.new_tensor(heights if beside is None else [beside])
    level, rows, columns, angle = torch.meshgrid(levels, axis, axis, angles, indexing="ij")
    x, y, z = (columns, rows, level) if beside is None else (level, columns, rows)
    if thing:
        x, y, z = drawn_in(torch.stack([x, y, z], dim=-1)).unbind(-1)
    zero = torch.zeros_like(x)
    velocity = (-their_speed * angle.sin(), their_speed * angle.cos(), zero)
    pairs = torch.stack([x, y, z, *velocity, zero + speed, zero], dim=-1)

    # In pieces, so that wide networks stay in the cache.
    weights = policy.by_kind()[kind]
    answers = [
        policy.respond(part[None], weights) for part in pairs.view(-1, pairs.shape[-1]).split(8192)
    ]
    outputs, logits = (torch.cat(parts, dim=1)[0] for parts in zip(*answers, strict=True))
    left, up, thrust = squash(outputs[:, :3]).T.reshape(3, *x.shape)
    turn = 2 * left - 1

    attraction = (-x.sign() * turn).mean(-1)
    depends_on_heading = (turn.amax(-1) > 0) & (turn.amin(-1) < 0)
    weight = logits.view(x.shape).exp().mean(-1)
    maps = {
        "zone": torch.where(depends_on_heading, ALIGNMENT, attraction.sign().long()),
        "attraction": attraction,
        "alignment": (angle.sign() * turn).mean(-1),
        "elevation": (2 * up - 1).mean(-1),
        "thrust": thrust.mean(-1),
        "attention": weight / weight.max(),
    }
    arrays = {name: value.cpu().numpy() for name, value in maps.items()}
    return PolicyMaps(
        axis.cpu().numpy(), heights, speed, **arrays, largest_weight=float(weight.max())
    )
