"""The path that a GPU takes.

Meta tensors have shapes and a device but no values. So on them, a step that reads a value (which
on a GPU would make the host wait) fails, and one that mixes in a CPU tensor is caught below.
"""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.support import assert_same_run, tiny
from torchflock import evaluate, kernels, load, resume, train
from torchflock.config import shipped
from torchflock.config.recipe_file import load_recipe
from torchflock.core.randomness import CPU, Randomness
from torchflock.core.ranks import Ranks
from torchflock.core.states import map_tensors
from torchflock.geometry import chunks
from torchflock.learners.base import Task
from torchflock.rollouts.model import new_policy
from torchflock.systems.plume.environment import Plume
from torchflock.systems.plume.flows import turbulent
from torchflock.systems.plume.flows.navier_stokes import Solver, SolverSettings

META = torch.device("meta")
RECIPES = {name: load_recipe(name) for name in shipped.recipes()}
# Qhull needs the positions on the host at every step.
ON_DEVICE = [name for name, recipe in RECIPES.items() if recipe.env.kind != "open_flock"]
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


class OneDevice(TorchDispatchMode):
    """Fails on any operation, copies included, that has a CPU tensor other than a scalar."""

    operations = 0
    largest = 0

    def __init__(self, device):
        super().__init__()
        self.device = device

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        for tensor in filter(torch.is_tensor, tree_leaves((arguments, options, result))):
            assert tensor.device == self.device or tensor.dim() == 0, operation
            self.largest = max(self.largest, tensor.numel())
        self.operations += 1
        return result


@pytest.fixture
def meta(monkeypatch):
    """Lets environments be built on the meta device, which has no generator and no values."""
    monkeypatch.setattr("torchflock.core.randomness.seeded", lambda *_: torch.Generator())
    monkeypatch.setattr(Plume, "_wait_for_odor", lambda _, state, __: state)
    monkeypatch.setattr("torchflock.systems.plume.odor.Odor.steps_to_develop", 0)
    history = turbulent._history
    monkeypatch.setattr(
        turbulent, "_history", lambda settings, device: history(settings, CPU).to(device)
    )


def small(name, *overrides):
    substeps = ["env.substeps=2"] if RECIPES[name].env.kind == "plume" else []
    return load_recipe(name, [*tiny(name), *substeps, *overrides])


@pytest.mark.parametrize("name", ON_DEVICE)
@torch.no_grad()
def test_a_step_stays_on_the_device_and_never_waits_for_it(meta, name):
    recipe = small(name)
    env = recipe.env.build(Randomness(0, 2, device=META), 2)
    actor = new_policy(recipe, META).actor(env.randomness)
    with OneDevice(META) as watch:
        assert env.step(actor(env.observe())).reward.is_meta
        assert all(term.is_meta for term in env.play(actor).values())
    assert watch.operations > 50


@pytest.mark.parametrize("name", ["box_flock", "box_flock_dqn", "rotating_ball"])
def test_an_iteration_first_waits_when_its_episode_is_over(meta, monkeypatch, name):
    recipe, envs = small(name), []
    build = type(recipe.env).build
    monkeypatch.setattr(
        type(recipe.env), "build", lambda *given: envs.append(build(*given)) or envs[-1]
    )
    learner = recipe.learner.build(new_policy(recipe, META), 0, Ranks(META))
    if name == "rotating_ball":
        monkeypatch.setattr(learner, "_start_from_pool", lambda _: None)
    with pytest.raises(RuntimeError, match="meta") as caught:
        learner.iterate(Task(recipe.env, 8, 0))
    waiting = [entry for entry in caught.traceback if "torchflock" in entry.path.parts[-4:-1]][-1]
    place = ("training_scalars", "tolist") if name == "rotating_ball" else ("iterate", "isfinite")
    assert waiting.name == place[0]
    assert place[1] in str(waiting.statement)


def test_a_gradient_window_stays_on_the_device_and_never_waits_for_it(meta):
    recipe = small("tornado_gradient")
    policy = new_policy(recipe, META)
    env = recipe.env.build(Randomness(0, 2, device=META), 3)
    env.prepare_for_gradients(0.1)
    with OneDevice(META), kernels.first_derivatives_only():
        sum(env.play(policy.actor(env.randomness)).values()).sum().backward()
    assert all(each.grad.is_meta for each in policy.parameters())


def test_the_solver_stays_on_the_device():
    solver = Solver(SolverSettings(), META)
    with OneDevice(META):
        assert solver.step(solver.at_rest()).is_meta


def test_the_watch_catches_a_stray_tensor(meta):
    env = small("rotating_ball").env.build(Randomness(0, 1, device=META), 1)
    env.state = map_tensors(lambda each: torch.zeros(each.shape), env.state)
    with pytest.raises(AssertionError), OneDevice(META):
        env.observe()


@pytest.mark.parametrize("name", ["rotating_ball_paper", "rotating_ball_retina"])
@torch.no_grad()
def test_temporaries_stay_within_the_budget_however_many_worlds(meta, name):
    recipe = small(name, "env.agents=200")
    env = recipe.env.build(Randomness(0, 1, copies=200, device=META), 1)
    policy = new_policy(recipe, META)
    with OneDevice(META) as watch:
        env.play(policy.actor(env.randomness, policy.flat_parameters().expand(200, -1)))
    assert chunks.chunk_floats(META) / 4 < watch.largest <= chunks.chunk_floats(META)


@needs_cuda
@pytest.mark.parametrize("name", [name for name, recipe in RECIPES.items() if recipe.learner])
def test_training_on_cuda_resumes_exactly_and_opens_on_the_cpu(name):
    train(name, tiny(name, 2), out="split", device="cuda")
    resume("split", ["train.iterations=4"], device="cuda")
    train(name, tiny(name, 4), out="whole", device="cuda")
    assert_same_run("split", "whole")
    assert resume("split", ["train.iterations=5"], device="cpu").model.device == CPU


@needs_cuda
@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("tornado", "rotation"),
        ("box_flock", "cost"),
        ("senses_3d", "polarization"),
        ("plume", "search_time"),
    ],
)
def test_cuda_gives_the_statistics_of_the_cpu(name, metric):
    cpu, cuda = (
        evaluate(load(name, device=each)).metrics[metric]["median"] for each in ("cpu", "cuda")
    )
    assert cuda == pytest.approx(cpu, abs=0.04)
