import pickle
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pint
import pytest
from scipy import signal

from spadelab.errors import InputError
from spadelab.inference.timeseries.spectrum import prominent_peaks
from spadelab.inference.timeseries.stability import StabilityMeter, stability

RATE = 1000.0


def noise(bins, seed=0):
    return np.random.default_rng(seed).normal(size=bins)


def sine(bins, hz, amplitude):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(bins) / RATE + 1)


@pytest.mark.parametrize("taus", [None, [0.001, 0.013, 0.25, 4.0]])
def test_the_allan_deviation_is_that_of_allantools(taus):
    allantools = pytest.importorskip("allantools")
    series = 5 + 1e-4 * (noise(20_000) + 0.01 * noise(20_000, 1).cumsum())
    found = stability(series, RATE, taus)
    times, expected, *_ = allantools.oadev(series - 5, RATE, "freq", found.tau_s if taus is None else taus)
    assert found.tau_s == pytest.approx(times)
    assert found.allan == pytest.approx(expected, rel=1e-9)


def test_the_density_is_welchs_and_white_noise_follows_its_slope():
    series = 3 * noise(40_000)
    found = stability(series, RATE)
    frequency, power = signal.welch(series, RATE, nperseg=10_000)
    assert found.frequency_hz == pytest.approx(frequency)
    assert found.density**2 == pytest.approx(power)
    assert found.white_density == pytest.approx(3 * np.sqrt(2 / RATE), rel=0.02)
    assert (np.abs(found.allan - found.white) < 0.02 * found.white + 4 * found.allan_error)[:-4].all()
    assert not found.drift_limited


def test_the_best_time_is_where_drift_overtakes_noise():
    slope = 1e-3  # The Allan variance is 1/m + (slope·m)²/2, least at m = slope^(−2/3).
    found = stability(noise(50_000) + slope * np.arange(50_000), RATE)
    assert found.best_tau_s == pytest.approx(0.1)
    assert found.best_allan == pytest.approx(0.015**0.5, rel=0.1)
    assert found.drift_limited


@pytest.mark.parametrize("hz", [37.0, 37.1, 37.2, 37.33, 2.1, 480.7])
def test_a_line_has_its_amplitude_wherever_it_falls(hz):
    series = noise(10_000) + sine(10_000, hz, 0.8) + sine(10_000, 50, 20)
    mains, line = stability(series, RATE).lines
    assert mains.name == "50 Hz"
    assert mains.amplitude == pytest.approx(20, rel=0.01)
    assert line.frequency_hz == pytest.approx(hz, abs=0.05)
    assert line.amplitude == pytest.approx(0.8, rel=0.1)


def test_a_line_without_noise_is_one_line_and_a_wandering_one_keeps_its_amplitude():
    for hz in (40.0, 37.3):
        assert stability(sine(10_000, hz, 2), RATE).lines == (pytest.approx((hz, 2), rel=1e-3),)
    wandering = signal.chirp(np.arange(40_000) / RATE, 49.7, 40, 50.3)
    (line,) = stability(wandering + noise(40_000), RATE).lines
    assert line == pytest.approx((50, 1), rel=0.1)
    assert np.isnan(line.phase_rad)


def test_a_short_series_resolves_the_mains_from_its_neighbours():
    series = noise(200) + sine(200, 50, 8) + sine(200, 37, 3) + sine(200, 100, 3)
    lines = sorted(stability(series, RATE).lines)
    for line, hz in zip(lines, (37, 50, 100), strict=True):
        assert abs(line.frequency_hz - hz) < 3 * line.frequency_error_hz < 1
    assert pickle.loads(pickle.dumps(lines[0])).as_json() == lines[0].as_json()


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_slow_sine_is_found_with_its_phase_at_the_first_bin(drift):
    series = noise(10_000) + drift * noise(10_000, 1).cumsum() + sine(10_000, 0.5, 14 * (1 + 20 * drift))
    (line,) = stability(np.ma.masked_where(np.arange(10_000) < 300, series), RATE).lines
    assert line.frequency_hz == pytest.approx(0.5, abs=0.005)
    assert abs(line.phase_rad - 1) < 3 * line.phase_error_rad < 0.3


