"""The maps of a modular policy (after Costa et al. 2020, figures 5 and 6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, StrMethodFormatter
from scipy.ndimage import distance_transform_edt

from torchflock.core.trajectory import Guide
from torchflock.plots.figure import Figure
from torchflock.plots.legends import (
    NEVER,
    VEIL,
    ZONES,
    Question,
    add_bar,
    draw_animal,
    guide_of,
    signed_range,
    zone_colours,
)
from torchflock.plots.portrait import Picture, Portrait
from torchflock.policies.modular import ModularPolicy
from torchflock.systems.school.pictures.readings import Reading, median_speed, readings
from torchflock.systems.school.swimming import SwimmingSettings

_CLIMB = Question("Does it climb or dive?", "dives", "climbs", "BrBG_r", "degrees")
_PUSH = Question("Does it change speed?", "slows", "speeds up", "RdBu_r", "BL/s²")
_HEED = Question("How much does it count?", "ignored", "counts most", "Blues", "")
# The inches that a panel takes with its labels, and those of the title and the key.
_WIDTH, _HEIGHT, _SIDE, _TOP, _BOTTOM = 4.1, 4.9, 3.25, 0.5, 0.35
_KEY = (
    "The white fish is the one that decides. BL: body lengths.   "
    "Grey: in its school, none was ever there."
)


class ModularMaps(Picture):
    def can_paint(self, portrait: Portrait) -> bool:
        return isinstance(portrait.env, SwimmingSettings) and isinstance(
            portrait.policy, ModularPolicy
        )

    def inches_for(self, portrait: Portrait) -> tuple[float, float]:
        kinds = set(getattr(portrait.rule, "heeds", None) or ())
        return _inches(1 + len(kinds & set(portrait.env.interface().things)))

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        rows, speed = [(portrait.name, each) for each in readings(portrait)], median_speed(portrait)
        title = f"{portrait.name}: what a fish at {speed:.2f} BL/s does about one other"
        _paint(figure, rows, title, named=False)

    def compare(self, portraits: Sequence[Portrait]) -> Figure:
        rows = [(portrait.name, each) for portrait in portraits for each in readings(portrait)]
        figure = Figure(figsize=_inches(len(rows)))
        _paint(figure, rows, "What a fish at its usual speed does about one other", named=True)
        return figure

    def guide(self, portrait: Portrait) -> Guide:
        neighbour = readings(portrait)[0]
        return guide_of(neighbour.zones, neighbour.reach)


def _grid(rows: int) -> tuple[int, int]:
    """Columns and rows of panels."""
    return (2, 2) if rows == 1 else (4, rows)


def _inches(rows: int) -> tuple[float, float]:
    across, down = _grid(rows)
    return across * _WIDTH + 0.2, down * _HEIGHT + _TOP + _BOTTOM


def _caption(figure: FigureBase, title: str, height: float) -> None:
    figure.text(0.5, 1 - 0.3 / height, title, ha="center", size="large", parse_math=False)
    figure.text(0.5, 0.12 / height, _KEY, ha="center")


def _paint(
    figure: FigureBase, rows: Sequence[tuple[str, Reading]], heading: str, named: bool
) -> None:
    """Each quantity has one scale. Placed by hand: an automatic layout would take most of the
    time."""
    (width, height), (across, _) = _inches(len(rows)), _grid(len(rows))
    _caption(figure, heading, height)
    found = [each for _, each in rows]
    turns = signed_range([zone for each in found for zone in each.zones.values()], 1e-3)
    least = min(float(each.attention.min()) for each in found)
    scales = {
        _CLIMB: signed_range([each.climb for each in found], 1),
        _PUSH: signed_range([each.push for each in found], 0.05),
        _HEED: LogNorm(float(np.clip(least, 1e-4, 0.1)), 1),
    }

    def place(index: int, below: float, tall: float) -> Axes:
        left, top = 0.75 + index % across * _WIDTH, height - _TOP - index // across * _HEIGHT
        box = (left / width, (top - below - tall) / height, _SIDE / width, tall / height)
        return figure.add_axes(box)

    for row, (name, reading) in enumerate(rows):
        panels = [place(4 * row + column, 0.45, _SIDE) for column in range(4)]
        _draw_zones(panels[0], reading, Normalize(0, turns.vmax))
        titles = ["Which way does it turn?"]
        maps = (reading.climb, reading.push, reading.attention)
        for column, (question, values) in enumerate(zip(scales, maps, strict=True), start=1):
            label = question.meaning({})
            image = _show(
                panels[column], reading, values, question.colours, scales[question], label
            )
            bar = place(4 * row + column, _SIDE + 1.0, 0.11)
            add_bar(figure, image, None, question, {}, cax=bar, orientation="horizontal")
            bar.minorticks_off()
            if question is _HEED:
                # Powers of ten would load mathtext.
                ticks = {"major_locator": LogLocator(numticks=3)}
                bar.xaxis.set(**ticks, major_formatter=StrMethodFormatter("{x:g}"))
            titles.append(question.title)
        for column, (axes, title) in enumerate(zip(panels, titles, strict=True)):
            _finish(axes, reading, from_the_side=column == 1)
            about = [name] * named + [reading.subject] * (len(rows) > 1)
            axes.set_title(f"{', '.join(about)}\n{title}".strip(), y=1, parse_math=False)
            axes.set_label(f"{name}, {reading.subject}")


def _show(axes: Axes, reading: Reading, values: Any, colours: Any, norm: Any, label: str) -> Any:
    extent = (-reading.reach, reading.reach, -reading.reach, reading.reach)
    style: Any = {"origin": "lower", "extent": extent, "interpolation": "nearest", "label": label}
    return axes.imshow(values, colours, norm, **style)


def _draw_zones(axes: Axes, reading: Reading, norm: Normalize) -> None:
    """Each zone is also named where it is widest, so that its colour need not be told."""
    patches, taken = [], np.zeros_like(reading.is_met)
    middle = len(taken) // 2
    taken[middle - 6 : middle + 6, middle - 5 : middle + 5] = True  # The fish is there.
    for name, values in reading.zones.items():
        if not values.count():
            continue
        _show(axes, reading, values, zone_colours(name), norm, f"{name} (rad/s)")
        patches.append(Patch(color=ZONES[name], label=name))
        inside = ~np.ma.getmaskarray(values) & reading.is_met & ~taken
        cells = len(inside)
        inside[: cells // 16] = inside[-cells // 16 :] = False
        inside[:, : cells // 8] = inside[:, -cells // 8 :] = False
        depth = distance_transform_edt(inside)
        if depth.max() >= 2:
            row, column = np.unravel_index(depth.argmax(), depth.shape)
            taken[max(row - 6, 0) : row + 7, max(column - 16, 0) : column + 17] = True
            x, y = ((np.array([column, row]) + 0.5) * 2 / cells - 1) * reading.reach
            box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}
            words = name.replace(" ", "\n", 1)
            axes.text(x, y, words, ha="center", va="center", size="small", bbox=box, zorder=4)
    under: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "frameon": False}
    if patches:
        axes.legend(handles=patches, ncols=2, columnspacing=1, handlelength=1, **under)


def _finish(axes: Axes, reading: Reading, from_the_side: bool) -> None:
    is_met = reading.is_met_from_the_side if from_the_side else reading.is_met
    _show(axes, reading, np.ma.masked_where(is_met, np.ones(is_met.shape)), VEIL, None, NEVER)
    draw_animal(axes, max(14, 72 * _SIDE / (2 * reading.reach)), from_the_side)
    sideways, lengthways, upright = (
        f"{low}  ←  {reading.subject} (BL)  →  {high}"
        for low, high in (("left", "right"), ("behind", "ahead"), ("below", "above"))
    )
    axes.set_xlabel(lengthways if from_the_side else sideways, labelpad=1)
    axes.set_ylabel(upright if from_the_side else lengthways, labelpad=1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
