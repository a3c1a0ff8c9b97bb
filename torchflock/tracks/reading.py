"""From a tracker's files, or a saved rollout, to `Tracks`."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from torchflock.core.errors import TorchflockError
from torchflock.core.trajectory import Trajectory
from torchflock.tracks import shipped_formats  # noqa: F401  (registers them)
from torchflock.tracks.columns import parse_choices
from torchflock.tracks.format import FORMATS, Hints
from torchflock.tracks.points import Sightings, assemble


@dataclass(frozen=True)
class Tracks:
    """A recording in its file's own units. Absent points are NaN, and no frame is dropped."""

    name: str
    trajectory: Trajectory
    """Its velocities are forward differences, unless the file had its own."""
    agents: int
    """How many ids there are. In a large file, those that never overlap may share a column."""
    missing: int
    """Frames times agents, less the points that are present."""
    body_length: float | None = None
    from_image: bool = False
    """Whether y points down, as in a video."""

    def in_body_lengths(self) -> "Tracks":
        """Needs `body_length`."""
        assert self.body_length is not None
        motion, length = self.trajectory, self.body_length
        scaled = replace(
            motion,
            positions=motion.positions / length,
            velocities=motion.velocities / length,
            box=motion.box and tuple(side / length for side in motion.box),
            length_unit="BL",
        )
        return replace(self, trajectory=scaled, body_length=1.0)


def read_tracks(
    source: str | Path | Sequence[str | Path],
    *,
    fps: float | None = None,
    body_length: float | None = None,
    columns: str | None = None,
) -> Tracks:
    """Read one file, several files of one animal each, or a folder of either (docs/tracks.md).

    Args:
        fps: frames a second, in place of what the file says.
        body_length: in the file's unit. If given, lengths are converted to body lengths.
        columns: which column has which role, like `"id=tag,x=east,y=north"`.
    """
    for flag, value in (("--fps", fps), ("--body-length", body_length)):
        if value is not None and not 0 < value < math.inf:
            raise TorchflockError(f"{flag}: must be a positive number, not {value}")
    given = [
        Path(each).expanduser() for each in ([source] if isinstance(source, str | Path) else source)
    ]
    paths = [file for each in given for file in track_files(each)]
    if not paths:
        raise TorchflockError(f"{source}: holds no track files ({', '.join(_suffixes())})")
    parts = [_read_file(path, Hints(fps, parse_choices(columns))) for path in paths]
    name = given[0].resolve().stem
    with _blaming(paths[0]):
        seen = parts[0] if len(parts) == 1 else _one_animal_each(paths, parts)
        tracks = (
            _from_rollout(name, seen, fps)
            if isinstance(seen, Trajectory)
            else _from_sightings(name, seen, fps)
        )
    return (
        tracks
        if body_length is None
        else replace(tracks, body_length=body_length).in_body_lengths()
    )


def looks_like_tracks(source: str | Path) -> bool:
    """As opposed to a checkpoint, a run folder or a recipe."""
    path = Path(source).expanduser()
    is_run = os.path.isdir(path) and any(path.glob("*.pt"))  # noqa: PTH112
    return not is_run and any(file.suffix.lower() in _suffixes() for file in track_files(path))


def track_files(path: Path) -> list[Path]:
    """The path itself; or in a folder, idtracker.ai's `trajectories` or all files of one type."""
    if not os.path.isdir(path):  # noqa: PTH112  (pathlib raises on a name that is too long)
        return [path]
    by_type = [
        sorted(file for file in path.glob("[!.]*") if file.suffix.lower() == each)
        for each in _suffixes()
    ]
    named = [file for files in by_type for file in files if file.stem.startswith("trajectories")]
    return named[:1] or next(filter(None, by_type), [])


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except TorchflockError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise TorchflockError(f"cannot read {path}: {os.strerror(error.errno or 0)}") from None
    except ValueError as problem:
        raise TorchflockError(f"{path}: {problem}") from None
    except Exception as error:  # A damaged binary file can fail in any reader, in any way.
        raise TorchflockError(
            f"{path}: is damaged, or not a track file ({type(error).__name__})"
        ) from error


def _suffixes() -> list[str]:
    return [suffix for each in FORMATS for suffix in each.suffixes]


def _read_file(path: Path, hints: Hints) -> Sightings | Trajectory:
    with _blaming(path):
        return next(each for each in FORMATS if each.recognises(path)).read(path, hints)


def _one_animal_each(paths: list[Path], parts: list[Sightings | Trajectory]) -> Sightings:
    singles: list[Sightings] = []
    for path, part in zip(paths, parts, strict=True):
        if isinstance(part, Trajectory) or part.animals.any():
            raise TorchflockError(f"{path}: holds several animals, so it must be read on its own")
        first = singles[0] if singles else part
        if (part.points.shape[1], part.length_unit) != (first.points.shape[1], first.length_unit):
            raise TorchflockError(f"{path}: its unit or its axes differ from those of {paths[0]}")
        singles.append(part)
    return Sightings.joined(singles)


def _from_rollout(name: str, trajectory: Trajectory, fps: float | None) -> Tracks:
    if fps is not None:
        velocities = trajectory.velocities * (trajectory.dt * fps)
        trajectory = replace(trajectory, dt=1 / fps, velocities=velocities, time_unit="s")
    missing = int((~np.isfinite(trajectory.positions).all(-1)).sum())
    body_length = 1.0 if trajectory.length_unit == "BL" else None
    return Tracks(name, trajectory, trajectory.positions.shape[2], missing, body_length)


def _from_sightings(name: str, seen: Sightings, fps: float | None) -> Tracks:
    positions, stride = assemble(seen)
    rate = fps or seen.frame_rate
    if rate is None:
        raise ValueError("does not settle its frame rate; give it with --fps")
    dt = stride / rate
    velocities = np.diff(positions, axis=0, append=np.nan) / dt
    trajectory = Trajectory(
        positions[None], velocities[None], dt, None, seen.length_unit, "s", fixed_camera=True
    )
    agents = int(seen.animals.max()) + 1
    missing = len(positions) * agents - int(np.isfinite(positions[..., 0]).sum())
    return Tracks(name, trajectory, agents, missing, seen.body_length, seen.from_image)
