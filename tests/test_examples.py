import runpy
from pathlib import Path

import numpy as np

from tests.support import ROOT, board
from torchflock import plot, render, train


def run(name):
    return runpy.run_path(ROOT / "examples" / name, run_name="__main__")


def test_draw_maps(capsys):
    run("draw_maps.py")
    assert float(capsys.readouterr().out.split()[-1]) > 0.85
    assert Path("tornado_maps.pdf").read_bytes().startswith(b"%PDF")


def test_pettingzoo_loop(capsys):
    run("pettingzoo_loop.py")
    assert float(capsys.readouterr().out.split()[-1]) > 0.9


def test_two_rings_is_learned_on_the_fused_path(monkeypatch):
    monkeypatch.delattr("torchflock.policies.modular.pair_features")  # Only the torch path uses it.
    short = ["env.agents=20", "train.iterations=60", "eval.episodes=4", "eval.steps=100"]
    folder = train(ROOT / "examples/two_rings.yaml", short).folder
    term = [event.value for event in board(folder).Scalars("reward/custom/two_rings")]
    assert np.mean(term[-10:]) > max(-1.5, np.mean(term[:5]) / 3)


def test_own_world_is_learned_plotted_and_rendered():
    result = train(ROOT / "examples/own_world.yaml")
    assert result.evaluation.metrics["spread"]["mean"] < 0.01
    assert plot(result.model).axes[0].lines
    render(result.model, "walkers.html")
    assert '"agents": 20' in Path("walkers.html").read_text(encoding="utf-8")
