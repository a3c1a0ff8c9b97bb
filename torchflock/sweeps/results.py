"""A sweep's folder: what it was asked, each finished point, and the table made of them."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torchflock.core.errors import TorchflockError
from torchflock.core.files import write_text
from torchflock.plots.sweep import SweepTable
from torchflock.sweeps.points import Outcome, Point

_SUFFIXES = {"mean": "", "median": "_median", "std": "_std"}


class Results:
    """Each point's own small file is the record. `results.csv` is rebuilt from them."""

    def __init__(
        self, folder: Path, axes: Mapping[str, Sequence[str]], points: list[Point]
    ) -> None:
        self.folder, self.axes, self.points = folder, axes, points
        self.table_path = folder / "results.csv"
        self.points_folder = folder / "points"
        self.outcomes: dict[str, Outcome] = {}

    def claim(self) -> None:
        """Take the folder if it is new, or holds this sweep or a part of it; load what is done."""
        plan, keys = self.folder / "sweep.json", [point.key for point in self.points]
        if plan.exists():
            earlier = _read_json(plan).get("points")
            if earlier is None or not set(earlier) <= set(keys):
                raise TorchflockError(
                    f"{self.folder}: holds a sweep with points that this one lacks; to extend it, "
                    "keep its recipe and values, or else choose another --out"
                )
        elif self.table_path.exists() or (self.folder / "results.png").exists():
            raise TorchflockError(
                f"{self.folder}: its results would be overwritten; choose another --out"
            )
        write_text(plan, json.dumps({"axes": self.axes, "points": keys}))
        for key, point in zip(keys, self.points, strict=True):
            if point.recipe is None:
                self.outcomes[key] = Outcome({}, point.refusal)
            elif metrics := _read_json(self.points_folder / f"{key}.json").get("metrics"):
                self.outcomes[key] = Outcome(metrics)

    def pending(self) -> list[Point]:
        """The points still to run. One that failed before is among them."""
        unique = {point.key: point for point in self.points}
        return [point for key, point in unique.items() if key not in self.outcomes]

    def record(self, point: Point, outcome: Outcome) -> None:
        self.outcomes[point.key] = outcome
        if not outcome.error:
            content = {"values": point.values, "metrics": outcome.metrics}
            write_text(self.points_folder / f"{point.key}.json", json.dumps(content))

    def finished(self) -> list[tuple[Point, Outcome]]:
        """In the grid's order, whatever the order in which they finished."""
        return [
            (each, self.outcomes[each.key]) for each in self.points if each.key in self.outcomes
        ]

    def metric_names(self) -> list[str]:
        return list({name: None for _, outcome in self.finished() for name in outcome.metrics})

    def write_table(self) -> None:
        names = self.metric_names()
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        measures = [name + suffix for name in names for suffix in _SUFFIXES.values()]
        table.writerow([*self.axes, *measures, "status", "error", "point"])
        for point, outcome in self.finished():
            numbers = [
                outcome.metrics.get(name, {}).get(each) for name in names for each in _SUFFIXES
            ]
            row = [
                *point.values.values(),
                *numbers,
                "failed" if outcome.error else "ok",
                outcome.error,
            ]
            table.writerow([*map(_cell, row), point.key])
        write_text(self.table_path, text.getvalue())

    def as_arrays(self, names: Sequence[str]) -> SweepTable:
        shape = [len(values) for values in self.axes.values()]
        labels: dict[str, list[Any]] = {key: list(values) for key, values in self.axes.items()}
        for index, point in zip(np.ndindex(*shape), self.points, strict=True):
            if point.recipe is not None:
                for key, place in zip(labels, index, strict=True):
                    labels[key][place] = point.values[key]

        def gather(name: str, statistic: str) -> np.ndarray:
            cells = (
                self.outcomes[each.key].metrics.get(name, {}).get(statistic) for each in self.points
            )
            return np.array(list(cells), dtype=float).reshape(shape)

        means, deviations = (
            {name: gather(name, each) for name in names} for each in ("mean", "std")
        )
        return SweepTable(labels, means, deviations)


def _read_json(path: Path) -> dict[str, Any]:
    """An absent or damaged file reads as empty."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _is_number(value)
        return "'" + value if is_formula else value
    return json.dumps(value) if isinstance(value, list | dict) else value


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
