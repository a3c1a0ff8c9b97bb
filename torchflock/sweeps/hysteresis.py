"""A sweep that carries the group from each value of its first key to the next, and then back.

Where the two ways differ, the group remembers its past.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from torchflock.config.recipe_file import recipe_from_dict
from torchflock.core.environment import Environment, Observation
from torchflock.core.errors import TorchflockError
from torchflock.core.states import tensors_of
from torchflock.plots.sweep import DIRECTION, DIRECTIONS
from torchflock.rollouts.evaluation import Evaluation, roll_out
from torchflock.sweeps.points import Outcome, Point, digest, model_at
from torchflock.sweeps.results import Results
from torchflock.sweeps.subject import Subject


def there_and_back(
    subject: Subject, axes: Mapping[str, list[str]], points: list[Point]
) -> tuple[dict[str, list[str]], list[Point]]:
    """The grid with `direction` as its last axis. Numbers must rise; of other values, `up` is
    their order."""
    key = next(iter(axes))
    if key == "seed":
        raise TorchflockError(
            "--hysteresis: carries the group along the first key, so put seed later"
        )
    for point in points:
        if point.recipe is None:
            raise TorchflockError(point.refusal)
    values = [point.values[key] for point in points]
    if all(isinstance(each, int | float) for each in values) and values != sorted(values):
        raise TorchflockError(f"--hysteresis: goes up first, so give {key} in rising order")
    recipe = recipe_from_dict(points[0].recipe or {}, (), subject.name, trusted=True)
    if recipe.learner and not subject.trained:
        raise TorchflockError(
            "--hysteresis: needs a fixed rule or a trained policy; give --trained"
        )
    chains = len(points) // len(axes[key])
    # A point's result depends on all that came before it.
    pasts = [digest([each.key for each in points[chain::chains]]) for chain in range(chains)]
    legs = [
        replace(
            point,
            key=digest([point.key, pasts[at % chains], way]),
            values=point.values | {DIRECTION: way},
        )
        for at, point in enumerate(points)
        for way in DIRECTIONS
    ]
    return {**axes, DIRECTION: list(DIRECTIONS)}, legs


def run_chains(subject: Subject, results: Results, device: str) -> Iterator[tuple[Point, Outcome]]:
    """A chain that was cut short is run again from its start, and gives the same."""
    chains = len(results.points) // (2 * len(next(iter(results.axes.values()))))
    ups, downs = results.points[::2], results.points[1::2]
    for chain in range(chains):
        legs, carried = ups[chain::chains] + downs[chain::chains][::-1], _Carried()
        if all(leg.key in results.outcomes for leg in legs):
            continue
        for number, leg in enumerate(legs):
            model = model_at(subject.name, leg, device, subject.trained)
            purpose, start = (
                (f"leg {number}", _Carried(carried.env)) if number else ("evaluation", None)
            )
            metrics = Evaluation(roll_out(model, purpose, [carried.watch], None, start)).metrics
            if leg.key not in results.outcomes:
                yield leg, Outcome(metrics)


@dataclass
class _Carried:
    env: Environment[Any] | None = None

    def watch(self, step: int, env: Environment[Any], observation: Observation) -> None:
        self.env = env

    def put_in(self, env: Environment[Any], name: str) -> None:
        assert self.env is not None
        old, new = (
            [each.shape for each in tensors_of(one.state).values()] for one in (self.env, env)
        )
        if old != new or type(env) is not type(self.env) or self.env.ended().any():
            raise TorchflockError(
                f"--hysteresis: {name} cannot go on from the last value's group, for its size "
                "changes or its episodes end"
            )
        # Things, and the counts of what they did, start afresh with each value.
        if (env.box, env.arena_text) == (self.env.box, self.env.arena_text) and env.props() is None:
            env.state = self.env.state
            return
        positions, velocities = self.env.motion()
        if env.box and self.env.box:
            positions = positions * (env.box[0] / self.env.box[0])
        try:
            env.state = env.state_at(positions, velocities)
        except ValueError as reason:
            raise TorchflockError(
                f"--hysteresis: {name} cannot change its space: {reason}"
            ) from None
