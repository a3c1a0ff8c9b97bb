"""Ten thousand Vicsek agents at density 8, against SiSyPHE's block-sparse `SynchronousVicsek`.

SiSyPHE moves first and then senses from the new positions, which is our `new_heading` order begun
half a step later. It compiles its kernels with a C++ compiler on first use.
"""

import math
from functools import cache

import torch

from peers.contest import Contest, agreement
from torchflock.config.recipe_file import load_recipe
from torchflock.core.randomness import Randomness
from torchflock.geometry.angles import unit_or

# Enough that waking an idle core, a few milliseconds, is not what is measured.
STEPS = 100


def contest() -> Contest:
    settings = load_recipe("vicsek", ["env.agents=10000", "env.density=8"]).env
    env = settings.build(Randomness(0, 1), 10**9)
    start = env.state

    def ours() -> None:
        for _ in range(STEPS):
            env.step(env.observe().features)

    def peer(cells: int, speed: float, noise: float):
        from sisyphe.models import SynchronousVicsek

        return SynchronousVicsek(
            start.position[0].clone(),
            start.heading[0].clone(),
            v=speed,
            dt=1.0,
            kappa=1 / noise,
            interaction_radius=settings.sensing.radius,
            box_size=settings.box_side,
            block_sparse_reduction=True,
            number_of_cells=cells**2,
        )

    running = cache(lambda cells: peer(cells, settings.speed, settings.noise))

    def theirs(cells: int) -> None:
        for _ in range(STEPS):
            running(cells).update()

    finest = math.floor(settings.box_side / settings.sensing.radius)

    def check() -> str:
        headings = peer(finest, 0.0, 1e-9).update()["velocity"]
        errors = (unit_or(start.local_mean[0], 0) - headings).norm(dim=-1)
        # All but the few with a neighbour at the very edge of the radius.
        return agreement(torch.quantile(errors, 0.999), 0, 1e-3, "new headings")

    return Contest(ours, {f"{n}² cells": lambda n=n: theirs(n) for n in (12, 24, finest)}, check)
