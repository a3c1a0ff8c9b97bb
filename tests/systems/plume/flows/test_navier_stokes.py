"""The solver against analytic results and conservation laws."""

import math

import pytest
import torch

from torchflock.core.randomness import CPU, seeded
from torchflock.systems.plume.flows import spectra
from torchflock.systems.plume.flows.navier_stokes import Solver, SolverSettings

INVISCID = {"grid": 32, "viscosity": 0, "friction": 0, "energy_input": 0}


def solver(**settings):
    return Solver(SolverSettings(**INVISCID | settings), CPU, torch.float64)


def energy(flow, vorticity):
    return flow.velocity(vorticity).square().mean((-3, -2, -1))


def dissipation(flow, vorticity):
    return energy(flow, vorticity * (2 * flow.damping).sqrt())


def coordinates(grid=32):
    axis = torch.arange(grid, dtype=torch.float64) * (2 * math.pi / grid)
    return torch.meshgrid(axis, axis, indexing="ij")


def random_vorticity(of, grid=32):
    """Every kept mode is excited, so any aliasing would show."""
    noise = torch.randn(grid, grid, generator=seeded(0, "field"), dtype=torch.float64)
    return of.transform(4 * noise) * of.mask


def run(of, vorticity, steps):
    for _ in range(steps):
        vorticity = of.step(vorticity)
    return vorticity


@pytest.mark.parametrize("order", [1, 2])
def test_a_taylor_green_vortex_decays_exponentially(order):
    flow = solver(viscosity=0.01, viscosity_order=order, friction=0.05, dt=0.01)
    x, y = coordinates()
    start = flow.transform(4 * (2 * x).sin() * (2 * y).sin())
    decay = math.exp(-(0.01 * 8**order + 0.05))
    expected = decay * torch.stack([(2 * x).sin() * (2 * y).cos(), -(2 * x).cos() * (2 * y).sin()])
    torch.testing.assert_close(flow.velocity(run(flow, start, 100)), expected, atol=1e-12, rtol=0)


def test_advection_of_two_modes_by_hand():
    # ψ = cos x + cos 2y gives ω = cos x + 4 cos 2y, u = −2 sin 2y and v = sin x.
    flow, (x, y) = solver(), coordinates()
    advection = flow.field(flow.advection(flow.transform(x.cos() + 4 * (2 * y).cos())))
    torch.testing.assert_close(advection, 6 * x.sin() * (2 * y).sin(), atol=1e-12, rtol=0)


def test_the_error_falls_at_second_order():
    def at_time_one(steps):
        flow = solver(dt=1 / steps, viscosity=0.01, viscosity_order=1)
        return run(flow, random_vorticity(flow), steps)

    exact = at_time_one(1280)
    coarse, medium, fine = ((at_time_one(steps) - exact).norm() for steps in (20, 40, 80))
    assert [math.log2(coarse / medium), math.log2(medium / fine)] == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("grid", [32, 33, 48])
def test_energy_and_enstrophy_are_conserved_without_forcing_or_damping(grid):
    flow = solver(grid=grid, dt=0.002)
    start = random_vorticity(flow, grid)
    end = run(flow, start, 500)
    assert (end - start).norm() > 0.5 * start.norm()
    assert energy(flow, end) == pytest.approx(energy(flow, start).item(), rel=1e-6)
    enstrophies = [flow.field(each).square().mean().item() for each in (start, end)]
    assert enstrophies[1] == pytest.approx(enstrophies[0], rel=1e-6)


@pytest.mark.parametrize("grid", [32, 33, 48, 256])
def test_the_dealiasing_mask_is_even_and_keeps_under_a_third(grid):
    mask = solver(grid=grid).mask
    assert torch.equal(mask, mask[-torch.arange(grid)])
    largest = mask.shape[1] - 1
    assert mask[:, 1].sum() == 2 * largest + 1
    assert 3 * largest < grid <= 3 * (largest + 1)


def test_the_energy_budget_closes_when_forced():
    forced = {"energy_input": 0.1, "forcing_ring": (4, 7), "friction": 0.3, "dt": 0.01}
    flow = solver(viscosity=0.005, viscosity_order=1, **forced)
    vorticity, generator, lost = flow.at_rest(32), seeded(0, "forcing"), 0
    for _ in range(400):
        before = dissipation(flow, vorticity)
        vorticity = flow.step(vorticity, generator)
        lost += 0.01 * (before + dissipation(flow, vorticity)) / 2
    assert lost.mean() > 0.2
    assert (energy(flow, vorticity) + lost).mean() == pytest.approx(0.1 * 4, rel=0.04)


def test_spectrum_and_vorticity_of_a_known_field():
    x, y = coordinates()
    fields = torch.stack([2 * (3 * y).sin(), (5 * x).cos()], dim=-1)[None].float()
    spectrum = spectra.energy_spectrum(fields)
    assert (spectrum[3], spectrum[5], spectrum.sum()) == pytest.approx((1, 0.25, 1.25))
    expected = (-5 * (5 * x).sin() - 6 * (3 * y).cos()).float() / 2
    torch.testing.assert_close(
        spectra.vorticity(fields, 4 * math.pi)[0], expected, atol=1e-4, rtol=0
    )
    assert spectra.spectral_slope(torch.arange(40.0).numpy() ** 1.5, 5, 30) == pytest.approx(1.5)
