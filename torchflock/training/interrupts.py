"""Ctrl-C and SIGTERM, put off until the work reaches a point where it can stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Work was stopped by a signal. It can be continued from `folder`, or else is in `result`."""

    def __init__(self, folder: Path | None, signal_number: int, result: Any = None) -> None:
        kept = f"; the work so far is saved in {folder}" if folder else ""
        kept += "" if result is None else "; this exception's `result` has the work so far"
        super().__init__(f"interrupted{kept}")
        self.result = result
        self.folder = folder
        self.signal_number = signal_number


@dataclass
class StopRequest:
    signal_number: int | None = None


@contextmanager
def deferred_signals(folder: Path | None) -> Iterator[StopRequest]:
    """The first signal only sets the request. A second one stops at once."""
    request = StopRequest()

    def handle(number: int, _: FrameType | None) -> None:
        if request.signal_number is not None:
            raise Interrupted(folder, number)
        request.signal_number = number

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
