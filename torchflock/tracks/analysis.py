"""Measuring a recording with the metrics of a rollout."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torchflock.core.trajectory import Trajectory
from torchflock.geometry.spaces import OPEN, PeriodicSpace
from torchflock.metrics.motion import motion_statistics
from torchflock.metrics.summary import brief, for_json, summarise_values
from torchflock.tracks.reading import Tracks, as_tracks

if TYPE_CHECKING:
    import pandas as pd

_POINTS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class Analysis:
    tracks: Tracks
    samples: dict[str, np.ndarray]
    """`[frames, agents]`, or `[frames, 1]` for a measure of the group; NaN where undefined.
    Episodes follow one another."""

    @property
    def per_frame(self) -> dict[str, np.ndarray]:
        """Each metric's mean over the animals that are present."""
        return {
            name: torch.from_numpy(values).nanmean(1).numpy()
            for name, values in self.samples.items()
        }

    @property
    def metrics(self) -> dict[str, dict[str, float]]:
        """Each metric's `mean`, `median` and `std` over the frames in which it is defined."""
        return {
            name: summarise_values(values[np.isfinite(values)])
            for name, values in self.per_frame.items()
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each frame of each episode, and a column for each metric."""
        import pandas as pd

        motion = self.tracks.trajectory
        episode, frame = np.indices(motion.positions.shape[:2]).reshape(2, -1)
        return pd.DataFrame({"episode": episode, "time": frame * motion.dt} | self.per_frame)

    def __repr__(self) -> str:
        motion = self.tracks.trajectory
        length, time = motion.length_unit or "its own unit", motion.time_unit or "steps"
        units = f"lengths in {length}, times in {time}"
        return f"<Analysis of {self.tracks.name}, {units}; {brief(self.metrics)}>"

    def summary(self) -> dict[str, Any]:
        """The object behind `analyze --json`."""
        tracks, motion = self.tracks, self.tracks.trajectory
        episodes, frames, _, dims = motion.positions.shape
        return {
            "episodes": episodes,
            "frames": frames,
            "agents": tracks.agents,
            "missing": tracks.missing,
            "dims": dims,
            "dt": motion.dt,
            "time_unit": motion.time_unit,
            "length_unit": motion.length_unit,
            "body_length": tracks.body_length,
            "metrics": for_json(self.metrics),
        }


def analyze(
    tracks: Any,
    *,
    fps: float | None = None,
    body_length: float | None = None,
    columns: str | None = None,
) -> Analysis:
    """Polarization, rotation, spread, speed, turning and neighbour distance, frame by frame.

    `tracks` is what `read_tracks` returns or anything in memory that it takes, with its options.
    """
    tracks = as_tracks(
        tracks,
        "analyze takes what torchflock.read_tracks",
        fps=fps,
        body_length=body_length,
        columns=columns,
    )
    return Analysis(tracks, samples_of(tracks.trajectory))


def samples_of(trajectory: Trajectory) -> dict[str, np.ndarray]:
    positions, velocities = trajectory.positions, trajectory.velocities
    earlier = np.concatenate([np.full_like(velocities[:, :1], np.nan), velocities[:, :-1]], axis=1)
    space = PeriodicSpace(trajectory.box[0]) if trajectory.box else OPEN
    # Map coordinates run to millions, which would leave float32 no digits for the group.
    origin = 0 if trajectory.box else np.nanmean(positions, axis=(0, 1, 2), dtype=float)
    tensors = [
        torch.from_numpy(each).flatten(0, 1) for each in (positions - origin, velocities, earlier)
    ]
    frames = max(1, _POINTS_AT_A_TIME // positions.shape[2])
    parts = [
        motion_statistics(space, position.float(), velocity.float(), before.float(), trajectory.dt)
        for position, velocity, before in zip(
            *(each.split(frames) for each in tensors), strict=True
        )
    ]
    return {name: torch.cat([part[name] for part in parts]).numpy() for name in parts[0]}
