"""The jobs that several studies need. A metric is an array over episodes."""

import shutil
from pathlib import Path

import numpy as np
from lab import Case, Result
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchflock
from torchflock.core.randomness import CPU
from torchflock.rollouts.evaluation import roll_out
from torchflock.rollouts.model import Model, new_policy


def train(case: Case, folder: Path) -> Result:
    """The metrics on fresh episodes, whether they `met` the targets, and the `train/` curves."""
    if (folder / "last.pt").exists():
        run = torchflock.resume(folder, progress=False)
    else:
        shutil.rmtree(folder, ignore_errors=True)
        run = torchflock.train(case.source, case.overrides, out=folder, progress=False)
    metrics = run.evaluation.per_episode
    targets = run.model.recipe.eval.targets.items()
    met = all(target.is_met(np.median(metrics[name])) for name, target in targets)
    board = EventAccumulator(str(folder), {"scalars": 0}).Reload()
    curves = {
        tag: np.array([event.value for event in board.Scalars(tag)])
        for tag in board.Tags()["scalars"]
        if tag.startswith("train/")
    }
    return metrics | curves | {"met": np.array([met])}


def untrained_model(case: Case) -> Model:
    """The policy that training would start from."""
    recipe = torchflock.load_recipe(case.source, case.overrides)
    return Model(case.source, recipe, new_policy(recipe, CPU), 0, CPU)


def untrained(case: Case, _: Path) -> Result:
    return roll_out(untrained_model(case), "evaluation")


def measure(case: Case, _: Path, followed: tuple[str, ...] = (), every: int = 1) -> Result:
    """The metrics, the first episode's last frame, and `series/` of the followed metrics."""
    series: dict[str, list] = {name: [] for name in followed}
    worlds = []

    def watch(step, env, seen) -> None:
        worlds[:] = [env]
        if followed and step % every == 0:
            metrics = env.metrics()
            for name, values in series.items():
                values.append(metrics[name].numpy())

    metrics = roll_out(torchflock.load(case.source, case.overrides), "evaluation", [watch])
    positions, velocities = (each[0].numpy() for each in worlds[0].motion())
    courses = {f"series/{name}": np.stack(values) for name, values in series.items()}
    return metrics | courses | {"positions": positions, "velocities": velocities}
