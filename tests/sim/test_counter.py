import math

import numpy as np
import pytest

from spadelab import CountingDetector
from spadelab.bench.bench import Backend
from spadelab.bench.connect import connect
from spadelab.bench.simulation import Simulation
from spadelab_sim.counter import CountingProcess
from spadelab_sim.settings import PhotonCounter
from support.counting_benches import COUNTED, each_counter, faint_with, rig_on


@pytest.mark.parametrize(("photon_hz", "bin_s"), [(6e4, 1e-4), (6e4, 3e-6), (2e3, 1e-3), (0, 1e-2)])
def test_counts_have_the_mean_variance_and_correlation_of_a_renewal_process(photon_hz, bin_s):
    figures = (5e-6, 0.1, 2e-6, 200.0)
    process = CountingProcess(PhotonCounter("HG00", 1.0, *figures), np.random.default_rng(3))
    counts = np.concatenate([process.counts(np.full(500, float(photon_hz)), bin_s) for _ in range(400)])
    model = CountingDetector(*figures)
    variance = model.variance(photon_hz, bin_s)
    assert counts.mean() == pytest.approx(model.count_rate(photon_hz) * bin_s, rel=0.015)
    assert counts.var() == pytest.approx(variance, rel=0.02)
    correlation = model.variance(photon_hz, 2 * bin_s) / (2 * variance) - 1
    assert np.corrcoef(counts[1:], counts[:-1])[0, 1] == pytest.approx(correlation, abs=0.01)


def test_dead_time_carries_over_from_one_read_to_the_next():
    process = CountingProcess(PhotonCounter("HG00", 1.0, 10e-6), np.random.default_rng(3))
    counts = np.concatenate([process.counts(np.array([5e7]), 1e-6) for _ in range(300)])
    assert set(np.diff(np.flatnonzero(counts))) <= {10, 11}


@pytest.mark.parametrize(("rate_hz", "oversampling"), [(10_000, 1), (1000, 10), (1, 1)])
def test_a_counter_sees_the_light_of_its_photodiode_through_the_filter(rate_hz, oversampling):
    still = {"drift": {"scale": 0}, "noise": {"gain_error": 0, "offset_volts": 0}}
    with rig_on(config := faint_with(simulation=still)) as rig:
        bench, truth = rig.bench, rig.bench.simulation
        bench.acquire("bright", 10_000, 1)
        bench.switch({0: True, 1: True})
        watts = dict(zip(rig.conversion.signals, rig.conversion.watts(bench.record(500).volts.mean(0))))  # noqa: B905
        bench.switch({0: False, 1: False})
        bench.acquire("measurement", rate_hz, oversampling)
        bench.switch({0: True, 1: True})
        seen_hz = bench.record(2 * rate_hz).volts.mean(axis=0)
    for column, (signal, true) in enumerate(truth.true_counters().items()):
        model = CountingDetector(true.dead_time_s, true.afterpulsing, true.afterpulse_s, true.dark_hz)
        expected_hz = model.count_rate(watts[signal] * truth.filter_transmission * true.hz_per_watt)
        assert seen_hz[column] == pytest.approx(expected_hz, abs=4 * math.sqrt(expected_hz / 2))
    assert 0.15 < seen_hz[0] * config.channels("measurement")[0].dead_time_s < 0.25


def test_true_figures_follow_the_seed_unless_they_are_set():
    first, again, second = (Simulation(faint_with(), seed) for seed in (1, 1, 2))
    assert first.true_counters() == again.true_counters()
    assert len({each.dead_time_s for sim in (first, second) for each in sim.true_counters().values()}) == 8
    assert first.filter_transmission != second.filter_transmission
    actual = {"attenuation_db": 90, "signals": each_counter(dark_hz=7)}
    fixed = Simulation(faint_with(simulation={"actual": actual, "noise": {"counter_error": 0}}), 1)
    assert fixed.filter_transmission == pytest.approx(1e-9)
    assert {(each.dark_hz, each.dead_time_s) for each in fixed.true_counters().values()} == {(7, 4e-6)}


def test_a_photodiode_behind_the_filter_sees_what_is_left():
    config = faint_with(simulation={"actual": {"attenuation_db": 10}})
    with connect(config, Backend.SIMULATED, seed=1) as bench:
        bench.hands.plug("bright")
        bench.acquire("bright", 10_000, 1)
        levels = []
        for is_open, filter_in in ((False, False), (True, False), (True, True)):
            bench.hands.set_shutter(0, is_open)
            bench.hands.set_filter(filter_in)
            levels.append(bench.record(500).volts.mean(axis=0))
    passed = (levels[2] - levels[0]) / (levels[1] - levels[0])
    assert passed[[0, 5, 7]] == pytest.approx([0.1, 1, 1], rel=0.01)  # HG00, total, quadrant_sum


def test_bright_light_is_timed_even_when_nothing_reads_and_survives_a_snapshot():
    simulation = Simulation(faint_with(), 1)
    for filter_in, is_open, layout, seconds in (
        (True, True, "measurement", 1),
        (False, False, "measurement", 2),
        (False, True, "bright", 4),
        (False, True, "measurement", 8),
    ):
        simulation.set_filter(filter_in)
        simulation.set_shutter(0, is_open)
        simulation.plug(layout)
        simulation.clock.sleep(seconds)
    assert simulation.bright_light_s() == dict.fromkeys(COUNTED, 8)
    resumed = Simulation(faint_with(), 1)
    resumed.restore(simulation.snapshot())
    assert resumed.bright_light_s() == dict.fromkeys(COUNTED, 8)
    assert not resumed.filter_is_in()
