"""A flock's action values, from a table or a network, beside what the agents experience."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import FigureBase

from torchflock.plots.portrait import PICTURES, Picture, Portrait
from torchflock.policies.q_network import QNetwork
from torchflock.policies.q_table import QTable
from torchflock.systems.flocks.box_flock import BoxFlockSettings
from torchflock.systems.flocks.open_flock import OpenFlockSettings
from torchflock.systems.flocks.pictures.structure import draw_structure


@dataclass(frozen=True)
class _Grid:
    """The states and actions of an environment, as plotted."""

    observed: np.ndarray
    """`[states]`: the observation at the centre of each state."""
    scale: float
    """From an observation to the unit of the axis."""
    actions: np.ndarray
    state_label: str
    action_label: str
    teacher: np.ndarray | None = None

    @property
    def states(self) -> np.ndarray:
        return self.observed * self.scale


@PICTURES.register
class ActionValues(Picture):
    inches = (11.5, 7.6)

    def can_paint(self, portrait: Portrait) -> bool:
        is_flock = isinstance(portrait.env, BoxFlockSettings | OpenFlockSettings)
        return is_flock and isinstance(portrait.policy, QTable | QNetwork)

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        grid = _grid(portrait)
        values, visits, origin = values_and_visits(portrait)
        is_box = isinstance(portrait.env, BoxFlockSettings)
        layout: Any = (
            [["values"], ["visits"]] if is_box else [["values", "visits"], ["pairs", "nearest"]]
        )
        panels = figure.subplot_mosaic(layout)

        cost = np.ma.masked_invalid(-values)
        label = "expected cost"
        if not is_box:
            # Costs differ far more between these states than between the actions in one.
            low, high = cost.min(1, keepdims=True), cost.max(1, keepdims=True)
            cost, label = (
                (cost - low) / np.maximum(high - low, 1e-30),
                "expected cost, scaled per state",
            )
        axes = panels["values"]
        mesh = axes.pcolormesh(grid.states, grid.actions, cost.T, cmap="viridis", shading="nearest")
        figure.colorbar(mesh, ax=axes, label=label)
        _draw_policy(axes, grid, values)
        axes.set_title("Action values and the greedy policy", pad=24)

        axes, counts = panels["visits"], np.ma.masked_equal(visits, 0).T
        norm = LogNorm(max(1, counts.filled(visits.max()).min()), max(10, visits.max()))
        mesh = axes.pcolormesh(
            grid.states, grid.actions, counts, cmap="magma", norm=norm, shading="nearest"
        )
        figure.colorbar(mesh, ax=axes, label="visits")
        axes.set_title(f"Visits {origin}")
        for name in ("values", "visits"):
            panels[name].set(xlabel=grid.state_label, ylabel=grid.action_label)
        if not is_box:
            draw_structure(panels["pairs"], panels["nearest"], portrait.trajectory)
        figure.suptitle(portrait.name, parse_math=False)


@torch.no_grad()
def values_and_visits(portrait: Portrait) -> tuple[np.ndarray, np.ndarray, str]:
    """Both `[states, actions]`, and where the visits come from. Unvisited states have NaN values.

    Individual tables are averaged, over the agents that have been in each state.
    """
    policy = portrait.policy
    if isinstance(policy, QTable):
        has_been = policy.visits.sum(-1, keepdim=True) > 0
        values = (policy.values * has_been).sum(0) / has_been.sum(0)
        return values.cpu().numpy(), policy.visits.sum(0).cpu().numpy(), "during training"
    assert isinstance(policy, QNetwork)
    seen = portrait.features.flatten(0, 1)
    centres = seen.new_tensor(_grid(portrait).observed)
    values = policy.action_values(centres[:, None])
    entries = (seen - centres).abs().argmin(-1) * values.shape[1] + policy.action_values(
        seen
    ).argmax(-1)
    visits = entries.bincount(minlength=values.numel()).view(values.shape)
    return values.cpu().numpy(), visits.cpu().numpy(), "in a sample of one greedy episode"


def _grid(portrait: Portrait) -> _Grid:
    env = portrait.env
    if isinstance(env, BoxFlockSettings):
        turns = np.degrees(env.action_angles().numpy())
        return _Grid(
            env.state_angles().numpy(),
            np.degrees(1),
            turns,
            "angle to the neighbours' mean heading (degrees)",
            "turn (degrees)",
            teacher=turns[env.teacher_actions(torch.arange(env.states)).numpy()],
        )
    assert isinstance(env, OpenFlockSettings)
    return _Grid(
        (np.arange(env.states) + 0.5) * env.bin_width,
        1,
        np.linspace(0, 1, env.actions),
        "mean distance to neighbours, d",
        "β (0 aligns, 1 approaches)",
    )


def _draw_policy(axes: Axes, grid: _Grid, values: np.ndarray) -> None:
    if grid.teacher is not None:
        axes.plot(grid.states, grid.teacher, color="#e8590c", linewidth=2, label="teacher")
    known = np.isfinite(values).all(1)
    best = grid.actions[values[known].argmax(1)]
    size = np.clip(250 / len(grid.states), 3, 7)
    axes.plot(
        grid.states[known], best, "o", color="white", mec="black", ms=size, label="greedy action"
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=2, frameon=False, borderpad=0)
