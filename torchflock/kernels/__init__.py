"""Fused CPU twins of the few hot operations, and the one place that chooses them.

Each twin has a torch definition in a higher layer, and a test that holds the two together.
Importing this module does not import numba.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_enabled = ContextVar("kernels", default=os.environ.get("TORCHFLOCK_KERNELS", "1") != "0")


def can_fuse(*tensors: torch.Tensor) -> bool:
    """Whether a twin may stand in: float32 on the CPU, with no gradient wanted."""
    wants_gradient = torch.is_grad_enabled() and any(each.requires_grad for each in tensors)
    return (
        _enabled.get()
        and not wants_gradient
        and all(each.is_cpu and each.dtype == torch.float32 for each in tensors)
    )


@contextmanager
def torch_only() -> Iterator[None]:
    """Run the torch definitions, as CUDA does."""
    token = _enabled.set(False)
    try:
        yield
    finally:
        _enabled.reset(token)
