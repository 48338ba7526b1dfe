"""The two long plans on the default bench. tests/benchmarks/drift_tracking.py takes ten seeds."""

import dataclasses
import shutil

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.bench.signals import QUADRANT
from spadelab.inference.fit.any_model import estimate
from spadelab.records.steps import encode_step, read_step
from spadelab.sequencer.plan import load_plan, make_plan
from support.report_runs import copy_of
from support.twin_runs import bench_with, plan_with, record


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return record("paper", tmp_path_factory.mktemp("paper"))


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """The preset up to the end of its first scan, which has 50 scenes. The benchmark runs all three scans."""
    plan = load_plan("tracked").model_dump()
    last = [step["kind"] for step in plan["steps"]].index("scan")
    return record(make_plan(plan | {"steps": plan["steps"][: last + 1]}), tmp_path_factory.mktemp("tracked"))


def held(scenes):
    return np.mean(
        [(scene.low <= scene.data.true) & (scene.data.true <= scene.high) for scene in scenes], axis=0
    )


def test_the_paper_plan_lands_near_the_paper(paper):
    analysis = paper.analyse()
    assert [(group.p, len(group.scenes)) for group in analysis.groups] == [(0.1, 50), (0.3, 50), (0.5, 50)]
    assert len(paper.calibrations) == 3
    assert 5e-4 < analysis.overall.sigma[0] < 2e-3
    assert 2e-3 < analysis.overall.bias[0] < 2e-2


def test_without_anchors_each_bin_is_the_paper_s_fit_to_the_measured_curves(paper):
    for scene in paper.analyse().scenes[::25]:
        found = estimate(scene.data.calibration.curves, scene.data.fractions)
        assert np.array_equal(scene.bins.T, [found.d, found.c, found.p])
    # The scatter that the first release had, from other samples. tests/test_moved.py has its stored runs.
    assert paper.analyse().overall.sigma == pytest.approx([1.233e-3, 4.565e-4, 1.451e-3], rel=0.05)


def test_one_demultiplexer_confuses_the_sign_of_d(paper):
    both, first = paper.analyse().overall, paper.analyse(paper.first_modes, intervals=False).overall
    assert first.bias[0] > 2 * both.bias[0]
    assert first.wrong_sign > 15 > 3 * both.wrong_sign
    assert first.flagged > 100


def test_the_regressed_noise_changes_little(paper, tmp_path):
    run = copy_of(paper, tmp_path / "run", "scene", 30)
    plain, regressed = (run.analyse(noise_model=each, intervals=False).overall for each in (False, True))
    assert regressed.crb == pytest.approx(plain.crb, rel=0.2)
    assert regressed.bias == pytest.approx(plain.bias, rel=0.2)
    assert not np.array_equal(regressed.crb, plain.crb)


def test_emulated_identical_sources_follow_the_supplement(paper):
    scenes = paper.analyse_identical().scenes
    assert len(scenes) == 75
    assert all((scene.bins[:, 0] >= 0).all() for scene in scenes)
    series = paper.calibrations[0].series[1]
    assert scenes[0].data.fractions.std(axis=0) == pytest.approx(
        np.sqrt(2) * series.fractions.std(axis=1).mean(axis=0), rel=0.25
    )
    close, far = ([scene for scene in scenes if scene.data.nominal[0] == d] for d in (0.05, 0.3))
    assert all(all(scene.determined) for scene in far)
    assert np.median([scene.sigma / scene.crb for scene in far], axis=0) == pytest.approx(1, abs=0.1)
    assert not any(scene.determined[2] for scene in close)
    assert (held(scenes) >= 0.9).all()
    assert all((line >= 0).all() for scene in scenes for line in scene.budget.values())


