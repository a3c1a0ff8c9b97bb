"""The recipes and trained policies that come with the package."""

import os
import re
from pathlib import Path

from torchflock.core.errors import TorchflockError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries them inside the package; a checkout keeps them beside it.
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent


def recipes() -> dict[str, Path]:
    return _by_name("recipes", "*.yaml")


def checkpoints() -> dict[str, Path]:
    return _by_name("checkpoints", "*.pt")


def data() -> dict[str, Path]:
    """The files that recipes name, by their whole names."""
    return {path.name: path for path in (_ROOT / "recipes").glob("*") if path.suffix != ".yaml"}


def purposes() -> dict[str, dict[str, str]]:
    """Each recipe's first line, by system and name. Reading headers spares loading torch."""
    systems: dict[str, dict[str, str]] = {}
    for name, path in recipes().items():
        text = path.read_text(encoding="utf-8")
        named = re.search(r"^# System: (\w+)", text, re.MULTILINE)
        systems.setdefault(named[1] if named else "other", {})[name] = text.splitlines()[0].lstrip(
            "# "
        )
    return dict(sorted(systems.items()))


def find_recipe(recipe: str | Path) -> Path:
    """A recipe file by path or, failing that, by a shipped recipe's name."""
    path = Path(recipe).expanduser()
    # os.path, because Path.exists raises on a name that is too long.
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110
        return path
    if str(recipe) in recipes():
        return recipes()[str(recipe)]
    raise TorchflockError(
        f"{recipe}: no such recipe file or shipped recipe; {suggest(path.stem, recipes())}"
    )


def _by_name(folder: str, pattern: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((_ROOT / folder).glob(pattern))}
