import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.stats import wasserstein_distance

from torchflock import (
    TorchflockError,
    analyze,
    evaluate,
    load,
    load_recipe,
    plot,
    read_tracks,
    train,
)
from torchflock.core.environment import Environment
from torchflock.core.randomness import CPU, Randomness
from torchflock.rollouts.model import new_policy
from torchflock.systems.school.match import Histogram


def write_mill(name="mill.csv", absent=(), shift=0.0):
    """Six animals on a ring of radius 40, circling at 0.5 rad/s, filmed at 10 frames a second."""
    rows = ["frame,time,id,x,y"]
    for frame in range(100):
        for animal in set(range(6)) - {animal for at, animal in absent if at == frame}:
            angle = 0.05 * frame + animal * math.pi / 3
            x, y = shift + 40 * math.cos(angle), 40 * math.sin(angle)
            rows.append(f"{frame},{frame / 10},{animal},{x},{y}")
    Path(name).write_text("\n".join(rows))
    return name


@pytest.mark.parametrize("shift", [0, 6e6])
def test_a_mill_has_its_analytic_metrics(cli, shift):
    summary = json.loads(cli("analyze", write_mill(shift=shift), "--json").out)
    assert (summary["frames"], summary["agents"], summary["missing"]) == (100, 6, 0)
    expected = {
        "polarization": 0,
        "rotation": 1,
        "spread": 40,
        "speed": 20,
        "turning": 0.5,
        "nearest_distance": 40,
    }
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    assert means == pytest.approx(expected, rel=1e-3, abs=1e-4)
    assert Path("mill.png").exists()


def test_gaps_are_masked_and_no_frame_is_dropped(cli):
    result = analyze(read_tracks(write_mill(absent=[(frame, 0) for frame in range(0, 100, 2)])))
    assert result.tracks.missing == 50
    # Animal 0 never has two frames in a row, so five of the six headings are left.
    np.testing.assert_allclose(result.per_frame["polarization"][:-1], 1 / 5, atol=1e-5)
    assert result.metrics["speed"]["mean"] == pytest.approx(20, rel=1e-3)
    assert cli("render", "mill.csv", "--out", "m.gif").code == 0
    with Image.open("m.gif") as gif:
        assert gif.n_frames == 100


@pytest.mark.parametrize(
    ("source", "shared"),
    [
        ("tornado", ["polarization", "rotation", "aspect", "speed"]),
        ("vicsek", ["polarization", "rotation"]),
        ("open_flock", ["spread", "nearest_distance"]),
    ],
)
def test_a_saved_rollout_measures_as_it_was_evaluated(source, shared):
    model = load(
        source, ["eval.episodes=2", "eval.steps=30", "eval.transient=0", "eval.measure_every=1"]
    )
    evaluation = evaluate(model, record=True)
    evaluation.trajectory.save("r.npz")
    metrics = analyze(read_tracks("r.npz")).metrics
    for name in shared:
        assert metrics[name]["mean"] == pytest.approx(evaluation.metrics[name]["mean"], abs=1e-4)


@pytest.mark.parametrize("scale", [0.5, 1.3, 20])
def test_the_histogram_distance_is_the_wasserstein_distance(scale):
    data, model = np.random.default_rng(0).gamma(3, size=(2, 5000)) * [[1], [scale]]
    target = Histogram.of("speed", data)
    distance = target.distance(
        target.tally(torch.from_numpy(model)[None]), torch.tensor(target.shares).cumsum(0)
    )
    assert distance.item() == pytest.approx(
        wasserstein_distance(data, model) / data.std(), rel=0.02
    )


MATCH = ["env.tracks=mill.csv", "env.body_length=20"]


def test_a_match_takes_its_size_step_and_dimension_from_the_data():
    write_mill()
    env = load_recipe("match_tracks", [*MATCH, "env.drag=3"]).env
    assert (env.agents, env.dt, env.flat_start, env.max_elevation, env.drag) == (6, 0.1, True, 0, 3)
    assert not load_recipe("match_tracks").env.flat_start
    with pytest.raises(TorchflockError, match=r"set env\.body_length"):
        load_recipe("match_tracks", MATCH[:1])


@torch.no_grad()
def test_batched_play_equals_stepping(monkeypatch):
    monkeypatch.setattr("torchflock.systems.school.swimming._SCORING_BATCH", 3 * 35 * 7)
    recipe = load_recipe("match_tracks")
    fast, plain = (recipe.env.build(Randomness(0, 3), 20) for _ in range(2))
    expected = Environment.play(plain, new_policy(recipe, CPU).actor(plain.randomness))
    torch.testing.assert_close(fast.play(new_policy(recipe, CPU).actor(fast.randomness)), expected)


def test_a_match_is_learned_and_then_needs_no_file():
    small_mill = load("hollow_mill", ["env.agents=8", "eval.episodes=1"])
    evaluate(small_mill, record=True).trajectory.save("small.npz")
    short = ["env.tracks=small.npz", "eval.steps=200", "eval.episodes=4", "eval.every=999"]
    before = train("match_tracks", [*short, "train.iterations=1"]).evaluation.metrics
    folder = train(
        "match_tracks", [*short, "train.iterations=150", "learner.decay_iterations=150"]
    ).folder
    Path("small.npz").unlink()
    assert evaluate(load(folder)).metrics["distance"]["mean"] < before["distance"]["mean"] / 3
    legends = [axes.get_legend() for axes in plot(load(folder)).axes if axes.get_legend()]
    assert [text.get_text() for text in legends[0].get_texts()] == ["data", "model"]
    assert load_recipe(folder / "recipe.yaml").env == load(folder).recipe.env
    with pytest.raises(TorchflockError, match="taken from other data"):
        load_recipe(folder / "recipe.yaml", ["env.tracks=other.csv"])
