"""Pointing from a key in the wrong place to where it belongs."""

from collections.abc import Iterator
from difflib import get_close_matches
from types import UnionType
from typing import Any, get_args

from torchflock.config.problems import KeyPath
from torchflock.config.recipe import Recipe
from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.settings import Kinded, Settings
from torchflock.learners.base import LEARNERS
from torchflock.policies.base import POLICIES

_SECTIONS: dict[str, Any] = {"env": ENVIRONMENTS, "policy": POLICIES, "learner": LEARNERS}


def relocated(path: KeyPath, message: str, tree: dict[str, Any]) -> str:
    """The message for an unknown key, naming any settings of that name in other sections."""
    if "stages" in path[:-1]:
        return message
    keys = list(_keys(Recipe, ()))
    for name, registry in _SECTIONS.items():
        section = tree.get(name)
        if isinstance(section, dict) and (kind := str(section.get("kind")).lower()) in registry:
            keys += _keys(registry[kind], (name,))
    # A section that an override had to make is the unknown key, and its last word the one meant.
    word, below = path[-1], _at(tree, path)
    names = {key[-1] for key in keys}
    while word in names and isinstance(below, dict) and len(below) == 1:
        ((word, below),) = below.items()
    if word not in names and "did you mean" not in message:
        word = next(iter(get_close_matches(str(word).lower(), names, n=1, cutoff=0.75)), word)
    places = [".".join(key) for key in keys if key[-1] == word and key != path]
    return f"unknown key; did you mean {' or '.join(map(repr, places))}?" if places else message


def _at(tree: Any, path: KeyPath) -> Any:
    for key in path:
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree


def _keys(settings: type[Settings], path: KeyPath) -> Iterator[KeyPath]:
    for name, field in settings.model_fields.items():
        yield (*path, name)
        is_optional = isinstance(field.annotation, UnionType)
        for kind in get_args(field.annotation) if is_optional else [field.annotation]:
            is_section = isinstance(kind, type) and issubclass(kind, Settings)
            if is_section and not issubclass(kind, Kinded):  # type: ignore[arg-type]
                yield from _keys(kind, (*path, name))  # type: ignore[arg-type]
