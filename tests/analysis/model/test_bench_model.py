"""The model on recorded runs: what may and may not move a result, and runs of an unusual course."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.signals import QUADRANT_X
from spadelab.bench.uncertainty_config import UncertaintyConfig
from support.prepared_bench import CALIBRATE, SCALE, begin, finish, prepared_bench, scan
from support.troubles import Score
from support.twin_runs import bench_with, record


def recorded(out, *steps):
    with prepared_bench() as bench:
        finish(begin(bench, out, *steps))
    return open_run(out)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("model") / "run", scan(4, anchor_every=2))


@pytest.fixture(scope="module")
def steps(run):
    return list(run.folder.steps())


def at_the_bench(run, steps):
    analysis = RunningAnalysis.of(run.bench)
    for step in steps:
        analysis.add(step)
    return analysis


def results(scenes):
    return np.array([(each.best, each.low, each.high) for each in scenes])


def assert_near_the_truth(scenes):
    for scene in scenes:
        assert not scene.flags
        assert (np.abs(scene.best - scene.data.true) < scene.high - scene.low).all()
        assert (scene.high - scene.low < [0.01, 0.01, 0.05]).all()


def with_scenes(steps, change):
    return [change(step) if step.kind == "scene" else step for step in steps]


def test_the_positions_of_a_scene_s_references_can_flag_it_and_never_move_it(run, steps):
    def misplaced(step):
        across = 0.05 * np.array([each.signal == QUADRANT_X for each in step.channels])
        moved = [replace(each, volts=each.volts + across, stage_mm=(0.0, 0.0)) for each in step.readings]
        return replace(step, readings=moved, parameters={**step.parameters, "d": 0.0, "c": 0.0})

    before, after = (at_the_bench(run, each).scenes for each in (steps, with_scenes(steps, misplaced)))
    assert_near_the_truth(before)
    assert np.array_equal(results(before), results(after))
    assert all("step_change" in each.flags for each in after)


@pytest.mark.parametrize("label", ["both", "source1"])
def test_nan_in_one_reading_of_a_scene_costs_no_other_scene(run, steps, label):
    def spoilt(step):
        readings = [replace(each, volts=each.volts.copy()) for each in step.readings]
        if step.parameters["index"] == 1:
            next(each for each in readings if each.label == label).volts[3, 1] = np.nan
        return replace(step, readings=readings)

    scenes = at_the_bench(run, with_scenes(steps, spoilt)).scenes
    if label == "both":
        assert scenes.pop(1).flags == ("unusable_samples",)
    assert_near_the_truth(scenes)


def test_a_clock_that_is_set_back_loses_no_scene(run, steps):
    def earlier(step):
        readings = [replace(each, time_s=each.time_s - 3600) for each in step.readings]
        return replace(
            step, started_s=step.started_s - 3600, finished_s=step.finished_s - 3600, readings=readings
        )

    second = [number for number, step in enumerate(steps) if step.kind == "scene"][1]
    analysis = at_the_bench(run, [*steps[:second], *map(earlier, steps[second:])])
    assert (np.diff(analysis.drifts[0].track.times_s) >= 0).all()
    assert len(analysis.scenes) == 4
    assert_near_the_truth(analysis.scenes)


def test_assessing_a_visit_keeps_nothing(run, steps):
    last = max(number for number, step in enumerate(steps) if step.kind == "anchors")
    model = at_the_bench(run, steps[:last]).model
    (drift,) = model.drifts
    before = drift.forecast, len(drift.track.observed), len(drift.visits)
    found = model.assess(steps[last].readings, steps[last].rate_hz, after_break=False)
    assert found.sudden_change is None
    assert found.fit.misfit < 2
    assert before[0] is drift.forecast is drift.track.forecast
    assert before[1:] == (len(drift.track.observed), len(drift.visits))


def test_the_priors_of_the_stored_bench_reach_the_result(run, tmp_path):
    manifest = shutil.copytree(run.path, tmp_path / "run") / "run.json"
    stored = json.loads(manifest.read_text(encoding="utf-8"))
    stored["bench"]["uncertainty"] = {"scale": 0.03}
    manifest.write_text(json.dumps(stored), encoding="utf-8")
    before, after = (each.analyse().scenes[-1] for each in (run, open_run(manifest.parent)))
    assert 0.7 < after.budget["scale"][0] / (0.03 * after.best[0]) < 1.01
    assert before.budget["scale"][0] < 3 * UncertaintyConfig().scale * before.best[0]
    assert after.high[0] - after.low[0] > 3 * (before.high[0] - before.low[0])
    assert (np.abs(after.best - before.best) < (before.high - before.low) / 10).all()


def test_a_second_scale_step_starts_a_new_track_and_nine_points_calibrate(tmp_path):
    nine = CALIBRATE | {"step": 0.075}
    run = recorded(tmp_path / "run", scan(1), SCALE, nine, scan(2, anchor_every=2))
    first, second = run.drifts
    assert first.track is not second.track
    assert len(second.calibration.series[0].x) == 9
    assert len(run.scenes) == 3
    assert_near_the_truth(run.analyse().scenes)
    assert_near_the_truth(at_the_bench(run, run.folder.steps()).scenes)


def test_c_counts_from_the_position_of_rest_although_the_scale_step_ends_at_the_peak_of_a_wobble(tmp_path):
    wobble = {"hz": 0.3, "amplitude": 0.001, "part": "first_demultiplexer"}
    bench = bench_with(simulation={"disturbances": {"vibration": [wobble]}})
    score = Score.of(record("starter", tmp_path / "run", bench, seed=5))
    assert score.errors[:, 1].mean() > 0.9 * wobble["amplitude"]
    assert score.held[:, 1].mean() > 0.9
    assert np.median(score.half_widths[:, 1]) < 2 * wobble["amplitude"]
