from dataclasses import dataclass

import pytest
import torch
from torch import nn

from torchflock.config.recipe_file import load_recipe
from torchflock.core.environment import Environment, EnvSettings, Interface, Observation
from torchflock.core.errors import TrainingDiverged
from torchflock.core.randomness import CPU
from torchflock.core.ranks import Ranks
from torchflock.learners.base import Task
from torchflock.learners.es import EsSettings, centred_ranks
from torchflock.policies.base import Policy
from torchflock.rollouts.model import new_policy
from torchflock.training.runs import train

PEAK = torch.linspace(-1, 1, 10)


class Point(Policy):
    """Its action is its parameters."""

    def __init__(self):
        super().__init__()
        self.point = nn.Parameter(torch.zeros(10))

    def actor(self, randomness, population=None):
        return lambda _: population.repeat_interleave(randomness.episodes, dim=0)


@dataclass(frozen=True)
class Marks:
    start: torch.Tensor
    steps: torch.Tensor


class Landscape(Environment):
    def __init__(self, settings, randomness, horizon):
        self.height = settings.height
        super().__init__(randomness, horizon)

    def _start(self):
        return Marks(self.randomness.uniform(), torch.zeros(self.worlds))

    def _advance(self, actions):
        self.state = Marks(self.state.start, self.state.steps + 1)
        return {"height": self.height(actions, self.state)[:, None]}

    def observe(self):
        return Observation(torch.zeros(self.worlds, 1, 1))

    def motion(self):
        raise NotImplementedError

    def metrics(self):
        return {}


class LandscapeSettings(EnvSettings):
    kind: str = "landscape"
    height: object

    def metric_names(self):
        return ()

    def interface(self):
        return Interface(1, 1, 10)

    def build(self, randomness, horizon):
        return Landscape(self, randomness, horizon)


def evolve(height, generations, **settings):
    policy = Point()
    learner = EsSettings(weight_decay=0, **settings).build(policy, 0, Ranks(CPU))
    for clock in range(generations):
        report = learner.iterate(Task(LandscapeSettings(height=height), 1, clock))
    return policy.point.detach(), report


def bowl(points, _):
    return -(points - PEAK).square().sum(-1)


@pytest.mark.parametrize("settings", [{}, {"shaping": "raw", "optimizer": "sgd"}, {"episodes": 3}])
def test_climbs_to_a_known_peak(settings):
    point, _ = evolve(bowl, 200, decay_iterations=150, decay_to=0.05, **settings)
    torch.testing.assert_close(point, PEAK, atol=0.02, rtol=0)


def test_the_plain_update_estimates_the_gradient():
    plain = {"shaping": "raw", "optimizer": "sgd", "learning_rate": 1, "population": 40_000}
    point, _ = evolve(lambda points, _: points @ PEAK, 1, **plain)
    torch.testing.assert_close(point, PEAK, atol=0.05, rtol=0)


def test_ranks_share_ties_and_put_nan_last():
    ranks = centred_ranks(torch.tensor([3.0, torch.nan, 7.0, 3.0, -1e30]))
    assert ranks.tolist() == [0.125, -0.5, 0.5, 0.125, -0.25]


@pytest.mark.parametrize("shaping", ["ranks", "raw"])
def test_learns_despite_one_nan_a_generation(shaping):
    def spoilt(points, state):
        return bowl(points, state).index_fill(0, torch.tensor(5), torch.nan)

    point, report = evolve(spoilt, 200, decay_iterations=150, decay_to=0.05, shaping=shaping)
    torch.testing.assert_close(point, PEAK, atol=0.05, rtol=0)
    assert report.scalars["train/reward"] > -0.05


def test_stops_when_every_member_is_nan():
    with pytest.raises(TrainingDiverged, match="finite reward"):
        evolve(lambda points, _: points[:, 0] * torch.nan, 1)


def test_members_share_starts_of_which_three_in_four_are_pooled():
    seen = []

    def watch(points, state):
        seen.append(state)
        return bowl(points, state)

    evolve(watch, 200, population=4, episodes=2)
    assert all((state.start.view(4, 2) == state.start[:2]).all() for state in seen)
    continued = torch.stack([state.steps[:2] > 1 for state in seen])
    assert continued.float().mean().item() == pytest.approx(0.75, abs=0.07)


def test_scaling_by_fan_in_shrinks_the_first_step_of_wide_layers():
    recipe = load_recipe(
        "rotating_ball_paper", ["env.agents=4", "policy.hidden=[32,8]", "learner.weight_decay=0"]
    )
    policy = new_policy(recipe, CPU)
    before = [layer.weight.clone() for layer in policy.pair_module.layers]
    recipe.learner.build(policy, 0, Ranks(CPU)).iterate(Task(recipe.env, 5, 0))
    steps = [
        (layer.weight - old).abs().median().item()
        for layer, old in zip(policy.pair_module.layers, before, strict=True)
    ]
    # Adam's first step is the learning rate itself.
    assert steps == pytest.approx(
        [recipe.learner.learning_rate * each for each in (1, 0.5, 1)], rel=1e-3
    )


def test_schedules_hold_their_final_value():
    _, report = evolve(bowl, 8, decay_iterations=4)
    assert report.scalars["learner/sigma"] == pytest.approx(0.2 * 0.15)


def test_a_small_school_learns_to_gather_and_circle():
    overrides = ["env.agents=12", "train.iterations=120", "learner.decay_iterations=120"]
    # On one episode a generation, so few fish split into opposing lanes in about one run of five.
    overrides += ["learner.episodes=3", "eval.steps=200", "eval.every=120"]
    run = train("rotating_ball", overrides, progress=False)
    assert run.evaluation.metrics["radius"]["median"] < 2
    assert run.evaluation.metrics["rotation"]["median"] > 0.6
