import numpy as np
import pytest

from spadelab import Calibration, InputError, detection_limit, direct_imaging_detection_limit
from support.detection_trials import share_found
from support.inference_models import WaveBench

IDEAL = Calibration.ideal()
NOISE = 1e-12 * np.eye(5)


@pytest.mark.parametrize("dark_mode", [False, True])
def test_nine_in_ten_are_found_at_the_limit(dark_mode):
    curves = IDEAL if dark_mode else WaveBench(0).curves()
    options = {"photons": 1e6} if dark_mode else {"covariance": NOISE, "position": 0.05, "source": 1}
    limit = detection_limit(curves, -0.2, **options)
    found = share_found(curves, -0.2, limit, 250, np.random.default_rng(0), **options)
    assert found == pytest.approx(0.9, abs=0.055)  # three standard deviations


def test_the_limit_has_the_shape_of_d_and_says_where_there_is_none():
    limits = detection_limit(IDEAL, [[0.0, 1e-4], [0.2, 0.31]], covariance=NOISE)
    assert np.isposinf(limits[0]).all()
    assert limits[1, 0] == detection_limit(IDEAL, 0.2, covariance=NOISE)
    assert np.isnan(limits[1, 1])


def test_a_systematic_error_and_a_background_raise_the_limit():
    plain = detection_limit(IDEAL, 0.2, covariance=NOISE)
    assert detection_limit(IDEAL, 0.2, covariance=NOISE, systematic=3 * NOISE) == pytest.approx(
        2 * plain, 0.02
    )
    assert detection_limit(IDEAL, 0.2, 1e6, background=100) > 2 * detection_limit(IDEAL, 0.2, 1e6)


def test_a_camera_needs_the_share_that_its_chi_square_distance_gives():
    """Less a shift of the bright source, the distance is N·p²·(exp(4d²) − 1 − 4d²)."""
    d = np.array([0.05, -0.1, 0.2])
    sigmas = direct_imaging_detection_limit(d, 1e12) * np.sqrt(1e12 * (np.expm1(4 * d**2) - 4 * d**2))
    assert sigmas == pytest.approx(1.645 + 1.282, rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either photons or a covariance"),
        ({"photons": 1e6, "covariance": NOISE}, "either photons or a covariance"),
        ({"photons": -1}, "positive"),
        ({"photons": 1e6, "position": 0.4}, "calibrated range"),
        ({"photons": 1e6, "source": 2}, "0 or 1"),
        ({"photons": 1e6, "d": np.nan}, "finite"),
        ({"covariance": NOISE, "background": 1}, "Poisson"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        detection_limit(IDEAL, **{"d": 0.1} | options)
