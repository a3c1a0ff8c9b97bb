import pytest
import torch

from torchflock.core import memory
from torchflock.core.randomness import CPU

NAMES = {
    1: (
        "4:cpu,memory:/slurm/job/step",
        "memory/slurm/job",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_",
    ),
    2: ("0::/slurm/job/step", "slurm/job", "memory.max", "memory.current", ""),
}


@pytest.mark.parametrize("version", NAMES)
def test_a_cap_on_the_job_counts_and_its_cached_files_do_not(version, tmp_path, monkeypatch):
    line, place, limit, usage, prefix = NAMES[version]
    job = tmp_path / "sys/fs/cgroup" / place
    files = {
        tmp_path / "proc/self/cgroup": f"3:cpuset:/\n{line}\n",
        job / limit: "5000\n",
        job / usage: "3000\n",
        job / "memory.stat": f"{prefix}inactive_file 700\n{prefix}active_file 100\nrss 2200\n",
        job / "step" / limit: "max\n",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.free_memory(CPU) == 2800


def test_torchs_own_cache_on_a_gpu_is_free(monkeypatch):
    for name, value in {
        "mem_get_info": (10, 100),
        "memory_reserved": 80,
        "memory_allocated": 5,
    }.items():
        monkeypatch.setattr(torch.cuda, name, lambda _, value=value: value)
    assert memory.free_memory(torch.device("cuda")) == 85
