"""Binary track files: idtracker.ai's HDF5 and npy, and TRex's npz."""

import math
import pickle
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torchflock.core.errors import missing_extra
from torchflock.tracks import clock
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
    try:
        number = float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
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
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0
            if is_first_version
            else np.lib.format.read_array_header_2_0
        )
        if not read_header(file)[2].hasobject:
            return Sightings.of_array(np.load(path, mmap_mode="r", allow_pickle=False))
        content = _ArraysOnly(file).load()
    content = content.item() if isinstance(content, np.ndarray) and content.size == 1 else content
    if not isinstance(content, dict) or "trajectories" not in content:
        raise ValueError("holds neither an array nor a dict with 'trajectories'")
    return with_attributes(Sightings.of_array(content["trajectories"]), content)


class _ArraysOnly(pickle.Unpickler):
    """Builds NumPy's arrays, scalars and dtypes, and Python's own containers. Nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        in_numpy = module in ("numpy", "numpy.core.multiarray", "numpy._core.multiarray")
        allowed = {
            # The array class is only ever passed to _reconstruct, so it is never handed out.
            "ndarray": None,
            "_reconstruct": lambda *_: np.empty(0),
            "scalar": lambda dtype, raw: np.frombuffer(raw, dtype)[0],
            "dtype": np.dtype,
        }
        if in_numpy and name in allowed:
            return allowed[name]
        if (module, name) == ("_codecs", "encode"):
            return lambda text, _: text.encode("latin-1")
        raise ValueError(f"holds the pickled object {module}.{name}, which was not run")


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
