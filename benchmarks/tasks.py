"""The task recipes over seeds, beside an untrained policy and a hand-written rule.

    python benchmarks/tasks.py [RECIPE]... [--jobs 2] [--out DIR]

The hand-written rule's constants are the best of a grid, chosen on a seed of their own. Finished
work in --out is kept, so an interrupted run continues.
"""

import argparse
import itertools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).with_name("papers")))
from jobs import measure, train, untrained
from lab import Case, Lab, policy_of

import torchflock

SEEDS = 10
# These run as `untrained`, for `measure` would open the shipped checkpoint of the same name.
BY_HAND = {"plugins": [str(Path(__file__).resolve().with_name("hand_rules.py"))], "learner": None}
BY_HAND |= {"train.stages": [], "train.stop": None, "policy": {"kind": "by_hand"}}
# Pillars may then overlap, and leave traps or gaps that no fish can pass untouched.
PILLARS = {"at": [24, 0, 0], "scatter": [14, 9, 0], "count": 10, "shape": "pillar"}
HEAP = {"env.obstacles": [PILLARS | {"radius": 1.2, "sensed_within": 5}]}
EXAMPLES = Path(__file__).resolve().parent.with_name("examples")
BRISK_BY_HAND = {"cohesion": (0.3, 0.45), "separation": (1, 1.5), "hesitation": (0, 70, 150)}
# For each recipe: how it is tried, and the grid of the hand-written rule's constants.
TASKS = {
    "travelling_school": (
        {"env.agents": 1000, "eval.episodes": 1, "eval.steps": 900, "eval.transient": 1 / 3},
        {"cohesion": (0.3, 1), "neighbours": (20, 200), "effort": (0.15,)},
    ),
    "follow_the_goal": ({}, {"cohesion": (0.3, 1), "separation": (3, 10), "urge": (2, 6)}),
    "obstacle_course": ({}, {"caution": (5, 15, 40), "urge": (2, 5), "effort": (0.4, 0.6)}),
    "evade_predator": ({}, {"caution": (5, 20), "sidestep": (0, 20, 60), "cohesion": (0.3, 1)}),
}


def shortfall(result, targets) -> float:
    """The sum of what the means miss their bounds by, as shares of those. Reward breaks a tie."""
    misses = (
        max(0, sign * (bound - result[name].mean()) / bound)
        for name, target in targets.items()
        for bound, sign in ((target.min, 1), (target.max, -1))
        if bound
    )
    return sum(misses) - 1e-6 * result["reward"].mean()


def best_by_hand(lab: Lab, case: Case, grid: dict, targets) -> dict:
    choices = [
        {f"policy.{key}": value for key, value in zip(grid, row, strict=True)}
        for row in itertools.product(*grid.values())
    ]
    tried = lab.each(untrained, [case.but(BY_HAND | each | {"seed": 1}) for each in choices])
    return choices[np.argmin([shortfall(each, targets) for each in tried])]


def learned_and_untrained(lab: Lab, case: Case, trial: dict) -> tuple[list, dict]:
    """The runs, and the table's first two rows."""
    runs = lab.over_seeds(train, {"": case}, SEEDS)[""]
    learned = lab.each(measure, [policy_of(run, trial) for run in runs]) if trial else runs
    return runs, {"learned": learned} | lab.over_seeds(untrained, {"untrained": case.but(trial)}, 3)


def report(lab: Lab, name: str) -> None:
    (trial, grid), targets = TASKS[name], torchflock.load_recipe(name).eval.targets
    case, (runs, rows) = Case(name, trial), learned_and_untrained(lab, Case(name), trial)
    by_hand = {"by hand": best_by_hand(lab, case, grid, targets)}
    if name == "evade_predator":
        by_hand["by hand, fleeing straight"] = best_by_hand(
            lab, case, grid | {"sidestep": (0,)}, targets
        )
        blind = {"env.predators.0.known_by": 0}
        rows["learned, not sensing it"] = lab.each(
            measure, [policy_of(run, blind) for run in runs[:3]]
        )
        by_hand["by hand, not sensing it"] = by_hand["by hand"] | blind
    if name == "obstacle_course":
        rows["learned, among pillars at random"] = lab.each(
            measure, [policy_of(run, HEAP) for run in runs]
        )
        rows |= lab.over_seeds(untrained, {"untrained, among those": case.but(HEAP)}, 3)
        by_hand["by hand, among those"] = by_hand["by hand"] | HEAP
    cases = {label: case.but(BY_HAND | each) for label, each in by_hand.items()}
    rows |= lab.over_seeds(untrained, cases, 3)
    print_table(name, rows, targets)
    print(f"\nBy hand: {by_hand['by hand']}")


def print_table(name: str, rows: dict, targets) -> None:
    heads = [f"{metric} ({target})" for metric, target in targets.items()]
    print(
        f"\n| `{name}` | Seeds on target | {' | '.join(heads)} |\n"
        + "|---" * (len(heads) + 2)
        + "|"
    )
    for label, results in rows.items():
        means = {metric: np.array([each[metric].mean() for each in results]) for metric in targets}
        met = np.all(
            [list(map(targets[metric].is_met, means[metric])) for metric in targets], axis=0
        )
        cells = (
            f"{np.median(each):.3g} ({each.min():.3g} to {each.max():.3g})"
            for each in means.values()
        )
        print(f"| {label} | {met.sum()} of {len(met)} | {' | '.join(cells)} |", flush=True)


def report_the_brisk_school(lab: Lab) -> None:
    name = str(EXAMPLES / "brisk_school.yaml")
    trial = {"env.agents": 1000, "eval.episodes": 4, "eval.steps": 900, "eval.transient": 2 / 3}
    targets = torchflock.load_recipe(name).eval.targets
    runs = lab.over_seeds(train, {"": Case(name)}, 3)[""]
    rows = {"learned": lab.each(measure, [policy_of(run, trial) for run in runs])}
    case = Case(name, trial | {"eval.episodes": 1})
    best = best_by_hand(lab, case, BRISK_BY_HAND | {"effort": (0.52,)}, targets)
    cases = {"untrained": case, "by hand": case.but(BY_HAND | best)}
    cases["… never hesitating"] = cases["by hand"].but({"policy.hesitation": 0})
    print_table("brisk", rows | lab.over_seeds(untrained, cases, 3), targets)
    for each in rows["learned"]:
        print({metric: each[metric].round(2).tolist() for metric in targets})
    print(f"\nBy hand: {best}")


def report_the_example(lab: Lab) -> None:
    """It has no hand-written rule."""
    recipe = str(EXAMPLES / "circle_this.yaml")
    rows = learned_and_untrained(lab, Case(recipe), {})[1]
    print_table("circle_this", rows, torchflock.load_recipe(recipe).eval.targets)


OTHERS = {"brisk": report_the_brisk_school, "circle_this": report_the_example}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("recipes", nargs="*", default=[*TASKS, *OTHERS], metavar="RECIPE")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, on one thread each")
    parser.add_argument("--out", type=Path, default=Path("runs/tasks"))
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for recipe in options.recipes:
            lab = Lab(pool, options.out.resolve(), options.out, full=True)
            OTHERS[recipe](lab) if recipe in OTHERS else report(lab, recipe)
