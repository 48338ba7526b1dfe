import numpy as np
import pytest

from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.outliers import screen
from support.inference_models import WaveBench

BENCH = WaveBench(3)
NOISES = {
    "none": lambda rng, x: BENCH.response(0, x),
    "white": lambda rng, x: rng.normal(BENCH.response(0, x), 1e-5),
    "relative": lambda rng, x: BENCH.response(0, x) * rng.normal(1, 1e-3, (len(x), 5)),
    "stage": lambda rng, x: rng.normal(BENCH.response(0, rng.normal(x, 5e-4)), 1e-6),
    "drift": lambda rng, x: rng.normal(BENCH.response(0, x + rng.normal(0, 1e-4, len(x)).cumsum()), 1e-6),
    "four decimals": lambda rng, x: BENCH.response(0, x).round(4),
    "a formula, rounded": lambda rng, x: Curves.ideal().response(0, x).round(4),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_clean_sweep_raises_no_alarm(noise):
    rng = np.random.default_rng(0)
    for points, repeats in [(5, 1), (9, 1), (13, 2), (21, 1), (61, 1)]:
        x = np.tile(np.linspace(-0.3, 0.3, points), repeats)
        assert screen(x, NOISES[noise](rng, x)).keep.all()


@pytest.mark.parametrize("noise", ["none", "white", "stage", "four decimals"])
def test_bad_points_of_every_kind_are_found_together(noise):
    x = np.linspace(-0.3, 0.3, 61)
    y = NOISES[noise](np.random.default_rng(1), x)
    true = y[30, 4]
    y[[0, 1]] = BENCH.response(1, x[[0, 1]])
    x[10] *= -1
    x[55] *= 10
    x[34] *= 10
    y[30, 4] /= 10
    y[40] = 0
    y[45, 2] = np.nan
    found = screen(x, y)
    bad = {point.index: point for point in found.bad}
    assert (list(bad), found.too_many) == ([0, 1, 10, 30, 34, 40, 45, 55], False)
    assert (bad[30].mode, bad[30].expected) == (4, pytest.approx(true, abs=5e-4))


def test_a_third_of_the_points_from_the_other_source_is_too_many():
    x = np.linspace(-0.3, 0.3, 61)
    y = BENCH.response(0, x)
    y[::3] = BENCH.response(1, x[::3])
    assert screen(x, y).too_many


def test_a_far_point_that_was_really_measured_there_stays():
    x = np.r_[np.linspace(-0.3, 0.3, 21), 0.6]
    assert screen(x, BENCH.response(0, x)).keep.all()
