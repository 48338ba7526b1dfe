"""A trace's time average, and that every path gives the same samples the same interval."""

from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.detectors.chain import AnalogChain, Observation
from spadelab.analysis.run import open_run
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BOTH, SceneData
from spadelab.analysis.scene.solve import solve
from spadelab.analysis.traces.mean import Averager
from spadelab.analysis.traces.moving_scene import noise_despite_motion
from spadelab.analysis.traces.stretches import Samples, pooled
from spadelab.live.solution import LiveModel
from spadelab.live.steady_window import Batch, each_bin
from support.prepared_bench import begin, finish, prepared_bench

PLACE = {"kind": "place", "d": 0.12, "c": 0.02}
RATE_HZ = 1e4


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("traced")
    with prepared_bench() as bench:
        finish(begin(bench, out, PLACE, {"kind": "measure", "bins": 1000}, {"kind": "trace", "seconds": 2}))
    return open_run(out)


def trace_volts(run):
    trace = run.traces[0]
    pieces = [trace._folder.read(number).step for number in trace._files]
    return np.vstack([each.readings[0].volts for each in pieces]).astype(float), pieces[-1].finished_s


def average(run, blocks, after_gap=False):
    """The mean of these blocks of volts, all at the time of the measured scene."""
    drift, averager, time_s = run.drifts[0], Averager(run.modes, Assumptions()), run.scenes[0].time_s
    for volts in blocks:
        y = drift.calibration.conversion.fractions(volts)
        values = each_bin(drift.calibration.curves, y, noise_despite_motion(y)).T
        averager.add(Samples(drift, time_s - len(volts) / RATE_HZ / 2, RATE_HZ, volts, values), after_gap)
    return averager.mean()


def moved(run, volts, change):
    """The volts as if (d, c, p) were changed by this much in each bin."""
    calibration, scene = run.calibrations[0], run.analyse().scenes[0].best
    curves, conversion = calibration.curves, calibration.conversion
    columns = [conversion.column(mode) for mode in curves.modes]
    added = curves.predict(*(scene + change).T) - curves.predict(*scene)
    volts = volts.copy()
    volts[:, columns] += added * conversion.total_watts(volts)[:, None] * conversion.volts_per_watt[columns]
    return volts


def test_the_same_samples_give_the_same_interval_as_a_trace_and_as_a_scene(run):
    (volts, end_s), drift, mean = trace_volts(run), run.drifts[0], run.traces[0].mean
    conversion = drift.calibration.conversion
    level = AnalogChain(conversion).observe(volts, RATE_HZ)
    data = SceneData.unplaced(
        conversion.fractions(volts), run.modes, drift.calibration, end_s - 1, level.watts
    )
    scene = solve(replace(data, level=level), drift)
    half_width = (scene.high - scene.low) / 2
    assert (np.abs([mean.low - scene.low, mean.high - scene.high]) < 0.03 * half_width).all()
    for line, uncertainties in scene.budget.items():
        assert (np.abs(mean.lines[line] - uncertainties) < 0.03 * half_width).all()
    assert (mean.bins, mean.flags, mean.determined) == (20_000, (), (True, True, True))


def test_the_same_samples_give_the_same_interval_live_and_measured(run):
    (step,) = (each for each in run.folder.steps() if each.kind == "measure")
    (reading,), drift, scene = step.labelled(BOTH), run.drifts[0], run.analyse().scenes[0]
    model = LiveModel(drift.calibration.curves, drift.calibration, True, drift)
    start_s = reading.time_s - len(reading.volts) / RATE_HZ
    batch = Batch(model, scene.data.fractions, scene.data.watts, start_s, RATE_HZ, 0, 0.0)
    live = replace(batch, volts=reading.volts, chain=AnalogChain(drift.calibration.conversion)).read(False)
    np.testing.assert_allclose([live.low, live.high], [scene.low, scene.high], atol=1e-8)
    np.testing.assert_allclose(live.budget.lines["drift"], scene.budget["drift"], rtol=1e-6)


def test_the_cached_mean_is_the_computed_one(run):
    first, cached = run.traces[0].mean, open_run(run.path).traces[0]._kept().mean
    assert (cached.as_json(), cached.flags, cached.determined) == (first.as_json(), (), first.determined)
    np.testing.assert_array_equal([cached.low, cached.high], [first.low, first.high])


@pytest.mark.parametrize("after_gap", [False, True])
def test_a_systematic_error_does_not_average_away(run, after_gap):
    blocks = np.split(trace_volts(run)[0], 10)
    one, many = average(run, blocks[:1]), average(run, blocks, after_gap)
    assert many.lines["scale"][0] == pytest.approx(one.lines["scale"][0], rel=0.02)
    assert (many.combined > 0.8 * one.combined).all()


def test_a_scene_that_moves_between_blocks_has_the_average_of_its_positions(run):
    blocks = np.split(trace_volts(run)[0][:5000], 5)
    still = average(run, blocks)
    changes = np.outer(np.linspace(-1, 1, 5), [0.04, 0.08, 0.0])
    moving = average(run, [moved(run, volts, change) for volts, change in zip(blocks, changes, strict=True)])
    assert (np.abs(moving.best - still.best) < still.combined).all()
    assert (moving.combined < 2 * still.combined).all()
    assert moving.flags == ()


def test_the_interval_covers_the_blur_of_a_fast_vibration(run):
    volts = trace_volts(run)[0][:2000]
    swing = np.outer(np.sin(2 * np.pi * 40 * np.arange(2000) / RATE_HZ), [0.0, 0.03, 0.0])
    still, shaken = average(run, [volts]), average(run, [moved(run, volts, swing)])
    assert ((shaken.low < still.best) & (still.best < shaken.high)).all()


def test_noise_slower_than_a_block_is_counted_but_a_trend_is_not():
    random, count = np.random.default_rng(1), 60
    white = random.normal(size=(count, 3))

    def variances(means):
        levels = [Observation(each, np.eye(3), 1.0) for each in means]
        return count * np.diag(pooled(levels, np.full(count, 1 / count)).covariance)

    assert variances(white + np.outer(np.arange(count), [1, 0, 0])) == pytest.approx([1, 1, 1])
    assert variances(white * [1, 5, 1]) == pytest.approx([1, 25, 1], rel=0.4)