@pytest.mark.parametrize("walks", [False, True])
def test_the_uncertainties_of_a_line_are_its_scatter(walks):
    pulls, gap = [], np.abs(np.arange(1000) - 400) < 50
    for seed in range(50):
        series = (noise(1000, seed).cumsum() / 2 if walks else noise(1000, seed)) + sine(1000, 120.3, 2)
        line = stability(np.ma.masked_where(gap, series), RATE, [0.001]).lines[0]
        errors = line.frequency_error_hz, line.amplitude_error, line.phase_error_rad
        pulls.append((np.array([*line, line.phase_rad]) - [120.3, 2, 1]) / errors)
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(1, abs=0.3)


def test_a_decimated_series_keeps_its_lines_and_their_phase_across_a_gap(monkeypatch):
    monkeypatch.setattr("spadelab.inference.timeseries.kept_series.MOST_SAMPLES", 4000)
    series, meter = noise(40_000) + sine(40_000, 0.1, 1) + sine(40_000, 103, 30), StabilityMeter(RATE, 40_000)
    meter.add(series[:20_003])
    meter.skip(3004)
    meter.add(series[23_007:])
    fast, slow = meter.result().lines  # At the kept rate of 100 Hz, the first would alias to 3 Hz.
    assert abs(fast.amplitude - 30) < 4 * fast.amplitude_error < 0.1
    assert fast.as_json()["phase_rad"] is None
    assert (*slow, slow.phase_rad) == pytest.approx((0.1, 1, 1), rel=0.05)


def test_noise_drift_and_jumps_have_no_lines():
    for seed in range(30):
        white = noise(4000, seed)
        for series in (white, white.cumsum(), white + 50 * (np.arange(4000) > 100 * seed), white[:20]):
            assert stability(series, RATE).lines == ()
    still = stability(np.full(100, 0.3), RATE)
    assert not still.lines
    assert not still.allan.any()


@pytest.mark.parametrize("thinned", [False, True])
def test_pieces_give_what_the_whole_gives(thinned):
    series = noise(30_000) + sine(30_000, 37, 1)
    whole, meter = stability(series, RATE), StabilityMeter(RATE, len(series), thinned=thinned)
    for piece in np.split(series, [0, 1, 8, 777, 778, 12_345, 29_999]):
        meter.add(piece)
    found = meter.result()
    assert found.density == pytest.approx(whole.density)
    assert (np.abs(found.allan - whole.allan) <= (0.5 if thinned else 1e-9) * whole.allan_error).all()


@pytest.mark.parametrize("every", [25_000, 2000])
def test_a_gap_is_neither_a_jump_nor_a_loss_of_the_long_times(every):
    series = noise(60_000) + sine(60_000, 37, 1) + 1e-3 * np.arange(60_000)
    whole, meter = stability(series, RATE), StabilityMeter(RATE, len(series))
    for first in range(0, len(series), every):
        meter.skip(50)
        meter.add(series[first + 50 : first + every])
    masked = np.ma.masked_where(np.arange(len(series)) % every < 50, series)
    for found in (meter.result(), stability(masked, RATE)):
        assert found.allan == pytest.approx(whole.allan, rel=0.05)
        assert found.white_density == pytest.approx(whole.white_density, rel=0.05)
        assert found.lines[0] == pytest.approx((37, 1), rel=0.05)


