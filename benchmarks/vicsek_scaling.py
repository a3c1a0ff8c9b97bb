"""Speed and memory of the 2D Vicsek model at density 8, from ten thousand agents to a million.

python benchmarks/vicsek_scaling.py
"""

import itertools
import time
import tracemalloc
from collections.abc import Callable

import torch
from timing import hardware, interleaved

import torchflock
from torchflock.core.randomness import Randomness


def allocated(job: Callable[[], object]) -> int:
    """The most bytes that torch held during `job`, plus the most that NumPy did."""
    tracemalloc.start()
    with torch.profiler.profile(profile_memory=True) as profile:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        job()
        arrays = tracemalloc.get_traced_memory()[1] - before
    tracemalloc.stop()
    events = sorted(profile.events(), key=lambda event: event.time_range.start)
    return arrays + max(itertools.accumulate(event.self_cpu_memory_usage for event in events))


@torch.no_grad()
def measure(agents: int) -> tuple[float, float, float]:
    """Seconds an agent-step, bytes an agent, and seconds an agent for one measurement."""
    settings = torchflock.load(
        "vicsek", [f"env.agents={agents}", "env.density=8", "eval.episodes=1"]
    ).recipe.env
    env, steps = settings.build(Randomness(0, 1), 10**9), 4_000_000 // agents

    def run(env, steps: int) -> None:
        for _ in range(steps):
            env.step(env.observe().features)

    seconds = interleaved({"steps": lambda: run(env, steps)})["steps"]
    memory = allocated(lambda: run(settings.build(Randomness(0, 1), 2), 2))
    started = time.perf_counter()
    env.metrics()
    return seconds / (steps * agents), memory / agents, (time.perf_counter() - started) / agents


if __name__ == "__main__":
    print(f"{hardware()}, {torch.get_num_threads()} threads")
    print("| Agents | Million agent-steps/s | Bytes an agent | ns an agent to measure |")
    print("|---" * 4 + "|")
    for agents in (10_000, 100_000, 1_000_000):
        step, memory, metrics = measure(agents)
        print(f"| {agents:,} | {1e-6 / step:.1f} | {memory:.0f} | {1e9 * metrics:.0f} |")
