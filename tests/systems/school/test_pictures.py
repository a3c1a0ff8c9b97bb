import numpy as np
import torch

from torchflock.core.randomness import seeded
from torchflock.policies.mlp import MlpSettings
from torchflock.systems.school.pattern import SchoolSettings
from torchflock.systems.school.pictures.retina_maps import influence


@torch.no_grad()
def test_a_ray_wired_to_the_turn_is_the_only_influence():
    interface = SchoolSettings(retina={}).interface()
    policy = MlpSettings(hidden=()).build(interface, seeded(0, ""))
    policy.network.layers[0].weight.zero_()[0, 7] = 3
    expected = np.zeros((3, interface.features))
    expected[0, 7] = 1.5
    np.testing.assert_allclose(influence(policy, torch.zeros(4, interface.features)), expected)
