"""Faults written into a stored run's volts, and a few simulated ones. rough_bench.py takes ten seeds."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab.analysis.checks.check import NAMES
from spadelab.analysis.run import open_run
from spadelab.analysis.scene.data import Missing
from spadelab.analysis.scene.interval import MeanFit, add_best, constant_error
from spadelab.analysis.scene.solve import solve
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.cli.commands import app
from spadelab.inference.fit.flags import Flag
from support import troubles
from support.prepared_bench import (
    CALIBRATE,
    FORMAT_1,
    begin,
    events,
    finish,
    prepared,
    prepared_bench,
    scan,
    steady_bench,
)
from support.troubles import Score, troubled
from support.twin_runs import plan_with, record


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    plan = plan_with("starter", scan={"d_points": 5, "c_points": 4})
    engines = []
    run = record(plan, tmp_path_factory.mktemp("sound"), seed=3, watch=engines.append)
    run.at_the_bench = engines[0].analysis.checks
    return run


def check(run, name):
    return run.checks[NAMES.index(name)]


def assert_honest(run, unflagged=0.9):
    score = Score.of(run)
    assert score.unflagged >= unflagged
    assert score.far_off == 0
    assert (score.held.mean(axis=0) >= 0.8).all()


def disturbed(out, *steps, whole_periods=False, **disturbances):
    config = steady_bench(simulation={"disturbances": disturbances})
    with prepared_bench(config) as bench:
        engine = begin(bench, out, {"kind": "dark"}, *steps)
        engine.rig.whole_mains_periods = whole_periods
        finish(engine)
    return open_run(out)


def test_a_sound_bench_passes_every_check_also_while_it_runs(sound):
    for checks in (sound.checks, sound.at_the_bench):
        assert [(each.name, each.passed) for each in checks] == [(name, True) for name in NAMES]
    assert_honest(sound, unflagged=1)


@pytest.mark.parametrize(
    ("trouble", "name", "size", "words"),
    [
        (troubles.hum(0.001, 60, "HG20"), "hum", 0.001, "60 Hz on HG20"),
        (troubles.nonlinearity(0.02), "linearity", 0.02, "low at its full scale"),
        (troubles.vibration(0.001, 23), "steadiness", 0.0007, "vibrate"),
        (troubles.stray_light(0.004, period_s=60), "stray_light", 0.0015, "light that comes and goes"),
        (troubles.quadrant_drift(0.003), "quadrant", 0.002, "the quadrant and both stages"),
    ],
)
def test_a_lasting_trouble_is_named_and_counted(sound, tmp_path, trouble, name, size, words):
    run = troubled(sound, tmp_path / "run", trouble)
    found = check(run, name)
    assert found.passed is False
    assert words in found.message
    assert found.size == pytest.approx(size, rel=0.4)
    assert [each.name for each in run.checks if each.passed is False] == [name]
    assert_honest(run)


def test_a_detector_that_no_reading_tested_is_named_and_never_called_linear(sound):
    tested, untested = check(sound, "linearity").finding.split("Untested: ")
    assert ("HG00" in tested, "HG30" in tested, "HG30" in untested) == (True, False, True)


@pytest.mark.parametrize("share", [0.02, 0.35])
def test_a_large_nonlinearity_fails_with_its_size_and_no_scene_is_silently_off(quick_run, tmp_path, share):
    run = troubled(quick_run, tmp_path / "run", troubles.nonlinearity(share))
    found = check(run, "linearity")
    assert (found.passed, found.size) == (False, pytest.approx(share, rel=0.3))
    assert Score.of(run).far_off == 0


def test_a_large_nonlinearity_is_sized_from_the_anchors_too_and_not_taken_for_an_offset(sound, tmp_path):
    run = troubled(sound, tmp_path / "run", troubles.nonlinearity(0.2, "HG00"))
    found, track = check(run, "linearity"), run.drifts[-1].track
    assert (found.passed, found.size) == (False, pytest.approx(0.2, rel=0.15))
    assert found.finding.startswith("HG00 reads")
    assert (track.outliers, track.jumps) == ([], [])
    assert Score.of(run).far_off == 0


def test_a_wobbling_demultiplexer_is_named_and_not_taken_for_a_change_of_shape(sound, tmp_path):
    def wobble(samples):
        # The visits come at 0.28 Hz, and would all see the same phase of a wobble at that frequency.
        samples.shift_modes(0.001 * np.sin(2 * np.pi * 0.4 * samples.times_s), on_second_demultiplexer)

    run = troubled(sound, tmp_path / "run", wobble)
    assert check(run, "steadiness").passed is False
    assert "shape" not in check(run, "fit").message
    assert "as if the second demultiplexer moved" in check(run, "steadiness").finding


def test_a_slow_recovery_from_light_is_not_called_stray_light(sound, tmp_path):
    def afterglow(samples):
        if samples.step.kind == "anchors" and not any(samples.reading.sources_on):
            samples.of("HG00")[:] += 0.002 * (samples.reading is not samples.step.readings[0])

    assert check(troubled(sound, tmp_path / "run", afterglow), "stray_light").passed is not False


@pytest.mark.parametrize(
    ("trouble", "words", "unflagged"),
    [
        (lambda at_s: troubles.jump("HG10", at_s, gain=1.03), "gain of HG10 rose by 3", 0.75),
        (lambda at_s: troubles.jump("HG20", at_s, gain=3.16), "gain of HG20 rose by 2", 0.4),
        (lambda at_s: troubles.knock(0.005, at_s), "second demultiplexer moved", 0.75),
    ],
)
def test_a_step_flags_the_scenes_in_doubt_and_spares_those_before(sound, tmp_path, trouble, words, unflagged):
    run = troubled(sound, tmp_path / "run", trouble(sound.scenes[10].time_s - 0.2))
    assert words in check(run, "step_change").message
    assert check(run, "linearity").passed
    scenes = run.analyse().scenes
    assert Flag.STEP_CHANGE in scenes[10].flags
    for before, after in zip(sound.analyse().scenes[:8], scenes, strict=False):
        assert not after.flags
        assert after.best == pytest.approx(before.best, abs=3e-4)
    assert_honest(run, unflagged)


def test_a_step_in_a_run_without_anchors_flags_all_that_follow(quick_run, tmp_path):
    run = troubled(quick_run, tmp_path / "run", troubles.knock(0.02, quick_run.scenes[5].time_s - 0.15))
    flagged = [Flag.STEP_CHANGE in scene.flags for scene in run.analyse().scenes]
    assert (any(flagged[:4]), all(flagged[5:])) == (False, True)
    found = check(run, "step_change")
    assert "scenes 4 to 5, as if the second demultiplexer moved by" in found.finding
    assert abs(found.size) == pytest.approx(0.02, rel=0.05)


def test_a_step_that_passes_for_drift_in_a_run_without_anchors_is_covered(quick_run, tmp_path):
    run = troubled(quick_run, tmp_path / "run", troubles.knock(0.005, quick_run.scenes[5].time_s - 0.15))
    for scene in run.analyse().scenes[5:]:
        assert ((scene.low <= scene.data.true) & (scene.data.true <= scene.high)).all()


def test_a_glitch_in_a_calibration_is_named_and_left_out(quick_run, tmp_path):
    series = quick_run.calibrations[0].series[1]
    glitch = troubles.jump(
        "HG10", series.time_s[7] - 0.01, offset_volts=0.05, until_s=series.time_s[7] + 0.05
    )
    run = troubled(quick_run, tmp_path / "run", glitch)
    assert "leaves out 1 point: source 2 at x = -0.160" in check(run, "fit").message
    for before, after in zip(quick_run.analyse().scenes, run.analyse().scenes, strict=True):
        assert after.mean == pytest.approx(before.mean, abs=1e-4)


def test_references_move_no_estimate_where_there_are_no_anchors(quick_run, tmp_path):
    def misplace(samples):
        if samples.step.kind == "scene" and samples.reading.label != "both":
            samples.shift_quadrant(0.004)

    run = troubled(quick_run, tmp_path / "run", misplace)
    for before, after in zip(quick_run.analyse().scenes, run.analyse().scenes, strict=True):
        assert after.data.reference[1] - before.data.reference[1] == pytest.approx(0.004, rel=0.2)
        assert np.array_equal(before.best, after.best)
    found = check(run, "quadrant")
    assert (found.passed, found.size) == (False, pytest.approx(0.004, rel=0.2))


def test_the_dark_moments_keep_the_quadrant_s_offset_out_of_the_curves(sound, tmp_path):
    def creep(samples):
        samples.of("quadrant_x")[:] += 3e-5 * np.maximum(samples.times_s - sound.calibrations[0].time_s, 0)

    run = troubled(sound, tmp_path / "run", creep)
    assert Score.of(run).errors[:, 0].mean() < 3e-4
    assert_honest(run)


def test_a_visit_that_holds_nan_is_named_and_left_out(sound, tmp_path):
    visit_s = sound.drifts[0].visits[2].time_s
    run = troubled(sound, tmp_path / "run", troubles.jump("HG10", visit_s, np.nan, until_s=visit_s + 0.2))
    assert ["NaN" in message for message in run.damaged] == [True]
    assert_honest(run)


def with_an_error_of(scene, covariance):
    result = solve(scene, intervals=False)
    error = constant_error(result.curves, "drift", covariance)
    add_best(result, MeanFit.of(scene, result.curves, result.curves.modes, error))
    return result


def test_a_covariance_that_rounding_left_asymmetric_still_gives_an_interval(quick_run):
    scene = with_an_error_of(quick_run.scenes[0], 1e-8 * np.eye(5) + 1e-12 * np.tri(5, k=-1))
    assert (scene.low < scene.best).all()
    assert (scene.best < scene.high).all()


def test_an_interval_that_cannot_be_had_is_flagged_with_the_reason(quick_run):
    scene = with_an_error_of(quick_run.scenes[0], -np.eye(5))
    assert Missing.NO_INTERVAL in scene.flags
    assert "singular" in scene.problem
    assert np.isnan(scene.best).all()


def test_analyze_gives_the_checks_of_an_earlier_release_s_run():
    def analyze(*options):
        return CliRunner().invoke(app, ["analyze", str(FORMAT_1), *options], catch_exceptions=False).stdout

    checks = json.loads(analyze("--json"))["checks"]
    assert [each["name"] for each in checks] == list(NAMES)
    assert not any(each["passed"] is False for each in checks)
    text = " ".join(analyze().split())
    assert all(each["message"] in text for each in checks)


@pytest.mark.parametrize(("whole_periods", "bins"), [(False, 100), (True, 167)])
def test_readings_span_whole_periods_of_a_hum_only_if_the_plan_says_so(tmp_path, whole_periods, bins):
    steps = CALIBRATE, scan(1, bins=100)
    run = disturbed(tmp_path, *steps, whole_periods=whole_periods, hum_volts=5e-4, mains_hz=60)
    assert len(run.scenes[0].fractions) == bins
    assert ("span whole periods" in check(run, "hum").message) == whole_periods


def test_a_knock_brings_one_new_calibration(tmp_path):
    at_s = prepared()[1]["time_s"] + 7
    run = disturbed(tmp_path, scan(14, anchor_every=2, bins=100), knocks=[{"at_s": at_s, "size": 0.005}])
    (warning,) = events(tmp_path, "warning")
    assert "sudden change" in warning["message"]
    assert len(run.calibrations) == 2
    assert_honest(run, unflagged=0.8)


def test_measured_scenes_get_the_checks_from_their_anchors(tmp_path):
    measure = {"kind": "measure", "bins": 100, "repeats": 2, "anchor_every": 1}
    run = disturbed(tmp_path, CALIBRATE, {"kind": "place"}, measure, nonlinearity=0.02)
    assert check(run, "linearity").size == pytest.approx(0.02, rel=0.1)
    assert check(run, "step_change").passed
    assert Score.of(run).held[:, :2].all()
