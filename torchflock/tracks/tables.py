"""Long and wide tables of positions, and the attributes that idtracker.ai writes beside them."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from torchflock.core.errors import TorchflockError
from torchflock.core.files import decode, read_bytes
from torchflock.tracks import clock
from torchflock.tracks.arrays import with_attributes
from torchflock.tracks.columns import AXES, FLAG_HINT
from torchflock.tracks.points import Sightings
from torchflock.tracks.text_table import TextTable

_LARGEST_FRAME = 2**53


def read_data_frame(
    given: pd.DataFrame, choices: Mapping[str, str], frame_rate: float | None
) -> Sightings:
    """As the CSV that it would save, so that both are read by the same rules."""
    if given.attrs.get("box"):
        raise ValueError("comes from a periodic box, which a table forgets; give the trajectory")
    named = [name for name in given.index.names if name is not None and name not in given.columns]
    cells = given.reset_index(named) if named else given.copy(deep=False)
    if isinstance(cells.columns, pd.MultiIndex):
        cells.columns = [
            "_".join(str(part) for part in name if part != "") for name in cells.columns
        ]
    for name in cells.select_dtypes(["datetime", "datetimetz", "timedelta"]):
        times = cells.pop(name)
        cells[f"{name} (s)"] = (times - times.min()).dt.total_seconds()
    table = TextTable("the DataFrame", cells.to_csv(index=False), choices)
    return _sightings(table, frame_rate)


def _sightings(table: TextTable, frame_rate: float | None) -> Sightings:
    layout = table.layout
    frames, rate = _frames(table, frame_rate)
    if layout.animals:
        ids = np.zeros(len(frames), int)
        columns = [[table.numbers(at) for at in each] for each in layout.animals.values()]
        seen = Sightings.of_array(np.array(columns).transpose(2, 0, 1))
        seen = replace(seen, frames=frames[seen.frames])
    else:
        ids = _ids(table, frames)
        points = np.stack([_role(table, axis) for axis in AXES if axis in layout.roles], axis=1)
        # Some trackers write a z column for a plane recording too, and leave it empty.
        seen = Sightings(frames, ids, points[:, :2] if np.isnan(points[:, 2:]).all() else points)
    _refuse_repeats(table, frames, ids)
    return replace(
        seen, frame_rate=rate, length_unit=layout.length_unit, from_image=layout.from_image
    )


def read_table(path: Path, choices: Mapping[str, str], frame_rate: float | None) -> Sightings:
    seen = _sightings(TextTable(path, decode(read_bytes(path)), choices), frame_rate)
    beside = path.with_name("attributes.json")
    if not beside.is_file():
        return seen
    try:
        described = with_attributes(seen, dict(json.loads(decode(read_bytes(beside)))))
    except (ValueError, TypeError, RecursionError):
        raise TorchflockError(f"{beside}: is not a JSON object") from None
    rate, stated = seen.frame_rate, described.frame_rate
    if frame_rate is None and rate and stated and not math.isclose(rate, stated, rel_tol=0.05):
        raise TorchflockError(
            f"{path}: its times give {rate:g} frames a second, but {beside.name} says {stated:g}; "
            "settle it with --fps"
        )
    return described


def _role(table: TextTable, role: str) -> np.ndarray:
    first, *repeats = map(table.numbers, table.layout.roles[role])
    if not all(np.array_equal(first, other, equal_nan=True) for other in repeats):
        raise TorchflockError(f"{table.path}: has two different columns named {role}; rename one")
    return first


def _frames(table: TextTable, frame_rate: float | None) -> tuple[np.ndarray, float | None]:
    """Each row's frame number, and the rate that the times give."""
    roles, unit = table.layout.roles, table.layout.time_unit
    if "frame" not in roles and "time" not in roles:
        if "id" in roles:
            raise TorchflockError(f"{table.path}: has no frame or time column; {FLAG_HINT}")
        return np.arange(len(table.cells)), None
    ordering = "frame" if "frame" in roles else "time"
    values = _role(table, ordering)
    is_bad = ~(abs(values) < _LARGEST_FRAME) | ((values != np.rint(values)) & (ordering == "frame"))
    if is_bad.any():
        need = "a whole frame number" if ordering == "frame" else "a time"
        table.refuse(table.cells.index[is_bad.argmax()], f"needs {need}")
    try:
        frames = values if ordering == "frame" else clock.frames_of(values, unit, frame_rate)
    except ValueError as problem:
        raise TorchflockError(f"{table.path}: {problem}") from None
    rate = None
    if "time" in roles and frame_rate is None:
        rate = clock.rate_of(frames, _role(table, "time"), unit)
    return frames.clip(-_LARGEST_FRAME, _LARGEST_FRAME).astype(np.int64), rate


def _ids(table: TextTable, frames: np.ndarray) -> np.ndarray:
    if "id" not in table.layout.roles:
        return np.zeros(len(table.cells), int)
    ids = table.cells[table.layout.roles["id"][0]].cat.remove_unused_categories()
    if ids.isna().any():
        table.refuse(ids.isna().idxmax(), "has no id")
    names = ids.cat.categories.astype(str).str.strip()
    # 1 and 1.0 are one animal, and so are Ana and ana, unless they are ever seen together.
    numbers = pd.to_numeric(names, errors="coerce")
    is_numeric = numbers.notna().all() and abs(numbers).max() < _LARGEST_FRAME
    alike = numbers if is_numeric else names.str.normalize("NFKC").str.casefold().str.rstrip(".\0")
    merged, apart = (
        np.unique(np.array(keys), return_inverse=True)[1][ids.cat.codes] for keys in (alike, names)
    )
    return np.asarray(
        apart if merged.max() < apart.max() and _repeats(frames, merged).any() else merged
    )


def _repeats(frames: np.ndarray, ids: np.ndarray) -> np.ndarray:
    return np.asarray(pd.DataFrame({"frame": frames, "id": ids}).duplicated())


def _refuse_repeats(table: TextTable, frames: np.ndarray, ids: np.ndarray) -> None:
    repeated = _repeats(frames, ids)
    if repeated.any():
        has_ids = "id" in table.layout.roles or table.layout.animals
        hint = "" if has_ids else "; if a column tells the animals apart, give --columns id=NAME"
        table.refuse(table.cells.index[repeated.argmax()], f"repeats an animal's frame{hint}")
