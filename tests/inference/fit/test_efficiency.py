"""The estimator against its bound, on the twin's optics, detectors and converter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.inference.fit.any_model import estimate
from spadelab.inference.limits.bounds import gaussian_bound
from support.inference_twin import stable_twin

SCENES = [(0.15, 0.0, 0.5), (-0.15, 0.07, 0.1), (0.05, -0.035, 0.3), (0.3, 0.05, 0.3), (-0.017, -0.07, 0.5)]


@pytest.mark.parametrize("seed", [1, 2])
def test_fresh_samples_scatter_within_a_tenth_of_the_bound(seed):
    with stable_twin(seed) as twin:
        curves = twin.calibrate()
        for scene in SCENES:
            truth = twin.set_scene(*scene)
            noise = np.cov(twin.fractions(20_000).T)
            result = estimate(curves, twin.fractions(4000), covariance=noise)
            bins, bound = np.array([result.d, result.c, result.p]), gaussian_bound(curves, *truth, noise)
            assert_allclose(bins.std(axis=1), bound, rtol=0.1)
            assert_allclose((bins.mean(axis=1) - truth) / bound, 0, atol=0.3)
