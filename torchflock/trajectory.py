"""Recorded motion: what a rollout saves and what an animation plays."""

from dataclasses import dataclass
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

    def save(self, path: str | Path) -> None:
        """Write an `.npz` that loads with `allow_pickle=False`."""
        arrays = {"positions": self.positions, "velocities": self.velocities, "dt": self.dt}
        if self.box is not None:
            arrays["box"] = np.array(self.box)
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
