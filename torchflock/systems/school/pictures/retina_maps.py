"""A retina policy: what one fish sees, and how each ray moves each action."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import FigureBase
from torch import Tensor

from torchflock.plots.portrait import Picture, Portrait
from torchflock.policies.mlp import MlpPolicy
from torchflock.systems.school.retina import Retina
from torchflock.systems.school.swimming import SwimmingSettings


class RetinaMaps(Picture):
    inches = (11.5, 9.6)

    def can_paint(self, portrait: Portrait) -> bool:
        return isinstance(portrait.env, SwimmingSettings) and isinstance(portrait.policy, MlpPolicy)

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        school, policy = portrait.env, portrait.policy
        assert isinstance(school, SwimmingSettings)
        assert isinstance(policy, MlpPolicy)
        retina = school.retina
        assert retina is not None
        rays = retina.ray_count
        grid = figure.subplots(4, 2, sharex=True, sharey=True)

        seen = portrait.features[-1, 0].cpu().numpy()
        lengths, approach = (1 - seen[:rays]) * retina.range, seen[rays : 2 * rays] * retina.range
        sight = _draw_rays(grid[0, 0], retina, lengths, "cividis", Normalize(0, retina.range))
        figure.colorbar(sight, ax=grid[0, 0], label="ray length (BL)")
        grid[0, 0].set_title("What one fish sees")
        change = _draw_rays(grid[0, 1], retina, approach, "PuOr_r", _about_zero(approach))
        figure.colorbar(change, ax=grid[0, 1], label="shortening (BL)")
        grid[0, 1].set_title("What the others' last step changed")

        # An input of 1 is a ray shortened by the whole range; an action of 1 spans its whole scale.
        slopes = influence(policy, portrait.features) / retina.range
        actions = (
            ("Turn", 2 * school.max_turn_rate, "right < 0 < left\n(rad/s per BL)"),
            ("Elevation", 2 * np.degrees(school.max_elevation), "down < 0 < up\n(degrees per BL)"),
            ("Thrust", school.thrust, "less < 0 < more\n(BL/s² per BL)"),
        )
        for row, slope, (name, span, label) in zip(grid[1:], slopes, actions, strict=True):
            causes = {"is shorter": slope[:rays], "has just shortened": slope[rays : 2 * rays]}
            for axes, (cause, values) in zip(row, causes.items(), strict=True):
                cells = _draw_rays(
                    axes, retina, span * values, "RdBu_r", _about_zero(span * values)
                )
                figure.colorbar(cells, ax=axes, label=label)
                axes.set_title(f"{name} when a ray {cause}")
        for axes in grid[:, 0]:
            axes.set_ylabel("elevation (degrees)")
        for axes in grid[-1]:
            axes.set_xlabel("azimuth, to the right of straight ahead (degrees)")
        figure.suptitle(
            f"{portrait.name}: the retina, and each ray's mean influence", parse_math=False
        )


def influence(policy: MlpPolicy, features: Tensor) -> np.ndarray:
    """`[actions, features]`: ∂ action / ∂ input, averaged over observations `[..., features]`."""
    with torch.enable_grad():
        inputs = features.detach().flatten(0, -2).requires_grad_()
        slopes = [
            torch.autograd.grad(action.sum(), inputs, retain_graph=True)[0].mean(0)
            for action in policy.mean_action(inputs).unbind(-1)
        ]
    return torch.stack(slopes).cpu().numpy()


def _about_zero(values: np.ndarray) -> Normalize:
    largest = max(float(np.abs(values).max()), 1e-9)
    return Normalize(-largest, largest)


def _draw_rays(
    axes: Axes, retina: Retina, values: np.ndarray, colours: str, norm: Normalize
) -> PolyCollection:
    """A cell for each ray, on the unrolled sphere of directions."""
    azimuth, elevation = (np.degrees(angle.numpy()) for angle in retina.angles())
    view = np.degrees(retina.field_of_view)
    widths = np.concatenate([np.full(ring.rays, view / ring.rays) for ring in retina.rings])
    height = np.diff(np.unique(elevation)).min(initial=30)
    sizes = np.stack([widths, np.full_like(widths, height)], axis=-1)[:, None]
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    outlines = np.stack([azimuth, elevation], axis=-1)[:, None] + corners * sizes
    cells = PolyCollection(
        list(outlines), array=values, cmap=colours, norm=norm, edgecolors="white"
    )
    axes.add_collection(cells)
    axes.set(xticks=np.linspace(-view / 2, view / 2, 5), yticks=np.unique(elevation))
    axes.set(
        xlim=(-view / 2, view / 2),
        ylim=(elevation.min() - height / 2, elevation.max() + height / 2),
    )
    return cells
