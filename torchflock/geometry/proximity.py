"""All-pairs closeness in small open groups."""

import torch
from torch import Tensor

from torchflock import kernels
from torchflock.geometry.angles import dot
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


def any_within(positions: Tensor, paths: Tensor, distance: float) -> Tensor:
    """`[worlds, N]`: whether any of `paths` (`[worlds, steps, points, 2]`) passes that close."""
    if kernels.can_fuse(positions, paths):
        from torchflock.kernels import proximity

        return proximity.any_within(positions, paths, distance)

    def test(group: Tensor, points: Tensor) -> Tensor:
        gaps = group[:, :, None] - points[:, None]
        return (dot(gaps, gaps) < distance**2).any(-1)

    points = paths.flatten(1, 2)
    return over_worlds(test, 2 * positions.shape[1] * points.shape[1], positions, points)
