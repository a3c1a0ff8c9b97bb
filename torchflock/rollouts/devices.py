"""Choosing the device, and refusing work that would not fit on it."""

import re
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from torchflock.config.recipe import Recipe
from torchflock.core.errors import TorchflockError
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


def check_evaluation_fits(recipe: Recipe, device: torch.device) -> None:
    episodes = recipe.eval.episodes
    needed = recipe.env.memory(episodes) + recipe.policy.memory(recipe.env.interface(), episodes)
    require_memory(needed, device, ["eval.episodes", *_size_keys(recipe, "env", "policy")])


def require_memory(needed: float, device: torch.device, keys: list[str]) -> None:
    free = torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else _free_host_memory()
    if needed > free:
        raise TorchflockError(
            f"these settings need about {needed / 1e9:,.1f} GB of memory, and {device} has "
            f"{free / 1e9:.1f} GB free; lower {' or '.join(keys)}"
        )


def _size_keys(recipe: Recipe, *sections: str) -> list[str]:
    return [f"{name}.{key}" for name in sections for key in getattr(recipe, name).size_keys]


def _free_host_memory() -> int:
    free = psutil.virtual_memory().available
    process = psutil.Process()
    # Containers and job schedulers cap a process below what the machine has.
    with suppress(OSError, ValueError):
        cap = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, cap - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - process.memory_info().vms)
    return int(free)
