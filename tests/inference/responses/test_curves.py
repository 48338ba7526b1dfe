import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench

BETWEEN = np.linspace(-0.295, 0.295, 60)


@pytest.fixture(scope="module")
def bench():
    return WaveBench(0)


def test_a_noise_free_table_is_reproduced_between_its_points(bench):
    for source in (0, 1):
        assert_allclose(bench.curves().response(source, BETWEEN), bench.response(source, BETWEEN), atol=1e-9)


def test_a_noisy_table_is_smoothed_not_followed(bench):
    curves = bench.curves(noise=1e-4)
    assert np.median(curves.sources[0].degrees) <= 6
    assert np.std(curves.response(0, BETWEEN) - bench.response(0, BETWEEN)) < 0.45e-4
    assert np.std(curves.sources[0].residuals) == pytest.approx(1e-4, rel=0.15)


def test_order_and_copies_of_rows_change_nothing(bench):
    x, fractions = bench.series(noise=1e-4)[0]
    rows = np.random.default_rng(0).permutation(np.tile(np.arange(len(x)), 3))
    once, thrice = Curves.fit(MODES, [(x, fractions)]), Curves.fit(MODES, [(x[rows], fractions[rows])])
    assert once.sources[0].degrees == thrice.sources[0].degrees
    assert_allclose(once.response(0, BETWEEN), thrice.response(0, BETWEEN), atol=1e-12)


def test_a_wide_ideal_bench_follows_the_formula():
    x = np.linspace(-2, 2, 37)
    response = Curves.ideal(shift=-0.5, modes=["HG20", "HG10_2nd"], half_range=2).response(0, x)
    assert_allclose(response[:, 0], np.exp(-(x**2)) * x**4 / 4, atol=1e-8)
    assert_allclose(response[:, 1], np.exp(-((x + 0.5) ** 2)) * (x + 0.5) ** 2 / 2, atol=1e-8)


def test_the_jacobian_is_the_derivative_of_the_true_mean(bench):
    scene = np.array([0.12, -0.04, 0.3])
    numeric = [(bench.mean(*scene + step) - bench.mean(*scene - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_allclose(bench.curves().jacobian(*scene), np.transpose(numeric), atol=1e-7)


def test_adjusting_moves_scales_and_lifts_each_curve(bench):
    shift, gain, offset = np.random.default_rng(1).normal([[[0]], [[1]], [[0]]], 0.01, (3, 2, 5))
    curves = bench.curves().adjusted(shift, gain, offset)
    for source in (0, 1):
        moved = np.diag(bench.response(source, 0.1 - shift[source]))
        assert_allclose(curves.response(source, 0.1), gain[source] * moved + offset[source], atol=1e-9)


def test_sources_stay_identical_only_if_adjusted_alike():
    assert Curves.ideal().adjusted(0.01, 1, 0).identical
    assert not Curves.ideal().adjusted([[0.01], [0.0]], 1, 0).identical


@pytest.mark.parametrize("identical", [False, True])
def test_the_prediction_covariance_is_the_scatter_of_repeated_calibrations(identical):
    bench, scene = WaveBench(2, identical=identical), (0.1, 0.02, 0.3)
    exact = bench.series()
    noisy = ([(x, f + bench.rng.normal(0, 1e-5, f.shape)) for x, f in exact] for _ in range(150))
    fits = [Curves.fit(MODES, series) for series in noisy]
    scatter = np.std([fit.predict(*scene) for fit in fits], axis=0)
    claimed = np.mean([np.diag(fit.prediction_covariance(*scene)) for fit in fits], axis=0) ** 0.5
    assert_allclose(claimed, scatter, rtol=0.25)


def test_derived_curves_keep_their_class(bench):
    class Mine(Curves):
        pass

    derived = Mine.fit(MODES, bench.series()).select(["HG10", "HG00"]).adjusted(0, 1, 0)
    assert isinstance(derived, Mine)
    assert_allclose(derived.response(1, 0.1), bench.response(1, 0.1)[[1, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([], "one source or two"),
        ([(np.arange(3.0), np.ones((3, 5)))], "at least 5 different positions"),
        ([(np.arange(9.0), np.ones((9, 4)))], "shape"),
        ([(np.arange(9.0), np.full((9, 5), np.nan))], "NaN"),
    ],
)
def test_an_unusable_series_is_refused(series, message):
    with pytest.raises(InputError, match=message):
        Curves.fit(MODES, series)


def test_curves_load_without_the_compiler():
    code = "import sys, spadelab.inference.limits.bounds; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
