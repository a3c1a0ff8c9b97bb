"""What lets a map be read with no text beside it: a question, colours named in words, the
animal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import FigureBase
from matplotlib.path import Path

from torchflock.core.environment import EnvSettings
from torchflock.core.trajectory import Guide
from torchflock.plots.numbers import DECORATION

UNKNOWN = "#c9ccd1"
VEIL = ListedColormap([(0.79, 0.8, 0.82, 0.9)])
"""Laid over what the animal never meets, so that the rule still shows faintly there."""
NEVER = "never occurs"
# They differ in lightness or along the blue-yellow axis, which colour-blind readers see.
ZONES = {
    "turns away": "#3b2a8c",
    "turns toward": "#e08214",
    "aligns": "#1a9c86",
    "opposes its heading": "#6b4a2b",
}
# A turn below this share of the strongest is rounding, and no zone.
_FAINTEST = 1e-3
# A fish from above, with its nose up the page.
_FISH = np.array([(0, 1), (0.2, 0.75), (0.27, 0.35), (0.07, -0.55), (0.3, -1), (0, -0.8)])
_FISH = np.vstack([_FISH, _FISH[::-1] * (-1, 1)])


@dataclass(frozen=True)
class Question:
    """One map. Its colours suit colour-blind readers."""

    title: str
    low: str
    high: str
    colours: str
    unit: str

    def meaning(self, units: dict[str, str]) -> str:
        unit = f"  {self.unit.format(**units)}  " if self.unit else ""
        return f"{self.low}  ←{unit}→  {self.high}"


def units_of(worlds: Sequence[EnvSettings]) -> dict[str, str]:
    lengths, times = (
        {getattr(each, f"{name}_unit") for each in worlds} for name in ("length", "time")
    )
    return {
        "length": (len(lengths) == 1 and lengths.pop()) or "length",
        "time": (len(times) == 1 and times.pop()) or "time",
    }


def signed_range(maps: Sequence[np.ndarray], least: float) -> Normalize:
    """The few largest values are let run over, for a force may be huge at the nearest distance."""
    sizes = np.concatenate([np.ma.compressed(abs(each)) for each in maps] + [[0]])
    largest = max(float(np.quantile(sizes[np.isfinite(sizes)], 0.99)), least)
    return Normalize(-largest, largest)


def add_bar(
    figure: FigureBase,
    mesh: Any,
    axes: Any,
    question: Question,
    units: dict[str, str],
    **place: Any,
) -> None:
    """Beside `axes`, or in the `cax` of `place`."""
    beside = {} if "cax" in place else {"ax": axes, "shrink": 0.9}
    figure.colorbar(mesh, **beside, **place).set_label(question.meaning(units), parse_math=False)


def draw_animal(axes: Axes, size: float, from_the_side: bool = False, at: Any = (0, 0)) -> None:
    """It heads up the page or, from the side, to the right. `size` is in points."""
    outline = Path(_FISH[:, ::-1] if from_the_side else _FISH)
    axes.plot(*at, marker=outline, ms=size, mfc="white", mec="black", gid=DECORATION, zorder=5)


def zone_layers(
    attraction: np.ndarray, alignment: np.ndarray, aligns: np.ndarray
) -> dict[str, np.ma.MaskedArray]:
    """For each of `ZONES`, the size of the turn where that zone is."""
    parts = (
        (~aligns, -attraction),
        (~aligns, attraction),
        (aligns, alignment),
        (aligns, -alignment),
    )
    return {
        name: np.ma.masked_where(~is_there | (turn <= 0), turn)
        for name, (is_there, turn) in zip(ZONES, parts, strict=True)
    }


def zone_colours(name: str) -> LinearSegmentedColormap:
    """The root of the strength, so that a weak zone still has its hue."""
    return LinearSegmentedColormap.from_list(name, ["white", ZONES[name]], gamma=0.5)


def guide_of(layers: dict[str, np.ma.MaskedArray], reach: float) -> Guide:
    """From square `zone_layers`, `[y, x]`."""
    strongest = max(float(each.filled(1e-9).max()) for each in layers.values())
    layers = {name: np.ma.masked_less(each, _FAINTEST * strongest) for name, each in layers.items()}
    pixels = np.full((*next(iter(layers.values())).shape, 4), 255, np.uint8)
    for name, values in layers.items():
        is_there = ~np.ma.getmaskarray(values)
        pixels[is_there] = zone_colours(name)(values.data[is_there] / strongest, bytes=True)
    return Guide(
        pixels[::-1], reach, {name: ZONES[name] for name in layers if layers[name].count()}
    )
