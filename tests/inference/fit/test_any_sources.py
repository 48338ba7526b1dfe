import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.fit.flags import Flag
from spadelab.inference.limits.bounds import shot_noise_bound
from spadelab.inference.responses.curves import Curves
from spadelab_sim import optics
from spadelab_sim.settings import Imperfections
from support.inference_counts import counts_excess
from support.inference_models import MODES, WaveBench, read_columns

COUNTS = np.full((20, 5), 30.0)


def test_two_gaussian_sources_agree_with_the_papers_estimator():
    bench = WaveBench(0)
    y = bench.samples(-0.2, 0.03, 0.3)
    general, paper = estimate_scene(bench.curves(), y), estimate(bench.curves(), y)
    assert_allclose(general.loss, paper.loss, atol=1e-3)
    assert_allclose(general.pair[:3], [paper.d, paper.c, paper.p], atol=1e-4)
    assert_allclose(np.median(general.pair.crb, axis=0), paper.crb, rtol=0.05)
    assert_allclose(np.median(general.weight_crb, axis=0), paper.crb[2], rtol=0.05)


def test_one_source_takes_the_response_that_is_named():
    bench = WaveBench(0)
    y = bench.samples(0, 0.11, 0, bins=1000)
    right, wrong = (estimate_scene(bench.curves(), y, 1, responses=[source]) for source in (1, 0))
    assert np.mean((right.positions - 0.11) ** 2) ** 0.5 == pytest.approx(right.position_crb.mean(), rel=0.1)
    assert (right.flags, wrong.flags) == ((), (Flag.POOR_FIT,))


@pytest.mark.parametrize("known", [True, False])
def test_photon_counts_of_two_sources_scatter_as_the_bound(known):
    curves, photons = Curves.ideal(half_range=1), 1e8
    counts = np.random.default_rng(0).poisson(photons * curves.predict(0.8, 0.1, 0.3) + 2, (500, 5))
    found = estimate_scene(curves, counts, 2, "poisson", photons=photons if known else None, background=2)
    errors = np.mean((found.positions - [-0.3, 0.5]) ** 2, axis=0) ** 0.5
    assert_allclose(errors, np.median(found.position_crb, axis=0), rtol=0.12)
    assert found.photons.mean() == pytest.approx(photons, rel=1e-3)
    assert found.loss.mean() == pytest.approx(2 if known else 1, rel=0.2)
    bound = np.median(found.pair.crb, axis=0)
    assert_allclose(np.std([found.pair.d, found.pair.c, found.pair.p], axis=1), bound, rtol=0.12)
    if known:
        assert_allclose(bound, shot_noise_bound(0.8, 0.1, 0.3, photons), rtol=0.02)


def test_too_few_photons_to_tell_two_scenes_apart_are_flagged():
    curves = Curves.ideal(half_range=1)
    counts = np.random.default_rng(0).poisson(1e6 * curves.predict(0.8, 0.1, 0.3), (100, 5))
    found = estimate_scene(curves, counts, 2, "poisson", photons=1e6)
    wrong = np.abs(found.pair.d - 0.8) > 0.1
    assert wrong.mean() > 0.05
    assert found.flagged[Flag.RIVAL_MINIMUM][wrong].all()


@pytest.mark.parametrize("sources", [1, 2, 3])
def test_counts_reach_the_least_deviance_that_another_search_finds(sources):
    excess = np.array([counts_excess(sources, seed, checked=2, starts=12) for seed in range(4)])
    assert excess.max() < 0.01
    assert np.median(excess) > -0.01


def test_a_long_record_is_fitted_in_pieces_as_it_would_be_whole(monkeypatch):
    curves = Curves.ideal()
    counts = np.random.default_rng(0).poisson(100 * curves.response(0, np.linspace(-0.3, 0.3, 101)).clip(0))
    whole = estimate_scene(curves, counts, 1, "poisson")
    monkeypatch.setattr("spadelab.inference.fit.any_sources.BINS_PER_PIECE", 30)
    pieces = estimate_scene(curves, counts, 1, "poisson")
    assert_allclose(pieces.loss, whole.loss, atol=1e-5)
    assert_allclose(pieces.photons, whole.photons, rtol=1e-3)
    assert pieces.flagged[Flag.RIVAL_MINIMUM].tolist() == whole.flagged[Flag.RIVAL_MINIMUM].tolist()


