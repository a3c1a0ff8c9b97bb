"""Choosing the picture that explains a policy."""

from collections.abc import Sequence

import matplotlib.figure

from torchflock.plots.figure import Figure
from torchflock.plots.paths import Paths
from torchflock.plots.portrait import PICTURES, Portrait


def policy_figure(portraits: Sequence[Portrait]) -> matplotlib.figure.Figure:
    """One policy in full, or several side by side."""
    pictures = [
        next((one for one in PICTURES if one.can_paint(each)), Paths()) for each in portraits
    ]
    if len(portraits) > 1:
        for picture in pictures:
            if all(map(picture.can_paint, portraits)) and (shared := picture.compare(portraits)):
                return shared
    widths, heights = zip(*(picture.inches for picture in pictures), strict=True)
    figure = Figure(figsize=(sum(widths), max(heights)), layout="constrained")
    parts = figure.subfigures(1, len(portraits), width_ratios=widths, squeeze=False)[0]
    for picture, part, portrait in zip(pictures, parts, portraits, strict=True):
        picture.paint(part, portrait)
    if not any(axes.get_subplotspec() for axes in figure.axes):
        figure.set_layout_engine(None)  # It would draw everything twice, and move nothing.
    return figure
