"""`strengths`, on simulated fish whose rule is known. benchmarks/strengths_known.py calibrates
it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.studies.swimmers import DENSE, Tank, lost_when_close
from torchflock import TorchflockError, evaluate, load, strengths
from torchflock.studies.strengths import findings
from torchflock.studies.strengths.curves import Estimate, Strength

CURVES = ("attraction", "alignment")


def measure(tank, seed=0, **options):
    return strengths(tank.record(seed), **{"fps": tank.fps, "at": DENSE[tank.kind]} | options)


def table(rows, part="value"):
    """`[2, distances]`."""
    return np.array([[row[name][part] for row in rows] for name in CURVES], float)


def assert_finds(found, tank, share=0.2):
    rows = found.summary()["curves"]
    truth = np.array(tank.curves([row["distance"] for row in rows]))
    assert found.detected
    assert np.linalg.norm(table(rows) - truth) < share * np.linalg.norm(truth)
    assert ((table(rows, "low") <= truth) & (truth <= table(rows, "high"))).mean() > 0.6


@pytest.fixture(scope="module")
def brief():
    return measure(Tank(seconds=120))


@pytest.mark.slow
@pytest.mark.parametrize(
    "tank",
    [
        Tank(delay=0.15),
        Tank(delay=0.6),
        Tank("bursts", delay=0.3),
        Tank("zonal", delay=0.3),
        Tank(dims=3, delay=0.3),
    ],
    ids=lambda tank: f"{tank.kind}-{tank.dims}d-{tank.delay}",
)
def test_it_finds_the_curves_and_the_delay(tank):
    found = measure(tank)
    assert_finds(found, tank, 0.35 if tank.kind == "bursts" else 0.2)
    assert found.delay["value"] == pytest.approx(tank.delay, abs=0.06)
    assert found.delay["low"] < tank.delay < found.delay["high"]
    assert not any(each["differs"] for each in found.summary()["individuals"])


@pytest.mark.slow
def test_the_answer_is_the_same_in_other_units_and_in_a_mirror(brief):
    points = Tank(seconds=120).record(0)[:, ::-1] * (40, -40) + (900, 300)
    other = strengths(points, fps=25, at=40 * np.array(DENSE["smooth"]))
    np.testing.assert_allclose(*(table(n.summary()["curves"]) for n in (brief, other)), atol=0.02)


def test_it_finds_the_wall_and_the_change_of_speed():
    summary = measure(Tank(chasing=0.5)).summary()
    assert [row["acceleration"]["value"] for row in summary["curves"]] == pytest.approx(
        [0.5] * 4, abs=0.2
    )
    assert all(row["attraction"]["value"] < 0 for row in summary["wall"][:2])
    assert "speed up when a neighbour is ahead" in " ".join(summary["findings"])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fill_gaps": 5}, {"smooth": 5}], ids=str)
@pytest.mark.parametrize("kind", ["smooth", "bursts"])
def test_animals_that_share_only_a_tank_show_nothing(kind, options):
    found = measure(Tank(kind, seconds=120).alone(corner=0.3), **options)
    assert not found.detected
    assert found.delay == dict.fromkeys(("value", "low", "high"))
    assert "Σ" not in found.formula
    assert found.findings[0].startswith("No response")


@pytest.mark.slow
def test_animals_that_are_lost_when_close_do_not_seem_to_repel():
    assert not strengths(lost_when_close(0), fps=25, fill_gaps=10).detected


@pytest.mark.slow
def test_a_light_is_told_from_a_neighbour_if_it_is_named():
    tank = Tank(seconds=180).alone(light=2)
    named = measure(tank, cue="5", at=[2, 3]).summary()
    assert not named["detected"]
    assert table(named["cues"]["5"]["curves"])[0] == pytest.approx([2, 2], rel=0.2)
    assert "5" not in [each["id"] for each in named["individuals"]]
    hidden = strengths(tank.record(0)[:, :5], fps=25)
    assert any("--cue" in each for each in hidden.warnings)
    assert "or to something that they share" in hidden.findings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "measure_name", "is_high"),
    [({"responds": (1, 1, 0)}, "responds", False), ({"influences": (1, 1, 3)}, "influences", True)],
)
def test_an_animal_that_differs_is_singled_out(changes, measure_name, is_high):
    animals = measure(Tank(**changes)).summary()["individuals"]
    assert [each["id"] for each in animals if each["differs"]] == ["2"]
    own = animals[2][measure_name]
    assert own["low"] > 1.3 if is_high else own["high"] < 0.4


@pytest.mark.slow
def test_where_there_are_no_data_there_is_no_number():
    row = measure(Tank(seconds=60), at=[500]).summary()["curves"][0]
    assert row["attraction"] == dict.fromkeys(("value", "low", "high"))


def test_one_animal_has_a_wall_and_no_neighbour():
    found = measure(Tank(fish=1, seconds=120))
    assert (found.detected, "No animal has a neighbour" in found.findings[0]) == (False, True)
    assert found.summary()["wall"][0]["attraction"]["high"] < 0


@pytest.mark.slow
def test_the_rule_runs_and_gives_back_its_own_strengths(brief):
    rerun = evaluate(load(brief.recipe(), {"eval.episodes": 1, "eval.steps": 3000}), record=True)
    again = strengths(rerun, at=DENSE["smooth"])
    assert_finds(again, Tank(), 0.3)
    assert again.delay["value"] == pytest.approx(0.2, abs=0.06)


@pytest.mark.slow
def test_the_command_prints_one_object_and_writes_what_was_asked(cli):
    points = Tank(seconds=60).record(0)
    frame, animal = np.indices(points.shape[:2]).reshape(2, -1)
    names = np.array(["=1+1", "b", "c", "d", "$e$"])[animal]
    rows = {"frame": frame, "id": names, "sex": np.array([*"fmfmf"])[animal]}
    pd.DataFrame(rows | dict(zip("xy", points.reshape(-1, 2).T, strict=True))).to_csv(
        "fish.csv", index=False
    )
    files = ("--out", "a.pdf", "--csv", "tables", "--recipe", "rule.yaml")
    result = cli("strengths", "fish.csv", "--fps", 25, "--at", "1,2", "--json", *files)
    found = json.loads(result.out)
    assert [row["distance"] for row in found["curves"]] == [1, 2]
    assert found["formula"].startswith("turn = Σ neighbours")
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    animals = pd.read_csv("tables/individuals.csv").set_index("id")
    assert (animals.sex["'=1+1"], animals.sex["b"]) == ("f", "m")
    assert load("rule.yaml").recipe.env.agents == 5
    assert "They align with a neighbour" in cli("strengths", "fish.csv", "--fps", 25).out


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (Tank(seconds=0.4), {}, "too (short|few)"),
        (Tank(seconds=30), {"cue": "dog"}, "dog"),
        (Tank(seconds=30), {"cue": [*"01234"]}, "--cue"),
        (Tank(seconds=30), {"at": [-1]}, "--at"),
        (Tank(seconds=30), {"arena": "blob"}, "--arena"),
        (Tank(seconds=30, speed=0, jitter=0), {}, "mostly rest"),
    ],
)
def test_bad_input_is_named(points, options, words):
    with pytest.raises(TorchflockError, match=words):
        measure(points, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 1000])
def test_a_group_that_circles_steadily_is_not_sure_to_be_late(seed):
    """These fish have no delay, and a tornado looks now as it did a second ago."""
    model = load("tornado", {"eval.episodes": 8, "eval.steps": 150, "seed": seed})
    found = strengths(evaluate(model, record=True)).summary()
    assert found["delay"]["low"] == 0
    assert found["delay"]["value"] < 0.25 or "unlike delays" in " ".join(found["warnings"])


@pytest.mark.slow
def test_a_response_of_speed_alone_has_no_delay_and_no_individuals():
    found = measure(Tank().alone(chasing=1)).summary()
    assert found["detected"]
    assert {each["measure"] for each in found["effects"]} == {"acceleration"}
    assert (found["delay"]["value"], found["individuals"]) == (None, [])
    assert "A turn comes" not in " ".join(found["findings"])


@pytest.mark.parametrize("is_detected", [True, False])
@pytest.mark.parametrize(("low", "is_hint"), [(0.05, True), (-0.05, False)])
def test_an_interval_that_leaves_out_zero_without_a_finding_is_called_a_hint(
    brief, monkeypatch, is_detected, low, is_hint
):
    monkeypatch.setattr(Strength, "at", lambda _, places: [Estimate(0.4, low, 0.75)] * len(places))
    monkeypatch.setattr(findings, "effects_in", lambda *_: [])
    fitted = replace(brief.fitted, detected=is_detected)
    denial = findings.Words(fitted, "BL", "s").findings()[1]
    assert f"0.40 rad/s ({low} to 0.75)" in denial
    assert ("only a hint" in denial) == is_hint
