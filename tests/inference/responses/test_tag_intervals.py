import numpy as np
import pytest

from spadelab import CountingDetector, InputError, read_time_tags
from support.photon_events import detect, time_tags

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
INGAAS = CountingDetector(10e-6, 0.05, 2e-6)
TAGS = time_tags(INGAAS, 1e4, 5, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("detector", "photon_hz", "tick"),
    [
        (INGAAS, 4e4, 1e-8),
        (CountingDetector(10e-6, 0.1, 0), 4e4, 1e-12),
        (CountingDetector(10e-6), 1e4, 1e-7),
        (CountingDetector(30e-9, 0.01, 10e-9), 200, 1e-12),
        (CountingDetector(1e-6, 0.5, 10e-6), 1e4, 1e-9),
    ],
)
def test_simulated_tags_give_their_detector(detector, photon_hz, tick):
    tags = time_tags(detector, photon_hz, 2e5 / photon_hz, np.random.default_rng(1))
    found = CountingDetector.from_time_tags(np.round(tags / tick) * tick, dark_hz=7)
    assert found.dead_time_s == pytest.approx(detector.dead_time_s, rel=0.02)
    assert found.afterpulsing == pytest.approx(detector.afterpulsing, rel=0.1)
    assert found.afterpulse_s == pytest.approx(detector.afterpulse_s, rel=0.15, abs=1e-10)
    assert found.dark_hz == 7


def test_the_real_records(outside):
    found = CountingDetector.from_time_tags(read_time_tags(outside / "hydraharp_v20_t2.ptu")[0])
    assert found.dead_time_s == pytest.approx(81e-9, abs=3e-9)
    assert found.afterpulsing == pytest.approx(0.01, abs=0.003)
    with pytest.raises(InputError, match="not steady"):
        CountingDetector.from_time_tags(read_time_tags(outside / "hydraharp_v20_t3.ptu")[1])


@pytest.mark.parametrize("hz", [0.3, 50, 2000])
def test_modulated_light_is_refused(hz):
    rng = np.random.default_rng(2)
    arrivals = rng.uniform(0, 5, 100_000)
    arrivals = arrivals[2 * rng.random(len(arrivals)) < 1 + 0.5 * np.sin(2 * np.pi * hz * arrivals)]
    with pytest.raises(InputError, match="not steady"):
        CountingDetector.from_time_tags(detect(INGAAS, arrivals, 5, rng))


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        (TAGS[:500], "Too few"),
        (TAGS[(TAGS < 2) | (TAGS > 2.05)], "no count for 0.05"),
        (TAGS[::-1], "in order"),
        (TAGS * 1e12, "in seconds"),
        ({0: TAGS}, "one channel"),
        (np.append(TAGS, np.nan), "finite"),
        (np.arange(5000) * 1e-3, "clock"),
    ],
)
def test_unusable_tags_are_refused(tags, words):
    with pytest.raises(InputError, match=words):
        CountingDetector.from_time_tags(tags)


def test_ringing_does_not_shorten_the_dead_time():
    with pytest.warns(UserWarning, match="ringing"):
        found = CountingDetector.from_time_tags(np.sort(np.append(TAGS, TAGS[::5000] + 20e-9)))
    assert found.dead_time_s == pytest.approx(10e-6, rel=0.01)


def test_doubtful_fits_are_warned_of():
    with pytest.warns(UserWarning, match="fainter light"):
        CountingDetector.from_time_tags(time_tags(INGAAS, 1e6, 0.2, np.random.default_rng(3)))
    with pytest.warns(UserWarning, match="misplaces"):
        CountingDetector.from_time_tags(TAGS[::2])
