"""Speed and memory of the 2D Vicsek model at density 8, from ten thousand agents to a million.

    python benchmarks/vicsek_scaling.py

Each size runs in a process of its own. Memory is the rise of its peak over that of a tiny run.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import torch
from timing import hardware, interleaved, peak_memory

import torchflock
from torchflock.randomness import Randomness


@torch.no_grad()
def measure(agents: int) -> tuple[float, float, float]:
    """Seconds an agent-step, bytes an agent, and seconds an agent for one measurement."""
    torchflock.evaluate(torchflock.load("vicsek", ["env.agents=50", "eval.steps=2"]))
    baseline = peak_memory()
    model = torchflock.load("vicsek", [f"env.agents={agents}", "env.density=8", "eval.episodes=1"])
    env = model.recipe.env.build(Randomness(0, 1), 10**9)
    actor, steps = model.policy.actor(env.randomness), 4_000_000 // agents

    def run() -> None:
        for _ in range(steps):
            env.step(actor(env.observe()))

    seconds = interleaved({"steps": run})["steps"]
    memory = peak_memory() - baseline
    started = time.perf_counter()
    env.metrics()
    return seconds / (steps * agents), memory / agents, (time.perf_counter() - started) / agents


if __name__ == "__main__":
    print(f"{hardware()}, {torch.get_num_threads()} threads")
    print("| Agents | Million agent-steps/s | Bytes an agent | ns an agent to measure |")
    print("|---" * 4 + "|")
    for agents in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            step, memory, metrics = pool.submit(measure, agents).result()
        print(f"| {agents:,} | {1e-6 / step:.1f} | {memory:.0f} | {1e9 * metrics:.0f} |")
