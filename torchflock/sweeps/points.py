"""The points of a sweep, and the running of one."""

import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pydantic_core import to_jsonable_python

from torchflock.config.recipe_file import RecipeSource, recipe_from_dict
from torchflock.core.errors import TorchflockError
from torchflock.core.ranks import Ranks
from torchflock.core.settings import Settings
from torchflock.rollouts.evaluation import evaluate
from torchflock.rollouts.folder import RunFolder
from torchflock.rollouts.model import build_fixed_rule
from torchflock.training.runs import resume, train_on


@dataclass(frozen=True)
class Point:
    """One cell of the grid, with its resolved recipe or the reason why it has none."""

    key: str
    """Names the point's files. It follows the settings, and so survives a grid's extension."""
    values: dict[str, Any]
    """What each swept key was understood as; as typed, if the recipe was refused."""
    recipe: dict[str, Any] | None
    refusal: str = ""


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, dict[str, float]]
    error: str = ""


def digest(tree: Any) -> str:
    return hashlib.sha256(json.dumps(tree, sort_keys=True).encode()).hexdigest()[:16]


def grid_points(
    source: RecipeSource, axes: Mapping[str, Sequence[str]], fixed: Sequence[str]
) -> list[Point]:
    """Every combination, the last axis changing fastest. Refuses a grid with no valid point."""
    points = []
    for combination in itertools.product(*axes.values()):
        typed = dict(zip(axes, combination, strict=True))
        try:
            recipe = source.resolve([*fixed, *(f"{key}={text}" for key, text in typed.items())])
        except TorchflockError as error:
            points.append(Point(digest(typed), typed, None, str(error)))
        else:
            tree = recipe.to_dict()
            values = {key: _look_up(tree, key) for key in axes}
            points.append(Point(digest(_departures(recipe, tree)), values, tree))
    if all(point.recipe is None for point in points):
        raise TorchflockError(points[0].refusal)
    return points


def _departures(settings: Any, tree: Any) -> Any:
    """`tree` less its defaults, so that a setting which a later release adds renames no point."""
    if isinstance(settings, tuple):
        return [_departures(*pair) for pair in zip(settings, tree, strict=True)]
    if not isinstance(settings, Settings):
        return tree
    return {
        name: _departures(getattr(settings, name), tree[name])
        for name, field in type(settings).model_fields.items()
        if name == "kind" or field.is_required() or tree[name] != to_jsonable_python(field.default)
    }


def _look_up(tree: Any, key: str) -> Any:
    for part in key.split("."):
        tree = tree[int(part) if isinstance(tree, list) else part]
    return tree


def run_point(name: str, point: Point, folder: Path, device: str) -> Outcome:
    """What `train` or `eval` would give for this point. A half-trained point is resumed."""
    assert point.recipe is not None
    try:
        recipe = recipe_from_dict(point.recipe, (), name, trusted=True)
        if recipe.learner is None:
            return Outcome(evaluate(build_fixed_rule(name, recipe, device)).metrics)
        out = folder / point.key
        if RunFolder(out).last.exists():
            run = resume(out, device=device, progress=False)
        else:
            run = train_on(Ranks(torch.device(device)), name, recipe, out, None, progress=False)
        return Outcome(run.evaluation.metrics)
    except TorchflockError as error:
        return Outcome({}, str(error))
    except Exception as error:  # Whatever goes wrong in one point must not cost the others.
        return Outcome({}, f"{type(error).__name__}: {error}")
