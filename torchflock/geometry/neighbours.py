"""Sums over radius and cone neighbours, at a cost linear in agents and with no cap on them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torchflock import kernels
from torchflock.core.randomness import Randomness
from torchflock.core.space import Space
from torchflock.core.twins import is_as_copied
from torchflock.geometry.chunks import chunk_floats, over_worlds
from torchflock.geometry.scatter import accumulate
from torchflock.geometry.sensing import Sensing
from torchflock.geometry.spaces import period_of

# Up to here torch compares all pairs, which is quicker and never waits for a GPU.
_MOST_AGENTS_DENSE = 256
# A distance error of more standard deviations than this (one in 3 million) is not looked for.
_NOISE_REACH = 5


@dataclass(frozen=True)
class DistanceNoise:
    """A Gaussian error on each distance, drawn afresh for every ordered pair."""

    deviation: float
    randomness: Randomness


@dataclass(frozen=True)
class Grid:
    """`cells` cells along each axis, which repeat: x lies in cell floor(x / size) mod cells.

    Open space wraps onto it too. Distant agents may then share a cell, and merely fail the
    distance test.
    """

    cells: int
    size: float

    @classmethod
    def covering(cls, space: Space, reach: float, agents: int, dims: int) -> "Grid":
        # The margin keeps float32 rounding from putting two neighbours two cells apart.
        size, cells = 1.001 * reach, round(agents ** (1 / dims))
        side = period_of(space)
        if side is None:
            cells = 1  # Nothing is known of which places touch.
        elif side:
            cells = max(1, min(cells, int(side / size)))
            size = side / cells
        # With two cells, the one to the left would also be the one to the right.
        return cls(cells if cells >= 3 else 1, size)


def neighbour_sums(
    space: Space,
    sensing: Sensing,
    positions: Tensor,
    headings: Tensor,
    noise: DistanceNoise | None = None,
) -> tuple[Tensor, Tensor]:
    """The sum of each agent's neighbours' headings, and their number. Self is excluded.

    `positions`, `headings` and the sums are `[worlds, agents, dims]`, in 2D or 3D; the counts are
    `[worlds, agents]`.
    """
    worlds, agents, dims = positions.shape
    axes = sensing.axes(headings)
    reach = sensing.radius + (_NOISE_REACH * noise.deviation if noise else 0)
    grid = Grid.covering(space, reach, agents, dims)
    side = period_of(space) if noise is None and is_as_copied(sensing, "senses") else None
    if side is not None and kernels.can_fuse(positions, headings):
        from torchflock.kernels import neighbours

        cones = (sensing.mode != "auditory", sensing.mode != "visual")
        cones = (False, False) if sensing.is_all_round else cones
        rule = (side, sensing.radius, sensing.edge)
        return neighbours.neighbour_sums(
            positions, axes, headings, grid.cells, grid.size, rule, cones
        )

    values = torch.nn.functional.pad(headings, (0, 1), value=1)
    if agents <= _MOST_AGENTS_DENSE:
        errors = [noise.deviation * noise.randomness.normal(agents, agents)] if noise else []

        def dense(positions: Tensor, axes: Tensor, values: Tensor, *error: Tensor) -> Tensor:
            return adjacency(space, sensing, positions, axes, *error).to(values.dtype) @ values

        totals = over_worlds(dense, dims * agents**2, positions, axes, values, *errors)
    else:
        totals = torch.zeros_like(values)
        for own, other in sensed_pairs(space, sensing, positions, axes, noise, grid):
            accumulate(totals.view(worlds * agents, -1), own, values.flatten(0, 1)[other])
    return totals[..., :dims], totals[..., dims]


def adjacency(
    space: Space, sensing: Sensing, positions: Tensor, axes: Tensor, error: Tensor | None = None
) -> Tensor:
    """`[worlds, agents, agents]`: whether agent i senses agent j. For small groups."""
    displacement = space.displacement(positions[:, :, None], positions[:, None])
    senses = sensing.senses(displacement, axes[:, :, None], axes[:, None], error)
    return senses & ~torch.eye(positions.shape[1], dtype=torch.bool, device=positions.device)


def sensed_pairs(
    space: Space,
    sensing: Sensing,
    positions: Tensor,
    axes: Tensor,
    noise: DistanceNoise | None,
    grid: Grid,
) -> Iterator[tuple[Tensor, Tensor]]:
    """Batches of (who senses, who is sensed), as indices into the flat `[worlds * agents]`."""
    points, axes = positions.flatten(0, 1), axes.flatten(0, 1)
    for own, other in _candidates(positions, grid):
        error = None
        if noise is not None:
            draws = torch.randn(len(own), generator=noise.randomness.generator, device=own.device)
            error = noise.deviation * draws
        displacement = space.displacement(points[own], points[other])
        senses = sensing.senses(displacement, axes[own], axes[other], error) & (own != other)
        yield own[senses], other[senses]


def _candidates(positions: Tensor, grid: Grid) -> Iterator[tuple[Tensor, Tensor]]:
    """Every ordered pair in the same or in touching cells, a bounded number at a time."""
    worlds, agents, dims = positions.shape
    device = positions.device
    coordinates = (positions.flatten(0, 1).double() / grid.size).floor().long()
    world = torch.arange(worlds, device=device).repeat_interleave(agents)

    def cell_at(shift: tuple[int, ...]) -> Tensor:
        cell = world
        for axis, step in enumerate(shift):
            cell = cell * grid.cells + (coordinates[:, axis] + step) % grid.cells
        return cell

    occupied, order = cell_at((0,) * dims).sort(stable=True)
    bounds = torch.searchsorted(
        occupied, torch.arange(worlds * grid.cells**dims + 1, device=device)
    )
    batch = chunk_floats(device) // 8
    for shift in itertools.product((-1, 0, 1) if grid.cells > 1 else (0,), repeat=dims):
        cell = cell_at(shift)
        # Agent a owns a run of the pair numbers that ends at ends[a], one for each of its cell's.
        ends = (bounds[cell + 1] - bounds[cell]).cumsum(0)
        total = int(ends[-1])
        for start in range(0, total, batch):
            pair = torch.arange(start, min(start + batch, total), device=device)
            own = torch.searchsorted(ends, pair, right=True)
            yield own, order[bounds[cell[own] + 1] + pair - ends[own]]
