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
from torchflock.kernels.neighbours import gap


def survey(positions: Tensor, side: float, distance: float) -> Tensor:
    """`[worlds, N, dims]` to `[worlds, 2, N]`. `side` is 0 in open space."""
    worlds, agents, _ = positions.shape
    scratch = torch.zeros(min(threads(), worlds), 5, agents + WIDTH)
    results = torch.empty(worlds, 2, agents)
    _survey(*map(as_array, (positions, scratch, results)), np.float32(side), distance**2)
    return results


@kernel
def _survey(
    positions: np.ndarray, scratch: np.ndarray, results: np.ndarray, side: float, limit: float
) -> None:
    worlds, agents, dims = positions.shape
    tasks = len(scratch)
    for task in prange(tasks):
        for world in range(task * worlds // tasks, (task + 1) * worlds // tasks):
            pointers = (address(positions[world]), address(scratch[task]), address(results[world]))
            _survey_group(pointers, agents, dims, side, limit)


@routine
def _survey_group(
    pointers: tuple[Pointer, Pointer, Pointer], agents: int, dims: int, side: float, limit: float
) -> None:
    (positions, rows, results), stride = pointers, agents + WIDTH
    for agent in range(agents):
        for axis in range(dims):
            rows[axis * stride + agent] = positions[agent * dims + axis]
    for start in range(0, agents, WIDTH):
        index, count, least = lane_numbers() + start, splat(0), splat(np.inf)
        for other in range(agents):
            dx, dy = gap(rows, start, other, side), gap(advance(rows, stride), start, other, side)
            dz = gap(advance(rows, 2 * stride), start, other, side)
            squared = where(index == other, np.inf, dx * dx + dy * dy + dz * dz)
            count = count + where(squared < limit, 1, 0)
            least = where(squared < least, squared, least)
        store(rows, 3 * stride + start, count)
        store(rows, 4 * stride + start, least)
    for agent in range(agents):
        results[agent], results[agents + agent] = rows[3 * stride + agent], rows[4 * stride + agent]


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
