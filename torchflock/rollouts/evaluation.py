"""Rolling a policy out and measuring the group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchflock.core.environment import Environment, Observation
from torchflock.core.errors import require_type
from torchflock.core.randomness import Randomness, derive_seed
from torchflock.core.trajectory import Trajectory
from torchflock.metrics.summary import for_json, summarise_values
from torchflock.rollouts.devices import check_evaluation_fits
from torchflock.rollouts.model import Model
from torchflock.rollouts.recording import Recorder

Watcher = Callable[[int, Environment[Any], Observation], None]
"""Called after each step with its index, the environment and the new observation."""


@dataclass(frozen=True)
class Evaluation:
    per_episode: dict[str, np.ndarray]
    """Each metric's time average in each episode. `reward` is the mean reward a step."""
    trajectory: Trajectory | None = None

    @property
    def metrics(self) -> dict[str, dict[str, float]]:
        """Each metric's `mean`, `median` and `std` over the episodes."""
        return {name: summarise_values(values) for name, values in self.per_episode.items()}


def evaluate(model: Model, *, record: bool = False) -> Evaluation:
    """Measure the model on fresh episodes, as its recipe's `eval` section describes.

    The episodes follow from the recipe's seed, and are not those on which `best.pt` was chosen.
    With `record`, the result carries the trajectory.
    """
    require_type(model, Model, "evaluate takes what torchflock.load returns")
    recorder = Recorder(model) if record else None
    per_episode = roll_out(model, "evaluation", [recorder] if recorder else [])
    return Evaluation(per_episode, recorder.trajectory() if recorder else None)


@torch.no_grad()
def roll_out(
    model: Model, purpose: str, watchers: Sequence[Watcher] = (), episodes: int | None = None
) -> dict[str, np.ndarray]:
    """Per-episode metrics on the episodes that belong to `purpose`, accumulated as they run."""
    recipe, settings = model.recipe, model.recipe.eval
    check_evaluation_fits(recipe, model.device)
    seed = derive_seed(recipe.seed, purpose)
    randomness = Randomness(seed, episodes or settings.episodes, device=model.device)
    env = recipe.env.build(randomness, settings.steps)
    actor = model.policy.actor(randomness)

    totals: dict[str, Tensor] = {}
    weights: dict[str, Tensor] = {}
    reward = torch.zeros(env.worlds, dtype=torch.float64, device=env.device)
    observation, measured_steps = env.observe(), settings.measured_steps
    for step in env.steps():
        running = ~env.ended()
        transition = env.step(actor(observation))
        observation = env.observe()
        if step in measured_steps:
            reward += torch.where(running, transition.reward.mean(1), 0)
            special = env.metric_weights()
            for name, value in env.metrics().items():
                weight = running * special.get(name, 1)
                totals[name] = totals.get(name, 0) + weight * value.double()
                weights[name] = weights.get(name, 0) + weight
        for watch in watchers:
            watch(step, env, observation)
    # An episode that ended before it was ever measured has no averages.
    results = dict.fromkeys(recipe.env.metric_names(), reward * torch.nan)
    results |= {name: total / weights[name] for name, total in totals.items()}
    results |= env.outcomes() | {"reward": reward / len(measured_steps)}
    return {name: values.double().cpu().numpy() for name, values in results.items()}


def summarise(model: Model, evaluation: Evaluation) -> dict[str, Any]:
    """The object behind `--json` and `summary.json`."""
    metrics, settings = evaluation.metrics, model.recipe.eval
    return {
        "name": model.name,
        "iteration": model.iteration,
        "episodes": settings.episodes,
        "steps": settings.steps,
        "metrics": for_json(metrics),
        "targets": {
            name: target.is_met(metrics[name]["median"])
            for name, target in settings.targets.items()
        },
    }
