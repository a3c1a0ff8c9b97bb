"""What a run shows in TensorBoard."""

import re
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from torchflock.core.errors import RunFailed
from torchflock.plots.portrait import Portrait
from torchflock.plots.scene import Scene
from torchflock.rollouts.pictures import draw_policies


class Board:
    """Steps are iteration counts. Opening at `first_step` hides what was logged from there on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        self.folder = folder
        _wait_for_a_later_name(folder)
        self._report_thread_error = threading.excepthook
        with self._writing():
            self.writer = SummaryWriter(
                str(folder), purge_step=first_step, max_queue=1000, flush_secs=5
            )

        threading.excepthook = self._leave_write_errors_to_us

    def _leave_write_errors_to_us(self, failure: threading.ExceptHookArgs) -> None:
        in_writer = type(failure.thread).__module__.startswith("tensorboard")
        if not (in_writer and isinstance(failure.exc_value, OSError)):
            self._report_thread_error(failure)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        # The writer works in a thread of its own, and raises that thread's error at the next call.
        try:
            yield
        except OSError as error:
            raise RunFailed(f"cannot write in {self.folder}: {error.strerror}") from error

    def recipe(self, text: str) -> None:
        with self._writing():
            # Indented, Markdown shows it as it is.
            self.writer.add_text("recipe", textwrap.indent(text, "    "), 0)

    def scalars(self, values: dict[str, float], step: int) -> None:
        with self._writing():
            # One at a time: add_scalars writes to other files, which purge_step does not reach.
            for tag, value in values.items():
                self.writer.add_scalar(tag, value, step)

    def pictures(self, portrait: Portrait, step: int) -> None:
        if not np.isfinite(portrait.trajectory.positions).all():
            return
        scene = Scene(portrait.trajectory, f"{portrait.name}, iteration {step}")
        images = {
            "group": scene.draw(scene.frames - 1),
            "policy": _pixels(draw_policies([portrait])),
        }
        with self._writing():
            for tag, pixels in images.items():
                self.writer.add_image(tag, pixels, step, dataformats="HWC")

    def flush(self) -> None:
        with self._writing():
            self.writer.flush()

    def close(self) -> None:
        with self._writing():
            self.writer.close()
        threading.excepthook = self._report_thread_error


def _wait_for_a_later_name(folder: Path) -> None:
    # TensorBoard reads event files in the order of their names, which start with the second in
    # which they were made. Within one second, the host and the process number would decide.
    names = " ".join(file.name for file in folder.glob("events.out.tfevents.*"))
    latest = max(map(int, re.findall(r"tfevents\.(\d+)", names)), default=0)
    time.sleep(min(max(latest + 1 - time.time(), 0), 2))


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
