"""For a user's own environment or policy, of which only the motion is known: the agents' paths."""

from matplotlib.figure import FigureBase

from torchflock.plots.portrait import Picture, Portrait

_MOST_AGENTS = 200


class Paths(Picture):
    def can_paint(self, portrait: Portrait) -> bool:
        return True

    def paint(self, figure: FigureBase, portrait: Portrait) -> None:
        axes, positions = figure.subplots(), portrait.trajectory.positions[0, :, :_MOST_AGENTS]
        axes.plot(
            positions[..., 0],
            positions[..., 1],
            "." if portrait.trajectory.box else "-",
            linewidth=0.8,
            markersize=2,
        )
        axes.plot(positions[-1, :, 0], positions[-1, :, 1], "ko", markersize=3)
        axes.set(aspect="equal", adjustable="datalim", xlabel="x", ylabel="y")
        figure.suptitle(f"{portrait.name}: paths, and where they end", parse_math=False)
