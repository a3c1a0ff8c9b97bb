import numpy as np
import pytest
import torch
from matplotlib.path import Path

from torchflock.core.randomness import Randomness
from torchflock.geometry.arenas import Square, parse_arena

SHAPES = [
    "circle:1,2,3",
    "rectangle:-2,0,4,3",
    "polygon:0,0,5,0,5,1,1,1,1,5,0,5",
    "polygon:-2,0,5,0.5,-2,1",
]
POINTS = torch.tensor(np.random.default_rng(0).uniform(-3, 6, (500, 2)))


@pytest.mark.parametrize("text", SHAPES)
def test_the_wall_is_where_a_fine_sampling_of_it_is(text):
    arena = parse_arena(text)
    corners = arena.outline()
    wall = np.linspace(corners, np.roll(corners, -1, 0), 12_000 // len(corners)).reshape(-1, 2)
    nearest = torch.cdist(POINTS, torch.tensor(wall)).amin(1).numpy()
    distance, normal = arena.nearest_wall(POINTS)
    np.testing.assert_allclose(
        distance, np.where(Path(corners).contains_points(POINTS), nearest, -nearest), atol=4e-3
    )
    assert arena.nearest_wall(POINTS + distance[:, None] * normal)[0].abs().max() < 1e-6
    assert parse_arena(str(arena)) == arena


@pytest.mark.parametrize("text", SHAPES)
def test_nothing_gets_out_and_speed_is_kept(text):
    arena = parse_arena(text + "/0,1")
    positions = torch.cat([POINTS, POINTS[:, :1].flip(0)], dim=1)
    inside, velocities = arena.bounce(positions, positions.flip(1))
    assert arena.nearest_wall(inside)[0].min() > -1e-6
    torch.testing.assert_close(velocities.norm(dim=1), positions.norm(dim=1))


@pytest.mark.parametrize(
    "text",
    ["disc:1", "circle:0,0,-1", "rectangle:0,0,0,1", "polygon:0,0,1,1,1,0,0,2", "circle:0,0,1/2,1"],
)
def test_what_is_no_arena_is_refused(text):
    with pytest.raises(ValueError, match=r"write circle|needs"):
        parse_arena(text)


PARTITIONED = "polygon:-10,-10,5,-10,5,9,5.2,9,5.2,-10,20,-10,20,10,-10,10"


def test_no_step_passes_through_a_thin_wall():
    arena, luck = parse_arena(PARTITIONED), Randomness(0, 1)
    one, velocity = arena.bounce(*torch.tensor([[5.5, 0.0], [1, 1], [4.5, -1]]))
    assert (one.tolist(), velocity.tolist()) == ([4.5, 0], [-1, 1])
    # Level, and far from the gap at the top, so that none may change rooms.
    places = torch.tensor([4.0, -9.5]) + luck.uniform(500, 2)
    for _ in range(30):
        steps = 0.6 * luck.normal(500, 2) * torch.tensor([1, 0.3])
        places = arena.move(places, steps)
    assert places[..., 0].max() <= 5 + 1e-5


def test_a_narrow_corridor_is_filled_evenly():
    arena = parse_arena("polygon:0,0,50,0,50,3,3,3,3,50,0,50")
    distances = arena.nearest_wall(arena.scatter(Randomness(0, 1), 2000, 2))[0]
    assert (distances < 1e-3).float().mean() < 0.005


def test_the_squares_quick_bounce_is_the_rectangles():
    positions = 2 * Randomness(0, 1).normal(200, 2).clamp(-2.9, 2.9)
    quick, general = (
        each.bounce(positions, positions)
        for each in (Square.about_origin(3), parse_arena("rectangle:-3,-3,3,3"))
    )
    is_off_a_corner = (positions.abs() > 3).all(-1)
    torch.testing.assert_close(*([one[~is_off_a_corner] for one in n] for n in (quick, general)))
