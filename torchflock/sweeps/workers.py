"""Running a sweep's points in one process for each core.

Points are processes and not worlds of one batch, so that any key can be swept and each row equals
what `train` or `eval` gives for that point alone.
"""

import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

import torch

from torchflock.sweeps.points import Outcome, Point
from torchflock.training.interrupts import StopRequest

_POLL_SECONDS = 0.2


def run_points(
    work: Callable[[Point], Outcome], points: Iterator[Point], workers: int, stop: StopRequest
) -> Generator[tuple[Point, Outcome], None, None]:
    """Yield each point as it finishes, until all have or a stop is requested."""
    threads = max(1, torch.get_num_threads() // max(1, workers))
    # A pool for each worker: when one dies, its pool fails every point that was given to it.
    idle = [_Worker(threads) for _ in range(workers)]
    busy: dict[Future[Outcome], tuple[_Worker, Point]] = {}
    try:
        while stop.signal_number is None:
            while idle and (point := next(points, None)):
                worker = idle.pop()
                busy[worker.pool.submit(work, point)] = (worker, point)
            if not busy:
                return
            for future in wait(busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                worker, point = busy.pop(future)
                if isinstance(future.exception(), BrokenProcessPool | KeyboardInterrupt):
                    worker.close()
                    idle.append(_Worker(threads))
                    if stop.signal_number is None:
                        yield (
                            point,
                            Outcome({}, "its process was killed, perhaps for lack of memory"),
                        )
                else:
                    idle.append(worker)
                    yield point, future.result()
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.close()


class _Worker:
    def __init__(self, threads: int) -> None:
        # Not forked: OpenMP and CUDA do not survive a fork.
        context = multiprocessing.get_context("spawn")
        self.lifeline, self.far_end = context.Pipe()
        self.pool = ProcessPoolExecutor(1, context, _prepare, (threads, self.far_end))

    def close(self) -> None:
        self.lifeline.close()
        self.pool.shutdown(cancel_futures=True)
        self.far_end.close()


def _prepare(threads: int, lifeline: "multiprocessing.connection.Connection") -> None:
    torch.set_num_threads(threads)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_the_sweep() -> None:
        # Whether the sweep closes its end or is killed. Every file is written atomically, and a
        # point in training resumes from its last checkpoint.
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    threading.Thread(target=exit_with_the_sweep, daemon=True).start()
