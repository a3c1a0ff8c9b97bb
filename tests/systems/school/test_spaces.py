"""A school swims in whatever space it is given."""

from dataclasses import replace

import pytest
import torch

from tests.support import lively_policy
from torchflock.core.randomness import Randomness
from torchflock.geometry.arenas import Square
from torchflock.geometry.spaces import PeriodicSpace
from torchflock.systems.school.pattern import SchoolSettings


@torch.no_grad()
def test_walls_hold_a_school():
    free, walled = (SchoolSettings().build(Randomness(0, 2), 80) for _ in range(2))
    walled.space = Square.about_origin(3)
    for env in (free, walled):
        env.play(lively_policy().actor(env.randomness))
    assert walled.state.position.abs().max() <= 3 < free.state.position.abs().max()


@pytest.mark.parametrize("retina", [None, {}])
def test_a_school_across_a_periodic_edge_is_the_school_in_open_water(either_path, retina):
    settings = SchoolSettings(agents=12, retina=retina)
    free, wrapped = (settings.build(Randomness(0, 2), 3) for _ in range(2))
    wrapped.space = PeriodicSpace(40)
    places = wrapped.state.position % 40
    wrapped.state = replace(wrapped.state, position=places, previous_position=places)
    results = []
    for env in (free, wrapped):
        policy = lively_policy(symmetry="average").actor(env.randomness)
        actor = policy if retina is None else lambda seen: seen.features[..., :3]
        results.append(env.play(actor) | env.metrics())
    assert wrapped.state.position.min() >= 0
    torch.testing.assert_close(*results, atol=2e-3, rtol=1e-3)
