"""Starting a run, and continuing one."""

import json
import logging
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from torchflock import __version__
from torchflock.config.recipe import Recipe
from torchflock.config.recipe_file import Overrides, load_recipe, recipe_from_dict
from torchflock.core.crowding import making_room
from torchflock.core.errors import TorchflockError
from torchflock.core.files import write_text
from torchflock.core.ranks import Ranks
from torchflock.rollouts.checkpoint import read_checkpoint
from torchflock.rollouts.devices import Device, check_training_fits, choose_device
from torchflock.rollouts.evaluation import Evaluation, evaluate, summarise
from torchflock.rollouts.folder import RunFolder, locked, new_folder
from torchflock.rollouts.model import Model, load
from torchflock.training.loop import lead
from torchflock.training.trainer import Trainer

_log = logging.getLogger(__name__)

# Changing these leaves every iteration, and the choice of best.pt, as it would have been.
_FREE_ON_RESUME = (
    "plugins",
    "train.iterations",
    "train.checkpoint_seconds",
    "eval.steps_per_frame",
)


@dataclass(frozen=True)
class Run:
    """A finished run: its folder, its best policy, and that policy's score on fresh episodes."""

    folder: Path
    model: Model
    evaluation: Evaluation


def train(
    recipe: str | Path | Recipe,
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    init: str | Path | None = None,
    device: Device = "auto",
    progress: bool = True,
) -> Run:
    """Train a recipe, given by path, by name or as loaded, in the new folder `out`.

    `init` is a checkpoint, run folder or shipped name whose weights replace the random start.
    """
    resolved, alone = load_recipe(recipe, overrides), Ranks(choose_device(device))
    name = resolved.env.kind if isinstance(recipe, Recipe) else Path(recipe).stem
    return train_on(alone, name, resolved, out, init, progress)


def train_on(
    ranks: Ranks,
    name: str,
    recipe: Recipe,
    out: str | Path | None,
    init: str | Path | None,
    progress: bool,
) -> Run:
    if recipe.learner is None:
        hint = "; give it to eval, render or sweep" if recipe.policy.fixed else ""
        raise TorchflockError(f"{name}: has no learner section, so there is nothing to train{hint}")
    check_training_fits(recipe, ranks)
    trainer = Trainer(name, recipe, ranks)
    if init is not None:
        trainer.start_from(load(init), str(init))
    folder = RunFolder(new_folder(Path("runs"), name) if out is None else Path(out).expanduser())
    with locked(folder.path):
        folder.require_unused()
        return _complete(trainer, folder, progress)


def resume(
    run: str | Path,
    overrides: Overrides = (),
    *,
    device: Device = "auto",
    progress: bool = True,
    trust_code: bool = False,
) -> Run:
    """Continue a run exactly. `train.iterations` may be raised; other changes are refused."""
    return resume_on(Ranks(choose_device(device)), run, overrides, trust_code, progress)


def resume_on(
    ranks: Ranks, run: str | Path, overrides: Overrides, trust_code: bool, progress: bool
) -> Run:
    path = Path(run).expanduser()
    folder = RunFolder(path.parent if path.name == "last.pt" else path)
    if not folder.last.is_file():
        raise TorchflockError(f"{run}: is not a run folder with a last.pt, so it cannot be resumed")
    origin = str(folder.last)
    with locked(folder.path):
        checkpoint = read_checkpoint(folder.last)
        recipe = recipe_from_dict(checkpoint.recipe, overrides, origin, trust_code)
        # Targets are only shown, unless they decide when the run stops.
        free = _FREE_ON_RESUME + (() if recipe.train.stop else ("eval.targets",))
        _refuse_changes(
            recipe_from_dict(checkpoint.recipe, (), origin).to_dict(), recipe.to_dict(), free
        )
        if recipe.train.iterations < checkpoint.iteration:
            raise TorchflockError(
                f"train.iterations: the run has already done {checkpoint.iteration}, "
                f"so it cannot end at {recipe.train.iterations}"
            )
        check_training_fits(recipe, ranks)
        trainer = Trainer(checkpoint.name, recipe, ranks)
        trainer.restore(checkpoint, origin)
        return _complete(trainer, folder, progress)


def _refuse_changes(before: Any, after: Any, free: tuple[str, ...], key: str = "") -> None:
    if before == after or key in free:
        return
    if isinstance(before, dict) and isinstance(after, dict):
        for name in {**before, **after}:
            _refuse_changes(before.get(name), after.get(name), free, f"{key}.{name}".lstrip("."))
        return
    raise TorchflockError(
        f"{key}: cannot change on --resume, for the run would no longer be what its recipe says. "
        "To go on from these weights with other settings, start a new run with --init"
    )


def _complete(trainer: Trainer, folder: RunFolder, progress: bool) -> Run:
    _log.info("training %s on %s in %s", trainer.name, trainer.device, folder.path)
    started = time.monotonic()
    with making_room():
        lead(trainer, folder, progress)
        model = load(folder.best, device=trainer.device)
        evaluation = evaluate(model)
    summary = summarise(model, evaluation) | {
        "iterations": trainer.iteration,
        "starts": trainer.search.starts,
        "stopped_on_targets": trainer.search.reached,
        "init": trainer.init,
        "device": str(trainer.device),
        "versions": {"torchflock": __version__}
        | {each: version(each) for each in ("torch", "numba")},
        "ranks": trainer.ranks.size,
        "seconds": round(time.monotonic() - started, 1),
    }
    write_text(folder.summary, json.dumps(summary, indent=2) + "\n")
    return Run(folder.path, model, evaluation)
