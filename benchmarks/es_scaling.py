"""How an ES generation scales with threads, ranks, instruction set and the size of the job.

    python benchmarks/es_scaling.py

Every row is a process of its own (or two, under torchrun), running the rotating ball's learner.
"""

import json
import os
import platform
import statistics
import subprocess
import sys
import time

from timing import hardware, peak_memory

from torchflock.learners.base import Task
from torchflock.randomness import CPU
from torchflock.ranks import joined
from torchflock.runs.model import new_policy
from torchflock.runs.recipe_file import load_recipe

SECONDS = 2
ROUNDS = 3
ONE, TWO = {"OMP_NUM_THREADS": "1"}, {"OMP_NUM_THREADS": "2"}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
# Label, overrides, and how many times the default's work the job needs.
SIZES = (
    ("default", [], 1),
    ("10 × population", ["learner.population=640"], 10),
    ("10 × fish", ["env.agents=350"], 350 * 349 / (35 * 34)),
    ("10 × episode length", ["train.steps=500"], 10),
)


def generations(overrides: list[str]) -> None:
    """Print the median seconds of a generation, the peak memory, and the bytes exchanged."""
    recipe = load_recipe("rotating_ball", overrides)
    with joined(CPU) as ranks:
        learner = recipe.learner.build(new_policy(recipe, CPU), 0, ranks)
        learner.iterate(Task(recipe.env, 2, 0))
        seconds = []
        while len(seconds) < 2 or not ranks.any(sum(seconds) > SECONDS):
            started = time.perf_counter()
            learner.iterate(Task(recipe.env, recipe.train.steps, len(seconds)))
            seconds.append(time.perf_counter() - started)
        if ranks.is_leader:
            state = sum(each.nbytes for each in learner.pool[0].values())
            exchanged = 4 * recipe.learner.population + state + 4 * ranks.size
            print(json.dumps([statistics.median(seconds), peak_memory() / 1e6, exchanged]))


def measure(environment: dict[str, str], overrides: list[str], ranks: int = 1) -> list[float]:
    torchrun = ["-m", "torch.distributed.run", f"--nproc-per-node={ranks}", "--rdzv-backend=c10d"]
    torchrun += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    command = [sys.executable, *(torchrun if ranks > 1 else []), __file__, "worker", *overrides]
    return json.loads(
        subprocess.check_output(command, env=os.environ | environment).splitlines()[-1]
    )


def main() -> None:
    print(hardware())
    ways = {
        "1 thread": (ONE, [], 1),
        "2 threads": (TWO, [], 1),
        "2 ranks of 1 thread": (ONE, [], 2),
    }
    rounds = [{label: measure(*way) for label, way in ways.items()} for _ in range(ROUNDS)]
    seconds = {label: statistics.median(each[label][0] for each in rounds) for label in ways}
    seconds["1 thread, 2 members"] = measure(ONE, ["learner.population=2"])[0]
    if platform.machine() in ("x86_64", "AMD64"):
        seconds["1 thread, kernels on AVX2"] = measure(ONE | AVX2, [])[0]
    print("| Run as | ms a generation | Speed against 1 thread |\n|---|---|---|")
    for label, each in seconds.items():
        print(f"| {label} | {1e3 * each:.1f} | {seconds['1 thread'] / each:.2f} |")
    print(f"Two ranks exchange {rounds[0]['2 ranks of 1 thread'][2]} bytes a generation.\n")

    print("| Job, on 2 threads | Work | Time | Peak MB |\n|---|---|---|---|")
    for label, overrides, work in SIZES:
        each, memory, _ = measure(TWO, overrides)
        print(f"| {label} | × {work:.0f} | × {each / seconds['2 threads']:.1f} | {memory:.0f} |")


if __name__ == "__main__":
    generations(sys.argv[2:]) if sys.argv[1:2] == ["worker"] else main()
