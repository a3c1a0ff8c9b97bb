"""One generation: our ES on the fused kernels, and EvoTorch's PGPE on our torch definition.

Both use mirrored sampling, centred ranks, a fixed σ and Adam, with no pool of starts.
"""

import logging
from functools import cache

import torch

from peers.contest import WORLDS, Contest, agreement, school
from torchflock import kernels
from torchflock.core.randomness import CPU, Randomness
from torchflock.core.ranks import Ranks
from torchflock.learners.base import Task


def contest() -> Contest:
    recipe, policy, population = school("learner.pool_share=0", "train.steps=50")
    learner = recipe.learner.build(policy, 0, Ranks(CPU))

    def fitness(members: torch.Tensor, steps: int = recipe.train.steps) -> torch.Tensor:
        env = recipe.env.build(Randomness(0, 1, copies=len(members)), steps)
        return sum(env.play(policy.actor(env.randomness, members)).values())

    def eager(members: torch.Tensor, steps: int = recipe.train.steps) -> torch.Tensor:
        with kernels.torch_only():
            return fitness(members.clone(), steps)

    @cache
    def searcher():
        from evotorch import Problem
        from evotorch.algorithms import PGPE

        logging.getLogger("evotorch").setLevel(logging.WARNING)
        centre = policy.flat_parameters()
        problem = Problem(
            "max", eager, solution_length=len(centre), initial_bounds=(-1, 1), vectorized=True
        )
        return PGPE(
            problem,
            popsize=WORLDS,
            center_init=centre,
            stdev_init=recipe.learner.sigma,
            center_learning_rate=recipe.learner.learning_rate,
            stdev_learning_rate=0.0,
            optimizer="adam",
        )

    def check() -> str:
        return agreement(
            (fitness(population, 3) - eager(population, 3)).abs().median(), 0, 1e-3, "fitness"
        )

    task = Task(recipe.env, recipe.train.steps, 0)
    return Contest(lambda: learner.iterate(task), {"PGPE": lambda: searcher().step()}, check)