@pytest.mark.parametrize(("sources", "background"), [(1, 0.1), (1, 0), (2, 0)])
def test_a_bin_without_light_has_no_position(sources, background):
    counts = [[40, 1, 0, 0, 2], [0, 0, 0, 0, 0]]
    found = estimate_scene(Curves.ideal(), counts, sources, "poisson", background=background)
    assert np.isnan(found.positions[:, 0]).tolist() == [False, True]


def test_three_sources_through_the_twins_optics_scatter_near_their_bound():
    rng = np.random.default_rng(0)
    beam = optics.make_beams(rng, Imperfections())[0]
    demultiplexers = [optics.make_demultiplexer(rng, Imperfections()) for _ in range(2)]
    modes = [f"HG{order}0{suffix}" for suffix in ("", "_2nd") for order in range(4)]
    ports = [optics.PORTS.index((order, 0)) for order in range(4)]

    def response(x):
        pairs = zip(demultiplexers, (0.0, 0.3), strict=True)
        return np.hstack(
            [one.port_powers(beam, x - at, 0.0, 0.0, 0.0, 1.0)[:, ports] / 2 for one, at in pairs]
        )

    x, positions, weights = (
        np.linspace(-0.8, 0.8, 81),
        np.array([-0.5, 0.05, 0.55]),
        np.array([0.3, 0.45, 0.25]),
    )
    y = weights @ response(positions) + rng.normal(0, 1e-5, (400, 8))
    found = estimate_scene(Curves.fit(modes, [(x, response(x))]), y, 3, covariance=1e-10 * np.eye(8))
    errors = np.hstack([found.positions - positions, found.weights - weights])
    bounds = np.median(np.hstack([found.position_crb, found.weight_crb]), axis=0)
    assert_allclose(np.mean(errors**2, axis=0) ** 0.5, bounds, rtol=0.1)
    assert found.flags == ()


def test_a_real_record_agrees_with_its_authors(outside):
    """Data: quantum-metrology-lab/frequency-estimation, doi:10.1103/szcc-vk9r, CC BY 4.0."""
    record = read_columns(outside / "ideal_spade_5px_f0.1_d0.csv")
    counts = (np.column_stack([record["adu_minus"], record["adu_plus"]]) - 200) * 0.11
    waist_um, photons, background = 206, 62.806297, 0.098756

    def response(x):
        return (x[:, None] + [-1, 1]) ** 2 * np.exp(-(x[:, None] ** 2)) / 2

    def minus_log_likelihood(x_um):
        mean = photons * response(x_um / waist_um) + background
        return np.sum(mean - counts.clip(0) * np.log(mean), axis=1)

    x = np.linspace(-1.5, 1.5, 151)
    curves = Curves.fit(["minus", "plus"], [(x, response(x))])
    found = estimate_scene(curves, counts, 1, "poisson", photons=photons, background=background)
    ours_um, theirs_um = found.positions[:, 0] * waist_um, record["authors_estimate_um"]
    apart = np.abs(ours_um - theirs_um) > 0.1
    assert apart.mean() <= 0.02
    # Each of the rest has a deeper minimum beyond the null of the dark mode.
    assert (minus_log_likelihood(ours_um) < minus_log_likelihood(theirs_um))[apart].all()
    assert (ours_um[apart] < -waist_um).all()
    assert found.flagged[Flag.RIVAL_MINIMUM][apart].mean() > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sources": 4}, "cannot fix 7 unknowns"),
        ({"sources": 3, "likelihood": "poisson"}, "cannot fix 6 unknowns"),
        ({"sources": 0}, "at least one source"),
        ({"sources": 3}, "two different sources"),
        ({"responses": [0, 2]}, "2 responses"),
        ({"likelihood": "normal"}, "'gaussian' or 'poisson'"),
        ({"photons": 10}, "belong to the Poisson"),
        ({"likelihood": "poisson", "photons": -1}, "positive"),
        ({"likelihood": "poisson", "background": [1, 2]}, "background"),
        ({"likelihood": "poisson", "covariance": np.eye(5)}, "own variance"),
        ({"likelihood": "poisson", "y": COUNTS / 100}, "look like fractions"),
        ({"likelihood": "poisson", "y": -COUNTS}, "without subtracting"),
        ({"likelihood": "poisson", "y": COUNTS * np.nan}, "not a finite"),
        ({"modes": MODES[:4]}, "shape"),
    ],
)
def test_an_impossible_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate_scene(WaveBench(0).curves(), **{"y": COUNTS} | arguments)
