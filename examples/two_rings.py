"""A new pattern from a reward of one's own: two rings of fish, one above the other.

torchflock train examples/two_rings.yaml
"""

import torch

from torchflock.extend import reward_term

RADIUS, HALF_GAP = 2.5, 1.5  # body lengths


@reward_term
def two_rings(positions: torch.Tensor, velocities: torch.Tensor) -> torch.Tensor:
    """Minus the mean squared distance to the nearer ring: `[schools, fish, 3]` to `[schools]`."""
    x, y, z = (positions - positions.mean(dim=1, keepdim=True)).unbind(-1)
    outward = torch.hypot(x, y) - RADIUS
    upward = z.abs() - HALF_GAP
    return -(outward.square() + upward.square()).mean(dim=1)
