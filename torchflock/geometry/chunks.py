"""Bounding the memory of the torch definitions that visit every pair."""

from collections.abc import Callable

import torch
from torch import Tensor

# The most floats in one temporary. A CPU is fastest when they stay in its cache; a GPU needs large
# batches to be kept busy.
_CPU_FLOATS = 2**22
_GPU_FLOATS = 2**26


def chunk_floats(device: torch.device) -> int:
    return _CPU_FLOATS if device.type == "cpu" else _GPU_FLOATS


def over_worlds(function: Callable[..., Tensor], floats_per_world: int, *batches: Tensor) -> Tensor:
    """`function(*batches)`, computed on as many worlds at a time as the budget allows."""
    size = max(1, chunk_floats(batches[0].device) // max(1, floats_per_world))
    if size >= len(batches[0]):
        return function(*batches)
    parts = zip(*(batch.split(size) for batch in batches), strict=True)
    return torch.cat([function(*part) for part in parts])
