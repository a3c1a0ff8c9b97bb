"""Checkpoints written in format 1 must open whole for ever. Never regenerate these files."""

import shutil
from pathlib import Path

import pytest
import torch

from tests.support import assert_identical
from torchflock import evaluate, load, resume
from torchflock.core.randomness import CPU
from torchflock.core.ranks import Ranks
from torchflock.rollouts.checkpoint import read_checkpoint
from torchflock.training.loop import Trainer

STORED = Path(__file__).with_name("format_1")
LEARNERS = ["es", "tabular", "dqn"]


def assert_kept(stored, current):
    """Every stored setting still has its value; later versions may have added more."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_kept(value, current[key])
    elif isinstance(stored, list):
        for pair in zip(stored, current, strict=True):
            assert_kept(*pair)
    else:
        assert stored == current


@pytest.mark.parametrize("learner", LEARNERS)
def test_it_opens_whole(learner):
    path = STORED / f"{learner}.pt"
    stored, model = torch.load(path, weights_only=True), load(path)
    assert (stored["version"], stored["recipe"]["learner"]["kind"]) == (1, learner)
    assert_kept(stored["recipe"], model.recipe.to_dict())
    assert_identical(dict(model.policy.state_dict()), stored["policy"])
    trainer = Trainer("", model.recipe, Ranks(CPU))
    trainer.restore(read_checkpoint(path), "")
    assert_identical(trainer.learner.state_dict(), stored["training"]["learner"])
    assert evaluate(model).metrics["polarization"]["mean"] > 0


@pytest.mark.parametrize("learner", LEARNERS)
def test_it_resumes(learner):
    Path("run").mkdir()
    before = read_checkpoint(Path(shutil.copy(STORED / f"{learner}.pt", "run/last.pt")))
    resume("run", ["train.iterations=6"])
    after = read_checkpoint(Path("run/last.pt"))
    assert (before.iteration, after.iteration) == (4, 6)
    assert not all(torch.equal(value, after.policy[name]) for name, value in before.policy.items())
