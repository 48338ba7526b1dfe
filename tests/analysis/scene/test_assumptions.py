"""Measured scenes with another model, known parameters or a height, on the twin's samples."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import spadelab
from spadelab import Flag, InputError
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.assumptions import UNPLACED_HEIGHT
from spadelab.analysis.scene.height import measured_height
from spadelab.bench.config import load_bench
from spadelab.cli.commands import app
from spadelab.inference.responses.curves import Curves
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.sequencer.schedule import schedule
from support.sample_cases import plan_of, with_modes
from support.twin_runs import record

PAIR = [{"x": -0.1, "share": 0.3}, {"x": 0.1, "share": 0.7, "source": 2}]
MODES = ("HG00", "HG10", "HG20", "HG30", "HG10_2nd", "HG20_2nd", "HG30_2nd")


def measure(label, **keys):
    return {"kind": "measure", "label": label, "bins": 200, **keys}


def sample(*points):
    return {"kind": "sample", "points": list(points)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    plan = plan_of(["lone", "raised", "companion", "triple"], seed=1, repeats=1).model_dump()
    *steps, anchors = plan["steps"]
    third = [each | {"share": 0.97 * each["share"]} for each in PAIR] + [
        {"x": 0.2, "share": 0.03, "source": 2}
    ]
    steps += [{"kind": "place", "d": 0.2, "c": 0.0}, measure("placed"), measure("alone", source=2)]
    steps += [measure("known", known={"c": [0, 0.002]}), measure("wrong", known="c=0.03")]
    steps += [measure("not one", model="single"), measure("asked", prompt="Put it in."), measure("after")]
    steps += [sample(*third), measure("third", height=0), anchors]
    return record(make_plan(plan | {"steps": steps}), tmp_path_factory.mktemp("samples"), with_modes(*MODES))


@pytest.fixture(scope="module")
def scenes(run):
    return {scene.data.label: scene for scene in run.analyse().scenes}


@pytest.mark.parametrize("label", ["lone", "raised", "companion", "triple", "known", "alone"])
def test_the_interval_covers_the_truth_and_the_budget_adds_up_to_it(scenes, label):
    scene = scenes[label].shown
    assert (scene.flags, all(scene.determined)) == ((), True)
    assert ((scene.low <= scene.true) & (scene.true <= scene.high)).all()
    combined = np.linalg.norm(list(scene.budget.values()), axis=0)
    assert (scene.high - scene.low) / 2 == pytest.approx(1.96 * combined, rel=0.25)


def test_the_sources_are_counted(scenes):
    assert [scenes[label].sources.sources for label in ("lone", "companion", "triple")] == [1, 2, 3]
    d, faintest = scenes["lone"].sources.single.companion_limit
    assert faintest[np.abs(d).argmax()] < 0.02


def test_a_lone_source_that_is_fitted_as_a_pair_gets_its_position(scenes):
    reported = ReportedScene.of(scenes["alone"])
    assert reported.x_low < reported.x_true < reported.x_high
    assert "x = 0.1" in repr(reported)
    assert "not determined" not in repr(reported)


def test_no_parameter_is_determined_beside_the_flag_undetermined(run):
    flagged = [each for each in run.analyse(MODES[:5]).scenes if Flag.UNDETERMINED in each.flags]
    assert flagged
    assert not any(any(each.determined) for each in flagged)


def test_what_the_data_contradict_is_flagged(scenes):
    assert Flag.CONTRADICTED in scenes["wrong"].flags
    assert Flag.CONTRADICTED in scenes["not one"].flags


def test_only_a_scene_that_the_bench_placed_has_no_height(scenes):
    heights = [scenes[label].data.assumed.height for label in ("raised", "placed", "asked", "after")]
    assert heights == [UNPLACED_HEIGHT, 0, UNPLACED_HEIGHT, UNPLACED_HEIGHT]
    assert not scenes["placed"].budget["sample"].any()
    assert scenes["raised"].budget["sample"].all()
    assert scenes["known"].budget["sample"][1] > 0


def test_a_raised_pair_is_missed_without_its_height(run):
    scene = run.assuming(height=0).analyse().scenes[1]
    assert scene.flags or ((scene.true < scene.low) | (scene.high < scene.true)).any()


def test_a_further_source_moves_the_result_as_stated(run):
    scenes = {scene.data.label: scene for scene in run.analyse(MODES[:5]).scenes}
    placed, further = scenes["placed"], scenes["placed"].departures[0]
    assert further.description in " ".join(placed.statement)
    moved = scenes["third"].best[0] - 0.2
    assert moved > 5 * (placed.high - placed.best)[0]
    assert moved < 1.2 * abs(further.shift["d"]) < 3 * moved


def test_hg01_brackets_the_height_whatever_its_phase():
    curves = Curves(("HG00", "HG01"), Curves.ideal(modes=MODES[:2]).sources)
    for phase in np.linspace(0, np.pi, 5):
        on_axis, raised = (0.5 * np.array([1, abs(0.01 * np.exp(1j * phase) + y) ** 2]) for y in (0, 0.04))
        height = measured_height(curves, on_axis, raised)
        assert 0.015 < height.low <= 0.04 <= height.high < 0.065


def test_json_csv_and_the_summary_have_each_models_columns(run, tmp_path):
    command = ["analyze", str(run.path), "--json", "--csv", str(tmp_path / "all.csv")]
    rows = {each["label"]: each for each in json.loads(CliRunner().invoke(app, command).stdout)["scenes"]}
    assert rows["lone"]["x_low"] < rows["lone"]["x_best"] < rows["lone"]["x_high"]
    assert (rows["lone"]["d_best"], set(rows["lone"]["budget"])) == (None, {"x"})
    assert rows["triple"]["x2_determined"]
    assert rows["known"]["known"] == {"c": [0, 0.002]}
    assert "c = 0 ± 0.002" in rows["known"]["assumptions"]
    for table in (tmp_path / "all.csv", run.path / "summary.csv"):
        assert all(name in table.read_text(encoding="utf-8") for name in ("x_best", "p3_high"))


def test_a_stored_run_takes_other_assumptions_and_keeps_its_own(run):
    placed = run.assuming(known="c=0")
    placed.scenes = [each for each in placed.scenes if each.label == "placed"]
    assert placed.table[["c_best", "known"]].to_numpy().tolist() == [[0.0, "c = 0"]]
    assert not run.scenes[4].assumed.model.known


def test_a_scenes_own_curves_serve_another_estimator(run, scenes):
    scene = scenes["placed"]
    errors = [
        abs(spadelab.estimate(curves, scene.data.fractions).d.mean() - scene.true[0])
        for curves in (run.scene_curves(scene.data.index), run.calibrations[0].curves)
    ]
    assert errors[0] < min(1e-3, errors[1] / 2)


def scheduled(config=None, **keys):
    plan, warnings = load_plan("starter").model_dump(), []
    plan = make_plan(plan | {"steps": [*plan["steps"][:-1], {"kind": "measure", **keys}]})
    schedule(plan, config or load_bench("sim"), warnings=warnings)
    return warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "tripel"}, "Did you mean triple"),
        ({"known": {"x": 0}}, "The model pair has no parameter 'x'"),
        ({"known": {"d": 64}}, "beyond the calibrated 0.3 w0"),
        ({"known": {"p": [0.5, 0.1, 3]}}, "a number and its standard uncertainty"),
        ({"height": -0.03}, "has no sign"),
        ({"height": "3 um"}, "should be a number in w0"),
        ({"model": "triple", "config": with_modes(*MODES[:3], "HG01", "HG10_2nd")}, "1 more known parameter"),
    ],
)
def test_a_plan_that_cannot_be_fitted_is_refused_with_the_remedy(keys, message):
    with pytest.raises(InputError, match=message):
        scheduled(**keys)


def test_modes_that_hardly_see_a_triple_give_a_warning():
    assert "design --model triple" in scheduled(model="triple")[0]
    assert not scheduled(with_modes(*MODES), model="triple")
    assert not scheduled(model="single")


def test_the_command_line_gives_a_plan_its_assumptions():
    plan = load_plan("watch").assuming({"known": "c=0.02", "height": 0.01})
    assert [(each["known"], each["height"]) for each in plan.steps[-2:]] == [({"c": 0.02}, 0.01)] * 2
    with pytest.raises(InputError, match="no step that takes model"):
        load_plan("quick").assuming({"model": "single"})
