"""The maps of a modular policy, laid out as in figures 5 and 6 of Costa et al. 2020."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import FigureBase
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator, StrMethodFormatter

from torchflock.plots.figure import Figure
from torchflock.plots.portrait import Picture, Portrait
from torchflock.policies.maps import ALIGNMENT, PolicyMaps, policy_maps
from torchflock.policies.modular import ModularPolicy
from torchflock.systems.school.swimming import SwimmingSettings

_TITLES = ("Turning", "Elevation", "Thrust", "Attention")
_ALIGNMENT_COLOURS = LinearSegmentedColormap.from_list("alignment", ["#1b7837", "#f4f4f4", "#222"])
_X_LABEL = "neighbour to the right, x (BL)"
_Y_LABEL = "neighbour ahead, y (BL)"


@dataclass(frozen=True)
class _Layer:
    """One coloured quantity, `[heights, y, x]`, in physical units."""

    values: np.ndarray
    label: str
    colours: Any
    scale: Literal["signed", "positive", "log"]


class ModularMaps(Picture):
    inches = (11.5, 9.6)

    def can_paint(self, portrait: Portrait) -> bool:
        return isinstance(portrait.env, SwimmingSettings) and isinstance(
            portrait.policy, ModularPolicy
        )

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        """A column for each quantity and a row for each height."""
        maps, quantities = _measure(portrait)
        # Placed by hand, in shares of the figure: an automatic layout would take most of the time.
        rows = len(maps.heights)
        for index, (title, layers) in enumerate(zip(_TITLES, quantities, strict=True)):
            left, width = 0.075 + 0.232 * index, 0.212
            column = [
                figure.add_axes((left, 0.945 - 0.256 * (row + 1), width, 0.25))
                for row in range(rows)
            ]
            bars = [
                figure.add_axes((left + 0.01, 0.115 - 0.06 * bar, width - 0.02, 0.011))
                for bar in range(len(layers))
            ]
            panels = [(axes, maps, layers, height) for height, axes in enumerate(column)]
            _draw_with_shared_colours(figure, panels, bars)
            column[0].set_title(title, y=1)
            column[-1].set_xlabel(_X_LABEL, labelpad=1)
            for axes, height in zip(column, maps.heights, strict=True):
                axes.set_ylabel(f"{_height_label(height)}\n{_Y_LABEL}")
                axes.xaxis.set_visible(axes is column[-1])
                axes.yaxis.set_visible(index == 0)
                axes.yaxis.set_major_locator(MaxNLocator(4, prune="both"))
        figure.suptitle(
            f"{portrait.name}: response to one neighbour, {_speed_label(maps)}", parse_math=False
        )

    def compare(self, portraits: Sequence[Portrait]) -> Figure:
        """A column for each policy and a row for each quantity, on shared colour scales."""
        figure = Figure(figsize=(2.6 * len(portraits) + 2.4, 10.8), layout="constrained")
        grid = figure.subplots(
            len(_TITLES), len(portraits), sharex=True, sharey=True, squeeze=False
        )
        measured = [_measure(portrait) for portrait in portraits]
        for quantity, (row, title) in enumerate(zip(grid, _TITLES, strict=True)):
            # Level with the focal, symmetry makes the elevation zero.
            height = 1.0 if title == "Elevation" else 0.0
            panels = [
                (axes, maps, quantities[quantity], maps.heights.index(height))
                for axes, (maps, quantities) in zip(row, measured, strict=True)
            ]
            _draw_with_shared_colours(figure, panels)
            row[0].set_ylabel(f"{title}, {_height_label(height)}\n{_Y_LABEL}")
        for column, portrait, (maps, _) in zip(grid.T, portraits, measured, strict=True):
            column[0].set_title(f"{portrait.name}\n{_speed_label(maps)}", parse_math=False)
            column[-1].set_xlabel(_X_LABEL)
        return figure


def maps_at_median_speed(portrait: Portrait) -> PolicyMaps:
    assert isinstance(portrait.policy, ModularPolicy)
    speed = np.median(np.linalg.norm(portrait.trajectory.velocities, axis=-1))
    return policy_maps(
        portrait.policy, float(speed), 4 * max(1, portrait.policy.settings.length_scale)
    )


def _measure(portrait: Portrait) -> tuple[PolicyMaps, list[list[_Layer]]]:
    school = portrait.env
    assert isinstance(school, SwimmingSettings)
    maps = maps_at_median_speed(portrait)
    aligns = maps.zone == ALIGNMENT
    toward = np.ma.masked_where(aligns, maps.attraction * school.max_turn_rate)
    along = np.ma.masked_where(~aligns, maps.alignment * school.max_turn_rate)
    elevation = np.degrees(maps.elevation * school.max_elevation)
    return maps, [
        [
            _Layer(toward, "repulsion < 0 < attraction (rad/s)", "PuOr_r", "signed"),
            _Layer(along, "opposing < 0 < alignment (rad/s)", _ALIGNMENT_COLOURS, "signed"),
        ],
        [_Layer(elevation, "down < 0 < up (degrees)", "RdBu_r", "signed")],
        [_Layer(maps.thrust * school.thrust, "acceleration (BL/s²)", "YlOrRd", "positive")],
        [_Layer(maps.attention, "weight, relative to the largest", "Blues", "log")],
    ]


def _draw_with_shared_colours(
    figure: FigureBase,
    panels: list[tuple[Axes, PolicyMaps, list[_Layer], int]],
    bars: Sequence[Axes] = (),
) -> None:
    for index, layer in enumerate(panels[0][2]):
        shown = [layers[index].values[height] for _, _, layers, height in panels]
        norm = _colour_range(np.ma.stack(shown), layer.scale)
        for (axes, maps, _, _), values in zip(panels, shown, strict=True):
            image = _draw_map(axes, maps, values, layer, norm)
        if bars:
            bar = figure.colorbar(image, cax=bars[index], orientation="horizontal")
            bar.set_label(layer.label, labelpad=1)
            bar.minorticks_off()
            if layer.scale == "log":
                bar.locator = LogLocator(numticks=3)
                bar.formatter = StrMethodFormatter("{x:g}")  # Powers of ten would load mathtext.
        else:
            every_axes = [axes for axes, *_ in panels]
            figure.colorbar(image, ax=every_axes, label=layer.label, pad=0.015, shrink=0.9)
    for axes, *_ in panels:
        axes.plot(0, 0, marker="^", markersize=7, color="white", markeredgecolor="black")


def _colour_range(values: np.ma.MaskedArray, scale: str) -> Normalize:
    largest = max(float(np.abs(values.filled(0)).max()), 1e-6)
    if scale == "log":
        return LogNorm(float(np.clip(values.min(), 1e-5, 0.1)), 1)
    return Normalize(-largest if scale == "signed" else 0, largest)


def _draw_map(
    axes: Axes, maps: PolicyMaps, values: np.ndarray, layer: _Layer, norm: Normalize
) -> AxesImage:
    edge = float(maps.axis[-1] + (maps.axis[1] - maps.axis[0]) / 2)
    extent = (-edge, edge, -edge, edge)
    return axes.imshow(
        values, layer.colours, norm, origin="lower", extent=extent, interpolation="nearest"
    )


def _height_label(height: float) -> str:
    if height == 0:
        return "same level"
    return f"{abs(height):g} BL {'above' if height > 0 else 'below'}"


def _speed_label(maps: PolicyMaps) -> str:
    return f"both at {maps.speed:.2f} BL/s"
