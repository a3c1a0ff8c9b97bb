"""Binary track files: idtracker.ai's HDF5 and npy, and TRex's npz."""

import io
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torchflock.core.errors import missing_extra
from torchflock.tracks import clock
from torchflock.tracks.pickles import read_pickle
from torchflock.tracks.points import Sightings


def with_attributes(seen: Sightings, attributes: Mapping[str, Any]) -> Sightings:
    """Add idtracker.ai's. Its positions are in pixels, whether or not it was calibrated."""
    return replace(
        seen,
        frame_rate=_positive(attributes.get("frames_per_second")) or seen.frame_rate,
        body_length=_positive(attributes.get("body_length")),
        length_unit=seen.length_unit or "px",
        from_image=True,
    )


def _positive(value: Any) -> float | None:
    # A list from a pickle may hold itself, so NumPy is not let loose on one.
    first = value[0] if isinstance(value, list) and value else value
    try:
        number = float(first.flat[0] if isinstance(first, np.ndarray) else first)
    except (TypeError, ValueError, IndexError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def read_hdf5(path: Path) -> Sightings:
    try:
        import h5py
    except ImportError:
        raise missing_extra("reading HDF5", "h5py", "hdf5") from None
    with h5py.File(path, "r") as file:
        if not isinstance(file.get("trajectories", getlink=True), h5py.HardLink):
            raise ValueError("has no dataset 'trajectories', as idtracker.ai writes")
        return with_attributes(Sightings.of_array(file["trajectories"]), file.attrs)


def read_npy(path: Path) -> Sightings:
    with path.open("rb") as file:
        # From memory, for a damaged header may ask to read gigabytes.
        start = io.BytesIO(file.read(2**16))
        is_first_version = np.lib.format.read_magic(start) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0
            if is_first_version
            else np.lib.format.read_array_header_2_0
        )
        if not read_header(start)[2].hasobject:
            return Sightings.of_array(np.load(path, mmap_mode="r", allow_pickle=False))
        file.seek(start.tell())
        content = read_pickle(file.read())
    if "trajectories" not in content:
        raise ValueError("holds neither an array nor a dict with 'trajectories'")
    return with_attributes(Sightings.of_array(content["trajectories"]), content)


def read_trex(arrays: Mapping[str, np.ndarray]) -> Sightings:
    names = next(
        (pair for pair in (("X#wcentroid", "Y#wcentroid"), ("X", "Y")) if set(pair) <= set(arrays)),
        None,
    )
    if names is None or "frame" not in arrays:
        raise ValueError("is neither a saved rollout nor a TRex file with frame, X and Y")
    frames = arrays["frame"].astype(float)
    points = np.stack([arrays[name] for name in names], axis=1).astype(float)
    if points.shape != (len(frames), 2) or len(np.unique(frames[np.isfinite(frames)])) < max(
        1, len(frames)
    ):
        raise ValueError("needs one position for each of its frames")
    rate = _positive(arrays.get("frame_rate"))
    if rate is None and "time" in arrays:
        rate = clock.rate_of(frames, arrays["time"].astype(float), "s")
    points[~np.isfinite(points)] = np.nan
    animal = np.zeros(len(frames), int)
    return Sightings(frames.astype(np.int64), animal, points, rate, None, "cm", from_image=True)
