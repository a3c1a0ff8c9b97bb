"""Choosing the picture that explains a policy."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from torchflock.plots import paths
from torchflock.plots.portrait import Portrait
from torchflock.systems.flocks.pictures import q_values
from torchflock.systems.plume import pictures as trust
from torchflock.systems.school.pictures import match, modular_maps, retina_maps
from torchflock.systems.vicsek import pictures as senses

# The first that can paint a portrait does.
_PAINTERS = (match, modular_maps, q_values, retina_maps, senses, trust, paths)


def policy_figure(portraits: Sequence[Portrait]) -> Figure:
    """One policy in full, or several side by side."""
    if len(portraits) > 1 and all(map(modular_maps.can_paint, portraits)):
        return modular_maps.comparison(portraits)
    painters = [next(one for one in _PAINTERS if one.can_paint(each)) for each in portraits]
    widths, heights = zip(*(painter.INCHES for painter in painters), strict=True)
    figure = Figure(figsize=(sum(widths), max(heights)), layout="constrained")
    parts = figure.subfigures(1, len(portraits), width_ratios=widths, squeeze=False)[0]
    for painter, part, portrait in zip(painters, parts, portraits, strict=True):
        painter.paint(part, portrait)
    return figure
