"""A pseudo-spectral solver of the 2D Navier-Stokes equations in a periodic box of side 2π.

    ∂ω/∂t + u·∇ω = −(ν·k^2p + α)·ω + f        (Durve's thesis, eq. F.3)

The state is the vorticity's Fourier coefficients, `[..., kx, ky]`, scaled so that they are the
amplitudes of e^(ik·x). Only the columns 0 ≤ ky that survive dealiasing are kept.
"""

import math
from typing import Self

import torch
from pydantic import Field, model_validator
from torch import Tensor

from torchflock.core.settings import AnyReal, Real, Settings, Whole, invalid

BOX = 2 * math.pi


class SolverSettings(Settings):
    grid: Whole = Field(256, ge=8, le=8192, description="Points along each side.")
    dt: Real = Field(0.005, gt=0, description="The solver's time step.")
    viscosity: AnyReal = Field(1.3e-29, ge=0, description="ν in the damping ν·k^2p.")
    viscosity_order: Whole = Field(8, ge=1, le=16, description="p; 1 is ordinary viscosity.")
    friction: Real = Field(0.02, ge=0, description="α, which stops the inverse cascade.")
    energy_input: Real = Field(0.012, ge=0, description="Mean power of the white-in-time forcing.")
    forcing_ring: tuple[Real, Real] = Field(
        (46, 50), description="The forced wavenumbers lie strictly between these two."
    )

    @property
    def largest_wavenumber(self) -> int:
        """The two-thirds rule: no product of two kept modes aliases onto a kept mode."""
        return (self.grid - 1) // 3

    @model_validator(mode="after")
    def _check_ring(self) -> Self:
        low, high = self.forcing_ring
        if self.energy_input and not 1 <= low <= high - 1 <= self.largest_wavenumber - 1:
            raise invalid(
                "forcing_ring",
                f"must be at least 1 wide, and lie between 1 and the {self.largest_wavenumber} "
                f"that a grid of {self.grid} resolves",
            )
        return self


class Solver:
    """Heun's second-order Runge-Kutta, with an integrating factor for the linear terms."""

    def __init__(
        self, settings: SolverSettings, device: torch.device, dtype: torch.dtype = torch.float32
    ) -> None:
        self.settings = settings
        largest, grid = settings.largest_wavenumber, settings.grid
        kx = torch.fft.fftfreq(grid, 1 / grid, dtype=torch.float64).round()[:, None]
        ky = torch.arange(largest + 1, dtype=torch.float64)
        squared = kx**2 + ky**2
        self.mask = ((kx.abs() <= largest) & (squared > 0)).to(device)

        def kept(values: Tensor, kind: torch.dtype = dtype) -> Tensor:
            return torch.where(self.mask, values.to(device), 0).to(kind)

        complex_type = dtype.to_complex()
        # u = ∂ψ/∂y and v = −∂ψ/∂x, with ω = −∇²ψ.
        self._to_velocity = kept(1j * torch.stack([ky / squared, -kx / squared]), complex_type)
        # Basdevant's form, u·∇ω = ∂x∂y(v² − u²) + (∂x² − ∂y²)(uv), takes four transforms, not five.
        self._from_products = kept(torch.stack([kx * ky, kx**2 - ky**2]), complex_type)
        damping = settings.viscosity * squared**settings.viscosity_order + settings.friction
        self.damping = kept(damping)
        self._decay = kept(torch.exp(-damping * settings.dt), complex_type)

        # Modes on the axes are left out, so that each forced one is independent of all others.
        low, high = settings.forcing_ring
        forced = (
            ((squared > low**2) & (squared < high**2) & (kx * ky != 0)).flatten().nonzero()[:, 0]
        )
        variance = settings.energy_input * settings.dt * squared.flatten()[forced] / len(forced)
        self._forced, self._kick = forced.to(device), variance.sqrt().to(device, complex_type)

    def at_rest(self, *batch: int) -> Tensor:
        return self._decay.new_zeros(*batch, *self.mask.shape)

    def transform(self, field: Tensor) -> Tensor:
        """`[..., x, y]` to the kept columns. Along x, only those columns are transformed."""
        columns = torch.fft.rfft(field, norm="forward")[..., : self.mask.shape[1]]
        return torch.fft.fft(columns, dim=-2, norm="forward")

    def field(self, coefficients: Tensor) -> Tensor:
        """The inverse of `transform`."""
        columns = torch.fft.ifft(coefficients, dim=-2, norm="forward")
        return torch.fft.irfft(columns, self.settings.grid, norm="forward")

    def velocity(self, vorticity: Tensor) -> Tensor:
        """`[..., 2, x, y]`."""
        return self.field(self._to_velocity * vorticity[..., None, :, :])

    def advection(self, vorticity: Tensor) -> Tensor:
        """−u·∇ω, dealiased."""
        velocity = self.velocity(vorticity)
        products = torch.empty_like(velocity)
        (u, v), (difference, product) = velocity.unbind(-3), products.unbind(-3)
        torch.mul(v, v, out=difference).addcmul_(u, u, value=-1)
        torch.mul(u, v, out=product)
        first, second = self.transform(products).unbind(-3)
        return (first * self._from_products[0]).addcmul_(second, self._from_products[1])

    def step(self, vorticity: Tensor, generator: torch.Generator | None = None) -> Tensor:
        dt = self.settings.dt
        slope = self.advection(vorticity)
        guess = vorticity.add(slope, alpha=dt).mul_(self._decay)
        result = vorticity.add(slope, alpha=dt / 2).mul_(self._decay)
        result = result.add_(self.advection(guess), alpha=dt / 2).contiguous()
        if self.settings.energy_input:
            shape, kick = (*result.shape[:-2], len(self._forced)), self._kick
            noise = torch.randn(shape, generator=generator, dtype=kick.dtype, device=kick.device)
            result.flatten(-2)[..., self._forced] += kick * noise
        return result
