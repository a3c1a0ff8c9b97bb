"""Recorded motion: what a rollout saves and what an animation plays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from torchflock.files import replacing


@dataclass(frozen=True)
class Attention:
    """Whom each agent heeds most. Both arrays are `[episodes, frames, agents, k]`."""

    neighbours: np.ndarray
    weights: np.ndarray
    meaning: str


@dataclass(frozen=True)
class Scenery:
    """What surrounds the agents of the first episode: a source at the origin, odor, and a flow."""

    source_radius: float
    particles: np.ndarray
    """`[frames, particles, 2]`; NaN where there is none."""
    anchors: np.ndarray
    """`[arrows, 2]`: where the flow is shown."""
    flow: np.ndarray
    """`[frames, arrows, 2]`."""

    @cached_property
    def streak_time(self) -> float:
        """How long a tracer takes to cross most of the gap between two anchors."""
        spacing = np.linalg.norm(self.anchors[1] - self.anchors[0])
        return float(0.7 * spacing / np.linalg.norm(self.flow, axis=-1).mean())

    @classmethod
    def joined(cls, parts: Sequence["Scenery"]) -> "Scenery":
        particles = np.concatenate([part.particles for part in parts])
        return replace(
            parts[0], particles=particles, flow=np.concatenate([part.flow for part in parts])
        )


@dataclass(frozen=True)
class Trajectory:
    """Positions and velocities as `[episodes, frames, agents, dims]`, one frame every `dt`."""

    positions: np.ndarray
    velocities: np.ndarray
    dt: float
    box: tuple[float, ...] | None = None
    """Side lengths of a periodic space; None in open space."""
    length_unit: str = ""
    time_unit: str = ""
    attention: Attention | None = None
    highlighted: int = 0
    """How many agents, counted from the first, to pick out from the rest."""
    scenery: Scenery | None = None

    def save(self, path: str | Path) -> None:
        """Write an `.npz` that loads with `allow_pickle=False`."""
        arrays = {"positions": self.positions, "velocities": self.velocities, "dt": self.dt}
        if self.box is not None:
            arrays["box"] = np.array(self.box)
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
