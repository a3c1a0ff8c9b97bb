"""Reward terms that are registered by name, for a recipe to weigh under `env.reward.custom`."""

from collections.abc import Callable, Mapping
from typing import Annotated

import torch
from pydantic import AfterValidator
from torch import Tensor

from torchflock.core.errors import TorchflockError, suggest
from torchflock.core.settings import Real, invalid

RewardTerm = Callable[[Tensor, Tensor], Tensor]
CUSTOM_TERMS: dict[str, RewardTerm] = {}


def reward_term(function: RewardTerm) -> RewardTerm:
    """Decorator: let recipes weigh `function`, by its name, under `env.reward.custom`.

    It gets positions and velocities, `[schools, agents, 3]`, and returns `[schools]`. The batch
    mixes worlds and moments, so each school must be scored by itself.
    """
    CUSTOM_TERMS[function.__name__] = function
    return function


def _all_known(weights: dict[str, float]) -> dict[str, float]:
    for name in weights.keys() - CUSTOM_TERMS.keys():
        hint = suggest(name, CUSTOM_TERMS) if CUSTOM_TERMS else "name its file under plugins"
        raise invalid(name, f"unknown reward term; {hint}")
    return weights


CustomWeights = Annotated[dict[str, Real], AfterValidator(_all_known)]


def custom_terms(
    weights: Mapping[str, float], positions: Tensor, velocities: Tensor
) -> dict[str, Tensor]:
    """Each weighted term, `[schools]`, under the name that TensorBoard shows."""
    terms = {}
    for name, weight in weights.items():
        # Copies, so that a term which changes its arguments cannot move the agents.
        value = CUSTOM_TERMS[name](
            *(each.clone(memory_format=torch.contiguous_format) for each in (positions, velocities))
        )
        if getattr(value, "shape", None) != positions.shape[:1]:
            found = list(value.shape) if isinstance(value, Tensor) else type(value).__name__
            raise TorchflockError(f"the reward term {name} must return [schools], not {found}")
        terms[f"custom/{name}"] = weight * value
    return terms
