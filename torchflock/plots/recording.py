"""The summary figure of a recording."""

from collections.abc import Mapping

import numpy as np

from torchflock.core.trajectory import Trajectory
from torchflock.metrics.motion import axis_label
from torchflock.plots.figure import Figure

_MOST_POINTS_DRAWN = 20_000
_MOST_FRAMES_DRAWN = 3000
_DISTRIBUTIONS = ("speed", "turning", "nearest_distance", "spread")


def recording_figure(
    name: str, trajectory: Trajectory, samples: Mapping[str, np.ndarray], y_down: bool
) -> Figure:
    """The paths, the group's order over time, and four distributions."""
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    panels = figure.subplot_mosaic([["paths", "order", "order", "order"], list(_DISTRIBUTIONS)])
    units = (trajectory.length_unit, trajectory.time_unit)

    positions = trajectory.positions[0, :, :200, :2]
    shown = positions[: max(2, _MOST_POINTS_DRAWN // positions.shape[1])]
    style = (
        {"linestyle": "", "marker": ".", "markersize": 1} if trajectory.box else {"linewidth": 0.6}
    )
    axes = panels["paths"]
    axes.plot(shown[..., 0], shown[..., 1], **style)
    axes.set(aspect="equal", adjustable="datalim", title=f"The first {len(shown)} frames")
    axes.yaxis.set_inverted(y_down)
    axes.set_xlabel(f"x ({units[0]})" if units[0] else "x", parse_math=False)
    axes.set_ylabel("y")

    axes, frames = panels["order"], len(samples["rotation"])
    every = -(-frames // _MOST_FRAMES_DRAWN)
    for metric in ("polarization", "rotation"):
        axes.plot(
            np.arange(0, frames, every) * trajectory.dt,
            samples[metric][::every, 0],
            label=metric,
            linewidth=1,
        )
    axes.set(ylim=(0, 1.02), title="Order")
    axes.set_xlabel(f"time ({units[1] or 'steps'})", parse_math=False)
    axes.legend(loc="upper right")

    for metric in _DISTRIBUTIONS:
        values = samples[metric][np.isfinite(samples[metric])]
        if values.any():
            counts, edges = np.histogram(
                values, 40, (0, 1.1 * (np.quantile(values, 0.995) or values.max()))
            )
            panels[metric].stairs(counts / len(values) / np.diff(edges), edges, fill=True)
        panels[metric].set_xlabel(axis_label(metric, *units), parse_math=False)
    panels["speed"].set_ylabel("probability density")
    figure.suptitle(name, parse_math=False)
    return figure