def test_tracking_removes_most_of_the_bias_for_little_time(paper, tracked):
    with_anchors, without = (run.analyse().groups[0] for run in (tracked, paper))
    assert len(with_anchors.scenes) == len(without.scenes) == 50
    assert with_anchors.true_bias[0] < without.true_bias[0] / 5
    # Each further scan needs its own calibration, so the time is counted from the start of setting p.
    spans_s = [
        group.scenes[-1].data.time_s
        - next(s for s in run.folder.steps() if s.kind == "set_p").readings[0].time_s
        for run, group in ((tracked, with_anchors), (paper, without))
    ]
    assert spans_s[0] < 1.3 * spans_s[1]


def test_intervals_cover_the_truth_and_are_no_wider_than_needed(paper, tracked):
    for run in (paper, tracked):
        scenes = run.analyse().scenes
        assert (held(scenes) > 0.85).all()
        half_width = np.median([scene.high - scene.low for scene in scenes], axis=0) / 2
        # No reading shows a drift of the whole bench, so c's interval keeps that prior whatever c's error is.
        common, minutes = run.bench.uncertainty.common, run.bench_seconds / 60
        unseen = np.array([0.0, 1.96 * np.hypot(common.walk * minutes**0.5, common.rate * minutes), 0.0])
        assert (half_width < np.hypot(5 * run.analyse().overall.true_bias, unseen)).all()


def test_no_reference_position_stage_position_or_truth_enters_an_estimate(tracked, tmp_path):
    start = copy_of(tracked, tmp_path / "start", "scene", 18)
    shutil.copytree(start.path, tmp_path / "run")
    for path in (tmp_path / "run" / "steps").glob("*-scene.h5"):
        step = read_step(path)
        first, second, both = (
            dataclasses.replace(each, stage_mm=(0.0, 0.0), truth=(0.0, 0.0, 0.5, 0.0))
            for each in step.readings
        )
        # The modes of the references test the detectors' linearity. Only the quadrant gives their positions.
        of_quadrant = [each.signal in QUADRANT for each in step.channels]
        swapped = [
            dataclasses.replace(first, volts=np.where(of_quadrant, second.volts, first.volts)),
            dataclasses.replace(second, volts=np.where(of_quadrant, first.volts, second.volts)),
        ]
        parameters = dict(step.parameters) | {"d": 0.0, "c": 0.0}
        path.write_bytes(
            encode_step(dataclasses.replace(step, readings=[*swapped, both], parameters=parameters))
        )
    for before, after in zip(
        start.analyse().scenes, open_run(tmp_path / "run").analyse().scenes, strict=True
    ):
        assert np.array_equal([before.mean, before.low, before.high], [after.mean, after.low, after.high])
        assert not np.allclose(before.data.reference, after.data.reference)


def test_the_anchors_follow_the_second_demultiplexer(tracked):
    visits = [step for step in tracked.folder.steps() if step.kind == "anchors"][:11]
    true = np.array([np.mean([each.truth[3] for each in step.readings]) for step in visits])
    seen = np.array([visit.origins[1] for visit in tracked.drifts[0].visits])
    assert np.std(seen - true) < np.std(true) / 3


def test_drift_that_anchors_cannot_explain_brings_a_new_calibration(tmp_path):
    plan = plan_with("quick", scan={"d_points": 5, "c_points": 1, "anchor_every": 4})
    run = record(plan, tmp_path, bench_with(simulation={"drift": {"waist": 0.1}}))
    warnings = [entry["message"] for entry in run.folder.journal.entries() if entry["event"] == "warning"]
    assert any("Calibrating again" in message for message in warnings)
    assert len(run.calibrations) > 1
    assert run.complete


def test_sources_of_full_visibility_are_reported_with_positive_d(tmp_path, paper):
    config = bench_with(simulation={"optics": {"visibility": 1}, "drift": {"scale": 0}})
    run = record(plan_with("quick", scan={"d_from": -0.3, "d_to": 0.3, "d_points": 2}), tmp_path, config)
    assert run.calibrations[0].identical
    assert not paper.calibrations[0].identical
    for scene in run.analyse().scenes:
        assert scene.mean == pytest.approx(scene.data.true, abs=0.02)
        assert scene.mean[0] == pytest.approx(0.3, abs=0.01)
