"""A flock's action values, from a table or a network, beside what the agents experience."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import FigureBase

from torchflock.plots.legends import UNKNOWN, Question, add_bar
from torchflock.plots.portrait import PICTURES, Picture, Portrait
from torchflock.policies.q_network import QNetwork
from torchflock.policies.q_table import QTable
from torchflock.systems.flocks.box_flock import BoxFlockSettings
from torchflock.systems.flocks.open_flock import OpenFlockSettings
from torchflock.systems.flocks.pictures.structure import draw_structure

_TURN = Question("Which turn does an agent take?", "better", "worse", "viridis_r", "expected cost")
_BLEND = Question("Does it align or approach?", "best", "worst", "viridis_r", "cost at that d")
_VISITS = Question("What did it meet, {}?", "seldom", "often", "magma", "times")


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
        question = _TURN if is_box else _BLEND
        if not is_box:
            # Costs differ far more between these states than between the actions in one.
            low, high = cost.min(1, keepdims=True), cost.max(1, keepdims=True)
            cost = (cost - low) / np.maximum(high - low, 1e-30)
        axes = panels["values"]
        mesh = axes.pcolormesh(
            grid.states, grid.actions, cost.T, cmap=question.colours, shading="nearest"
        )
        mesh.set_label(question.unit)
        add_bar(figure, mesh, axes, question, {})
        _draw_policy(axes, grid, values)
        axes.set_title(question.title, pad=24)

        axes, counts = panels["visits"], np.ma.masked_equal(visits, 0).T
        norm = LogNorm(max(1, counts.filled(visits.max()).min()), max(10, visits.max()))
        mesh = axes.pcolormesh(
            grid.states, grid.actions, counts, cmap=_VISITS.colours, norm=norm, shading="nearest"
        )
        mesh.set_label(_VISITS.unit)
        add_bar(figure, mesh, axes, _VISITS, {})
        axes.set_title(_VISITS.title.format(origin))
        for name in ("values", "visits"):
            panels[name].set(xlabel=grid.state_label, ylabel=grid.action_label, facecolor=UNKNOWN)
        if not is_box:
            draw_structure(panels["pairs"], panels["nearest"], portrait.trajectory)
        figure.suptitle(portrait.name, parse_math=False)
        figure.supxlabel("Grey: the agents never met that case.", size="medium")


@torch.no_grad()
def values_and_visits(portrait: Portrait) -> tuple[np.ndarray, np.ndarray, str]:
    """Both `[states, actions]`, and where the visits come from. Unvisited states have NaN values.

    Individual tables are averaged, over the agents that have been in each state.
    """
    policy = portrait.policy
    if isinstance(policy, QTable):
        has_been = policy.visits.sum(-1, keepdim=True) > 0
        values = (policy.values * has_been).sum(0) / has_been.sum(0)
        return values.cpu().numpy(), policy.visits.sum(0).cpu().numpy(), "in training"
    assert isinstance(policy, QNetwork)
    seen = portrait.features.flatten(0, 1)
    centres = seen.new_tensor(_grid(portrait).observed)
    values = policy.action_values(centres[:, None])
    entries = (seen - centres).abs().argmin(-1) * values.shape[1] + policy.action_values(
        seen
    ).argmax(-1)
    visits = entries.bincount(minlength=values.numel()).view(values.shape)
    return values.cpu().numpy(), visits.cpu().numpy(), "in one episode"


def _grid(portrait: Portrait) -> _Grid:
    env = portrait.env
    if isinstance(env, BoxFlockSettings):
        turns = np.degrees(env.action_angles().numpy())
        return _Grid(
            env.state_angles().numpy(),
            np.degrees(1),
            turns,
            "neighbours head to its right  ←  degrees  →  neighbours head to its left",
            "turns right ← degrees → turns left",
            teacher=turns[env.teacher_actions(torch.arange(env.states)).numpy()],
        )
    assert isinstance(env, OpenFlockSettings)
    return _Grid(
        (np.arange(env.states) + 0.5) * env.bin_width,
        1,
        np.linspace(0, 1, env.actions),
        "crowded  ←  mean distance to neighbours, d  →  alone",
        "aligns  ←  β  →  approaches",
    )


def _draw_policy(axes: Axes, grid: _Grid, values: np.ndarray) -> None:
    if grid.teacher is not None:
        axes.plot(
            grid.states,
            grid.teacher,
            color="#e8590c",
            linewidth=2,
            label="turning to the neighbours' heading",
        )
    known = np.isfinite(values).all(1)
    best = grid.actions[values[known].argmax(1)]
    size = np.clip(250 / len(grid.states), 3, 7)
    axes.plot(
        grid.states[known], best, "o", color="white", mec="black", ms=size, label="what it does"
    )
    axes.legend(
        handles=list(axes.lines),
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        ncols=2,
        frameon=False,
        borderpad=0,
    )
