"""The formats that come with the package, in the order in which a folder is searched for them."""

from pathlib import Path

import numpy as np

from torchflock.core.trajectory import Trajectory
from torchflock.tracks import arrays
from torchflock.tracks.format import FORMATS, Hints, TrackFormat
from torchflock.tracks.points import Sightings


@FORMATS.register
class Hdf5(TrackFormat):
    suffixes = (".h5", ".hdf5")

    def read(self, path: Path, hints: Hints) -> Sightings:
        return arrays.read_hdf5(path)


@FORMATS.register
class Npy(TrackFormat):
    suffixes = (".npy",)

    def read(self, path: Path, hints: Hints) -> Sightings:
        return arrays.read_npy(path)


@FORMATS.register
class Npz(TrackFormat):
    suffixes = (".npz",)

    def read(self, path: Path, hints: Hints) -> Sightings | Trajectory:
        with path.open("rb") as file:
            content = np.lib.npyio.NpzFile(file, allow_pickle=False)
            if "positions" in content:
                return Trajectory.from_arrays(content)
            return arrays.read_trex(content)


@FORMATS.register
class Table(TrackFormat):
    suffixes = (".csv", ".tsv", ".txt", ".dat")

    def recognises(self, path: Path) -> bool:
        """Text comes under any name, so this is the last resort."""
        return True

    def read(self, path: Path, hints: Hints) -> Sightings:
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise ValueError("is a spreadsheet; save it as CSV")
        from torchflock.tracks.tables import read_table  # Late, for it brings in pandas.

        return read_table(path, hints.columns, hints.fps)
