"""Twin of `geometry.proximity.count_within`."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from torchflock.kernels.compiler import as_array, kernel, threads
from torchflock.kernels.lanes import WIDTH, address, lane_numbers, load, splat, store, where


def count_within(positions: Tensor, distance: float) -> Tensor:
    """`[worlds, N, 3]` to `[worlds, N]`."""
    worlds, agents, _ = positions.shape
    scratch = torch.zeros(min(threads(), worlds), 4, agents + WIDTH)
    counts = torch.empty(worlds, agents)
    _count_within(as_array(positions), distance**2, as_array(scratch), as_array(counts))
    return counts


@kernel
def _count_within(
    positions: np.ndarray, limit: float, scratch: np.ndarray, counts: np.ndarray
) -> None:
    worlds, agents, _ = positions.shape
    tasks, _, stride = scratch.shape
    for task in prange(tasks):
        rows = address(scratch[task])
        for world in range(task * worlds // tasks, (task + 1) * worlds // tasks):
            for agent in range(agents):
                for axis in range(3):
                    rows[axis * stride + agent] = positions[world, agent, axis]
            for start in range(0, agents, WIDTH):
                x, y, z = (
                    load(rows, start),
                    load(rows, stride + start),
                    load(rows, 2 * stride + start),
                )
                index = lane_numbers() + start
                count = splat(0)
                for other in range(agents):
                    dx, dy = x - rows[other], y - rows[stride + other]
                    dz = z - rows[2 * stride + other]
                    is_close = where(dx * dx + dy * dy + dz * dz < limit, 1, 0)
                    count = count + where(index == other, 0, is_close)
                store(rows, 3 * stride + start, count)
            for agent in range(agents):
                counts[world, agent] = rows[3 * stride + agent]
