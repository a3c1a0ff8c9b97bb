"""Sightings of animals, as a reader finds them, and their assembly into a dense trajectory."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# Up to this many cells every id has a column; above, ids that never overlap share one.
_MOST_CELLS_UNPACKED = 2_000_000
MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Sightings:
    """One row for each animal in each frame that the file mentions."""

    frames: np.ndarray
    animals: np.ndarray
    """Numbered from 0."""
    points: np.ndarray
    """`[rows, dims]`; NaN for a gap."""
    frame_rate: float | None = None
    body_length: float | None = None
    length_unit: str = ""
    from_image: bool = False

    @classmethod
    def of_array(
        cls, positions: np.ndarray, *, frame_rate: float | None = None, length_unit: str = ""
    ) -> "Sightings":
        """From `[frames, animals, 2 or 3]`, with NaN for a gap."""
        shape: tuple[int, ...] = getattr(positions, "shape", ())
        if (
            len(shape) != 3
            or shape[2] not in (2, 3)
            or 0 in shape
            or positions.dtype.kind not in "iuf"
        ):
            raise ValueError(
                f"needs numbers as [frames, animals, 2 or 3], and has the shape {shape}"
            )
        if shape[0] * shape[1] > MOST_CELLS:
            raise ValueError(f"has more than {MOST_CELLS:,} points")
        frames, animals = np.indices(positions.shape[:2]).reshape(2, -1)
        points = np.asarray(positions).reshape(-1, shape[2]).astype(float)
        return cls(frames, animals, points, frame_rate, None, length_unit)

    @classmethod
    def joined(cls, parts: Sequence["Sightings"]) -> "Sightings":
        """From files of one animal each. The longest has the best estimate of the frame rate."""
        return replace(
            max(parts, key=lambda part: len(part.frames)),
            frames=np.concatenate([part.frames for part in parts]),
            animals=np.repeat(np.arange(len(parts)), [len(part.frames) for part in parts]),
            points=np.concatenate([part.points for part in parts]),
        )


def assemble(seen: Sightings) -> tuple[np.ndarray, int]:
    """Positions `[frames, columns, dims]`, NaN in the gaps, and the frame numbers' stride."""
    frames = seen.frames - seen.frames.min()
    stride = max(1, int(np.gcd.reduce(np.unique(frames))))
    frames = frames // stride
    count, animals = int(frames.max()) + 1, int(seen.animals.max()) + 1
    present = np.isfinite(seen.points).all(1)
    if not present.any():
        raise ValueError("has no position that is a number")
    frames, ids = frames[present], seen.animals[present]
    columns = (
        np.arange(animals)
        if count * animals <= _MOST_CELLS_UNPACKED
        else _pack(frames, ids, animals)
    )
    width = int(columns.max()) + 1
    if count * width > MOST_CELLS:
        raise ValueError(
            f"spans {count:,} frames of {width:,} animals, and the most is {MOST_CELLS:,} points; "
            "look for a stray frame number"
        )
    positions = np.full((count, width, seen.points.shape[1]), np.nan)
    positions[frames, columns[ids]] = seen.points[present]
    return positions, stride


def _pack(frames: np.ndarray, ids: np.ndarray, animals: int) -> np.ndarray:
    """A column for each id, reused once a frame has passed, so that no velocity joins two ids."""
    first, last = np.full(animals, frames.max()), np.zeros(animals, int)
    np.minimum.at(first, ids, frames)
    np.maximum.at(last, ids, frames)
    columns = np.zeros(animals, int)
    in_use: list[tuple[int, int]] = []
    for animal in sorted(np.unique(ids), key=first.__getitem__):
        is_free = in_use and in_use[0][0] + 1 < first[animal]
        columns[animal] = heapq.heappop(in_use)[1] if is_free else len(in_use)
        heapq.heappush(in_use, (last[animal], columns[animal]))
    return columns
