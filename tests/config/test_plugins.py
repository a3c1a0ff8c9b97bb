import json
from pathlib import Path

import pytest

from tests.support import ROOT, forget_plugins
from torchflock import TorchflockError, load, load_recipe, resume, train

SHORT = ["train.iterations=1", "train.steps=3", "eval.episodes=1", "eval.steps=4"]
MARK = Path("imported")


@pytest.fixture
def forget(monkeypatch):
    """Call it to be as a new process, which has imported no plugin."""
    monkeypatch.setattr("torchflock.training.board.Board.pictures", lambda *_: None)

    def run():
        MARK.unlink(missing_ok=True)
        forget_plugins()

    return run


def example(name, extra="open('imported', 'w').close()\n"):
    """A copy in a folder of its own, whose code leaves a mark when it is run."""
    Path("mine").mkdir()
    Path(f"mine/{name}.py").write_text((ROOT / f"examples/{name}.py").read_text() + extra)
    Path(f"mine/{name}.yaml").write_text((ROOT / f"examples/{name}.yaml").read_text())
    return f"mine/{name}.yaml"


def test_a_checkpoint_with_its_own_reward_opens_without_running_it(forget, cli):
    folder = train(example("two_rings"), SHORT).folder
    forget()
    without = cli("eval", folder, "--json")
    assert "leaves out two_rings" in without.err
    with pytest.raises(TorchflockError, match=r"two_rings\.py; if you trust it, add --trust-code"):
        resume(folder, ["train.iterations=2"])
    assert not MARK.exists()

    trusted = cli("eval", folder, "--json", "--trust-code")
    assert MARK.exists()
    metrics, whole = (json.loads(each.out)["metrics"] for each in (without, trusted))
    assert metrics["rotation"] == whole["rotation"]
    assert metrics["reward"]["mean"] > whole["reward"]["mean"]


def test_a_checkpoint_with_its_own_environment_needs_trust_or_a_named_file(forget):
    folder = train(example("own_world"), SHORT).folder
    forget()
    with pytest.raises(TorchflockError, match="--trust-code"):
        load(folder, ["env.agents=3"])
    assert not MARK.exists()
    assert resume(folder, ["train.iterations=2"], trust_code=True).folder == folder
    forget()
    Path("mine").rename("moved")
    assert load(folder, ["plugins=[moved/own_world.py]"]).recipe.env.kind == "walkers"


@pytest.mark.parametrize(
    ("extra", "overrides", "cause"),
    [
        ("1 / 0\n", [], r"two_rings\.py, line 20: ZeroDivisionError"),
        ("", ["env.reward.custom={two_ring: 1}"], "did you mean 'two_rings'"),
        ("", ["plugins=[absent.py]"], "not a Python file"),
        ("@reward_term\ndef two_rings(x, v): return x", [], r"must return \[schools\]"),
    ],
)
def test_faults_in_a_plugin_are_named(forget, extra, overrides, cause):
    with pytest.raises(TorchflockError, match=cause):
        train(example("two_rings", extra), [*SHORT, *overrides])


def test_a_built_in_kind_cannot_be_replaced(forget):
    clash = "@register\nclass Mine(LinearSettings):\n    kind: str = 'modular'\n"
    with pytest.raises(TorchflockError, match="'modular' is taken"):
        load_recipe(example("own_world", clash))
