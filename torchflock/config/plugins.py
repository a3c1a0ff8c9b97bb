"""Users' own Python files, which a recipe names under `plugins`.

Importing one runs it. That happens for a recipe that the user gave, and for a checkpoint's recipe
only if the user says that it is trusted.
"""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

from torchflock.core.errors import TorchflockError
from torchflock.core.rewards import CUSTOM_TERMS


def import_plugin(file: str) -> str:
    """Run the file, once in a process, and return its full path."""
    path = Path(file).expanduser().resolve()
    name = f"torchflock_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name in sys.modules:
        return str(path)
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None or not path.is_file():
        raise TorchflockError(f"plugins: {file} is not a Python file")
    sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[name])
    except Exception as error:
        del sys.modules[name]
        lines = [
            each.lineno
            for each in traceback.extract_tb(error.__traceback__)
            if each.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise TorchflockError(f"{place}: {type(error).__name__}: {error}") from error
    return str(path)


def drop_unknown_terms(tree: dict[str, Any]) -> list[str]:
    """Remove the reward terms whose code is not loaded, and name them. A policy runs without."""
    try:
        sections = [tree["env"], *(stage["env"] for stage in tree["train"]["stages"])]
        weights = [section.get("reward", {}).get("custom", {}) for section in sections]
        unknown = sorted({name for each in weights for name in each} - set(CUSTOM_TERMS))
    except (KeyError, TypeError, AttributeError):
        return []  # It has no such terms, or is malformed, which validation will report.
    for each in weights:
        for name in set(unknown) & set(each):
            del each[name]
    return unknown
