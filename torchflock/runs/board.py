"""What a run shows in TensorBoard."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from torchflock.errors import TorchflockError
from torchflock.plots.policy import policy_figure
from torchflock.plots.portrait import Portrait
from torchflock.plots.scene import Scene


class Board:
    """Steps are iteration counts. Opening at `first_step` hides what was logged from there on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        self.folder = folder
        self.writer = SummaryWriter(
            str(folder), purge_step=first_step, max_queue=1000, flush_secs=5
        )

    def recipe(self, text: str) -> None:
        # Indented, Markdown shows it as it is.
        self.writer.add_text("recipe", textwrap.indent(text, "    "), 0)

    def scalars(self, values: dict[str, float], step: int) -> None:
        # One at a time: add_scalars writes to other files, which purge_step does not reach.
        for tag, value in values.items():
            self.writer.add_scalar(tag, value, step)

    def pictures(self, portrait: Portrait, step: int) -> None:
        if not np.isfinite(portrait.trajectory.positions).all():
            return
        scene = Scene(portrait.trajectory, f"{portrait.name}, iteration {step}")
        self.writer.add_image("group", scene.draw(scene.frames - 1), step, dataformats="HWC")
        self.writer.add_image("policy", _pixels(policy_figure([portrait])), step, dataformats="HWC")

    def flush(self) -> None:
        try:
            self.writer.flush()
        except OSError as error:
            raise TorchflockError(f"cannot write in {self.folder}: {error.strerror}") from error

    def close(self) -> None:
        self.flush()
        self.writer.close()


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
