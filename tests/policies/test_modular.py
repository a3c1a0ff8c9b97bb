import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.support import lively_policy, random_poses
from torchflock.core.environment import Observation
from torchflock.core.randomness import Randomness
from torchflock.geometry.pairs import pair_features
from torchflock.policies.perceptron import squash

SEEDS = st.integers(0, 1000)


@pytest.fixture(params=["fold", "average"])
def act(request, either_path):
    policy = lively_policy(symmetry=request.param, action_noise=0)
    return lambda poses: policy(Observation(poses), Randomness(0, len(poses)))


def assert_close(left, right):
    torch.testing.assert_close(left, right, atol=2e-4, rtol=0)


@given(seed=SEEDS, shift=st.tuples(*[st.floats(-8, 8)] * 3))
def test_translation_changes_nothing(act, seed, shift):
    poses = random_poses(2, 7, seed)
    assert_close(act(poses + torch.tensor([*shift, 0, 0, 0, 0])), act(poses))


@given(seed=SEEDS, yaw=st.floats(-math.pi, math.pi))
def test_yaw_changes_nothing(act, seed, yaw):
    poses = random_poses(2, 7, seed)
    turn = torch.tensor([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    assert_close(act(poses @ torch.block_diag(turn, torch.eye(1), turn, torch.eye(2))), act(poses))


@pytest.mark.parametrize(
    ("mirror", "flipped"),
    [([1, -1, 1, 1, -1, 1, 1], 0), ([1, 1, -1, 1, 1, 1, -1], 1)],
    ids=["left-right flips the turn", "up-down flips the elevation"],
)
@pytest.mark.parametrize("on_the_planes", [False, True])
def test_mirrors(act, mirror, flipped, on_the_planes):
    poses = random_poses(4, 7)
    if on_the_planes:
        poses[..., 1:3] = 0
        poses[:, :4, 3:5] = torch.tensor([1.0, 0.0])
    expected = act(poses)
    assert (expected[..., flipped] - 0.5).abs().max() > 0.05
    expected[..., flipped] = 1 - expected[..., flipped]
    assert_close(act(poses * torch.tensor(mirror)), expected)


@given(seed=SEEDS, labels=st.permutations(range(7)))
def test_relabelling_relabels_the_actions(act, seed, labels):
    poses = random_poses(2, 7, seed)
    assert_close(act(poses[:, labels]), act(poses)[:, labels])


def test_a_lone_fish_goes_straight(act):
    assert act(random_poses(1, 1)).tolist() == [[[0.5, 0.5, 0.5]]]


def test_the_action_is_the_attention_weighted_mean_of_pair_actions(either_path):
    policy, poses = lively_policy(action_noise=0), random_poses(1, 5)
    attention = policy.attention(Observation(poses))[0]
    assert attention.diagonal().sum() == 0
    expected = torch.zeros(5, 3)
    for focal in range(5):
        for other in set(range(5)) - {focal}:
            outputs, _ = policy.respond(pair_features(poses[:, [focal, other]]))
            expected[focal] += attention[focal, other] * squash(outputs[0, 0, 0, :3])
    assert_close(policy(Observation(poses), Randomness(0, 1))[0], expected)


def test_every_pair_draws_its_own_noise(either_path):
    policy = lively_policy()
    for parameter in policy.parameters():
        parameter.zero_()
    actions = policy(Observation(random_poses(200, 17)), Randomness(0, 200))
    # Half the largest spread of 0.1, averaged evenly over 16 neighbours.
    assert actions.std().item() == pytest.approx(0.05 / 4, rel=0.03)
