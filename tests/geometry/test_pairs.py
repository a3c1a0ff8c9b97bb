import pytest
import torch

from torchflock.geometry.pairs import neighbour_order, pair_features


@pytest.mark.parametrize("agents", [1, 2, 3, 8, 35])
def test_each_fish_meets_every_other_once(agents):
    order = neighbour_order(agents, torch.device("cpu"))
    for focal in range(agents):
        assert sorted(order[:, focal].tolist()) == [i for i in range(agents) if i != focal]


def test_features_by_hand():
    heading_east = [1, 1, 1, 1, 0, 0.5, 0.1]
    heading_north = [3, 0, 2, 0, 1, 0.7, -0.2]
    features = pair_features(torch.tensor([[heading_east, heading_north]]))[0, 0]
    # Facing east, south is to the right: the other is 1 to the right and 2 ahead, swimming left.
    assert features[0].tolist() == pytest.approx([1, 2, 1, -0.7, 0, -0.2, 0.5, 0.1])
    assert features[1].tolist() == pytest.approx([-2, 1, -1, 0.5, 0, 0.1, 0.7, -0.2])
