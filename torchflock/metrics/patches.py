"""How a group is spread over a periodic box (Ramlall 2024, sections 2.3.3 and 3.3.3)."""

import numpy as np
import torch
from torch import Tensor

from torchflock.geometry.sensing import Sensing
from torchflock.geometry.spaces import PeriodicSpace

_GRID = 10
# The most pairs held at once, however tightly the group is packed.
_PAIR_BUDGET = 2**20


def cohesion(offsets: Tensor, radius: float) -> Tensor:
    """mean exp(−r / 4R), from offsets to the group's centre: 1 when all are at one point."""
    return (-offsets.norm(dim=-1) / (4 * radius)).exp().mean(-1)


def coverage(positions: Tensor, side: float) -> Tensor:
    """The occupied share of a grid of 10 cells a side; takes `[worlds, agents, dims]`."""
    worlds, _, dims = positions.shape
    place_values = _GRID ** torch.arange(dims, device=positions.device)
    cells = ((positions * (_GRID / side)).long().clamp_(0, _GRID - 1) * place_values).sum(-1)
    return positions.new_zeros(worlds, _GRID**dims).scatter_(1, cells, 1).mean(1)


def largest_cluster(
    space: PeriodicSpace, sensing: Sensing, positions: Tensor, headings: Tensor
) -> Tensor:
    """`[worlds]`: the size of the largest weakly connected part of the graph of who senses whom."""
    groups = zip(positions.cpu(), sensing.axes(headings).cpu(), strict=True)
    return positions.new_tensor([_largest(space, sensing, *group) for group in groups])


def _largest(space: PeriodicSpace, sensing: Sensing, points: Tensor, axes: Tensor) -> int:
    # Late, for SciPy is slow to import and most recipes do without it.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Twice, for the remainder of a tiny negative number rounds up to the side itself.
    tree = KDTree(points.double().numpy() % space.side % space.side, boxsize=space.side)
    reach, agents = 1.001 * sensing.radius, len(points)
    # In the tree's own order, each batch is a compact patch.
    batches = [tree.indices]
    if agents**2 > 4 * _PAIR_BUDGET:
        pairs = tree.query_ball_point(tree.data[tree.indices], reach, return_length=True).cumsum()
        batches = np.split(tree.indices, np.flatnonzero(np.diff(pairs // _PAIR_BUDGET)) + 1)

    labels, either_way = np.arange(agents), sensing.model_copy(update={"mode": "composite"})
    for batch in batches:
        patch = KDTree(tree.data[batch], boxsize=space.side)
        near = patch.sparse_distance_matrix(tree, reach, output_type="ndarray")
        own, other = batch[near["i"]], near["j"]
        undecided = (own < other) & (labels[own] != labels[other])
        own, other = own[undecided], other[undecided]
        here, there, own_axis, their_axis = (
            vectors.index_select(0, torch.from_numpy(end))
            for vectors in (points, axes)
            for end in (own, other)
        )
        senses = either_way.senses(
            space.displacement(here, there), own_axis, their_axis, None
        ).numpy()
        links = (labels[own[senses]], labels[other[senses]])
        graph = coo_array((np.ones(len(links[0]), bool), links), shape=(agents, agents))
        labels = connected_components(graph, directed=False)[1][labels]
    return int(np.bincount(labels).max())
