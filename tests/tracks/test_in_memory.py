"""A rollout, an array or a DataFrame is measured as its file would be."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tests.support import write_mill
from torchflock import TorchflockError, analyze, evaluate, load, plot, read_tracks, render


@pytest.mark.parametrize("name", ["tornado", "vicsek"])
def test_a_rollout(name):
    result = evaluate(load(name, {"eval.episodes": 2, "eval.steps": 9}), record=True)
    result.trajectory.save("saved.npz")
    expected = analyze(read_tracks("saved.npz")).metrics
    assert analyze(result.trajectory).metrics == analyze(result).metrics == expected
    render(result.trajectory, "saved.gif")
    assert Path("saved.gif").read_bytes().startswith(b"GIF")
    assert analyze(result).to_frame().shape == (18, 2 + len(expected))


FORMS = {
    "array": lambda table, positions: positions,
    "tensor": lambda table, positions: torch.tensor(positions, requires_grad=True),
    "lists": lambda table, positions: positions.tolist(),
    "masked": lambda table, positions: np.ma.array(
        np.nan_to_num(positions), mask=np.isnan(positions)
    ),
    "long": lambda table, _: table.sample(frac=1, random_state=0),
    "indexed": lambda table, _: table.set_index(["frame", "id"]),
    "wide": lambda table, _: table.pivot(index="frame", columns="id", values=["x", "y"]),
    "dated": lambda table, _: table.drop(columns="frame").assign(
        time=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.time, "s")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_arrays_and_data_frames(form):
    tracks = read_tracks(write_mill(absent=[(4, 2)]))
    given = FORMS[form](pd.read_csv("mill.csv"), tracks.trajectory.positions[0])
    result = analyze(given, fps=None if form in ("long", "indexed", "dated") else 10)
    assert (result.tracks.agents, result.tracks.missing) == (6, 1)
    assert result.metrics["speed"]["mean"] == pytest.approx(20, rel=1e-3)
    assert "100 frames of 6 agents" in repr(render(given))


def test_with_no_rate_time_is_counted_in_frames():
    result = analyze(read_tracks(write_mill()).trajectory.positions[0])
    assert result.metrics["speed"]["mean"] == pytest.approx(2, rel=1e-3)
    assert "times in frame" in repr(result)
    assert any("time (frame)" in axes.get_xlabel() for axes in plot(result).axes)


def test_a_trajectorys_own_table_reads_back():
    motion = evaluate(
        load("tornado", {"eval.episodes": 1, "eval.steps": 5}), record=True
    ).trajectory
    again = read_tracks(motion.to_frame()).trajectory
    np.testing.assert_allclose(again.positions, motion.positions, atol=1e-6)
    assert again.dt == motion.dt


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.zeros((5, 4)), r"ndarray: needs numbers as \[frames"),
        (pd.DataFrame({"a": [1], "b": [2]}), "DataFrame: found no x and y .* columns="),
        (None, "not a Trajectory, an array"),
    ],
)
def test_what_is_no_recording_is_refused(given, cause):
    with pytest.raises(TorchflockError, match=cause):
        analyze(given)


def test_an_unrecorded_evaluation_says_what_to_do():
    with pytest.raises(TorchflockError, match="record=True"):
        render(evaluate(load("tornado", {"eval.steps": 2})))


def test_a_rate_given_later_keeps_the_stride_of_the_frames():
    table = pd.DataFrame({"frame": [0, 5, 10], "x": [0, 1, 2], "y": 0})
    for given in (table, read_tracks(table)):
        assert analyze(given, fps=30).metrics["speed"]["mean"] == pytest.approx(6)


def test_any_iterable_of_paths_is_still_files():
    write_mill()
    for given in (Path().glob("*.csv"), {"mill.csv"}, np.array(["mill.csv"])):
        assert read_tracks(given).agents == 6


def test_a_table_from_a_periodic_box_is_refused():
    motion = evaluate(load("vicsek", {"eval.episodes": 1, "eval.steps": 3}), record=True).trajectory
    with pytest.raises(TorchflockError, match="periodic box"):
        analyze(motion.to_frame())
