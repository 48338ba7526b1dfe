import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.landscape import loss_landscape
from spadelab.inference.limits.bounds import (
    direct_imaging_bound,
    gaussian_bound,
    quantum_bound,
    shot_noise_bound,
)
from spadelab.inference.limits.ensemble import ensemble_band
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench, hermite_gauss, read_columns


@pytest.mark.parametrize(("name", "bound"), [("shot_noise", shot_noise_bound), ("quantum", quantum_bound)])
def test_the_known_bounds(cases, name, bound):
    table = read_columns(cases / "bounds.csv")
    found = [bound(*row) for row in zip(*(table[key] for key in ("d", "c", "p", "photons")), strict=True)]
    assert_allclose(found, np.transpose([table[f"{name}_{key}"] for key in "dcp"]), rtol=1e-3)


def test_the_quantum_bound_is_that_of_the_density_matrix():
    x = np.linspace(-7, 7, 141)

    def density(d, c, p):
        first, second = (hermite_gauss(x - at, 1)[:, 0] * 0.1**0.5 for at in (c - d / 2, c + d / 2))
        return p * np.outer(first, first) + (1 - p) * np.outer(second, second)

    scene = np.array([0.7, 0.1, 0.2])
    values, vectors = np.linalg.eigh(density(*scene))
    slopes = [
        vectors.T @ (density(*scene + h) - density(*scene - h)) @ vectors / 2e-5 for h in 1e-5 * np.eye(3)
    ]
    sums = np.add.outer(values, values)
    fisher = np.einsum("aij,bij,ij->ab", slopes, slopes, 2 / np.where(sums > 1e-9, sums, np.inf))
    assert_allclose(quantum_bound(*scene, 1), np.diag(np.linalg.inv(fisher)) ** 0.5, rtol=1e-6)


@given(
    st.integers(-2000, 2000).map(lambda n: n / 1000),
    st.floats(-0.5, 0.5),
    st.integers(0, 100).map(lambda n: n / 100),
    st.floats(-1, 1),
)
@example(0.0, 0.1, 0.5, 0.3)
@example(0.0, 0.0, 0.3, 0.3)
@example(0.001, 0.0, 0.5, 0.3)
@example(0.2, 0.0, 1.0, 0.3)
def test_no_classical_bound_beats_the_quantum_one(d, c, p, shift):
    every = [f"HG{order}0{suffix}" for order in range(10) for suffix in ("", "_2nd")]
    classical = [
        shot_noise_bound(d, c, p, 1e6, shift=shift),
        shot_noise_bound(d, c, p, 1e6, shift=shift, modes=every),
        shot_noise_bound(d, c, p, 1e6, modes=every, demultiplexers=1),
        direct_imaging_bound(d, c, p, 1e6),
    ]
    assert (np.array(classical) >= quantum_bound(d, c, p, 1e6) * (1 - 1e-6)).all()


def test_far_apart_a_camera_is_as_good_as_anything():
    assert_allclose(direct_imaging_bound(40, 3, 0.3, 100), quantum_bound(40, 3, 0.3, 100), rtol=1e-6)


@pytest.mark.parametrize("calibration", [None, Curves.ideal()])
def test_the_symmetric_scene_bounds_d_alone(calibration):
    assert_allclose(shot_noise_bound(0.1, 0, 0.5, 2e10, calibration), [1e-5, np.inf, np.inf], rtol=1e-3)


def test_a_measured_calibration_gives_the_ideal_bound_for_an_ideal_bench():
    arguments = (0.2, 0.05, 0.3, 1e9)
    assert_allclose(shot_noise_bound(*arguments, Curves.ideal()), shot_noise_bound(*arguments), rtol=1e-4)


def test_one_demultiplexer_gets_all_the_light():
    alone = shot_noise_bound(0.2, 0.05, 0.3, 1e9, demultiplexers=1)
    assert_allclose(alone, shot_noise_bound(0.2, 0.05, 0.3, 2e9, modes=MODES[:4]))


def test_the_gaussian_bound_inverts_each_scenes_fisher_matrix():
    bench, d = WaveBench(0), np.array([0.1, -0.2])
    noise = np.array([bench.covariance(one, 0.02, 0.3) for one in d])
    jacobian = bench.curves().jacobian(d, 0.02, 0.3)
    variances = np.diagonal(np.linalg.inv(jacobian.mT @ np.linalg.inv(noise) @ jacobian), axis1=1, axis2=2)
    assert_allclose(gaussian_bound(bench.curves(), d, 0.02, 0.3, noise), variances**0.5, rtol=1e-6)


@pytest.mark.parametrize("scene", [(np.nan, 0, 0.5, 1), (0.1, 0, 1.2, 1), (0.1, 0, 0.5, 0), (0.7, 0, 0.5, 1)])
def test_an_impossible_or_uncalibrated_scene_is_refused(scene):
    with pytest.raises(InputError):
        shot_noise_bound(*scene, Curves.ideal())


def test_the_band_holds_nine_scenes_in_ten():
    band = ensemble_band(lambda d, c, p: np.stack([d, c, np.full_like(p, np.inf)], axis=-1), [0.1], c=(0, 1))
    assert_allclose(band.mean, [[0.1, 0.5, np.inf]])
    assert_allclose([band.low[0], band.high[0]], [[0.1, 0.05, np.inf], [0.1, 0.95, np.inf]], atol=0.013)


def test_the_landscape_is_lowest_at_the_estimate():
    bench = WaveBench(0, noise=100)
    curves, y, noise = bench.curves(), bench.samples(0.2, 0.05, 0.3, 1), bench.covariance(0.2, 0.05, 0.3)
    fit = estimate(curves, y, covariance=noise)
    free, fixed = loss_landscape(curves, y, noise), loss_landscape(curves, y, noise, p=0.3)
    assert fit.loss[0] - 1e-3 <= np.nanmin(free.loss) <= fit.loss[0] + 0.2
    assert np.nanmin(fixed.loss - free.loss) > -1e-6
    assert np.isnan(free.loss[0, 0])
    residual = y[0] - bench.mean(fixed.d[120], fixed.c[90], 0.3)
    assert fixed.loss[90, 120] == pytest.approx(residual @ np.linalg.solve(noise, residual), rel=1e-5)
