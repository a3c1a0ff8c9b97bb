"""How often is `strengths` right, on simulated fish whose rule is known?

python benchmarks/strengths_known.py [curves] [nothing] [cue] [individuals] [--count 100]

A recording has 5 fish for 5 minutes in a walled tank, with a jitter of 0.02 body lengths and a
tenth of its points missing. Each has its own seed.
"""

import argparse
from itertools import count, cycle, islice

import numpy as np
from tanks import DENSE, FIRST_SEED, KINDS, Tank, ends_of, lost_when_close, pooled

import torchflock

DELAYS = (0.15, 0.3, 0.6)
SEEDS = count(FIRST_SEED)


def measured(tank: Tank | None, seed: int, options: dict) -> dict:
    points = tank.record(seed) if tank else lost_when_close(seed)
    return torchflock.strengths(points, fps=25, at=tank and DENSE[tank.kind], **options).summary()


def several(tanks: list, number: int, **options) -> list[dict]:
    return pooled(measured, [(n, next(SEEDS), options) for n in islice(cycle(tanks), number)])


def curves(number: int) -> None:
    """An error is a share of the true curves' size. `Width` is the intervals' over that which the
    estimates' real errors need. A recording that gives no delay counts as one that misses it."""
    print("| Fish | Delay | Read as | Worst miss | Held | Bias | Error | Held | Width |")
    tanks = [Tank(kind, delay=delay) for kind in KINDS for delay in DELAYS]
    others = [Tank(delay=delay, knows_own_heading=True) for delay in DELAYS[::2]]
    for tank in tanks + others:
        found = several([tank], -(-number // len(tanks)))
        truth = np.array(tank.curves(DENSE[tank.kind]))
        value, low, high = np.stack([ends_of(each["curves"]) for each in found], 1)
        delay, soonest, latest = np.array([[*each["delay"].values()] for each in found], float).T
        size, needed = np.linalg.norm(truth), 1.96 * np.sqrt(np.nanmean((value - truth) ** 2, 0))
        cells = (
            f"{tank.kind}{', own heading known' * tank.knows_own_heading}",
            f"{tank.delay} | {np.nanmean(delay):.2f} | {np.nanmax(abs(delay - tank.delay)):.2f}",
            f"{np.mean((soonest <= tank.delay) & (tank.delay <= latest)):.0%}",
            f"{np.linalg.norm(np.nanmean(value, 0) - truth) / size:.0%}",
            f"{np.median(np.sqrt(np.nansum((value - truth) ** 2, (1, 2)))) / size:.0%}",
            f"{np.mean((low <= truth) & (truth <= high)):.0%}",
            f"{np.median(np.nanmean(high - low, 0) / 2 / needed):.1f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def nothing(number: int) -> None:
    alone = [Tank(kind).alone(corner=corner) for corner in (0, 0.3) for kind in KINDS]
    cases = {
        "share a tank, and in half a favourite corner": (alone, number, {}),
        "the same, with `--fill-gaps 5`": (alone, number // 2, {"fill_gaps": 5}),
        "the same, with `--smooth 5`": (alone, number // 2, {"smooth": 5}),
        "are lost when close, with `--fill-gaps 10`": ([None], number // 2, {"fill_gaps": 10}),
    }
    for name, (tanks, size, options) in cases.items():
        found = several(tanks, size, **options)
        print(f"| {name} | {sum(each['detected'] for each in found)} of {size} |", flush=True)


def cue(number: int) -> None:
    lit = [Tank(kind).alone(light=light) for light in (0.5, 2) for kind in KINDS]
    seeds = range(FIRST_SEED + 1000, FIRST_SEED + 1000 + number)
    found = pooled(measured, [(n, seed, {"cue": "5"}) for n, seed in zip(cycle(lit), seeds)])
    detected = sum(each["detected"] for each in found)
    print(f"| follow a moving light, given as `--cue` | {detected} of {number} |", flush=True)


def singled_out(tank: Tank, seed: int) -> tuple[list[str], list[str]]:
    points = tank.record(seed)
    animals = torchflock.strengths(points, fps=25).summary()["individuals"]
    leads = torchflock.analyze(points, fps=25).summary()["leads"]
    return [n["id"] for n in animals if n["differs"]], [n["id"] for n in leads if n["is_leader"]]


def individuals(number: int) -> None:
    print("| Fish | It differs | Another does | It is named leader | Another is |")
    for name, changes, size in (
        ("one ignores the others", {"responds": (0,)}, number // 2),
        ("one has three times the influence", {"influences": (3,)}, number // 2),
        ("all are alike", {}, number),
    ):
        tanks = islice(cycle(Tank(kind, **changes) for kind in KINDS), size)
        found, odd = (
            pooled(singled_out, [(n, next(SEEDS)) for n in tanks]),
            {"0"} if changes else set(),
        )
        counts = [
            f"{sum(bool(odd & {*n}) for n in own)} | {sum(bool({*n} - odd) for n in own)}"
            for own in zip(*found, strict=True)
        ]
        print(f"| {name}, of {size} | {' | '.join(counts)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["curves", "nothing", "individuals", "cue"])
    parser.add_argument("--count", type=int, default=100)
    options = parser.parse_args()
    for part in options.parts:
        {"curves": curves, "nothing": nothing, "cue": cue, "individuals": individuals}[part](
            options.count
        )
