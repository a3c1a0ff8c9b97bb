"""A recipe's environment, for another library to train on."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from torchflock.config.recipe_file import Overrides, RecipeLike, load_recipe
from torchflock.core.errors import missing_extra

if TYPE_CHECKING:
    from torchflock.adapters.pettingzoo import FlockEnv


def parallel_env(recipe: RecipeLike, overrides: Overrides = ()) -> "FlockEnv":
    """The recipe's environment as a PettingZoo `ParallelEnv`, with episodes of `eval.steps`."""
    if find_spec("pettingzoo") is None:
        raise missing_extra("the PettingZoo adapter", "pettingzoo", "pettingzoo")
    from torchflock.adapters.pettingzoo import FlockEnv

    resolved = load_recipe(recipe, overrides)
    return FlockEnv(resolved.env, resolved.eval.steps, resolved.seed)
