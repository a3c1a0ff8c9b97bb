"""What the two studies of the box flock share."""

from pathlib import Path

import numpy as np
import torch
from lab import Case, Result

import torchflock
from torchflock.core.randomness import CPU
from torchflock.rollouts.model import Model, new_policy


def taught(case: Case, _: Path) -> Result:
    """The metrics when every learner follows the teacher's rule."""
    recipe = torchflock.load_recipe(case.source, case.overrides)
    table, env = new_policy(recipe, CPU), recipe.env
    wanted = env.teacher_actions(torch.arange(env.states))
    table.values[:] = torch.nn.functional.one_hot(wanted, env.actions)
    return torchflock.evaluate(Model(case.source, recipe, table, 0, CPU)).per_episode


def mean_policy(run: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In degrees: each state's angle, the best turn of the learners' mean table, the teacher's."""
    model = torchflock.load(str(run["folder"]))
    env, table = model.recipe.env, model.policy
    tried = table.visits > 0
    values = ((table.values * tried).sum(0) / tried.sum(0)).nan_to_num(-torch.inf)
    turns = env.action_angles().rad2deg()
    best = torch.where(tried.any(0).any(-1), turns[values.argmax(-1)], torch.nan)
    wanted = turns[env.teacher_actions(torch.arange(env.states))]
    return env.state_angles().rad2deg().numpy(), best.numpy(), wanted.numpy()
