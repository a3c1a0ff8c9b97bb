"""What the speed benchmarks share."""

import platform
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import psutil
import torch


def interleaved(work: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each job's median seconds. They take turns, so that a slow spell touches all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for job in work.values():
        job()
    for _ in range(rounds):
        for name, job in work.items():
            # Thread pools spin for a while after their work, and would slow the next job.
            time.sleep(0.25)
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(values) for name, values in seconds.items()}


def hardware() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    vectors, memory = torch.backends.cpu.get_cpu_capability(), psutil.virtual_memory().total / 2**30
    size = f"{psutil.cpu_count()} cores, {memory:.0f} GiB"
    return f"{name} ({vectors}), {size}, torch {torch.__version__}"


def peak_memory() -> int:
    """The most bytes that this process has held at once."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":
        # getrusage would also count the parent's memory from before the exec.
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
