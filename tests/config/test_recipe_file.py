import math
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torchflock.config.recipe import Recipe
from torchflock.config.recipe_file import load_recipe, recipe_text
from torchflock.core.errors import TorchflockError

CLEAN = """\
# Café at 20 °C
env:
  kind: school
  agents: 35
policy:
  kind: modular
learner:
  kind: es
  learning_rate: 0.05
train:
  iterations: 10
"""


def load(text, *overrides, name="r.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_recipe(name, overrides)


def refusal(text, *overrides):
    with pytest.raises(TorchflockError) as caught:
        load(text, *overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "typed", "expected"),
    [
        ("learner.learning_rate", "1e-3", 0.001),
        ("learner.learning_rate", "'0.25'", 0.25),
        ("learner.learning_rate", ".5", 0.5),
        ("train.iterations", "1e3", 1000),
        ("train.iterations", "1_000", 1000),
        ("train.iterations", '"12"', 12),
        ("train.iterations", "010", 10),
        ("env.flat_start", "True", True),
        ("env.flat_start", "yes", True),
        ("env.flat_start", "off", False),
        ("learner.kind", "ES", "es"),
        ("policy.symmetry", "Average", "average"),
        ("policy.hidden", "[100,30]", (100, 30)),
        ("env.max_elevation", "45deg", math.pi / 4),
    ],
)
def test_values_mean_the_obvious_in_files_and_overrides(key, typed, expected):
    section, name = key.split(".")
    lines = [line for line in CLEAN.splitlines(True) if not line.startswith(f"  {name}: e")]
    text = "".join(line for line in lines if name == "kind" or not line.startswith(f"  {name}:"))
    in_file = load(text.replace(f"{section}:\n", f"{section}:\n  {name}: {typed}\n"))
    for recipe in (in_file, load(CLEAN, f"{key}={typed}")):
        value = getattr(getattr(recipe, section), name)
        assert value == expected
        assert type(value) is type(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_line_endings_and_odd_paths(encoding, newline):
    text = CLEAN.replace("\n", newline)
    assert load(text, name="mon école.yml", encoding=encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("learning_rate", "learning_rat", ["line 9", "did you mean 'learning_rate'"]),
        ("kind: school", "kind: shcool", ["line 3", "did you mean 'school'"]),
        ("kind: school", "knid: school", ["line 3", "did you mean 'kind'"]),
        ("  kind: school\n", "", ["line 2", "env.kind: is missing"]),
        ("policy:", "polcy:", ["line 5", "did you mean 'policy'"]),
        ("agents: 35", "agents: 35\n  agents: 36", ["line 5", "already given on line 4"]),
        ("  agents", "\tagents", ["line 4", "tab"]),
        ("0.05", "0,05", ["line 9", "comma"]),
        ("0.05", ".nan", ["line 9", "finite"]),
        ("0.05", "NaN", ["line 9", "finite"]),
        ("0.05", "1e999", ["line 9", "finite"]),
        ("0.05", "", ["line 9", "has no value"]),
        ("35", "-3", ["line 4", "env.agents", "greater than or equal to 1"]),
        ("35", "3.5", ["line 4", "whole number"]),
        ("35", "true", ["line 4", "not a finite number"]),
        ("35", "1e99", ["line 4", "too large"]),
        ("35", "!!python/object/apply:os.mkdir [made]", ["line 4", "tag"]),
        ("35", "[" * 5000, ["line 4", "nested"]),
        ("35", "35\n---\nseed: 1", ["line 6", "second document"]),
        ("kind: modular", "kind: mlp", ["line 6", "cannot drive", "env.retina"]),
        ("kind: es", "kind: es\n  population: 7", ["line 9", "even"]),
        ("10\n", "10\neval: {targets: {rotaton: {min: 1}}}", ["line 12", "'rotation'"]),
        (CLEAN, "# nothing\n", ["empty"]),
        (CLEAN, "just words", ["needs sections"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_mistakes_are_refused_with_place_and_cause(old, new, expected):
    message = refusal(CLEAN.replace(old, new))
    assert message.startswith("r.yaml")
    assert all(part in message for part in expected), message
    assert not Path("made").exists()


def test_exploding_aliases_and_huge_files_are_refused_at_once():
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    started = time.process_time()
    assert "more than 10000 values" in refusal("\n".join(["a0: &a0 x", *levels]))
    assert "over 1 MB" in refusal(CLEAN + "#" * 1_000_000)
    assert time.process_time() - started < 2


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("env.agent=3", "did you mean 'agents'"),
        ("evn.agents=3", "did you mean 'env'"),
        ("env.agents", "KEY=VALUE"),
        ("env.agents=0", "greater than or equal to 1"),
        ("env.agents.x=1", "single value"),
        ("policy.hidden=[1,2", "not valid YAML"),
        ("policy.hidden=16", "needs a list"),
    ],
)
def test_a_bad_override_is_named(override, expected):
    message = refusal(CLEAN, override)
    assert message.startswith(f"override '{override}'")
    assert expected in message


@settings(max_examples=300)
@given(
    st.sampled_from(["", "seed=", "env=", "env.max_elevation=", "policy.hidden=", "train.stages="]),
    st.text("01.e-,:[]{}&*!|>'\"%@ \n\tpi=#?\\\x00é", max_size=10),
)
def test_any_override_gives_a_recipe_or_a_clear_error(key, value):
    try:
        outcome = load(CLEAN, key + value)
    except TorchflockError as error:
        outcome = str(error)
    assert isinstance(outcome, Recipe) or outcome.startswith(("override", "r.yaml"))


STAGED = f"""{CLEAN}\
  stages:
    - {{until: 3, steps: 7, env: {{reward: {{core: 1e-1}}}}}}
    - until: 5
      learner: {{sigma: 0.5}}
"""


def test_stages_change_only_what_they_name_and_only_while_they_last():
    recipe = load(STAGED, "env.reward.rotation=2")
    phases = [recipe.phase_at(done) for done in (0, 2, 3, 4, 5, 99)]
    assert [phase.env.reward.core for phase in phases] == [0.1, 0.1, 0.5, 0.5, 0.5, 0.5]
    assert [phase.learner.sigma for phase in phases] == [0.2, 0.2, 0.5, 0.5, 0.2, 0.2]
    assert [phase.steps for phase in phases] == [7, 7, 50, 50, 50, 50]
    assert {phase.env.reward.rotation for phase in phases} == {2}
    assert load(recipe_text(recipe)).phases == recipe.phases


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("sigma", "sigmaa", "line 15: train.stages.1.learner.sigmaa: unknown key; did you mean"),
        ("until: 5", "until: 3", "line 14: train.stages.1.until: must be later"),
        ("reward: {core: 1e-1}", "kind: match", "cannot change between stages"),
        ("sigma: 0.5", "kind: tabular", "train.stages.1.learner.kind"),
        ("reward: {core: 1e-1}", "retina: {}", "cannot change what the policy sees"),
    ],
)
def test_bad_stages(old, new, expected):
    assert expected in refusal(STAGED.replace(old, new))
