"""Joining the other processes that `torchrun` has started."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch
import torch.distributed as distributed

from torchflock.core.ranks import Ranks, contact, under_torchrun


@contextmanager
def joined(device: torch.device) -> Iterator[Ranks]:
    """Join the job that `torchrun` describes in the environment: gloo on CPU, NCCL on CUDA."""
    if not under_torchrun():
        yield Ranks(device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    with contact():
        store, rank, size = next(distributed.rendezvous("env://"))
        store = distributed.PrefixStore(_agree_on_a_name(store, rank, size), store)
        backend = "nccl" if device.type == "cuda" else "gloo"
        with _new_threads_wait_their_turn():
            distributed.init_process_group(backend, store=store, rank=rank, world_size=size)
    try:
        yield Ranks(device, rank, size, store)
    finally:
        distributed.destroy_process_group()


@contextmanager
def _new_threads_wait_their_turn() -> Iterator[None]:
    """On Linux, threads started inside do not push another off its core when they wake.

    gloo's receiving thread would do that to a sender, and then spin on the lock that the sender
    holds. With a rank on every core, an exchange then lasts until the scheduler's next tick.
    """
    with ExitStack() as undo:
        if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                undo.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield


def _agree_on_a_name(store: "distributed.Store", rank: int, size: int) -> str:
    """A key prefix for this attempt alone.

    torchrun's store outlives a restart, with the dead ranks' addresses still in it. Its count of
    restarts would not do as a name, for each node keeps its own.
    """
    own = uuid.uuid4().hex
    if rank:
        store.set(f"hello/{rank}", own)
        name = store.get(f"welcome/{own}").decode()
        store.add(f"joined/{name}", 1)
        return name
    while store.add(f"joined/{own}", 0) < size - 1:
        for other in range(1, size):
            store.set(f"welcome/{store.get(f'hello/{other}').decode()}", own)
        time.sleep(0.01)
    return own


def may_be_restarted() -> bool:
    """Whether the job was launched with `torchrun --max-restarts`."""
    return int(os.environ.get("TORCHELASTIC_MAX_RESTARTS", "0")) > 0
