"""The public names, which every later release has to keep."""

import inspect

import pytest

import torchflock
from tests.support import ROOT, tiny


@pytest.mark.parametrize("name", sorted(set(torchflock.__all__) - {"TorchflockError"}))
def test_the_manual_gives_each_functions_true_signature(name):
    signature = inspect.signature(getattr(torchflock, name))
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    written = str(inspect.Signature(plain)).replace("'", '"')
    assert f"`{name}{written}`" in (ROOT / "docs/python.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "others"), [("evaluate", []), ("plot", []), ("render", ["a.gif"]), ("analyze", [])]
)
def test_a_name_in_place_of_an_object_says_what_to_call(name, others):
    with pytest.raises(torchflock.TorchflockError, match=f"{name} takes what .* not a str"):
        getattr(torchflock, name)("tornado", *others)


def test_every_result_has_a_short_repr():
    run = torchflock.train("box_flock", tiny("box_flock"), out=False)
    result = torchflock.evaluate(run.model, record=True)
    analysis = torchflock.analyze(result)
    for each in (
        run,
        run.model,
        run.model.recipe,
        result,
        result.trajectory,
        analysis,
        analysis.tracks,
    ):
        assert repr(each).startswith(f"<{type(each).__name__}")
        assert len(repr(each)) < 250
