"""A user's program, written against release 0.1 (commit bf30d9c). It must never need a change."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torchflock.envs.base import ENVIRONMENTS
from torchflock.flows.base import FLOWS
from torchflock.runs.evaluation import roll_out
from torchflock.runs.recipe import Recipe
from torchflock.runs.recording import Camera
from torchflock.settings import Kinded, Settings

import torchflock
from torchflock.extend import (
    Environment,
    EnvSettings,
    Interface,
    ModuleSettings,
    Observation,
    Randomness,
    register,
    reward_term,
)
from torchflock.learners.base import LEARNERS
from torchflock.plots.animation import write_gif
from torchflock.plots.scene import Scene
from torchflock.policies.base import POLICIES


@reward_term
def level(positions, velocities):
    return -positions[..., 2].var(dim=1)


@dataclass(frozen=True)
class State:
    position: torch.Tensor


class Drifters(Environment):
    def _start(self):
        return State(self.randomness.normal(3, 2))

    def _advance(self, actions):
        self.state = State(self.state.position + actions)
        return {"near": -self.state.position.norm(dim=-1)}

    def observe(self):
        return Observation(self.state.position)

    def motion(self):
        return self.state.position, torch.ones_like(self.state.position)

    def metrics(self):
        return {"far": self.state.position.norm(dim=-1).mean(1)}


@register
class DriftersSettings(EnvSettings):
    kind: str = "drifters"

    def metric_names(self):
        return ("far",)

    def interface(self):
        return Interface(3, features=2, actions=2)

    def build(self, randomness, horizon):
        return Drifters(randomness, horizon)


@register
class StraightSettings(ModuleSettings):
    kind: str = "straight"

    def module(self, interface):
        return torch.nn.Linear(interface.features, interface.actions)


short = {"train.iterations": 2, "train.steps": 4, "eval.episodes": 2, "eval.steps": 8}
recipe = torchflock.load_recipe("rotating_ball", short | {"env.reward.custom": {"level": 0.5}})
assert isinstance(recipe, Recipe)
assert (recipe.seed, recipe.env.agents, recipe.learner.kind) == (0, 35, "es")
run = torchflock.train(recipe, ["env.agents=5"], out="ball", device="cpu", progress=False)
assert run.folder == Path("ball")
assert run.evaluation.per_episode["reward"].shape == (2,)
assert torchflock.resume("ball", {"train.iterations": 3}, trust_code=True).model.iteration == 3

own = {"env": {"kind": "drifters"}, "policy": {"kind": "straight"}, "eval.targets": {}}
run = torchflock.train("rotating_ball", short | own, init=None)
assert (run.folder.parent, set(run.evaluation.metrics)) == (Path("runs"), {"far", "reward"})

model = torchflock.load("tornado", ["eval.episodes=2", "eval.steps=200"], device="cpu")
result = torchflock.evaluate(model, record=True)
assert result.metrics["rotation"]["median"] > 0.85
assert (result.trajectory.positions.shape, result.trajectory.box) == ((2, 200, 35, 3), None)
result.trajectory.save("tornado.npz")
tracks = torchflock.read_tracks("tornado.npz", fps=None, body_length=None, columns=None)
assert (tracks.agents, tracks.missing, tracks.body_length) == (35, 0, 1)
analysis = torchflock.analyze(tracks=tracks)
assert analysis.per_frame["rotation"].shape == (400,)
speeds = np.linalg.norm(result.trajectory.velocities, axis=-1)
assert np.isclose(analysis.metrics["speed"]["mean"], speeds.mean())
torchflock.render(subject=tracks, out="tornado.html")
assert torchflock.plot(model, model, out="tornado.pdf").axes

random = Randomness(seed=0, episodes=4)
env = model.recipe.env.build(random, horizon=3)
for _ in env.steps():
    transition = env.step(model.policy(env.observe(), random))
assert transition.truncated.all()
transition.reward.sum().backward()
assert all(each.grad is not None for each in model.policy.parameters())

flock = torchflock.parallel_env("box_flock", {"env.agents": 5})
flock.reset(seed=0)
assert len(flock.step(dict.fromkeys(flock.agents, 3))[1]) == 5

try:
    torchflock.load("tornadoo")
except torchflock.TorchflockError as error:
    refusal = str(error)
assert "tornado" in refusal

camera = Camera(model, attention=False)
roll_out(model, "evaluation", [camera], episodes=1)
frames = [Scene(camera.trajectory(), "tornado").draw(0)]
write_gif(frames, frames, Path("tornado.gif"))
for registry in (ENVIRONMENTS, FLOWS, LEARNERS, POLICIES):
    assert all(issubclass(registry[kind], Kinded) for kind in registry)
assert issubclass(Kinded, Settings)
print("finished with", torchflock.__version__)
