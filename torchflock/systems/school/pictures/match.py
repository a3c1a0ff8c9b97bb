"""A school that was matched to a recording: the data beside the model, and the rule beside both."""

import numpy as np
from matplotlib.figure import FigureBase

from torchflock.metrics.motion import axis_label
from torchflock.plots.portrait import Portrait
from torchflock.systems.school.match import MatchingSchool
from torchflock.systems.school.pictures.modular_maps import ModularMaps

_HISTOGRAM_INCHES = 5


class Match(ModularMaps):
    def inches_for(self, portrait: Portrait) -> tuple[float, float]:
        width, height = super().inches_for(portrait)
        return width + _HISTOGRAM_INCHES, height

    def can_paint(self, portrait: Portrait) -> bool:
        return isinstance(portrait.world, MatchingSchool) and super().can_paint(portrait)

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        school = portrait.world
        assert isinstance(school, MatchingSchool)
        widths = (_HISTOGRAM_INCHES, super().inches_for(portrait)[0])
        left, right = figure.subfigures(1, 2, width_ratios=widths, squeeze=False).flat
        distances = school.distances()
        for index, (name, target) in enumerate(school.targets.items()):
            axes = left.add_subplot(4, 2, index + 1)
            edges = np.linspace(0, target.top, len(target.shares) + 1)
            model = school.shares(name).mean(0).cpu().numpy()
            axes.stairs(
                np.array(target.shares) / edges[1], edges, fill=True, color="#b9c2cc", label="data"
            )
            axes.stairs(model / edges[1], edges, color="#d9480f", linewidth=1.5, label="model")
            axes.set_xlabel(axis_label(name, "BL", "s"))
            axes.set_title(f"distance {distances[name].mean():.2f}", size="medium")
            if index % 2 == 0:
                axes.set_ylabel("probability density")
        left.axes[0].legend()
        left.suptitle("Data and model (the last bin holds all larger values)")
        super().paint(right, portrait)
