"""The spectrum of the raw channels, on a bench that is dark and has no calibration."""

import numpy as np
import pytest

from spadelab.bench.bench import Backend
from spadelab.bench.config import MEASUREMENT, load_bench
from spadelab.bench.connect import connect
from spadelab.live.raw_spectrum import RecentSamples, mains_harmonic
from spadelab.live.signals import Unit
from spadelab_drivers.stream import Block


def test_hum_is_named_in_the_dark():
    with connect(load_bench("rough"), Backend.SIMULATED, seed=1) as bench:
        samples = RecentSamples(bench)
        assert samples.spectra() is None
        bench.record(3000)
        found = samples.spectra()
    assert found.seconds == pytest.approx(0.3)
    assert {each.unit for each in found.channels} == {Unit.VOLT}
    assert [mains_harmonic(line) for line in found.channels[0].found.lines[:2]] == ["1 × 50 Hz", "3 × 50 Hz"]


def test_counts_have_a_spectrum_and_only_the_latest_unbroken_samples_are_kept():
    with connect(load_bench("faint"), Backend.SIMULATED, seed=1) as bench:
        samples, channels = RecentSamples(bench), bench.config.channels(MEASUREMENT)
        rate_hz = 2000 + 1000 * np.sin(2 * np.pi * 13 * np.arange(400) / 200)
        rng = np.random.default_rng(0)

        def take(after_gap):
            volts = 200.0 * rng.poisson(rate_hz / 200, (len(channels), 400)).T
            bench.block_listeners[-1](MEASUREMENT, Block(volts, volts.max(axis=0), 0.0, 200.0, after_gap))

        for _ in range(40):
            take(False)
        assert samples.spectra().seconds == 60
        take(True)
        found = samples.spectra()
    assert found.seconds == 2
    (line,) = next(each for each in found.channels if each.unit is Unit.COUNT_RATE).found.lines
    assert line == pytest.approx((13, 1000), rel=0.15)
    assert not mains_harmonic(line)
