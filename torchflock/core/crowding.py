"""Making room when other programs want the same cores.

OpenMP's idle threads spin for milliseconds. Alone, that makes a job much quicker than waking them
would; beside another job, each spins away the other's time. Using fewer threads could change how
sums are rounded. But GNU OpenMP all but stops spinning while it has more threads than there are
cores (its manual, under GOMP_SPINCOUNT). So while the machine is crowded, idle teams are kept.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil
import torch

_LOOK_SECONDS = 0.25
# Above torch's grain size, so that filling it starts a team of threads.
_PARALLEL_FLOATS = 2**17


@contextmanager
def making_room() -> Iterator[None]:
    threads, is_over = torch.get_num_threads(), threading.Event()
    if threads == 1 or sys.platform != "linux":  # Elsewhere, OpenMP's idle threads give way.
        yield
        return
    watcher = threading.Thread(target=_watch, args=(threads, is_over), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()


def _watch(threads: int, is_over: threading.Event) -> None:
    cores = psutil.Process().cpu_affinity()
    is_crowded = _looks(cores, threads, is_over)
    for crowded in is_crowded:
        if crowded:
            with _idle_teams(len(cores) // threads):
                all(is_crowded)  # For as long as it stays so.


def _looks(cores: list[int], threads: int, is_over: threading.Event) -> Iterator[bool]:
    before = _seconds(cores)
    while not is_over.wait(_LOOK_SECONDS):
        now = _seconds(cores)
        elapsed, others = (late - early for late, early in zip(now, before, strict=True))
        before = now
        yield others / elapsed > len(cores) - threads + 0.4


def _seconds(cores: list[int]) -> tuple[float, float]:
    """The clock, and the time that other programs have had on these cores."""
    times = psutil.cpu_times(percpu=True)
    busy = sum(
        each.user + each.nice + each.system for core, each in enumerate(times) if core in cores
    )
    return time.monotonic(), busy - time.process_time()


@contextmanager
def _idle_teams(count: int) -> Iterator[None]:
    dismissed = threading.Event()

    def keep_a_team() -> None:
        torch.zeros(_PARALLEL_FLOATS, device="cpu").add_(1)
        dismissed.wait()

    leaders = [threading.Thread(target=keep_a_team, daemon=True) for _ in range(count)]
    for leader in leaders:
        leader.start()
    yield
    dismissed.set()
    for leader in leaders:
        leader.join()
