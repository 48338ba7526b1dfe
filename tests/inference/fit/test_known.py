"""Known parameters, and scenes of one and of three sources."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from spadelab import Flag, InputError, estimate, estimate_scene, intervals
from spadelab.inference.fit.any_model import estimate_model
from spadelab.inference.fit.intervals import best_fit
from spadelab.inference.fit.model_search import Box
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.ideal import ideal_amplitudes
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import PAIR, SINGLE, TRIPLE
from support.inference_models import MODES, WaveBench
from support.model_bench import derivative

SCENE = (0.12, 0.02, 0.3)
MANY_MODES = (*MODES, "HG20_2nd", "HG30_2nd")
MODELS = [
    SINGLE,
    PAIR.knowing({"c": 0.02}),
    PAIR.knowing({"d": 0.12, "p": (0.3, 0.01)}),
    replace(PAIR.knowing({"p": 0.3}), free_brightness=True),
    TRIPLE.knowing({"p1": (0.3, 0.1)}),
    TRIPLE.knowing({"x2": 0.0, "p3": 0.2}),
]


@pytest.fixture(scope="module")
def bench():
    return WaveBench(3)


@pytest.fixture(scope="module")
def curves(bench):
    return bench.curves()


@pytest.fixture(scope="module")
def wide():
    return Curves.ideal(modes=MANY_MODES, half_range=0.7)


@pytest.mark.parametrize(
    "text",
    [
        "c=0,p=0.5+-0.01",
        " c = 0 , p = 0.5 ± 0.01",
        "c=0;p=0,5+/-0,01",
        "c=0 p=5e-1+-1e-2",
        "c=−0,p=0.5±0.01,",
    ],
)
def test_known_parameters_are_read_as_people_type_them(text):
    known = Known.from_text(text)
    assert known == Known.of({"c": 0, "p": [0.5, 0.01]}) == Known.from_text(known.words)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"q": 0}, "no parameter 'q'. It has d, c and p"),
        ({"p": 1.5}, "from 0 to 1"),
        ({"p": (0.5, -0.1)}, "not negative"),
        ({"c": np.nan}, "finite"),
        ({"c": "0"}, "finite number"),
        ({"c": 2.0}, "outside the calibrated range"),
        ({"c": 0.25, "d": 0.2}, "outside the calibrated range"),
        (("c",), "with its value"),
        ("c", "Write them as c=0"),
        ("c=0,c=1", "twice"),
    ],
)
def test_a_bad_known_parameter_is_refused_with_its_cause(bench, curves, known, message):
    with pytest.raises(InputError, match=message):
        estimate(curves, bench.samples(*SCENE), known=known)


@pytest.mark.parametrize("model", MODELS)
def test_the_derivatives_are_those_of_finite_differences(curves, model):
    box = Box(curves, model)
    free = box.starts(3)[1]
    (point,), (chain,) = box.points(free[None])
    everything = np.arange(len(point) - 1)
    by_values = derivative(lambda values: model.signal(curves, values), point[:-1], everything)
    assert model.jacobian(curves, point[:-1]) == pytest.approx(by_values, abs=1e-7)
    by_free = derivative(lambda each: box.points(each[None])[0][0], free, np.arange(len(free)))
    assert chain == pytest.approx(by_free, abs=1e-7)
    assert box.free(point[None])[0] == pytest.approx(free)
    assert model.sources(point[:-1])[1].sum() == pytest.approx(1)


def test_each_bin_is_the_least_squares_fit_with_the_known_values(bench, curves):
    y, covariance = bench.samples(*SCENE, 5), bench.covariance(*SCENE)
    found = estimate(curves, y, covariance=covariance, known={"c": 0.02, "p": (0.3, 1e-4)})
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    for row, d, p in zip(y, found.d, found.p, strict=True):

        def residuals(v, row=row):
            return np.append(white @ (row - curves.predict(v[0], 0.02, v[1])), (v[1] - 0.3) / 1e-4)

        assert (d, p) == pytest.approx(least_squares(residuals, [0.1, 0.3], x_scale=1e-4).x, abs=2e-6)
    assert (set(found.c), found.crb[1], found.flags) == ({0.02}, 0, ())
    assert found.known.words == "c = 0.02, p = 0.3 ± 0.0001"


@pytest.mark.parametrize("known", [{"c": 0.02}, {"p": 0.3}, {"d": 0.12}, {"c": 0.02, "p": 0.3}])
def test_the_scatter_is_the_bound_and_is_less_than_with_nothing_known(bench, curves, known):
    y = bench.samples(*SCENE, 400)
    found, free = estimate(curves, y, known=known), estimate(curves, y)
    assert np.std([found.d, found.c, found.p], axis=1) == pytest.approx(found.crb, rel=0.1, abs=1e-12)
    assert (found.crb < free.crb).all()


def test_with_everything_known_only_the_loss_is_left(bench, curves):
    known = dict(zip("dcp", SCENE, strict=True))
    found = estimate(curves, bench.samples(*SCENE), known=known)
    assert found.loss.mean() == pytest.approx(5, rel=0.2)
    assert intervals(curves, bench.mean(*SCENE), found.covariance, known=known).d == (0.12, 0.12, True)


def test_a_known_value_that_the_data_contradict_is_flagged(bench, curves):
    y = bench.samples(*SCENE)
    assert Flag.CONTRADICTED in estimate(curves, y, known={"c": 0.0}).flags
    assert Flag.CONTRADICTED in estimate_scene(curves, y, known={"p": 0.5}).flags
    assert Flag.CONTRADICTED not in estimate(curves, y, known={"c": (0.0, 0.02)}).flags


def test_three_sources_are_not_taken_for_a_pair(wide):
    three = TRIPLE.signal(wide, np.array([-0.4, 0.0, 0.4, 0.3, 0.4, 0.3]))[:5]
    found = estimate(wide, three + 3e-6 * np.random.default_rng(0).normal(size=(100, 5)), MODES)
    assert 15 < found.minima[0].loss < 400
    assert Flag.POOR_FIT in found.flags


@pytest.mark.parametrize("d", [0.1, 0.3])
@pytest.mark.parametrize("photons", [3500, None])
def test_with_c_and_p_known_photon_counts_reach_the_quantum_bound(d, photons):
    modes, x = MODES[:4], np.linspace(-0.3, 0.3, 61)
    ideal = Curves.fit(modes, [(x, 2 * ideal_amplitudes(modes, 0, x)[0] ** 2)])
    counts = np.random.default_rng(1).poisson(3500 * ideal.predict(d, 0, 0.5), (1500, 4))
    found = estimate_scene(ideal, counts, likelihood="poisson", photons=photons, known={"c": 0.0, "p": 0.5})
    assert np.sqrt(np.mean((found.pair.d - d) ** 2)) < 1.1 / np.sqrt(3500)
    assert np.median(found.pair.crb, axis=0) == pytest.approx([1 / np.sqrt(3500), 0, 0], rel=0.02)
    assert sum(mask.mean() for mask in found.flagged.values()) < 0.01


def test_two_modes_give_the_size_of_d_and_say_that_its_sign_is_unknown():
    two = Curves.ideal(modes=MODES[:2])
    y = two.predict(-0.2, 0, 0.3) + 1e-5 * np.random.default_rng(0).normal(size=(50, 2))
    found = estimate(two, y, known={"c": 0, "p": 0.3})
    assert (found.flags, found.d) == ((Flag.SIGN_UNKNOWN,), pytest.approx(0.2, abs=1e-3))
    low, high, determined = intervals(two, y[0], 1e-10 * np.eye(2), known={"c": 0, "p": 0.3}).d
    assert determined
    assert 0.199 < low < high < 0.201
    with pytest.raises(InputError, match="1 more known parameter, such as c"):
        estimate_model(two, replace(PAIR.knowing({"p": 0.3}), free_brightness=True), y)


def test_the_profile_of_any_model_agrees_with_the_papers_own(bench, curves):
    covariance = 1e3 * bench.covariance(*SCENE)
    own = intervals(curves, bench.mean(*SCENE), covariance)
    general = intervals(curves, bench.mean(*SCENE), covariance, known={"p": (0.3, 1e3)})
    for a, b in zip(own[:3], general[:3], strict=True):
        assert b[:2] == pytest.approx(a[:2], abs=0.03 * (a.high - a.low))


@pytest.mark.parametrize(
    ("model", "truth"), [(SINGLE, [0.1]), (TRIPLE, [-0.4, 0.0, 0.4, 0.2, 0.5, 0.3])], ids=["single", "triple"]
)
def test_intervals_of_one_and_three_sources_cover_the_truth(wide, model, truth):
    rng, truth, covered = np.random.default_rng(2), np.array(truth), []
    for _ in range(60):
        y = model.signal(wide, truth) + 1e-6 * rng.normal(size=len(MANY_MODES))
        fit = best_fit(wide, y, 1e-12 * np.eye(len(y)), model=model)
        assert fit.determined.all()
        covered.append((fit.low <= truth) & (truth <= fit.high))
    assert 0.88 < np.mean(covered) < 1


def test_a_triple_that_is_really_a_pair_is_not_determined(wide):
    fit = best_fit(wide, wide.predict(0.5, 0, 0.4), 1e-10 * np.eye(len(MANY_MODES)), model=TRIPLE)
    assert not fit.determined.all()


def test_known_shares_of_a_triple_go_from_left_to_right(wide):
    truth = np.array([-0.4, 0.0, 0.4, 1 / 3, 1 / 3, 1 / 3])
    model = TRIPLE.knowing({"p1": (1 / 3, 0.01), "p2": (1 / 3, 0.02)})
    fit = best_fit(wide, TRIPLE.signal(wide, truth), 1e-10 * np.eye(len(MANY_MODES)), model=model)
    assert (fit.flags, fit.best) == ((), pytest.approx(truth, abs=1e-4))
    assert fit.determined.all()


def test_noise_does_not_send_single_bins_to_the_mirror_image(curves):
    # With p known, the scene with −d and the same centre of brightness fits one noisy bin almost as well.
    model, noise = PAIR.knowing({"p": 0.3}), 5e-4
    y = curves.predict(*SCENE) + noise * np.random.default_rng(5).standard_normal((200, len(MODES)))
    found = estimate_model(curves, model, y, noise**2 * np.eye(len(MODES)))
    assert found.values[:, 0].std() == pytest.approx(found.crb[0], rel=0.2)
