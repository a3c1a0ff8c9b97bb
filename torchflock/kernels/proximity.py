"""Twins of the functions in `geometry.proximity`."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from torchflock.kernels.compiler import as_array, kernel, routine, threads
from torchflock.kernels.lanes import (
    WIDTH,
    Pointer,
    address,
    advance,
    lane_numbers,
    load,
    splat,
    store,
    where,
)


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


def any_within(positions: Tensor, paths: Tensor, distance: float) -> Tensor:
    """`[worlds, N, 2]` and `[worlds, steps, points, 2]` to `[worlds, N]`."""
    agents = positions.shape[1]
    rows = torch.nn.functional.pad(
        positions.transpose(1, 2), (0, -agents % WIDTH), mode="replicate"
    )
    nearest = torch.empty_like(rows[:, 0])
    threads()
    _nearest(*map(as_array, (rows, paths.transpose(2, 3), nearest)), np.float32(distance))
    return nearest[:, :agents] < distance**2


@kernel
def _nearest(rows: np.ndarray, paths: np.ndarray, nearest: np.ndarray, reach: float) -> None:
    """The squared distance to the nearest point, where that is within `reach`."""
    worlds, steps, _, points = paths.shape
    for world in prange(worlds):
        for start in range(0, rows.shape[2], WIDTH):
            _nearest_in_block(
                address(rows[world, 0, start:]),
                address(rows[world, 1, start:]),
                address(paths[world]),
                (steps, points),
                reach,
                address(nearest[world, start:]),
            )


@routine
def _nearest_in_block(
    xs: Pointer, ys: Pointer, paths: Pointer, shape: tuple[int, int], reach: float, nearest: Pointer
) -> None:
    steps, points = shape
    low, high = xs[0], xs[0]
    for lane in range(WIDTH):
        low, high = min(low, xs[lane]), max(high, xs[lane])
    x, y, least = load(xs, 0), load(ys, 0), splat(np.inf)
    for step in range(steps):
        row = advance(paths, 2 * step * points)
        for point in range(points):
            if low - reach <= row[point] <= high + reach:
                dx, dy = x - row[point], y - row[points + point]
                squared = dx * dx + dy * dy
                least = where(squared < least, squared, least)
    store(nearest, 0, least)
