"""Rerun the manual's timed trainings, and print a table.

    python benchmarks/reproduce.py match dqn
    python benchmarks/reproduce.py headline --reference ../release
    python benchmarks/reproduce.py tornado_gradient --seeds 1 2 3 --jobs 2

Each run is the `torchflock train` command in a process of its own, timed from start to exit.
With --reference, another checkout makes each of the same runs, in turns with them.
Finished runs in --out are kept, so an interrupted benchmark continues.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

TASKS = (
    "vicsek_learned",
    "couzin_course",
    "point_mass_course",
    "follow_the_goal",
    "travelling_school",
    "obstacle_course",
    "evade_predator",
    "robots_to_goals",
    "robots_faulty_senses",
    "shepherd",
    "pursuit",
    "robot_fish",
    "plume_learned_trust",
    "plume_learned_search",
    "plume_learned_group",
    "examples/circle_this.yaml",
)

PATTERNS = ("rotating_ball", "tornado", "full_mill", "hollow_mill")
WIDE = "rotating_ball_gradient policy.hidden=[100,30]"
MILL = (
    "eval.targets.rotation.min=0.85 eval.targets.polarization.max=0.2 eval.targets.aspect.max=0.15"
)

# By group: each case's name, its arguments to `train`, and how many unseen seeds it takes.
GROUPS: dict[str, dict[str, tuple[str, int]]] = {
    "headline": {
        "rotating_ball": ("rotating_ball", 20),
        **{f"{name}_gradient": (f"{name}_gradient", 20) for name in PATTERNS},
        "wide_gradient": (WIDE, 5),
    },
    "tasks": {Path(recipe).stem: (recipe, 3) for recipe in TASKS},
    "paper_gradient": {
        "paper_gradient": (f"{WIDE} policy.symmetry=average policy.length_scale=0.6", 5)
    },
    "paper": {"rotating_ball_paper": ("rotating_ball_paper", 1)},
    "match": {"match_tracks": (f"match_tracks {MILL}", 5)},
    "dqn": {name: (name, 5) for name in ("box_flock_dqn", "open_flock_dqn")},
}
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}

# No recipe was tuned on its seeds here. The shipped checkpoints use seed 0.
FIRST_UNSEEN_SEED = 101
FIRST_UNSEEN_SEEDS = dict.fromkeys(GROUPS["tasks"], 401)
FIRST_UNSEEN_SEEDS |= {"rotating_ball": 201, "open_flock_dqn": 106}


def unseen_seeds(case: str) -> range:
    first = FIRST_UNSEEN_SEEDS.get(case, FIRST_UNSEEN_SEED)
    return range(first, first + CASES[case][1])


def untrained(folder: Path, environment: dict[str, str]) -> dict:
    """The metrics of the run's own starting policy, on the episodes of its closing table."""
    command = [sys.executable, Path(__file__).with_name("untrained.py"), folder]
    return json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


def run(case: str, seed: int, out: Path, threads: int | None, checkout: Path | None = None) -> dict:
    """The run's summary, with the whole command's seconds and peak memory."""
    folder, record = out / f"{case}-{seed}", out / f"{case}-{seed}.json"
    if not record.exists():
        shutil.rmtree(folder, ignore_errors=True)  # A resumed run's time would mean nothing.
        arguments = [*CASES[case][0].split(), f"seed={seed}", "--out", str(folder)]
        environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
        environment |= {"PYTHONPATH": str(checkout.resolve())} if checkout else {}
        started, peak, busy = time.perf_counter(), 0, 0.0
        process = psutil.Popen(
            [sys.executable, "-P", "-m", "torchflock", "train", *arguments],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                busy = sum(process.cpu_times()[:2])
            time.sleep(0.1)
        if process.returncode:
            sys.exit(f"failed: torchflock train {' '.join(arguments)}")
        cost = {"wall": time.perf_counter() - started, "cpu": busy, "gigabytes": peak / 1e9}
        cost["untrained"] = {} if checkout else untrained(folder, environment)
        record.write_text(json.dumps(json.loads((folder / "summary.json").read_text()) | cost))
    return json.loads(record.read_text())


def row(case: str, runs: list[dict], unit: float | None) -> str:
    def span(values: list[float], digits: str = ".3g") -> str:
        ends = f" ({min(values):{digits}} to {max(values):{digits}})" if len(values) > 1 else ""
        return f"{statistics.median(values):{digits}}{ends}"

    met = sum(all(each["targets"].values()) for each in runs)
    metrics = ", ".join(
        f"{name} {span([each['metrics'][name]['median'] for each in runs])}"
        for name in runs[0]["metrics"]
    )
    before = ", ".join(
        f"{name} {span([each['untrained'][name] for each in runs])}"
        for name in runs[0]["untrained"]
    )
    seconds, memory = (
        span([each["wall"] for each in runs], ".0f"),
        max(r["gigabytes"] for r in runs),
    )
    busy = span([each["cpu"] for each in runs], ".0f")
    if unit:
        seconds += (
            f", {statistics.median(each['wall'] for each in runs) / unit:.2f} of the reference"
        )
    starts = span([each.get("starts", 1) for each in runs])
    cells = (case, f"{met} of {len(runs)}", starts, seconds, busy, f"{memory:.2f}", metrics, before)
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=[*GROUPS, *CASES], metavar="GROUP_OR_CASE")
    parser.add_argument("--seeds", nargs="+", type=int, help="default: unseen ones, from 101")
    parser.add_argument("--first", type=int, help="only so many of each case's unseen seeds")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, then one thread each")
    parser.add_argument("--out", type=Path, default=Path("runs/reproduce"))
    parser.add_argument("--reference", type=Path, help="a checkout of an earlier release")
    options = parser.parse_args()

    cases = [case for name in options.names for case in GROUPS.get(name, [name])]
    seeds = {case: options.seeds or unseen_seeds(case)[: options.first] for case in cases}
    # Every case is spread over the whole benchmark, so that a slow spell touches all alike.
    turns = sorted(
        (at / len(seeds[case]), case, seed) for case in cases for at, seed in enumerate(seeds[case])
    )
    threads, runs, references = (
        1 if options.jobs > 1 else None,
        defaultdict(list),
        defaultdict(list),
    )
    with ThreadPoolExecutor(options.jobs) as pool:
        for _, case, seed in turns:
            if options.reference:
                given = (options.out / "reference", threads, options.reference)
                references[case].append(pool.submit(run, case, seed, *given))
            runs[case].append(pool.submit(run, case, seed, options.out, threads))

    print(
        "| Case | Seeds on target | Starts | Seconds | CPU seconds | Peak GB | Median (range) | "
        "Untrained |"
    )
    print("|---" * 8 + "|")
    for case, futures in runs.items():
        theirs = [each.result() for each in references[case]]
        unit = statistics.median(each["wall"] for each in theirs) if theirs else None
        print(row(case, [each.result() for each in futures], unit))
        if theirs:
            print(row("its reference", theirs, None))


if __name__ == "__main__":
    main()
