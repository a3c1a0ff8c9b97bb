"""The pattern metrics on shapes whose values are known."""

import math

import pytest
import torch

from tests.support import random_poses
from torchflock.core.randomness import Randomness
from torchflock.metrics import order, shape


def ball(dims, count=40_000):
    return torch.nn.functional.pad(Randomness(0, 1).in_ball(count, dims), (0, 3 - dims))


def ring(count=36, radius=4.0):
    angle = torch.arange(count) * 2 * math.pi / count
    return radius * torch.stack([angle.cos(), angle.sin(), 0 * angle], dim=-1)[None]


def circling(positions):
    return torch.linalg.cross(torch.tensor([[[0.0, 0.0, 1.0]]]), positions)


def all_metrics(positions, velocities):
    return torch.cat(
        [
            order.rotation(positions, velocities),
            order.polarization(velocities),
            shape.aspect(positions),
            shape.core(positions),
            shape.radius(positions),
            shape.crowding(positions, 0.8),
        ]
    )


def test_uniform_ball():
    positions = 2 * ball(3)
    assert shape.aspect(positions).item() == pytest.approx(1, abs=0.02)
    assert shape.radius(positions).item() == pytest.approx(2 * math.sqrt(3 / 5), abs=0.01)
    assert shape.aspect(positions * torch.tensor([1, 1, 3])).item() == pytest.approx(3, abs=0.05)


def test_uniform_disc():
    assert shape.aspect(ball(2)).item() == 0
    assert shape.core(ball(2)).item() == pytest.approx(math.sqrt(0.1 / 0.5), abs=0.01)


@pytest.mark.parametrize("sense", [1, -1])
def test_milling_ring(sense):
    metrics = all_metrics(ring(12), sense * circling(ring(12)))
    assert metrics.tolist() == pytest.approx([1, 0, 0, 1, 4, 0], abs=1e-5)


def test_opposite_lanes_and_straight_swimming_are_not_rotation():
    lanes = circling(ring()) * torch.tensor([1, -1]).repeat(18)[:, None]
    straight = torch.tensor([0.3, 0.4, 0.0]).expand(1, 36, 3)
    assert order.rotation(ring(), lanes).item() == pytest.approx(0, abs=1e-6)
    assert order.rotation(ring(), straight).item() == pytest.approx(0, abs=1e-6)
    assert order.polarization(straight).item() == pytest.approx(1)


def test_climbing_lowers_rotation():
    helix = circling(ring(radius=1)) + torch.tensor([0, 0, 1])
    assert order.rotation(ring(radius=1), helix).item() == pytest.approx(math.sqrt(0.5))


def test_crowding_counts_fish_not_pairs(either_path):
    positions = torch.tensor([[(0, 0, 0), (0.5, 0, 0), (0, 0.5, 0), (5, 0, 0)]])
    assert shape.crowding(positions, 0.8).item() == 0.75


def test_far_from_the_origin(either_path):
    # Multiples of 1/64 are exact in float32 at 10⁴, so both groups are the very same shape.
    positions = (random_poses(1, 35)[..., :3] * 32).round() / 64
    near, far = (all_metrics(positions + shift, circling(positions)) for shift in (0, 1e4))
    torch.testing.assert_close(near, far, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "points",
    [[(1, 2, 3)], [(0, 0, 0)] * 2, [(0, 0, z) for z in range(3)], [(x, 0, 0) for x in range(3)]],
)
def test_degenerate_groups_are_finite(either_path, points):
    positions = torch.tensor([points], dtype=torch.float32)
    assert all_metrics(positions, torch.zeros_like(positions)).isfinite().all()
