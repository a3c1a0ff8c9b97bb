"""Keeping frames of a rollout."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchflock.envs.base import Environment, Observation
from torchflock.plots.portrait import Portrait
from torchflock.randomness import CPU
from torchflock.runs.devices import require_memory
from torchflock.runs.model import Model
from torchflock.trajectory import Attention, Trajectory

_ATTENDED = 12
# Attention is found from an agents × agents table.
_MOST_AGENTS_WITH_ATTENTION = 1000
_PORTRAIT_FRAMES = 60


class Recorder:
    """A watcher that keeps the motion of the first `episodes` worlds at the given steps."""

    def __init__(
        self, model: Model, episodes: int, steps: range | None = None, attention: bool = False
    ) -> None:
        self.model = model
        self.episodes = episodes
        self.steps = range(model.recipe.eval.steps) if steps is None else steps
        agents = model.recipe.env.interface().agents
        self.wants_attention = attention
        # Two vectors of three floats an agent, held twice while the frames are stacked.
        needed = 48.0 * episodes * len(self.steps) * agents
        require_memory(needed, CPU, ["eval.episodes", "eval.steps", "env.agents"])
        self.frames: list[tuple[Tensor, ...]] = []
        self.meaning = ""

    def __call__(self, step: int, env: Environment[Any], observation: Observation) -> None:
        if step not in self.steps:
            return
        self.dt, self.box, self.highlighted = env.dt * self.steps.step, env.box, env.highlighted
        frame: tuple[Tensor, ...] = env.motion()
        if self.wants_attention and frame[0].shape[1] <= _MOST_AGENTS_WITH_ATTENTION:
            weights, self.meaning = self.model.policy.attention(observation), "attention"
            if weights is None:
                weights, self.meaning = env.perceived(), env.perception
            if weights is not None:
                frame += tuple(weights.topk(min(_ATTENDED, weights.shape[-1])))
        self.frames.append(tuple(part[: self.episodes].cpu().clone() for part in frame))

    def trajectory(self) -> Trajectory:
        parts: list[np.ndarray] = [
            torch.stack(part, dim=1).numpy() for part in zip(*self.frames, strict=True)
        ]
        attention = Attention(parts[3], parts[2], self.meaning) if parts[2:] else None
        settings = self.model.recipe.env
        units = (settings.length_unit, settings.time_unit)
        return Trajectory(
            parts[0], parts[1], self.dt, self.box, *units, attention, self.highlighted
        )


class Sitting(Recorder):
    """Gathers what a picture of the policy needs from the measured part of one episode."""

    def __init__(self, model: Model) -> None:
        settings = model.recipe.eval
        stride = max(1, (settings.steps - settings.first_measured_step) // _PORTRAIT_FRAMES)
        super().__init__(model, 1, range(settings.first_measured_step, settings.steps, stride))
        self.features: list[Tensor] = []

    def __call__(self, step: int, env: Environment[Any], observation: Observation) -> None:
        super().__call__(step, env, observation)
        if step in self.steps:
            self.features.append(observation.features[0].clone())

    def portrait(self) -> Portrait:
        model = self.model
        features = torch.stack(self.features)
        return Portrait(model.name, model.recipe.env, model.policy, self.trajectory(), features)
