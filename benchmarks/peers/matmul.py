"""The pair kernel against plain float32 matrix products of as many floating-point operations.

Only the kernel's multiply-adds are counted, though it also does the features, tanh and the softmax.
"""

from itertools import pairwise

import numpy as np
import torch

from peers.contest import WORLDS, Contest, school
from torchflock.core.randomness import Randomness

SIZES = (512, 1024, 2048)


def contest() -> Contest:
    recipe, policy, population = school("policy.hidden=[100,30]")
    agents = recipe.env.agents
    poses = recipe.env.build(Randomness(0, WORLDS), 1).observe().features
    noise = torch.zeros(1, 3, agents - 1, agents)
    per_pair = sum(
        2 * a * b for outputs in (6, 1) for a, b in pairwise(recipe.policy.sizes(outputs))
    )
    calls = 30
    operations = calls * WORLDS * agents * (agents - 1) * per_pair

    def ours() -> None:
        for _ in range(calls):
            policy.act(poses, population, noise)

    def products(size: int, library: str):
        # As many rows as make the work equal, in square pieces.
        square, result = torch.rand(size, size), torch.empty(size, size)
        whole, rest = divmod(round(operations / (2 * size * size)), size)

        def run() -> None:
            for rows in [size] * whole + [rest]:
                if library == "torch":
                    torch.mm(square[:rows], square, out=result[:rows])
                else:
                    np.matmul(square.numpy()[:rows], square.numpy(), out=result.numpy()[:rows])

        return run

    theirs = {
        f"{library} {size}²": products(size, library)
        for library in ("torch", "numpy")
        for size in SIZES
    }
    return Contest(ours, theirs, lambda: f"{operations / 1e9:.1f} GFLOP each")
