"""What a comparison consists of, and the school that several of them share."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from torchflock.config.recipe_file import load_recipe
from torchflock.core.randomness import CPU, seeded
from torchflock.rollouts.model import new_policy

WORLDS = 64


@dataclass(frozen=True)
class Contest:
    ours: Callable[[], object]
    theirs: dict[str, Callable[[], object]]
    """The peer's ways of doing the same work. Its quickest counts."""
    check: Callable[[], str]
    """Raises unless both sides compute the same thing, and says how closely they agree."""


def school(*overrides: str):
    """The ball's recipe, its untrained policy, and a population of `WORLDS` members about it."""
    recipe = load_recipe("rotating_ball", overrides)
    policy = new_policy(recipe, CPU).requires_grad_(False)
    centre = policy.flat_parameters()
    spread = 0.8 / recipe.policy.hidden[0] ** 0.5
    return (
        recipe,
        policy,
        centre + spread * torch.randn(WORLDS, len(centre), generator=seeded(0, "")),
    )


def agreement(ours, theirs, tolerance: float, what: str) -> str:
    error = float((torch.as_tensor(ours) - torch.as_tensor(theirs)).abs().max())
    if not error <= tolerance:
        raise AssertionError(f"{what}: the two sides differ by {error:.1e}")
    return f"{what} within {error:.0e}"
