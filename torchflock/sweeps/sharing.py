"""A sweep under `torchrun`: ranks take the next point when they are free, and the leader records.

The queue is a counter in torch.distributed's store, so no rank waits for another's slow point.
"""

import json
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import asdict

from torchflock.core.ranks import Ranks, contact
from torchflock.sweeps.points import Outcome, Point
from torchflock.training.interrupts import StopRequest

Finished = Generator[tuple[Point, Outcome], None, None]
_POLL_SECONDS = 0.1


def run_shared(
    ranks: Ranks, points: list[Point], run: Callable[[Iterator[Point]], Finished], stop: StopRequest
) -> Finished:
    """`run` this rank's part of the points. The leader yields everyone's outcomes."""
    store, received = ranks.store, 0
    assert store is not None
    places = {point.key: index for index, point in enumerate(points)}

    def claims() -> Iterator[Point]:
        while (index := store.add("claimed", 1) - 1) < len(points):
            yield points[index]

    def arrivals() -> Iterator[tuple[Point, Outcome]]:
        nonlocal received
        while ranks.is_leader and store.check([key := f"outcome/{received}"]):
            index, outcome = json.loads(store.get(key))
            received += 1
            yield points[index], Outcome(**outcome)

    with contact(), closing(run(claims())) as finished:
        for point, outcome in finished:
            key = f"outcome/{store.add('finished', 1) - 1}"
            store.set(key, json.dumps([places[point.key], asdict(outcome)]))
            yield from arrivals()
        while ranks.is_leader and received < len(points) and stop.signal_number is None:
            time.sleep(_POLL_SECONDS)
            yield from arrivals()
