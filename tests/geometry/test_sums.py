"""`sum_over_neighbours`, on each of its paths, against a loop over all pairs."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchflock.extend import OpenSpace, PeriodicSpace, Sensing, sum_over_neighbours
from torchflock.geometry.arenas import Circle

SIDE = 12
SPACES = [OpenSpace(), PeriodicSpace(SIDE), Circle(0, 0, 20)]


@pytest.mark.parametrize("dims", [2, 3])
@given(
    seed=st.integers(0, 999),
    agents=st.sampled_from([1, 2, 30, 300]),
    space=st.sampled_from(SPACES),
    radius=st.sampled_from([0.5, 1, 2.5, 5]),
    half_angle=st.sampled_from([0.7, 2.2, math.pi]),
    mode=st.sampled_from(["visual", "auditory", "composite"]),
)
def test_any_terms(either_path, dims, seed, agents, space, radius, half_angle, mode):
    # On a lattice of halves, many pairs coincide or lie at the very radius.
    luck = np.random.default_rng(seed)
    points = luck.integers(0, 2 * SIDE, (2, agents, dims)) / 2
    headings = luck.normal(size=points.shape)
    headings /= np.linalg.norm(headings, axis=-1, keepdims=True)
    gaps = points[:, None] - points[:, :, None]
    gaps = (gaps + SIDE / 2) % SIDE - SIDE / 2 if space == SPACES[1] else gaps
    lengths = np.linalg.norm(gaps, axis=-1)
    mine = (gaps * headings[:, :, None]).sum(-1) >= math.cos(half_angle) * lengths - 1e-12
    theirs = -(gaps * headings[:, None]).sum(-1) >= math.cos(half_angle) * lengths - 1e-12
    in_cone = {"visual": mine, "auditory": theirs, "composite": mine | theirs}[mode]
    senses = (in_cone & (lengths < radius) & ~np.eye(agents, dtype=bool))[..., None]
    right = [
        senses,
        gaps * np.exp(-lengths)[..., None],
        headings[:, None] - 2 * headings[:, :, None],
    ]

    position, heading = (torch.tensor(each, dtype=torch.float32) for each in (points, headings))
    sums = sum_over_neighbours(
        space,
        Sensing(radius=radius, half_angle=half_angle, mode=mode),
        position,
        heading,
        lambda pairs: [
            pairs.distance >= 0,
            pairs.offset * (-pairs.distance).exp(),
            pairs.other(heading) - 2 * pairs.own(heading),
        ],
    )
    for ours, term in zip(sums, right, strict=True):
        np.testing.assert_allclose(ours, (term * senses).sum(2), atol=2e-3)


def test_one_agent_with_more_neighbours_than_a_batch_holds(monkeypatch):
    monkeypatch.setattr("torchflock.kernels.pairs._PAIRS_AT_A_TIME", 8)
    points = torch.zeros(2, 50, 2)
    (counts,) = sum_over_neighbours(
        OpenSpace(), Sensing(), points, points, lambda pairs: [pairs.distance + 1]
    )
    assert (counts == 49).all()


def test_a_gradient_flows_to_the_positions():
    points = torch.tensor([[[0.0, 0], [0.3, 0.4], [0.3, 0.4], [9, 9]]], requires_grad=True)
    (total,) = sum_over_neighbours(
        OpenSpace(), Sensing(), points, points, lambda pairs: [pairs.distance]
    )
    total[0, 0].backward()
    torch.testing.assert_close(
        points.grad[0], torch.tensor([[-1.2, -1.6], [0.6, 0.8], [0.6, 0.8], [0, 0]])
    )


def test_a_steep_term_has_a_finite_gradient_in_a_small_group():
    points = torch.tensor([[[0.0, 0], [1, 0], [9, 9]]], requires_grad=True)
    (push,) = sum_over_neighbours(
        OpenSpace(), Sensing(radius=2), points, points + 1, lambda pairs: [pairs.distance**-7]
    )
    push.sum().backward()
    assert points.grad[0].tolist() == [[14, 0], [-14, 0], [0, 0]]
