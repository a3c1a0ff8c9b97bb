"""Runs a study's jobs side by side, and keeps each one's result."""

import hashlib
import itertools
import json
import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

import torchflock

# No recipe was tuned on these seeds.
FIRST_SEED = 301
Result = dict[str, np.ndarray]


@dataclass(frozen=True)
class Case:
    """A recipe or a run folder, with overrides."""

    source: str
    overrides: Mapping[str, object] = field(default_factory=dict)

    def but(self, changes: Mapping[str, object]) -> "Case":
        return Case(self.source, {**self.overrides, **changes})

    def identity(self) -> object:
        """Changes when the recipe does, so that no stale result is used."""
        if Path(self.source).is_dir():
            return [Path(self.source).name, self.overrides]
        return torchflock.load_recipe(self.source, self.overrides).to_dict()


Job = Callable[..., Result]
"""Takes a case, a folder of its own, and any further arguments."""


class Lab:
    def __init__(self, pool: Executor, out: Path, figures: Path, full: bool) -> None:
        self.pool, self.out, self.figures, self.full = pool, out, figures, full
        self._seconds: dict[Path, float] = {}

    @property
    def seconds(self) -> float:
        """That the jobs asked for so far took, whenever they were run."""
        return sum(self._seconds.values())

    def by_budget(self, quick, full):
        return full if self.full else quick

    def each(self, job: Job, cases: Iterable[Case], *arguments: object) -> list[Result]:
        cases = list(cases)
        places = []
        for case in cases:
            text = json.dumps([case.identity(), arguments], sort_keys=True)
            digest = hashlib.sha256(text.encode()).hexdigest()[:12]
            places.append(self.out / f"{job.__name__}-{digest}")
        waiting = {
            place: case
            for place, case in zip(places, cases, strict=True)
            if not place.with_suffix(".npz").exists()
        }
        for future in [self.pool.submit(_work, job, *each, arguments) for each in waiting.items()]:
            future.result()
        results = [dict(np.load(place.with_suffix(".npz"))) for place in places]
        for place, result in zip(places, results, strict=True):
            self._seconds[place] = float(result["seconds"])
            result["folder"] = np.array(str(place))
        return results

    def over_seeds(
        self, job: Job, cases: Mapping[object, Case], seeds: int, *arguments: object
    ) -> dict[object, list[Result]]:
        """Each case on so many seeds or, on the quick budget, on at most two."""
        count = self.by_budget(min(seeds, 2), seeds)
        seeded = [
            case.but({"seed": FIRST_SEED + index})
            for case in cases.values()
            for index in range(count)
        ]
        results = iter(self.each(job, seeded, *arguments))
        return {name: list(itertools.islice(results, count)) for name in cases}

    def over_grid(self, job: Job, case: Case, axes: Mapping[str, Sequence], *arguments) -> "Grid":
        """One seed at every combination of the axes' values."""
        points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
        cases = [case.but({"seed": FIRST_SEED} | point) for point in points]
        return Grid(self.each(job, cases, *arguments), tuple(map(len, axes.values())))

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.figures / f"{name}.png", dpi=80)


@dataclass(frozen=True)
class Grid:
    results: list[Result]
    shape: tuple[int, ...]

    def __getitem__(self, name: str) -> np.ndarray:
        """`[*axes, ...]`."""
        values = np.stack([each[name] for each in self.results])
        return values.reshape(*self.shape, *values.shape[1:])


def policy_of(run: Result, overrides: Mapping[str, object] | None = None) -> Case:
    """What a training made."""
    return Case(str(run["folder"]), overrides or {})


def _work(job: Job, place: Path, case: Case, arguments: tuple) -> None:
    torch.set_num_threads(1)
    logging.getLogger("torchflock").setLevel(logging.ERROR)
    place.parent.mkdir(parents=True, exist_ok=True)
    started = time.process_time()
    result = job(case, place, *arguments)
    np.savez(
        partial := place.with_suffix(".part.npz"), **result, seconds=time.process_time() - started
    )
    partial.rename(place.with_suffix(".npz"))
