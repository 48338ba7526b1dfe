import math

import numpy as np
import pytest

from spadelab_drivers.protocols import AnalogInput
from spadelab_sim.daq import SimulatedDaq
from spadelab_sim.drift import Wander
from spadelab_sim.settings import Detector, Drift, Noise
from spadelab_sim.twin import Twin

QUIET = {"electronic_volts": 0, "converter": False, "shot": False, "laser": 0, "offset_volts": 0}


def lit_twin(seed=1, volts_per_watt=1e4, bandwidth_hz=1e6, **settings):
    twin = Twin(seed, **settings)
    twin.patch = {0: Detector("total", volts_per_watt, 5.0, bandwidth_hz)}
    twin.set_shutter(0, True)
    twin.clock.sleep(0.1)
    return twin


def volts_of(twin, samples=2000, rate_hz=1e4):
    daq = SimulatedDaq(twin)
    daq.start([AnalogInput(0, 10.0)], rate_hz)
    return daq.read(samples)[0]


def test_a_seed_fixes_every_sample():
    assert np.array_equal(volts_of(lit_twin(3)), volts_of(lit_twin(3)))
    assert not np.array_equal(volts_of(lit_twin(3)), volts_of(lit_twin(4)))


def test_a_snapshot_puts_the_bench_back():
    twin = lit_twin()
    twin.turn("source1_attenuator", 0.3)
    twin.open_enclosure()
    volts_of(twin)
    copy = lit_twin()
    copy.restore(twin.snapshot())
    assert copy.truth() == twin.truth()
    assert np.array_equal(volts_of(copy), volts_of(twin))


def test_the_converter_has_sixteen_bits_and_the_detector_saturates():
    codes = volts_of(lit_twin()) / (20 / 2**16)
    assert codes == pytest.approx(np.rint(codes), abs=1e-9)
    assert volts_of(lit_twin(volts_per_watt=1e6, noise=Noise(**QUIET))) == pytest.approx(5.0)


def test_shot_noise_grows_as_the_root_of_the_power():
    noise = Noise(**QUIET | {"shot": True})
    faint, bright = lit_twin(noise=noise), lit_twin(noise=noise)
    faint.turn("source1_attenuator", -0.5)
    assert volts_of(bright).mean() / volts_of(faint).mean() == pytest.approx(4, rel=1e-3)
    assert volts_of(bright).std() / volts_of(faint).std() == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize("bandwidth_hz", [1e3, 2e4, 1e6])
def test_averaging_gains_what_the_bandwidth_allows(bandwidth_hz):
    samples, rate_hz = 50, 5e5
    twin = lit_twin(bandwidth_hz=bandwidth_hz, noise=Noise(**QUIET | {"electronic_volts": 1e-3}))
    volts = volts_of(twin, 4000 * samples, rate_hz)
    lags = np.abs(np.subtract.outer(np.arange(samples), np.arange(samples)))
    expected = math.sqrt(np.exp(-2 * math.pi * bandwidth_hz * lags / rate_hz).mean())
    assert volts.std() == pytest.approx(1e-3, rel=0.06)
    assert volts.reshape(-1, samples).mean(axis=1).std() / volts.std() == pytest.approx(expected, rel=0.05)


def test_drift_has_the_stated_size_after_a_minute():
    assert Wander(np.random.default_rng(0), 2000).at(60.0).std() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(("scale", "moves"), [(1, True), (0, False)])
def test_opening_the_enclosure_kicks_a_bench_that_drifts(scale, moves):
    twin = lit_twin(drift=Drift(scale=scale))
    before = twin.truth().second_x
    twin.open_enclosure()
    assert (twin.truth().second_x != before) == moves
