"""Choosing the picture that explains a policy."""

from collections.abc import Sequence

import matplotlib.figure
import torch

from torchflock.core.errors import TorchflockError
from torchflock.core.trajectory import Guide
from torchflock.plots.figure import Figure
from torchflock.plots.paths import Paths
from torchflock.plots.portrait import PICTURES, Picture, Portrait
from torchflock.plots.probe_maps import Probed


def policy_figure(portraits: Sequence[Portrait], probe: bool = False) -> matplotlib.figure.Figure:
    """One policy in full, or several side by side.

    A rule with no picture of its own is probed, and so are several that no one picture suits.
    """
    own = [None if probe else _own_picture(each) for each in portraits]
    if len(portraits) > 1:
        for picture in filter(None, own):
            if all(map(picture.can_paint, portraits)) and (shared := picture.compare(portraits)):
                return shared
        if probe or (
            not (own[0] and all(each is own[0] for each in own)) and all(map(_responds, portraits))
        ):
            return Probed().compare(portraits)
    pictures = [
        picture or (Probed() if probe or _responds(each) else Paths())
        for picture, each in zip(own, portraits, strict=True)
    ]
    widths, heights = zip(
        *(one.inches_for(each) for one, each in zip(pictures, portraits, strict=True)), strict=True
    )
    figure = Figure(figsize=(sum(widths), max(heights)), layout="constrained")
    parts = figure.subfigures(1, len(portraits), width_ratios=widths, squeeze=False)[0]
    for picture, part, portrait in zip(pictures, parts, portraits, strict=True):
        picture.paint(part, portrait)
    if not any(axes.get_subplotspec() for axes in figure.axes):
        figure.set_layout_engine(None)  # It would draw everything twice, and move nothing.
    return figure


def policy_guide(portrait: Portrait) -> Guide | None:
    """From the rule's own picture, or by probing if that has no map over a neighbour's place."""
    own = _own_picture(portrait)
    if own and (guide := own.guide(portrait)):
        return guide
    return Probed().guide(portrait) if _responds(portrait) else None


def _own_picture(portrait: Portrait) -> Picture | None:
    return next((one for one in PICTURES if one.can_paint(portrait)), None)


def _responds(portrait: Portrait) -> bool:
    """Whether the rule can be asked about one agent, and about two."""
    positions, velocities = (
        torch.from_numpy(each[0, -1, [0, -1]])
        for each in (portrait.trajectory.positions, portrait.trajectory.velocities)
    )
    try:
        for count in (1, 2):
            portrait.respond(portrait.policy, positions[:count], velocities[:count])
    except TorchflockError:
        return False
    return True
