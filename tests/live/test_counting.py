"""The live view of counters, fed from a simulated bench whose clock moves only when samples are asked for."""

import time
from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.bench.config import MEASUREMENT, load_bench
from spadelab.lab.console.workflow import Phase, plan_for_phase
from spadelab.lab.samples import Samples
from spadelab.live import monitor, steady_window
from spadelab.live.accumulation import Accumulation
from spadelab.live.monitor import Live
from spadelab.live.readout import Condition
from spadelab.live.signals import Unit
from spadelab.sequencer.plan import load_plan, make_plan
from support.counted_runs import KNOWN, counted_run
from support.counting_benches import rig_on

RATE_HZ = 1000
FAINT = load_bench("faint")


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def live(monkeypatch):
    monkeypatch.setattr(monitor, "OLDEST_S", 1e6)
    monkeypatch.setattr("spadelab.live.estimator._LONGEST_QUEUED_S", 1e6)
    monkeypatch.setattr(steady_window, "_READ_EVERY_S", 0.0)
    monkeypatch.setattr(steady_window, "_LONGEST_WAIT_S", 0.0)
    saved = SavedCalibration.from_run(counted_run().folder)
    with rig_on(FAINT) as rig:
        bench = rig.bench
        bench.acquire(MEASUREMENT, RATE_HZ, 1)
        rig.cabling.patch(MEASUREMENT)
        live = Live(bench, BenchState({}))
        live.saved, live.bench_state.placed = saved, True
        live.assume(known=KNOWN)
        rig.ready_stages()
        rig.move(saved.measured.geometry.scene_mm(0.25, 0.0))
        rig.light(0, 1)
        until(lambda: live.estimator.ready)
        yield live
        live.close()


def look(live, seconds):
    live.bench.record(round(seconds * RATE_HZ))
    until(lambda: live.estimator.bins_estimated + live.estimator.bins_skipped == live.estimator.bins_given)
    return live.readout()


def test_the_estimate_accumulates_photons_until_it_is_reset(live):
    first, later = look(live, 0.7), look(live, 1.0)
    assert later.seconds - first.seconds == pytest.approx(1.0, abs=0.26)
    assert later.counts / later.seconds == pytest.approx(live.levels.volts[:4].sum(), rel=0.03)
    assert later.budget.lines["noise"][0] < 0.8 * first.budget.lines["noise"][0]
    assert abs(later.d) == pytest.approx(0.25, abs=0.03)
    assert len(set(np.sign(np.vstack(live.estimator.window.bins._pieces)[-4:, 0]))) == 1
    assert f"{later.counts:,} photons" in repr(later)
    live.reset_counts()
    assert look(live, 0.7).seconds < 0.7
    assert min(abs(abs(d) - 0.25) for d, _ in live.landscape().minima) < 0.08


def test_levels_and_samples_have_rates_and_losses(live):
    block = live.bench.record(500)
    samples = Samples.of(block, live.scene_conversion(), 1e-6)
    assert samples.counts["HG00"].sum() == round(block.volts[:, 0].mean() / 2)
    assert live.levels.losses["HG00"] == pytest.approx(4e-6 * block.volts[:, 0].mean(), rel=0.03)
    header, hg00 = repr(samples).splitlines()[1:3]
    assert hg00.index("%") < header.index("V") - 8
    assert live.estimate(block).counts == sum(each.sum() for each in samples.counts.values())
    drawn = live.signals.envelope(Unit.MICROWATT, live.bench.clock.now(), 10, 100)
    assert np.nanmax(drawn.middle[:, 0]) > 100


def test_a_bright_calibration_is_not_used_until_it_is_carried_over(live):
    def kinds():
        plan = plan_for_phase(load_plan("starter"), Phase.CALIBRATE, live)
        assert make_plan(plan.model_dump()).steps == plan.steps
        return [step["kind"] for step in plan.steps]

    assert kinds()[-3:] == ["calibrate", "detectors", "efficiencies"]
    bright = live.saved.measured.bright
    live.saved, live.bench_state.last_calibration = None, bright
    live.bench.record(100)
    assert (live.readout().condition, kinds()) == (Condition.UNCALIBRATED, ["detectors", "efficiencies"])


def test_accumulating_is_exact_and_bounded_and_sees_only_real_changes():
    conversion = Conversion([replace(each, afterpulsing=0.0) for each in FAINT.channels(MEASUREMENT)[:4]])
    rng, photons, sums = np.random.default_rng(1), Accumulation(conversion, RATE_HZ), np.zeros(4)
    for _ in range(512):
        counts = rng.poisson([40, 2, 0.001, 4], (256, 4))
        photons.add(counts * float(RATE_HZ))
        sums += counts.sum(axis=0)
        assert len(photons.volts) <= 512
        assert not photons.has_changed()
    assert conversion.counts(photons.volts, photons.rate_hz).sum(axis=0) == pytest.approx(sums)
    photons.add(rng.poisson([40, 2.6, 0.001, 4], (700, 4)) * float(RATE_HZ))
    assert photons.has_changed()
