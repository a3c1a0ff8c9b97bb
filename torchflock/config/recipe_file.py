"""Reading a recipe and its overrides, with errors that name the place."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from torchflock.config import shipped, yaml_tree
from torchflock.config.plugins import import_plugin
from torchflock.config.problems import KeyPath, first_problem
from torchflock.config.recipe import Recipe
from torchflock.core.environment import ENVIRONMENTS
from torchflock.core.errors import TorchflockError

Overrides = Sequence[str] | Mapping[str, Any]
"""`["env.agents=70"]`, as on the command line, or `{"env.agents": 70}`."""
Places = dict[KeyPath, str]


@dataclass(frozen=True)
class RecipeSource:
    """A recipe as it was written, with where each key stands, before overrides and checks."""

    tree: dict[str, Any]
    places: Places
    trusted: bool = True
    """Whether the files under `plugins` may be run."""
    folder: Path | None = None
    """Of the recipe's own file, from which the files that it names are found."""

    @classmethod
    def read(cls, recipe: str | Path) -> "RecipeSource":
        path = shipped.find_recipe(recipe)
        try:
            tree, lines = yaml_tree.parse(yaml_tree.read_text(path))
        except yaml_tree.YamlProblem as problem:
            raise TorchflockError(f"{path}, line {problem.line}: {problem}") from None
        if tree is None:
            raise TorchflockError(f"{path}, line 1: the recipe is empty")
        if not isinstance(tree, dict):
            raise TorchflockError(
                f"{path}, line 1: a recipe needs sections, such as env and policy"
            )
        if isinstance(tree.get("plugins"), list):
            tree["plugins"] = [_anchored(each, path.parent) for each in tree["plugins"]]
        places = {key: f"{path}, line {line}" for key, line in lines.items()}
        return cls(tree, places | {(): str(path)}, folder=path.parent)

    def resolve(self, overrides: Overrides) -> Recipe:
        tree, hint = copy.deepcopy(self.tree), ""
        places = _apply(tree, overrides, self.places)
        files = tree.get("plugins")
        if (
            files
            and isinstance(files, list | tuple)
            and all(isinstance(each, str) for each in files)
        ):
            if self.trusted or ("plugins",) in places:
                tree["plugins"] = list(map(import_plugin, files))
            else:
                hint = f"needs the code in {', '.join(files)}; if you trust it, add --trust-code"
        if self.folder is not None:
            _anchor_data(tree, self.folder, [path for path, _, _ in parse_overrides(overrides)])
        recipe = _validate(tree, places, hint)
        return _validate(tree, places, hint) if recipe.env.complete(tree) else recipe


def load_recipe(recipe: str | Path | Recipe, overrides: Overrides = ()) -> Recipe:
    """Read and check a recipe, given by path or by a shipped name, or change a loaded one."""
    if isinstance(recipe, Recipe):
        return recipe_from_dict(recipe.to_dict(), overrides, "the recipe")
    return RecipeSource.read(recipe).resolve(overrides)


def recipe_from_dict(
    tree: dict[str, Any], overrides: Overrides, origin: str, trusted: bool = False
) -> Recipe:
    """A recipe from `Recipe.to_dict`; `origin` names its source in messages."""
    return RecipeSource(tree, {(): origin}, trusted).resolve(overrides)


def recipe_text(recipe: Recipe) -> str:
    """YAML with every setting spelt out, which `load_recipe` reads back."""
    return yaml_tree.dump(recipe.to_dict())


def _apply(tree: dict[str, Any], overrides: Overrides, places: Places) -> Places:
    """Change `tree`, and return where each of its keys now comes from."""
    for path, value, place in parse_overrides(overrides):
        try:
            created = _assign(tree, path, value)
        except LookupError as error:
            raise TorchflockError(f"{place}: {error.args[0]}") from None
        places = {key: at for key, at in places.items() if key[: len(path)] != path}
        places |= dict.fromkeys([path, *created], place)
    return places


def _validate(tree: dict[str, Any], places: Places, hint: str) -> Recipe:
    try:
        return Recipe.model_validate(tree)
    except ValidationError as error:
        path, message = first_problem(error)
        known = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in places)
        message = (
            hint if hint and message.startswith(("unknown kind", "unknown reward")) else message
        )
        raise TorchflockError(f"{places[known]}: {'.'.join(path)}: {message}") from None


def _anchored(file: Any, folder: Path) -> Any:
    return str(folder / Path(file).expanduser()) if isinstance(file, str) else file


def _anchor_data(tree: dict[str, Any], folder: Path, overridden: Collection[KeyPath]) -> None:
    """A file that an override names is the user's, and is found from the working folder."""
    env = tree.get("env")
    if not isinstance(env, dict) or ("env",) in overridden:
        return
    if (kind := str(env.get("kind")).strip().lower()) in ENVIRONMENTS:
        for key in ENVIRONMENTS[kind].files_needed(env):
            if key in env and ("env", key) not in overridden:
                env[key] = _anchored(env[key], folder)


def parse_overrides(overrides: Overrides) -> list[tuple[KeyPath, Any, str]]:
    if isinstance(overrides, Mapping):
        return [
            (tuple(key.split(".")), value, f"override {key}") for key, value in overrides.items()
        ]
    parsed = []
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = text.partition("=")
        path, place = tuple(key.strip().split(".")), f"override '{text}'"
        if not equals or not all(path) or len(path) > yaml_tree.MAX_DEPTH:
            raise TorchflockError(f"{place}: write it as KEY=VALUE, like env.agents=70")
        try:
            parsed.append((path, yaml_tree.parse(value)[0], place))
        except yaml_tree.YamlProblem as problem:
            raise TorchflockError(f"{place}: the value {problem}") from None
    return parsed


def _assign(tree: Any, path: KeyPath, value: Any) -> list[KeyPath]:
    """Set one value, and return the paths of the sections that had to be created for it."""
    created = []
    for depth, key in enumerate(path):
        parent = ".".join(path[:depth])
        slot: int | str = key
        if isinstance(tree, list):
            if key not in map(str, range(len(tree))):
                raise LookupError(f"{parent} is a list of {len(tree)}, numbered from 0")
            slot = int(key)
        elif not isinstance(tree, dict):
            raise LookupError(f"{parent} is a single value, with no keys under it")
        elif tree.get(key) is None:
            tree[key] = {}
            created.append(path[: depth + 1])
        if depth == len(path) - 1:
            tree[slot] = copy.deepcopy(value)
        tree = tree[slot]
    return created
