"""Find the local rule that produces a group behaviour.

The names in `__all__` are the public API (docs/python.md); the submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchflock.errors import TorchflockError

if TYPE_CHECKING:
    from torchflock.runs.evaluation import evaluate
    from torchflock.runs.model import load
    from torchflock.runs.pictures import plot, render
    from torchflock.runs.training import resume, train

__all__ = ["TorchflockError", "evaluate", "load", "plot", "render", "resume", "train"]

# Imported on first use, so that the command line answers --help without loading torch.
_HOMES = {
    "evaluate": "runs.evaluation",
    "load": "runs.model",
    "plot": "runs.pictures",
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
