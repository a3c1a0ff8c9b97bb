"""Odor particles: emitted at the origin, and carried by a mean wind along x plus a flow."""

import math

import torch
from torch import Tensor

from torchflock.systems.plume.flows.base import Flow

# Room for this many times the particles that the mean wind alone would keep in play.
SPARE_ROOM = 2.5


class Odor:
    """A world's particles are a queue, `[worlds, capacity, 2]`, with the newest first.

    A particle that passes `outflow`, well downwind of the walls, stops there and frees its place.
    """

    def __init__(
        self, flow: Flow, wind: float, outflow: float, substeps: int, capacity: int
    ) -> None:
        self.flow, self.wind, self.outflow = flow, wind, outflow
        self.substeps, self.capacity = substeps, capacity

    @property
    def steps_to_develop(self) -> int:
        return math.ceil(1.5 * self.outflow / self.wind)

    def none(self, worlds: int, device: torch.device) -> Tensor:
        return torch.full((worlds, self.capacity, 2), 2 * self.outflow, device=device)

    def in_play(self, particles: Tensor) -> Tensor:
        return particles[..., 0] <= self.outflow

    def blow(
        self, phase: Tensor, particles: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Emit one particle and run one unit of time.

        Returns the flow's phases `[worlds, substeps + 1, k]`, the particles' paths
        `[worlds, substeps, capacity, 2]`, and `[worlds]`: whether the queue was too short, so that
        a particle still in play was pushed out.
        """
        overflow = self.in_play(particles[:, -1])
        particles = torch.nn.functional.pad(particles[:, :-1], (0, 0, 1, 0))
        dt = 1 / self.substeps
        phases = self.flow.evolve(phase, noise, dt)
        return phases, self.flow.advect(phases, particles, self.wind, dt, self.outflow), overflow
