"""From a tracker's files, or a saved rollout, to `Tracks`."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchflock.core.blame import described, users_place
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
    stride: int = 1
    """How many of the source's frame numbers lie between two of its frames."""

    def __repr__(self) -> str:
        _, frames, _, dims = self.trajectory.positions.shape
        size = f"{frames} frames of {self.agents} agents in {dims}D"
        return f"<Tracks {self.name}: {size}, {self.missing} points missing>"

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
    source: Any,
    *,
    fps: float | None = None,
    body_length: float | None = None,
    columns: str | None = None,
) -> Tracks:
    """Read a recording from files, or take one from memory (docs/tracks.md).

    Args:
        source: one file, several files of one animal each, or a folder of either; or a
            `Trajectory`, an array `[frames, agents, dims]` or a DataFrame.
        fps: frames a second, in place of what the source says. An array or a DataFrame that does
            not say has its time counted in frames.
        body_length: in the source's unit. If given, lengths are converted to body lengths.
        columns: which column has which role, like `"id=tag,x=east,y=north"`.
    """
    for flag, value in (("--fps", fps), ("--body-length", body_length)):
        if value is not None and not 0 < value < math.inf:
            raise TorchflockError(f"{flag}: must be a positive number, not {value}")
    hints = Hints(fps, parse_choices(columns))
    if _is_path(source):
        source = [source]
    elif isinstance(source, Iterable) and getattr(source, "ndim", 1) == 1:
        source = list(source)
    if isinstance(source, list) and all(map(_is_path, source)):
        tracks = _from_files([Path(each).expanduser() for each in source], hints)
    else:
        tracks = _from_memory(source, hints)
    return (
        tracks
        if body_length is None
        else replace(tracks, body_length=body_length).in_body_lengths()
    )


def as_tracks(subject: Any, takes: str, **options: Any) -> Tracks:
    """For the functions that take a recording in any form but a file's name."""
    if _is_path(subject):
        raise TorchflockError(f"{takes} returns, or an array, not a {type(subject).__name__}")
    return read_tracks(subject, **options)


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _from_files(given: list[Path], hints: Hints) -> Tracks:
    paths = [file for each in given for file in track_files(each)]
    if not paths:
        named = ", ".join(map(str, given)) or "the list"
        raise TorchflockError(f"{named}: holds no track files ({', '.join(_suffixes())})")
    parts = [_read_file(path, hints) for path in paths]
    name = given[0].resolve().stem
    with _blaming(paths[0]):
        seen = parts[0] if len(parts) == 1 else _one_animal_each(paths, parts)
        if isinstance(seen, Trajectory):
            return _from_rollout(name, seen, hints.fps)
        tracks = _from_sightings(name, seen, hints.fps)
        if not (hints.fps or seen.frame_rate):
            raise ValueError("does not settle its frame rate; give it with --fps")
        return tracks


def _from_memory(source: Any, hints: Hints) -> Tracks:
    if isinstance(source, Tracks):
        return replace(
            source, trajectory=_retimed(source.trajectory, hints.fps and hints.fps / source.stride)
        )
    if hasattr(source, "per_episode") and (source := source.trajectory) is None:
        raise TorchflockError("this evaluation has no trajectory; evaluate with record=True")
    if isinstance(source, Trajectory):
        return _from_rollout("rollout", source, hints.fps)
    try:
        if hasattr(source, "columns") and hasattr(source, "iloc"):
            from torchflock.tracks.tables import read_data_frame  # Late, for it brings in pandas.

            seen = read_data_frame(source, hints.columns, hints.fps)
        else:
            seen = Sightings.of_array(_as_array(source))
        return _from_sightings("tracks", seen, hints.fps)
    except (ValueError, TorchflockError) as problem:
        words = str(problem).replace("--fps", "fps=").replace("--columns", "columns=")
        origin = "" if isinstance(problem, TorchflockError) else f"the {type(source).__name__}: "
        raise TorchflockError(origin + words) from None


def _as_array(source: Any) -> np.ndarray:
    if isinstance(source, np.ma.MaskedArray):
        return np.ma.filled(source.astype(float), np.nan)
    array = np.asarray(source.detach().cpu() if hasattr(source, "detach") else source)
    if not array.ndim:
        raise ValueError("is not a Trajectory, an array [frames, animals, dims] or a DataFrame")
    return array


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
        if place := users_place(error):
            raise TorchflockError(f"{path}: {place}: {described(error)}") from error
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


def _retimed(trajectory: Trajectory, fps: float | None) -> Trajectory:
    if fps is None:
        return trajectory
    velocities = trajectory.velocities * (trajectory.dt * fps)
    return replace(trajectory, dt=1 / fps, velocities=velocities, time_unit="s")


def _from_rollout(name: str, trajectory: Trajectory, fps: float | None) -> Tracks:
    trajectory = _retimed(trajectory, fps)
    missing = int((~np.isfinite(trajectory.positions).all(-1)).sum())
    body_length = 1.0 if trajectory.length_unit == "BL" else None
    return Tracks(name, trajectory, trajectory.positions.shape[2], missing, body_length)


def _from_sightings(name: str, seen: Sightings, fps: float | None) -> Tracks:
    positions, stride = assemble(seen)
    rate = fps or seen.frame_rate
    dt, unit = stride / (rate or 1), "s" if rate else "frame"
    velocities = np.diff(positions, axis=0, append=np.nan) / dt
    trajectory = Trajectory(
        positions[None], velocities[None], dt, None, seen.length_unit, unit, fixed_camera=True
    )
    agents = int(seen.animals.max()) + 1
    missing = len(positions) * agents - int(np.isfinite(positions[..., 0]).sum())
    return Tracks(name, trajectory, agents, missing, seen.body_length, seen.from_image, stride)
