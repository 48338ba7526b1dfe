"""The analog detector chain, and the covariance of a mean of correlated bins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from spadelab.analysis.detectors.chain import AnalogChain
from spadelab.analysis.detectors.mean_covariance import covariance_of_mean
from support.model_bench import WATTS, ModelBench, derivative

FRACTIONS = np.array([0.45, 0.03, 0.002, 1e-4, 0.06])


@pytest.fixture(scope="module")
def bench():
    return ModelBench()


def test_the_sensitivity_is_the_derivative_of_the_fractions_that_are_read(bench):
    found = AnalogChain(bench.conversion).sensitivity(np.array([FRACTIONS] * 2), np.array([WATTS, WATTS / 9]))
    for n, watts in enumerate([WATTS, WATTS / 9]):
        for each, states in zip(found, (bench.layout.offset[:-1], bench.layout.nonlinearity), strict=True):
            expected = derivative(
                lambda state, w=watts: bench.read(state, FRACTIONS, w), bench.at_rest, states
            )
            assert_allclose(each[n], expected, rtol=1e-6, atol=1e-9)


def test_an_observation_has_the_mean_and_the_propagated_noise_of_the_volts(bench):
    volts, chain = bench.volts(bench.at_rest, FRACTIONS, WATTS), AnalogChain(bench.conversion)
    found = chain.observe(volts + np.random.default_rng(0).normal(0, 1e-3, (10_000, len(volts))), 1e4, True)

    def exact(volts):
        across, total = (volts - bench.conversion.dark_volts)[-2:]
        return np.append(bench.conversion.fractions(volts), across / total)

    spread = 1e-5 * np.linalg.norm(derivative(exact, volts, range(len(volts))), axis=1)
    assert_allclose(np.sqrt(np.diag(found.covariance)), spread, rtol=0.05)
    assert (np.abs(found.mean - exact(volts)) < 4 * spread).all()
    assert found.watts == pytest.approx(WATTS, rel=1e-4)


@pytest.mark.parametrize(
    ("correlations", "bins"),
    [([0.0] * 5, 20), ([0.0] * 5, 100), ([0.53] * 5, 200), ([0.0, 0.0, 0.0, 0.5, 0.8], 1000)],
)
def test_the_covariance_of_a_mean_gives_its_error_a_chi_square_of_one_for_each_column(correlations, bins):
    rng = np.random.default_rng(3)
    mixing = rng.normal(size=(5, 5)) * np.logspace(-6, -3, 5)
    series = [
        lfilter([1.0], [1.0, -each], rng.normal(size=(400, bins + 50)))[:, 50:] for each in correlations
    ]
    chi_squares = [
        each.mean(axis=0) @ np.linalg.solve(covariance_of_mean(each), each.mean(axis=0))
        for each in np.stack(series, axis=-1) @ mixing
    ]
    assert np.mean(chi_squares) / 5 == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("bins", [1, 2, 5, 6, 50])
def test_few_bins_or_a_constant_column_give_a_finite_covariance(bins):
    values = np.random.default_rng(0).normal(size=(bins, 5))
    assert np.isfinite(covariance_of_mean(values)).all()
    values[:, 2] = 1.0
    assert np.diag(covariance_of_mean(values))[2] == 0


def test_nan_in_one_column_stays_in_that_column():
    values = np.random.default_rng(0).normal(size=(50, 5))
    values[7, 2] = np.nan
    assert np.isnan(np.diag(covariance_of_mean(values))).tolist() == [False, False, True, False, False]