def test_the_meter_does_not_grow():
    meter, piece, held = StabilityMeter(1e4, 36_000_000), noise(2**16), []
    tracemalloc.start()
    for _ in range(24):
        meter.add(piece)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[3] + 50_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], RATE), "is empty"),
        (([1.0, 2.0], RATE), "only 2"),
        (([1, 2, np.nan, 4, np.inf], RATE), "not finite in 2 of its 5 bins: bin 2"),
        ((np.ma.masked_all(50), RATE), "too few finite"),
        ((np.ones((5, 3)), RATE), "shape"),
        ((["a"] * 5, RATE), "not a list of numbers"),
        ((np.ones(9), 0), "rate"),
        ((np.ones(9), np.nan), "rate"),
        ((np.ones(9), RATE, [-1]), "positive"),
        ((np.ones(9), RATE, "octave"), "as numbers"),
        ((np.ones(9), RATE, [1]), "too short"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        stability(*arguments)


MILLISECONDS = np.array([2, 50], "timedelta64[ms]")
DATES = pd.date_range("2026-01-01", periods=9, freq="ms")


@pytest.mark.parametrize(
    "taus",
    [
        MILLISECONDS,
        MILLISECONDS.astype("timedelta64[ns]"),
        [MILLISECONDS],
        [MILLISECONDS[0], 0.05],
        [timedelta(milliseconds=2), pd.Timedelta("50ms")],
        pd.to_timedelta(MILLISECONDS),
        pd.Series(MILLISECONDS),
        pd.Series(MILLISECONDS, dtype=object),
    ],
)
def test_durations_are_read_in_their_own_unit(taus):
    series = noise(1000)
    meter = StabilityMeter(RATE, len(series), taus)
    meter.add(series)
    for found in (stability(series, RATE, taus), meter.result()):
        assert found.tau_s == pytest.approx([0.002, 0.05])


def test_a_plain_number_beside_a_duration_is_in_seconds():
    assert stability(noise(9000), RATE, [MILLISECONDS[1], 2]).tau_s == pytest.approx([0.05, 2])
    assert stability(noise(9000), RATE, MILLISECONDS[1]).tau_s == pytest.approx([0.05])


def test_a_series_of_durations_is_in_seconds_and_a_missing_one_is_a_gap():
    delays = np.rint(1000 * noise(400)).astype(int).astype("timedelta64[ms]")
    delays[7] = np.timedelta64("NaT", "ms")
    expected = stability(np.ma.masked_invalid(delays / np.timedelta64(1, "s")), RATE).allan
    meter = StabilityMeter(RATE, 400)
    meter.add(list(pd.Series(delays[:200])))
    meter.add(delays[200:].astype("timedelta64[us]"))
    assert meter.result().allan[:5] == pytest.approx(expected[:5])
    assert stability(np.ma.array(delays, mask=np.isnat(delays)), RATE).allan == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stability(DATES.to_numpy(), RATE), "dates"),
        (lambda: stability(pd.Series(DATES.tz_localize("UTC")), RATE), "dates"),
        (lambda: stability(noise(9), RATE, [datetime(2026, 1, 1)]), "dates"),
        (lambda: stability(noise(9), RATE, DATES), "dates"),
        (lambda: stability(noise(9), RATE, np.timedelta64(1, "M")), "fixed length"),
        (lambda: stability(noise(9), RATE, np.array([2, 1]).view("timedelta64")), "fixed length"),
        (lambda: stability(noise(9), RATE, [pd.NaT]), "positive"),
        (lambda: stability(noise(9), 1.0, pint.UnitRegistry(None).Quantity([2])), "unit of their own"),
        (lambda: stability(noise(9), MILLISECONDS[0]), "1 / .*seconds"),
        (lambda: stability(noise(9), timedelta(seconds=1)), "1 / .*seconds"),
        (lambda: StabilityMeter(RATE, MILLISECONDS[1]), "whole number of bins"),
        (lambda: StabilityMeter(RATE, 99).skip(MILLISECONDS[1]), "whole number of bins"),
        (lambda: StabilityMeter(RATE, 99).skip(-1), "whole number of bins"),
    ],
)
def test_a_time_that_cannot_be_read_in_seconds_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_peaks_are_those_that_scipy_finds():
    power = np.exp(np.random.default_rng(5).normal(size=3000).cumsum() / 3)
    least = np.full(3000, np.median(power))
    expected = signal.find_peaks(np.log(power), np.log(least), prominence=np.log(4))[0]
    assert len(expected) > 10
    np.testing.assert_array_equal(prominent_peaks(power, least, 4), expected)
