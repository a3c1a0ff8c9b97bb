"""All-pairs closeness in small open groups."""

import torch
from torch import Tensor

from torchflock import kernels
from torchflock.geometry.chunks import over_worlds


def count_within(positions: Tensor, distance: float) -> Tensor:
    """How many others are closer than `distance` to each: `[worlds, N, 3]` to `[worlds, N]`."""
    if kernels.can_fuse(positions):
        from torchflock.kernels import proximity

        return proximity.count_within(positions, distance)

    agents = positions.shape[1]
    is_other = ~torch.eye(agents, dtype=torch.bool, device=positions.device)

    def count(group: Tensor) -> Tensor:
        # Differences, not cdist's matrix product, which loses its digits far from the origin.
        squared = (group[:, :, None] - group[:, None]).square().sum(-1)
        return ((squared < distance**2) & is_other).sum(-1).to(group.dtype)

    return over_worlds(count, 3 * agents**2, positions)
