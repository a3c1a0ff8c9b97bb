"""Running a grid of recipes to a table and a plot."""

import json
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import torch
from tqdm import tqdm

from torchflock.config.recipe_file import RecipeSource, recipe_from_dict
from torchflock.core.errors import TorchflockError, suggest
from torchflock.core.files import replacing
from torchflock.core.ranks import Ranks
from torchflock.plots.sweep import sweep_figure
from torchflock.rollouts.devices import Device, choose_device
from torchflock.rollouts.folder import locked
from torchflock.sweeps.axes import parse_axes
from torchflock.sweeps.points import Point, digest, grid_points, run_point
from torchflock.sweeps.results import Results
from torchflock.sweeps.sharing import Finished, run_shared
from torchflock.sweeps.workers import run_points
from torchflock.training.interrupts import Interrupted, StopRequest, deferred_signals
from torchflock.training.joining import joined

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweep:
    table: Path
    figure: Path | None
    """None if every point failed."""
    points: int
    failures: list[str]


def sweep(
    recipe: str | Path,
    arguments: Iterable[str],
    *,
    out: str | Path | None = None,
    metrics: Sequence[str] = (),
    device: Device = "auto",
) -> Sweep | None:
    """Train or evaluate `recipe` at every point of a grid. Run again, it does only what is left.

    `arguments` are `KEY=A,B,C`, `KEY=START:STOP:STEP` or plain overrides. `metrics` limits
    what is plotted. Under torchrun, ranks other than the leader get None.
    """
    with joined(choose_device(device)) as ranks:
        if ranks.is_leader:
            return _lead(ranks, recipe, arguments, out, metrics)
        name, folder, pending = json.loads(ranks.announce())
        with deferred_signals(Path(folder)) as stop:
            for _ in _run(ranks, name, Path(folder), [Point(**each) for each in pending], stop):
                pass
        return None


def _lead(
    ranks: Ranks,
    recipe: str | Path,
    arguments: Iterable[str],
    out: str | Path | None,
    metrics: Sequence[str],
) -> Sweep:
    name = Path(recipe).stem
    axes, fixed = parse_axes(arguments)
    points = grid_points(RecipeSource.read(recipe), axes, fixed)
    _check_metrics(metrics, points, name)
    # Named after its content, so that repeating a command continues it.
    default = Path("runs", f"{name}-sweep-{digest([point.key for point in points])[:8]}")
    results = Results(default if out is None else Path(out).expanduser(), axes, points)
    with locked(results.folder):
        results.claim()
        _run_pending(name, results, ranks)
        figure = None
        if names := metrics or results.metric_names():
            figure = results.folder / "results.png"
            with replacing(figure) as partial_file:
                sweep_figure(results.as_arrays(names), name).savefig(partial_file, dpi=120)
    failures = [outcome.error for _, outcome in results.finished() if outcome.error]
    return Sweep(results.table_path, figure, len(points), failures)


def _check_metrics(metrics: Sequence[str], points: list[Point], name: str) -> None:
    tree = next(point.recipe for point in points if point.recipe is not None)
    known = (*recipe_from_dict(tree, (), name).env.metric_names(), "reward")
    for metric in metrics:
        if metric not in known:
            raise TorchflockError(f"--metric {metric}: unknown metric; {suggest(metric, known)}")


def _run(ranks: Ranks, name: str, folder: Path, points: list[Point], stop: StopRequest) -> Finished:
    work = partial(run_point, name, folder=folder, device=str(ranks.device))
    workers = min(len(points), torch.get_num_threads() if ranks.device.type == "cpu" else 1)

    def run(some: Iterator[Point]) -> Finished:
        return run_points(work, some, workers, stop)

    return run(iter(points)) if ranks.size == 1 else run_shared(ranks, points, run, stop)


def _run_pending(name: str, results: Results, ranks: Ranks) -> None:
    pending, total = results.pending(), len(results.points)
    _log.info("sweeping %d of %d points in %s", len(pending), total, results.folder)
    if ranks.size > 1:
        plan = [name, str(results.points_folder), [asdict(point) for point in pending]]
        ranks.announce(json.dumps(plan).encode())
    next_write = 0.0
    with (
        deferred_signals(results.folder) as stop,
        tqdm(total=total, initial=total - len(pending), unit="point", disable=None) as bar,
        closing(_run(ranks, name, results.points_folder, pending, stop)) as finished,
    ):
        for point, outcome in finished:
            results.record(point, outcome)
            bar.update()
            if (started := time.monotonic()) >= next_write:
                results.write_table()
                # Rewriting a long table may take a twentieth of the time, and no more.
                next_write = started + 20 * (time.monotonic() - started)
    results.write_table()
    if stop.signal_number is not None:
        raise Interrupted(results.folder, stop.signal_number)
