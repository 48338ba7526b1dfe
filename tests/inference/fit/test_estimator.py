import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.limits.bounds import gaussian_bound
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, OTHER_BENCHES, WaveBench, read_case
from support.inference_reference import reference_losses

SCENE = (0.12, -0.03, 0.3)


@pytest.fixture
def bench():
    return WaveBench(0, noise=0.3)


@pytest.mark.parametrize("case", ["distinguishable", "identical"])
@pytest.mark.parametrize(("count", "needed"), [(5, 0.999), (4, 0.995)])
def test_the_known_cases_reach_the_global_minimum(cases, case, count, needed):
    curves, scenes, answers = read_case(cases / case)
    reached = [
        estimate(curves, y[:, :count], modes=MODES[:count]).loss <= answer[f"best_loss_{count}_modes"] + 0.05
        for y, answer in zip(scenes, answers, strict=True)
    ]
    assert np.mean(reached) >= needed


@pytest.mark.parametrize("name", OTHER_BENCHES)
@pytest.mark.parametrize("count", [5, 4])
def test_brute_force_agrees_on_the_worst_bins_of_other_benches(name, count):
    bench = WaveBench(count, **OTHER_BENCHES[name])
    curves = bench.curves().select(MODES[:count])
    for _ in range(4):
        y = bench.samples(*bench.any_scene())[:, :count]
        result = estimate(curves, y)
        worst = result.loss.argsort()[-5:]
        assert_allclose(result.loss[worst], reference_losses(curves, y[worst], np.cov(y.T)), atol=0.05)


def test_a_basin_that_lies_between_the_grids_starts_is_found():
    bench = WaveBench([77, 4, 4], noise=0.1)
    curves, scene = bench.curves().select(MODES[:4]), (-0.0485, 0.23045, 0.9235)
    result = estimate(curves, curves.predict(*scene), covariance=bench.covariance(*scene)[:4, :4])
    assert_allclose(result.minima[0], (*scene, 0), atol=1e-4)


def test_the_loss_is_that_of_the_reported_scene(bench):
    y = bench.samples(*SCENE)
    result = estimate(bench.curves(), y)
    residual = y - bench.curves().predict(result.d, result.c, result.p)
    assert_allclose(result.covariance, np.cov(y.T), rtol=1e-8, atol=1e-20)
    assert_allclose(result.loss, np.sum(residual @ np.linalg.inv(np.cov(y.T)) * residual, axis=1), atol=1e-6)
    assert_allclose(result.crb, gaussian_bound(bench.curves(), *result.minima[0][:3], np.cov(y.T)), rtol=1e-6)
    assert result.flags == ()


@pytest.mark.parametrize("variance", [1.0, 1e-16])
def test_exact_data_give_the_scene_whatever_the_scale_of_the_noise(bench, variance):
    result = estimate(bench.curves(), bench.curves().predict(*SCENE), covariance=variance * np.eye(5))
    assert_allclose([result.d[0], result.c[0], result.p[0]], SCENE, atol=1e-6)


def test_a_scene_that_moves_within_a_block_is_followed(bench):
    scenes = np.linspace((-0.2, 0.05, 0.2), (0.25, -0.1, 0.7), 1500).T
    curves, noise = bench.curves(), bench.covariance(*SCENE)
    offsets = bench.rng.multivariate_normal(np.zeros(5), noise, 1500)
    result = estimate(curves, curves.predict(*scenes) + offsets, covariance=noise)
    assert (result.loss <= np.sum(offsets @ np.linalg.inv(noise) * offsets, axis=1) + 0.05).all()


def test_each_source_is_searched_over_its_own_range(bench):
    spans = np.linspace(-0.5, 0.1, 61), np.linspace(-0.05, 0.4, 40)
    curves = Curves.fit(MODES, [(x, bench.response(source, x)) for source, x in enumerate(spans)])
    assert_allclose(
        estimate(curves, bench.samples(0.8, -0.05, 0.4)).minima[0][:3], (0.8, -0.05, 0.4), atol=2e-3
    )


def test_columns_follow_the_named_modes(bench):
    y = bench.samples(*SCENE)
    backward = estimate(bench.curves(), y[:, ::-1], modes=MODES[::-1])
    assert_allclose(backward.d, estimate(bench.curves(), y).d, atol=1e-4)


def test_identical_sources_are_reported_with_positive_separation():
    bench = WaveBench(1, identical=True, noise=0.01)
    result = estimate(bench.curves(), bench.samples(-0.25, 0.02, 0.3))
    assert_allclose([result.d.mean(), result.p.mean()], [0.25, 0.7], atol=5e-3)


def test_one_ideal_demultiplexer_cannot_tell_a_scene_from_its_mirror_image():
    curves = Curves.ideal(modes=MODES[:4])
    result = estimate(curves, curves.predict(0.2, 0.05, 0.3), covariance=1e-16 * np.eye(4))
    assert Flag.RIVAL_MINIMUM in result.flags
    assert any(np.allclose(minimum[:3], (0.2, -0.05, 0.7), atol=1e-3) for minimum in result.minima)


