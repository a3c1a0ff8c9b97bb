"""How much memory a device can still give this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
import torch

_ROOT = Path("/")
# For versions 1 and 2 of control groups: the folder, the files, and the prefix in `memory.stat`.
_VERSION_1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = ("sys/fs/cgroup", "memory.max", "memory.current", "")


def free_memory(device: torch.device) -> int:
    if device.type == "cuda":
        # What torch holds in its cache is taken to the driver, but free to us.
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    limits, process = [psutil.virtual_memory().available, *_left_in_groups()], psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - process.memory_info().vms)
    return int(min(limits))


def _left_in_groups() -> Iterator[int]:
    """Containers and job schedulers cap a process by its control group, or by one above that."""
    lines = []
    with suppress(OSError):
        lines = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        top, limit, usage, prefix = _VERSION_1 if controllers else _VERSION_2
        own = PurePosixPath(group.lstrip("/"))
        for folder in (_ROOT / top / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # Absent, or "max".
                cap, used = (int((folder / name).read_text()) for name in (limit, usage))
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # Cached files count as used, but make way.
                cached = sum(
                    int(counts.get(f"{prefix}{each}active_file", 0)) for each in ("", "in")
                )
                yield cap - used + cached
