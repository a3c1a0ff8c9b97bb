"""Policies built by hand, whose maps are known."""

import numpy as np
import pytest
import torch

from torchflock.core.randomness import seeded
from torchflock.policies.maps import ALIGNMENT, ATTRACTION, REPULSION, policy_maps
from torchflock.policies.modular import ModularSettings
from torchflock.systems.school.pattern import SchoolSettings


@pytest.fixture(scope="module")
@torch.no_grad()
def zoned():
    """Repels for |x| < 1, aligns for 1 < |x| < 2 and attracts beyond. Climbs toward the neighbour,
    speeds up for one ahead, and heeds those with |x| < 1."""
    policy = ModularSettings(hidden=(5, 5)).build(SchoolSettings().interface(), seeded(0, ""))
    for parameter in policy.parameters():
        parameter.zero_()
    policy.input_map.copy_(torch.tensor([[1.0] * 8, [0.0] * 8]))
    for module in (policy.pair_module, policy.attention_module):
        first, second, _ = module.layers
        # Units 0 to 4 are ±1 for: |x| > 1, |x| > 2, heading left, ahead, not level.
        for unit, (feature, sign, threshold) in enumerate(
            [(0, 1, 1), (0, 1, 2), (3, -1, 0), (1, 1, 0), (2, 1, 0.5)]
        ):
            first.weight[unit, feature], first.bias[unit] = 200 * sign, -200 * threshold
        second.weight.copy_(5 * torch.eye(5))
    # For a neighbour on the right, the turn to the left is 0.6, 0 or −0.6 by zone, ±0.3 by heading.
    last = policy.pair_module.layers[-1]
    last.weight[0, :3] = torch.tensor([-0.3, -0.3, 0.3])
    last.weight[1, 4] = last.weight[2, 3] = 1
    policy.attention_module.layers[-1].weight[0, 0] = -0.5
    return policy_maps(policy, speed=1.0, extent=3, cells=12)


def test_zones(zoned):
    across = np.abs(zoned.axis)
    expected = np.select([across < 1, across < 2], [REPULSION, ALIGNMENT], ATTRACTION)
    assert (zoned.zone == expected).all()
    strength = (np.tanh(0.9) + np.tanh(0.3)) / 2
    np.testing.assert_allclose(zoned.attraction, zoned.zone * strength, atol=1e-3)
    np.testing.assert_allclose(zoned.alignment[zoned.zone == ALIGNMENT], np.tanh(0.3), atol=1e-3)


def test_elevation_thrust_and_attention(zoned):
    for elevation, height in zip(zoned.elevation, zoned.heights, strict=True):
        np.testing.assert_allclose(elevation, height * np.tanh(1), atol=1e-3)
    assert (zoned.thrust[:, zoned.axis > 0] > 0.85).all()
    assert (zoned.thrust[:, zoned.axis < 0] < 0.15).all()
    near = np.abs(zoned.axis) < 1
    np.testing.assert_allclose(zoned.attention[..., near], 1, atol=1e-3)
    np.testing.assert_allclose(zoned.attention[..., ~near], np.exp(-3), atol=1e-3)
