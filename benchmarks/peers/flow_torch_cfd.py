"""The Navier-Stokes right-hand side at 256², against torch-cfd's spectral solver.

It takes five full transforms, where we take four and skip the columns that dealiasing removes. Its
mask also keeps kx = −86, so the two are compared on our modes.
"""

import math
from functools import cache

import torch

from peers.contest import Contest, agreement
from torchflock.core.randomness import CPU, seeded
from torchflock.systems.plume.flows.navier_stokes import Solver, SolverSettings

CALLS, GRID = 200, 256


def contest() -> Contest:
    solver = Solver(SolverSettings(grid=GRID), CPU)
    vorticity = solver.transform(torch.randn(GRID, GRID, generator=seeded(0, ""))) * solver.mask
    full = torch.fft.rfft2(solver.field(vorticity))

    @cache
    def equation():
        from torch_cfd.grids import Grid
        from torch_cfd.spectral import NavierStokes2DSpectral

        return NavierStokes2DSpectral(0.0, Grid((GRID, GRID), domain=((0, 2 * math.pi),) * 2))

    def ours() -> None:
        for _ in range(CALLS):
            solver.advection(vorticity)

    def theirs() -> None:
        for _ in range(CALLS):
            equation().explicit_terms(full)

    def check() -> str:
        expected = solver.advection(vorticity)
        found = equation().explicit_terms(full)[:, : expected.shape[1]] * solver.mask / GRID**2
        size = expected.abs().max()
        return agreement(expected / size, found / size, 1e-4, "relative advection")

    return Contest(ours, {"explicit_terms": theirs}, check)
