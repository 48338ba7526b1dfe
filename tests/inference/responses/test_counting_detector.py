import numpy as np
import pytest

from spadelab import CountingDetector, InputError
from support.photon_events import binned_counts

INGAAS = CountingDetector(dead_time_s=10e-6, afterpulsing=0.1, afterpulse_s=5e-6, dark_hz=500)


@pytest.mark.parametrize(
    ("detector", "photon_hz", "bin_s"),
    [
        (INGAAS, 4e4, 1e-3),
        (INGAAS, 4e4, 25e-6),
        (INGAAS, 4e4, 6e-6),
        (INGAAS, 0, 1e-3),
        (INGAAS, 5e5, 1e-4),
        (CountingDetector(1e-6, 0.4, 1e-4), 5e3, 2e-4),
        (CountingDetector(0, 0.3, 0), 1e4, 1e-4),
    ],
)
def test_mean_and_variance_match_the_events(detector, photon_hz, bin_s):
    bins = int(np.clip(3e5 / ((photon_hz + detector.dark_hz) * bin_s), 1e4, 1e6))
    counts = binned_counts(detector, [photon_hz], bins, bin_s, np.random.default_rng(1))[:, 0]
    squares = (counts - counts.mean()) ** 2
    mean_error, variance_error = (4 * each.std() / np.sqrt(bins) for each in (counts, squares))
    assert detector.count_rate(photon_hz) * bin_s == pytest.approx(counts.mean(), abs=mean_error)
    assert detector.variance(photon_hz, bin_s) == pytest.approx(squares.mean(), abs=variance_error)


def test_a_bin_shorter_than_the_dead_time_holds_one_count_or_none():
    chance = INGAAS.count_rate(1e5) * 4e-6
    assert INGAAS.variance(1e5, 4e-6) == pytest.approx(chance * (1 - chance), rel=1e-4)


def test_the_variance_is_smooth_from_short_bins_to_long_ones():
    seconds = np.geomspace(2e-4, 1e-2, 400)
    for photon_hz in (0, 4e4, 3e5):
        slopes = np.diff(INGAAS.variance(photon_hz, seconds)) / np.diff(seconds)
        assert slopes == pytest.approx(INGAAS.fano_factor(photon_hz) * INGAAS.count_rate(photon_hz), rel=1e-3)


@pytest.mark.parametrize("detector", [INGAAS, CountingDetector(), CountingDetector(1e-8, 0.5, 1e-3)])
def test_the_inverse_and_the_slope(detector):
    rates = np.geomspace(1, 1e7, 30).reshape(5, 6)
    assert detector.photon_rate(detector.count_rate(rates)) == pytest.approx(rates, rel=1e-9)
    rise = detector.count_rate(rates * 1.0001) - detector.count_rate(rates * 0.9999)
    assert detector.slope(rates) == pytest.approx(rise / (0.0002 * rates), rel=1e-5)


def test_the_ends_of_the_range():
    assert INGAAS.photon_rate([0, 2e5]).tolist() == [-500, np.inf]
    assert INGAAS.loss(3e4) == pytest.approx(0.3)
    assert INGAAS.variance(-500, 1.0) == pytest.approx(0, abs=1e-12)
    assert CountingDetector().variance(100, 0.5) == pytest.approx(50)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"dead_time_s": -1e-6}, "0 or more"),
        ({"dead_time_s": 10}, "in seconds"),
        ({"afterpulsing": 5}, "give 0.05"),
        ({"dark_hz": np.nan}, "finite"),
        ({"dark_hz": [1, 2]}, "one finite number"),
        ({"afterpulse_s": "2us"}, "one finite number"),
    ],
)
def test_bad_figures_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        CountingDetector(**arguments)
