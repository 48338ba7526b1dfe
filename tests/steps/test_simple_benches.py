"""Benches that lack a part run an ordinary plan, and their budget shows what the part's absence costs."""

import pytest
from pydantic import ValidationError

from spadelab.analysis.calibration.measured import CurvesFrom
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.bench.bench import Backend
from spadelab.bench.doctor import Severity, examine
from spadelab.errors import InputError
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.schedule import schedule
from support.simple_benches import CASES, QUADRANT, SECOND, SYMMETRIC, bench_without, ordinary_plan
from support.twin_runs import record

SCAN = {"kind": "scan", "d_from": 0.2, "d_points": 1, "c_from": 0.0, "c_points": 1, "anchor_every": 1}


def one_scene(config, out, p=0.3, align=False, **scan):
    run = record(ordinary_plan(config, SCAN | scan, p=p, align=align, step=0.05), out / "run", config)
    (scene,) = run.analyse().scenes
    assert not scene.faults
    assert not run.damaged
    return run, scene


def covers(scene, parameter):
    return scene.low[parameter] <= scene.data.true[parameter] <= scene.high[parameter]


def largest_line(scene, parameter):
    return max(scene.budget, key=lambda line: scene.budget[line][parameter])


def test_without_a_total_only_p_pays_for_the_unknown_coupling(tmp_path):
    _, scene = one_scene(bench_without("total"), tmp_path)
    assert all(covers(scene, n) for n in range(3))
    assert scene.budget["detectors"][2] == pytest.approx(0.3 * 0.7 * 0.02 * 2**0.5, rel=0.1)
    assert scene.high[0] - scene.low[0] < 0.005


def test_one_stage_needs_no_quadrant(tmp_path):
    run, scene = one_scene(bench_without(*QUADRANT, fixed="second"), tmp_path, align=True)
    assert all(covers(scene, n) for n in range(3))
    assert all(scene.determined)
    assert scene.data.nominal[:2].tolist() == [0.2, -0.1]
    assert scene.data.reference[:2] == pytest.approx([0.2, -0.1], abs=1e-4)
    assert largest_line(scene, 0) == "zero"
    geometry = run.bench_state.geometry
    assert geometry.scene_mm(0.2, 0.0) == {0: geometry.sources[0].position_mm(-0.2), 1: 0.0}
    assert scene.high[0] - scene.low[0] > 3 * scene.budget["zero"][0]
    assert run.calibrations[0].series[1].curves_from is CurvesFrom.OTHER_SOURCE
    (check,) = (each for each in run.checks if each.name == "quadrant")
    assert check.passed is None
    assert "no quadrant" in check.finding


def test_a_fixed_source_that_was_never_aligned_leaves_d_undetermined(tmp_path):
    config = bench_without(fixed="first")
    (scene,) = (
        record(ordinary_plan(config, SCAN, align=False, step=0.05), tmp_path / "run", config).analyse().scenes
    )
    assert abs(scene.best[0] - scene.data.true[0]) > 0.05
    assert covers(scene, 0)
    assert not scene.determined[0]
    assert "Align it better" in (tmp_path / "run" / "journal.jsonl").read_text("utf-8")


def test_two_modes_give_d_within_the_uncertainty_of_their_scale(tmp_path):
    run, scene = one_scene(CASES["bare"].config, tmp_path, known=SYMMETRIC)
    assert SavedCalibration.from_run(run.folder).fitted_to(run.bench).curves.modes == ("HG00", "HG10")
    assert covers(scene, 0)
    assert scene.determined[0]
    assert scene.budget["scale"][0] == pytest.approx(0.06 * 0.2, rel=0.2)


def test_a_faint_companion_takes_its_curves_from_the_scale_step(tmp_path):
    run, scene = one_scene(bench_without(), tmp_path, p=1e-3, align=True)
    assert all(covers(scene, n) for n in range(3))
    assert scene.low[2] > 0
    assert scene.data.true[2] == pytest.approx(1e-3, rel=0.03)
    assert scene.data.reference[2] == pytest.approx(scene.data.true[2], rel=0.03)
    assert run.calibrations[0].series[0].curves_from is CurvesFrom.SCALE_STEP


@pytest.mark.parametrize("attenuators", [({}, {}), ({"attenuator_output": 0}, {"attenuator_output": 1})])
def test_the_faintest_power_is_reported_with_its_uncertainty(tmp_path, attenuators):
    config = bench_without(first=attenuators[0], second=attenuators[1])
    plan = make_plan({"name": "faint", "steps": [{"kind": "set_p", "p": 0.99999}]})
    step = record(plan, tmp_path / "run", config).outline[-1]
    result, true_uw = step.results["source2"], 300 * (1 - step.readings[-1].truth[2])
    assert result["figure"] == pytest.approx(true_uw, abs=3 * result["standard_uncertainty"])
    assert true_uw == pytest.approx(0.003, rel=0.7)
    assert "do not take the plan's p as exact" in (tmp_path / "run" / "journal.jsonl").read_text("utf-8")


@pytest.mark.parametrize(
    ("config", "steps", "message"),
    [
        (bench_without(*QUADRANT, *SECOND), [], "direction = 1"),
        (CASES["two_modes"].config, [SCAN], "1 more known parameter"),
        (bench_without(fixed="first"), [SCAN | {"d_from": 0.4}], "0.4 w0 from the axis"),
        (bench_without(), [{"kind": "set_p", "p": 1e-3}, {"kind": "scale"}], "needs source 1 bright"),
        (bench_without(), [{"kind": "set_p", "total_uw": 5}], "the brighter source 2.5 µW"),
    ],
)
def test_what_cannot_be_determined_is_refused_before_the_run(config, steps, message):
    with pytest.raises(InputError, match=message):
        schedule(ordinary_plan(config, *steps), config)


def test_a_bench_file_that_cannot_work_is_refused():
    with pytest.raises(ValidationError, match="neither source has an axis"):
        bench_without(fixed="first", second={"axis": None})
    with pytest.raises(ValidationError, match="no quadrant_sum"):
        bench_without("quadrant_sum")


def test_doctor_notes_a_source_without_a_stage():
    findings = list(examine(bench_without("total", *QUADRANT, fixed="first"), Backend.SIMULATED))
    assert not [each for each in findings if each.verdict is Severity.FAILED]
    assert "names no axis" in next(each.text for each in findings if each.subject == "Stage 1")
