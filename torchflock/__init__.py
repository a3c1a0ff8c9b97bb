"""Find the local rule that produces a group behaviour.

The public API is the names in `__all__` (docs/python.md) and `torchflock.extend`. The other
submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchflock.errors import TorchflockError

if TYPE_CHECKING:
    from torchflock.runs.adapting import parallel_env
    from torchflock.runs.evaluation import evaluate
    from torchflock.runs.model import load
    from torchflock.runs.pictures import plot, render
    from torchflock.runs.recipe_file import load_recipe
    from torchflock.runs.training import resume, train
    from torchflock.tracks.analysis import analyze
    from torchflock.tracks.reading import read_tracks

__version__ = "0.1.0"

__all__ = [
    "TorchflockError",
    "analyze",
    "evaluate",
    "load",
    "load_recipe",
    "parallel_env",
    "plot",
    "read_tracks",
    "render",
    "resume",
    "train",
]

# Imported on first use, so that the command line answers --help without loading torch.
_HOMES = {
    "analyze": "tracks.analysis",
    "evaluate": "runs.evaluation",
    "load": "runs.model",
    "load_recipe": "runs.recipe_file",
    "parallel_env": "runs.adapting",
    "plot": "runs.pictures",
    "read_tracks": "tracks.reading",
    "render": "runs.pictures",
    "resume": "runs.training",
    "train": "runs.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchflock' has no attribute '{name}'")
    return getattr(import_module(f"torchflock.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