def test_a_rival_is_judged_against_the_misfit():
    curves = Curves.ideal(shift=1e-3)
    y, noise = curves.predict(0.3, 0.1, 0.3), np.diag([1e-5, 1e-7, 1e-8, 1e-9, 5e-6]) ** 2
    assert Flag.RIVAL_MINIMUM not in estimate(curves, y, covariance=noise).flags
    drifted = estimate(curves, y + np.array([1.5e-4, 0, 0, 0, 0]), covariance=noise)
    assert drifted.flags == (Flag.RIVAL_MINIMUM, Flag.POOR_FIT)


def test_one_bin_that_falls_to_another_minimum_flags_the_scene(bench):
    result = estimate(bench.curves(), bench.samples(*SCENE, bins=4000), covariance=bench.covariance(*SCENE))
    (stray,) = result.d[np.abs(result.d - SCENE[0]) > 0.01]
    assert result.flags == (Flag.RIVAL_MINIMUM,)
    assert result.minima[1].d == pytest.approx(stray, abs=0.02)
    assert result.minima[1].loss > 20


@pytest.mark.parametrize(("scene", "unknown"), [((0.1, 0.0, 0.5), [1, 2]), ((0.0, 0.05, 1.0), [0, 1])])
def test_a_symmetric_scene_or_a_lone_source_is_undetermined(scene, unknown):
    curves = Curves.ideal()
    result = estimate(curves, curves.predict(*scene), covariance=1e-10 * np.eye(5))
    assert Flag.UNDETERMINED in result.flags
    assert not np.isnan(result.crb).any()
    assert (result.crb[unknown] > 1).all()


def test_a_changed_gain_is_a_poor_fit(bench):
    assert Flag.POOR_FIT in estimate(bench.curves(), bench.samples(*SCENE) * [1.02, 1, 1, 1, 1]).flags


def test_a_source_beyond_the_calibration_is_at_the_edge(bench):
    assert Flag.EDGE in estimate(bench.curves(), bench.samples(0.3, 0.16, 0.5)).flags


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: np.where(np.arange(100)[:, None] == 7, np.nan, y), "Bin 7 of HG00 is nan"),
        (lambda y: y[:5], "Too few time bins"),
        (lambda y: y[:0], "shape"),
        (lambda y: y[:, :4], "shape"),
        (lambda y: np.c_[y[:, :4], np.full(100, 0.1)], "no noise in HG10_2nd"),
        (lambda y: y[:, [0, 1, 2, 3, 3]], "singular"),
        (lambda y: [["a"] * 5], "not a table of numbers"),
    ],
)
def test_unusable_samples_are_refused(bench, spoil, message):
    with pytest.raises(InputError, match=message):
        estimate(bench.curves(), spoil(bench.samples(*SCENE)))


@pytest.mark.parametrize(
    "noise", [np.zeros((5, 5)), -np.eye(5), np.eye(4), np.tri(5), np.full((5, 5), np.nan)]
)
def test_an_unusable_covariance_is_refused(bench, noise):
    with pytest.raises(InputError, match="covariance"):
        estimate(bench.curves(), bench.samples(*SCENE), covariance=noise)


@pytest.mark.parametrize(("modes", "message"), [(MODES[:2], "Too few modes"), (["HG00", "HG01"], "no mode")])
def test_unusable_modes_are_refused(bench, modes, message):
    with pytest.raises(InputError, match=message):
        estimate(bench.curves(), bench.samples(*SCENE)[:, :2], modes=modes)


@pytest.mark.parametrize("seed", range(6))
def test_the_scan_of_the_valley_finds_what_each_bin_finds_alone(seed):
    bench = WaveBench(seed, identical=True, noise=3.0 ** (seed - 3))
    curves = bench.curves()
    for shrink in (1, 0.3, 0.1):
        d, c, p = bench.any_scene()
        y = bench.samples(shrink * d, shrink * c, p, bins=150)
        together = estimate(curves, y)
        alone = [estimate(curves, row, covariance=together.covariance).loss[0] for row in y]
        assert (together.loss - alone).max() < 0.02


def test_a_long_scene_is_estimated_in_pieces_as_it_would_be_whole(bench, monkeypatch):
    curves, y = bench.curves(), bench.samples(*SCENE)
    whole = estimate(curves, y)
    monkeypatch.setattr("spadelab.inference.fit.estimator.BINS_PER_PIECE", 30)
    pieces = estimate(curves, y)
    assert pieces.loss == pytest.approx(whole.loss, abs=1e-3)
    assert pieces.d == pytest.approx(whole.d, abs=0.02 * whole.crb[0])
    assert pieces.crb == pytest.approx(whole.crb, rel=1e-6)
    y[70, 1] = np.nan
    with pytest.raises(InputError, match="Bin 70 of HG10"):
        estimate(curves, y)
