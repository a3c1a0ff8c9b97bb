"""Choosing the device, and refusing work that would not fit on it."""

import re

import torch

from torchflock.config.recipe import Recipe
from torchflock.core.blame import blaming_users_code
from torchflock.core.errors import TorchflockError
from torchflock.core.memory import free_memory
from torchflock.core.ranks import Ranks, local_rank
from torchflock.learners.base import Task

Device = str | torch.device


def choose_device(device: Device) -> torch.device:
    name = str(device).strip().lower()
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    match = re.fullmatch(r"cpu|cuda(?::([0-9]{1,3}))?", name)
    if not match:
        raise TorchflockError(f"unknown device '{device}'; choose auto, cpu, cuda or cuda:N")
    if name == "cpu":
        return torch.device("cpu")
    index, present = int(match[1] or local_rank()), torch.cuda.device_count()
    if index >= present:
        found = f"only {present} CUDA devices" if present else "no CUDA device"
        raise TorchflockError(f"device '{name}': torch finds {found}; use --device cpu")
    return torch.device("cuda", index)


@blaming_users_code()
def check_training_fits(recipe: Recipe, ranks: Ranks) -> None:
    device = ranks.device
    for phase in recipe.phases:
        if (most := phase.learner.most_ranks()) < ranks.size:
            limit = "cannot be split over ranks" if most == 1 else f"can use at most {most} ranks"
            raise TorchflockError(
                f"learner '{phase.learner.kind}' {limit}, and {ranks.size} were started; "
                "a sweep can give each rank runs of its own"
            )
        interface, worlds = phase.env.interface(), -(-phase.learner.batch_worlds() // ranks.size)
        needed = phase.env.memory(worlds) + recipe.policy.memory(interface, worlds)
        needed += phase.learner.memory(recipe.policy.parameter_count(interface), interface)
        kept = worlds * phase.learner.memory_of_episodes(
            recipe.policy, Task(phase.env, phase.steps, 0)
        )
        keys = _size_keys(recipe, "env", "learner", "policy") + (["train.steps"] if kept else [])
        require_memory(needed + kept, device, keys)
    check_evaluation_fits(recipe, device)


@blaming_users_code()
def check_evaluation_fits(recipe: Recipe, device: torch.device) -> None:
    episodes = recipe.eval.episodes
    needed = recipe.env.memory(episodes) + recipe.policy.memory(recipe.env.interface(), episodes)
    require_memory(needed, device, ["eval.episodes", *_size_keys(recipe, "env", "policy")])


def require_memory(needed: float, device: torch.device, keys: list[str]) -> None:
    free = free_memory(device)
    if needed > free:
        raise TorchflockError(
            f"these settings need about {needed / 1e9:,.1f} GB of memory, and {device} has "
            f"{free / 1e9:.1f} GB free; lower {' or '.join(keys)}"
        )


def _size_keys(recipe: Recipe, *sections: str) -> list[str]:
    return [f"{name}.{key}" for name in sections for key in getattr(recipe, name).size_keys]
