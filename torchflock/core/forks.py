"""Letting a forked process work, as multiprocessing and vector environments make them."""

import os
from functools import cache

import torch


@cache
def prepare_for_forks() -> None:
    """Call before using threads. GNU OpenMP's do not survive a fork, and a child that asked for
    them would hang or be killed. So it gets one thread, which needs none of OpenMP's."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
