"""How kernels are compiled, cached and given threads."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch

from torchflock.core.files import cache_folder

# Fused multiply-add and reordered sums, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}
# numba's fallback thread pool, which macOS gets, aborts if two Python threads enter it at once.
_one_at_a_time = threading.Lock()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; LLVM inlines it into them."""
    return numba.njit(
        function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )


def routine(function: Callable[..., Any]) -> Any:
    """As `helper`, for a function so large that copies of it would only slow compilation."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a threaded entry point on first use, and keep the result on disk."""
    compiled = numba.njit(function, parallel=True, **_OPTIONS)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_kernel_folder(users_choice, Path(inspect.getfile(function))))
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write: compile in every process instead.
    finally:
        numba.config.CACHE_DIR = users_choice

    def launch(*arguments: Any) -> None:
        with _one_at_a_time:
            compiled(*arguments)

    return launch


def _kernel_folder(users_choice: str, own_file: Path) -> Path:
    # numba watches only a kernel's own file, and would keep stale code after a helper in another
    # file changed. So the folder is named after all the sources.
    digest = hashlib.sha256()
    for source in sorted({*Path(__file__).parent.glob("*.py"), own_file}):
        digest.update(source.read_bytes())
    root = Path(users_choice) if users_choice else cache_folder()
    return root / f"kernels-{digest.hexdigest()[:12]}"


@cache
def _start_pool() -> None:
    # Where numba and torch share an OpenMP runtime, starting numba's pool resets the thread count
    # for both, which would undo OMP_NUM_THREADS and torch.set_num_threads.
    wanted = torch.get_num_threads()
    numba.get_num_threads()
    torch.set_num_threads(wanted)


def threads() -> int:
    """Give numba as many threads as torch has, and return that number."""
    _start_pool()
    count: int = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
    numba.set_num_threads(count)
    return count


def as_array(tensor: torch.Tensor) -> np.ndarray:
    """A C-contiguous view or copy, so that each kernel is compiled for one layout only."""
    return tensor.detach().contiguous().numpy()
