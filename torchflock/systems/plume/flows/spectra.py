"""Vorticity and energy spectrum of periodic velocity fields `[samples, x, y, 2]`."""

import math

import numpy as np
import torch
from torch import Tensor


def _wavenumbers(fields: Tensor) -> tuple[Tensor, Tensor]:
    k = torch.fft.fftfreq(fields.shape[1], 1 / fields.shape[1])
    return k[:, None], k[None, :]


def vorticity(fields: Tensor, period: float) -> Tensor:
    """`[samples, x, y]`."""
    kx, ky = _wavenumbers(fields)
    u, v = torch.fft.fft2(fields.movedim(-1, 0))
    return torch.fft.ifft2(1j * (kx * v - ky * u)).real * (2 * math.pi / period)


def energy_spectrum(fields: Tensor) -> np.ndarray:
    """The mean energy in each shell of whole k (waves a period). It sums to ½⟨u² + v²⟩."""
    shells = torch.hypot(*_wavenumbers(fields)).round().long()
    energy = torch.fft.fft2(fields.movedim(-1, 0), norm="forward").abs().square().sum(0).mean(0) / 2
    return np.bincount(shells.flatten().numpy(), energy.flatten().numpy())


def spectral_slope(spectrum: np.ndarray, low: int, high: int) -> float:
    """The least-squares slope of log E against log k over low ≤ k ≤ high."""
    k = np.arange(low, high + 1)
    return float(np.polyfit(np.log(k), np.log(spectrum[k]), 1)[0])
