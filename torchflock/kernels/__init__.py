"""Fused CPU twins of the few hot operations, and the one place that chooses them.

Each twin has a torch definition in a higher layer, and a test that holds the two together.
Importing this module does not import numba.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial

import torch
from torch.utils.checkpoint import checkpoint

_enabled = ContextVar("kernels", default=os.environ.get("TORCHFLOCK_KERNELS", "1") != "0")
_first_derivatives = ContextVar("first_derivatives", default=False)


def can_fuse(*tensors: torch.Tensor, through: Sequence[torch.Tensor] = ()) -> bool:
    """Whether a twin may stand in: float32 on the CPU, with no gradient wanted.

    `through` are the inputs for which the twin has a backward pass. Those may want a gradient
    inside `first_derivatives_only`.
    """
    tensors_needing_torch = tensors if _first_derivatives.get() else (*tensors, *through)
    wants_gradient = torch.is_grad_enabled() and any(
        each.requires_grad for each in tensors_needing_torch
    )
    return (
        _enabled.get()
        and not wants_gradient
        and all(each.is_cpu and each.dtype == torch.float32 for each in (*tensors, *through))
    )


def recomputed(function: Callable[..., torch.Tensor]) -> Callable[..., torch.Tensor]:
    """For the torch definition of work on all pairs. Inside `first_derivatives_only` it then keeps
    only its inputs for the backward pass, as its twin does."""
    if not (_first_derivatives.get() and torch.is_grad_enabled()):
        return function
    return partial(checkpoint, function, use_reentrant=False, preserve_rng_state=False)


def torch_only() -> AbstractContextManager[None]:
    """Run the torch definitions, as CUDA does."""
    return _setting(_enabled, False)


def first_derivatives_only() -> AbstractContextManager[None]:
    """Promise one plain backward pass. The twins have no second derivative, and no `torch.func`."""
    return _setting(_first_derivatives, True)


@contextmanager
def _setting(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
