"""What a run shows in TensorBoard."""

import copy
import re
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import SummaryWriter

from torchflock.core.errors import RunFailed
from torchflock.plots.portrait import Portrait
from torchflock.rollouts.pictures import snapshots

_SECONDS_BETWEEN_PICTURES = 30


class Board:
    """Steps are iteration counts. Opening at `first_step` hides what was logged from there on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        self.folder = folder
        self._undrawn: tuple[Portrait, int] | None = None
        self._drawn_at = time.monotonic()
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

    def event(self, text: str, step: int) -> None:
        with self._writing():
            self.writer.add_text("events", text, step)

    def scalars(self, values: dict[str, float], step: int) -> None:
        # As one record. add_scalars would write to other files, which purge_step does not reach.
        entries = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        with self._writing():
            cast(Any, self.writer.file_writer).add_summary(Summary(value=entries), step)

    def pictures(self, portrait: Portrait, step: int) -> None:
        """Drawing takes about a second, so in a quick run it waits for `draw_latest`."""
        # A copy, for the policy goes on changing.
        self._undrawn = (replace(portrait, policy=copy.deepcopy(portrait.policy)), step)
        if time.monotonic() - self._drawn_at >= _SECONDS_BETWEEN_PICTURES:
            self.draw_latest()

    def draw_latest(self) -> None:
        if self._undrawn is None:
            return
        (portrait, step), self._undrawn = self._undrawn, None
        if np.isfinite(portrait.trajectory.positions).all():
            with self._writing():
                for tag, pixels in snapshots(portrait, step).items():
                    self.writer.add_image(tag, pixels, step, dataformats="HWC")
        self._drawn_at = time.monotonic()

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
