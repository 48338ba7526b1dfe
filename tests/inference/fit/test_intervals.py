import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError
from spadelab.inference.fit.intervals import intervals
from spadelab.inference.limits.bounds import gaussian_bound
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench, coverage

SCENE = (0.12, -0.03, 0.3)


@pytest.mark.parametrize(("level", "sigmas"), [(0.95, 1.96), (0.6827, 1.0)])
def test_where_the_model_is_linear_the_interval_is_gaussian(level, sigmas):
    bench = WaveBench(0, noise=0.02)
    curves, noise = bench.curves(), bench.covariance(*SCENE)
    low, high, determined = np.transpose(intervals(curves, bench.mean(*SCENE), noise, level)[:3])
    assert_allclose((high - low) / 2, sigmas * gaussian_bound(curves, *SCENE, noise), rtol=0.01)
    assert_allclose((high + low) / 2, SCENE, atol=1e-5)
    assert determined.all()


@pytest.mark.parametrize(
    ("identical", "modes", "separations", "most"),
    [(False, 5, (-0.15, 0.15), 0.98), (False, 4, (-0.15, 0.15), 0.98), (True, 5, (0.01, 0.3), 1.0)],
)
def test_the_intervals_hold_the_truth_as_often_as_they_claim(identical, modes, separations, most):
    held, _ = coverage(WaveBench(3, identical=identical, noise=0.3), modes, separations, scenes=350)
    assert 0.92 <= held.mean() <= most


def test_close_identical_sources_leave_p_undetermined():
    bench = WaveBench(0, identical=True)
    found = intervals(bench.curves(), bench.mean(0.03, 0.02, 0.3), bench.covariance(0.03, 0.02, 0.3))
    assert not found.p.determined
    assert 0 <= found.d.low < 0.03 < found.d.high


def test_a_mirror_image_leaves_d_determined_and_c_not():
    curves = Curves.ideal(modes=MODES[:4])
    found = intervals(curves, curves.predict(0.2, 0.1, 0.3), 1e-18 * np.eye(4))
    assert (found.d.determined, found.c.determined) == (True, False)
    assert found.c.low < -0.1 < 0.1 < found.c.high


def test_a_source_beyond_the_calibration_is_not_determined():
    bench = WaveBench(0)
    assert not intervals(bench.curves(), bench.mean(0.3, 0.16, 0.5), bench.covariance(*SCENE)).d.determined


def test_a_misfit_beyond_chance_widens_the_intervals():
    bench = WaveBench(0, noise=0.01)
    noise, y = bench.covariance(*SCENE), bench.mean(*SCENE)
    exact, off = (intervals(bench.curves(), y + np.array([step, 0, 0, 0, 0]), noise) for step in (0, 2e-5))
    assert exact.widening == 1
    assert off.widening > 5
    assert off.d.high - off.d.low == pytest.approx(off.widening * (exact.d.high - exact.d.low), rel=0.05)


@pytest.mark.parametrize(
    ("mean", "level"), [(np.full(5, np.nan), 0.95), (np.ones((2, 5)), 0.95), (np.ones(5), 95)]
)
def test_unusable_arguments_are_refused(mean, level):
    with pytest.raises(InputError):
        intervals(Curves.ideal(), mean, np.eye(5), level)
