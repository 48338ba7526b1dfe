import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.noise_model import NoiseModel, estimate_with_noise_model
from support.inference_models import WaveBench

D, C = (axis.ravel() for axis in np.meshgrid(np.linspace(-0.15, 0.15, 10), np.linspace(-0.07, 0.07, 5)))


def test_the_regression_beats_a_single_scenes_measurement():
    bench = WaveBench(0)
    model = NoiseModel.fit(D, C, [np.cov(bench.samples(d, c, 0.3).T) for d, c in zip(D, C, strict=True)])
    ratios = np.linalg.eigvals(np.linalg.solve(bench.covariance(0.05, 0.01, 0.3), model(0.05, 0.01))).real
    assert_allclose(ratios, 1, atol=0.15)


def test_it_stays_positive_definite_where_the_polynomial_would_not():
    model = NoiseModel.fit(D, C, [np.diag([1.0, 1e3 if d > 0.1 else 1.0]) for d in D])
    assert np.linalg.eigvalsh(model(np.linspace(-1, 1, 101), 0.5)).min() > 0.4


def test_few_scenes_lower_the_degree():
    model = NoiseModel.fit([0.1, 0.2], [0.0, 0.0], [np.eye(2), 3 * np.eye(2)])
    assert_allclose(model(0.1, 0.0), 2 * np.eye(2))


@pytest.mark.parametrize("covariances", [[np.eye(2)], [np.eye(2), np.ones((2, 2))], [np.eye(2) * np.nan] * 2])
def test_unusable_covariances_are_refused(covariances):
    with pytest.raises(InputError):
        NoiseModel.fit([0.1, 0.2], [0.0, 0.0], covariances)


def test_the_estimate_minimises_the_full_likelihood():
    bench = WaveBench(0, noise=3)
    curves, noise, y = bench.curves(), bench.covariance(0.1, 0, 0.3), bench.samples(0.1, 0, 0.3, bins=4)
    model = NoiseModel.fit(D, C, [noise * (1 + 6 * d) ** 2 for d in D])
    result = estimate_with_noise_model(curves, y, model)

    def likelihood(scene, row):
        residual, covariance = row - curves.predict(*scene), model(*scene[:2])
        return residual @ np.linalg.solve(covariance, residual) + np.linalg.slogdet(covariance)[1]

    for row, *scene, loss in zip(y, result.d, result.c, result.p, result.loss, strict=True):
        assert minimize(likelihood, scene, (row,), "Nelder-Mead").fun > likelihood(scene, row) - 1e-3
        assert loss == pytest.approx(likelihood(scene, row) - np.linalg.slogdet(model(*scene[:2]))[1])
    assert np.abs(result.d - estimate(curves, y, covariance=result.covariance).d).max() > 1e-4
