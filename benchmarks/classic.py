"""Does each classic rule show what it is known for? Seeds 1000 and up, which tuned nothing.

python benchmarks/classic.py [--seeds 5] [--jobs 2] [RECIPE]...

Each row is the range over seeds of one episode's measure, and in how many seeds it met the claim.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import starmap

import numpy as np
import torch
from turn_front import turn_front

import torchflock

INF = np.inf


def measures(recipe: str, seed: int, **env: object) -> dict[str, float]:
    settings = {"seed": seed, "eval.episodes": 1} | {
        f"env.{key}": each for key, each in env.items()
    }
    metrics = torchflock.evaluate(torchflock.load(recipe, settings)).metrics
    return {name: each["mean"] for name, each in metrics.items()}


def loop(recipe: str, seed: int) -> dict[str, float]:
    settings = {"seed": seed, "eval.episodes": 1, "eval.steps": 1000, "eval.transient": 0.5}
    widths = {"env.orientation_width": [0, 0.5, 1, 1.5, 2, 3, 4, 5]}
    table = torchflock.sweep(recipe, widths, settings, hysteresis=True, progress=False)
    at_one = table[table["env.orientation_width"] == 1].set_index("direction")
    return {
        f"{way} {name}": at_one[name][way]
        for way in at_one.index
        for name in ("polarization", "angular_momentum")
    }


def needed_share(recipe: str, seed: int) -> dict[str, float]:
    """The least informed share that gives an accuracy of 0.85, as a mean over 8 groups."""
    shares = {}
    for agents in (10, 30, 100):
        for informed in sorted({1, 2, 3, 4, 5, 6, 8, 10, 15, 20} & set(range(agents + 1))):
            settings = {"seed": seed, "env.agents": agents, "env.informed": informed / agents}
            if (
                torchflock.evaluate(torchflock.load(recipe, settings)).metrics["accuracy"]["mean"]
                >= 0.85
            ):
                break
        shares[f"of {agents}"] = informed / agents
    return shares | {"100 over 10": shares["of 100"] / shares["of 10"]}


def fronts(recipe: str, seed: int) -> dict[str, float]:
    free = {"env.friction": 0.05}
    exponent, speed = turn_front(seed, free, 60)
    # So slow that the flock keeps its neighbours for all of that long time.
    damped = turn_front(seed, {"env.friction": 15, "env.speed": 1e-4}, 4000)[0]
    return {
        "exponent": exponent,
        "speed with 4 J": turn_front(seed, free | {"env.coupling": 3.2}, 60)[1] / speed,
        "speed with 4 χ": turn_front(seed, free | {"env.inertia": 5}, 100)[1] / speed,
        "overdamped exponent": damped,
        "speed": measures(recipe, seed)["speed"],
    }


def couzin(orientation: int, attraction: int, dims: int = 3) -> dict[str, int]:
    return {"orientation_width": orientation, "attraction_width": attraction, "dims": dims}


P, M = "polarization", "angular_momentum"
# Recipe, claim, what to run, its settings, and the range that each measure must lie in.
CASES = [
    ("couzin", "swarm", measures, couzin(0, 14), {P: (0, 0.3), M: (0, 0.35)}),
    ("couzin", "torus", measures, couzin(1, 14), {P: (0, 0.2), M: (0.8, 1)}),
    ("couzin", "dynamic parallel", measures, couzin(3, 12), {P: (0.8, 0.96), M: (0, 0.2)}),
    ("couzin", "highly parallel", measures, couzin(12, 3), {P: (0.97, 1), M: (0, 0.2)}),
    ("couzin", "hysteresis at width 1", loop, {}, {f"up {M}": (0.8, 1), f"down {P}": (0.8, 1)}),
    (
        "informed_leaders",
        "share needed",
        needed_share,
        {},
        {"of 10": (0, 1), "of 30": (0, 1), "of 100": (0, 1), "100 over 10": (0, 0.7)},
    ),
    ("boids", "a polarised flock", measures, {}, {P: (0.9, 1)}),
    *(
        ("topological", f"density {each}", measures, {"density": each}, {P: (0.8, 1)})
        for each in (0.01, 1, 10)
    ),
    ("topological", "metric, density 1", measures, {"radius": 1}, {P: (0.8, 1)}),
    (
        "topological",
        "metric, density 0.01",
        measures,
        {"radius": 1, "density": 0.01},
        {P: (0, 0.3)},
    ),
    (
        "vision_attraction",
        "worms",
        measures,
        {},
        {"neighbours": (30, INF), "local_order": (0.8, 1)},
    ),
    (
        "vision_attraction",
        "aggregates",
        measures,
        {"half_angle": 2.2},
        {"neighbours": (30, INF), "local_order": (-0.2, 0.2)},
    ),
    (
        "vision_attraction",
        "gas",
        measures,
        {"noise": 0.84},
        {"neighbours": (0, 8), "local_order": (-0.3, 0.3)},
    ),
    (
        "inertial_spin",
        "a turn's front",
        fronts,
        {},
        {
            "exponent": (0.85, 1.15),
            "speed with 4 J": (1.8, 2.2),
            "speed with 4 χ": (0.45, 0.55),
            "overdamped exponent": (0.35, 0.65),
            "speed": (0.09999, 0.10001),
        },
    ),
    (
        "dorsogna",
        "a double mill",
        measures,
        {},
        {"milling": (0.9, 1), P: (0, 0.15), M: (0, 0.5), "speed": (1.6, 1.8)},
    ),
    ("inelastic_disks", "order", measures, {}, {P: (0.9, 1)}),
    (
        "inelastic_disks",
        "elastic: no order",
        measures,
        {"damping": 0},
        {P: (0, 0.3)},
    ),
    ("inelastic_disks", "vortex", measures, {"space": "arena"}, {M: (0.9, 1)}),
    ("vicsek_mill", "mills", measures, {}, {"cluster_rotation": (0.7, 1)}),
    (
        "vicsek_mill",
        "all-round view: none",
        measures,
        {"sensing.half_angle": "pi"},
        {"cluster_rotation": (0, 0.3)},
    ),
]


def run(case: int, seed: int) -> dict[str, float]:
    torch.set_num_threads(1)
    recipe, _, function, settings, _ = CASES[case]
    return function(recipe, seed, **settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    print("| Recipe | Claim | Measured | Seeds |\n|---|---|---|---|")
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for case, (recipe, claim, _, _, ranges) in enumerate(CASES):
            if options.recipes and recipe not in options.recipes:
                continue
            rows = list(pool.map(run, [case] * options.seeds, range(1000, 1000 + options.seeds)))
            met = sum(
                all(low <= row[name] <= high + 1e-6 for name, (low, high) in ranges.items())
                for row in rows
            )
            spans = (
                (name, min(row[name] for row in rows), max(row[name] for row in rows))
                for name in ranges
            )
            measured = "; ".join(starmap("{} {:.2f} to {:.2f}".format, spans)).replace("_", " ")
            print(f"| `{recipe}` | {claim} | {measured} | {met} of {options.seeds} |", flush=True)


if __name__ == "__main__":
    main()
