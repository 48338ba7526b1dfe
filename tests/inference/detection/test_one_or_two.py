import numpy as np
import pytest

import spadelab
from spadelab.errors import InputError
from spadelab.inference.detection.one_or_two import one_or_two
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench

SIGMA = 1e-5


@pytest.fixture(scope="module")
def curves():
    return WaveBench(0).curves()


@pytest.fixture(scope="module")
def ideal():
    return Curves.ideal()


def noisy(signal, bins=100, seed=0):
    return signal + np.random.default_rng(seed).normal(0, SIGMA, (bins, len(signal)))


def assert_even(p_values):
    """Kolmogorov's distance from the uniform law, at its 0.1% point."""
    ranks = (np.arange(len(p_values)) + 0.5) / len(p_values)
    assert np.abs(np.sort(p_values) - ranks).max() < 1.95 / len(p_values) ** 0.5


@pytest.mark.parametrize("kind", ["few bins", "drifted", "counts", "drifted counts"])
def test_single_sources_get_evenly_spread_p_values(curves, kind):
    rng = np.random.default_rng(1)
    drift = 3e-4 * rng.normal(size=(5, 2)) * ("drifted" in kind) * curves.response(0, 0.2)[:, None]
    p_values = []
    for trial in range(100):
        signal = curves.response(trial % 2, rng.uniform(-0.28, 0.28)) + drift @ rng.normal(size=2)
        if "counts" in kind:
            y, options = rng.poisson(1e8 * signal + 2, (10, 5)), {"likelihood": "poisson", "background": 2}
        else:
            y, options = noisy(signal, 10, trial), {}
        p_values.append(one_or_two(curves, y, systematic=drift @ drift.T, simulations=99, **options).p_value)
    assert_even(p_values)


def test_the_single_source_is_named_and_the_answer_repeats(curves):
    y = noisy(curves.response(1, 0.11))
    found = spadelab.one_or_two(curves, y)
    assert (found.two, found.source, found.flags) == (False, 1, ())
    assert found.position == pytest.approx(0.11, abs=1e-4)
    assert found.p_value == one_or_two(curves, y).p_value
    # A p-value is a ratio of counts, so two seeds give the same one every few dozen scenes.
    assert any(one_or_two(curves, y, seed=seed).p_value != found.p_value for seed in range(1, 5))
    assert found.summary().startswith("One source suffices")


@pytest.mark.parametrize("scene", [(0.01, 0.05, 0.5), (0.5, 0.0, 0.3), (-0.2, 0.0, 0.002)])
@pytest.mark.parametrize("identical", [False, True])
def test_two_sources_are_found(curves, ideal, identical, scene):
    curves = ideal if identical else curves
    counts = np.random.default_rng(0).poisson(1e9 * curves.predict(*scene), (10, 5))
    for found in (
        one_or_two(curves, noisy(curves.predict(*scene)), simulations=199),
        one_or_two(curves, counts, likelihood="poisson", simulations=199),
    ):
        assert (found.p_value, found.flags, found.hidden_separation()) == (1 / 200, (), None)


def test_a_shared_error_passes_for_a_second_source_unless_it_is_declared(ideal):
    error = ideal.predict(0.01, 0.1, 0.5) - ideal.response(0, 0.1)
    y = noisy(ideal.response(0, 0.1) + error, seed=1)
    assert one_or_two(ideal, y).two
    assert not one_or_two(ideal, y, systematic=np.outer(error, error)).two


@pytest.mark.parametrize("p", [0.5, 0.1, 0.9])
def test_the_hidden_separation_is_where_a_pair_would_stand_out(ideal, p):
    """A close pair adds p(1 − p)d²/2 times the curves' second derivative."""
    slope, bend = ideal.slope(0, 0.1), (ideal.slope(0, 0.1001) - ideal.slope(0, 0.0999)) / 2e-4
    across = np.linalg.norm(bend - slope * (bend @ slope) / (slope @ slope))
    found = one_or_two(ideal, ideal.response(0, 0.1), covariance=SIGMA**2 * np.eye(5))
    expected = (2 * 1.96 * SIGMA / (p * (1 - p) * across)) ** 0.5
    assert found.hidden_separation(p) == pytest.approx(expected, rel=0.03)


def test_one_demultiplexer_cannot_exclude_the_mirror_image(ideal):
    found = one_or_two(ideal, ideal.response(0, 0.1)[:4], SIGMA**2 * np.eye(4), modes=MODES[:4])
    assert 0.2 <= found.hidden_separation() < 0.21


def test_what_no_scene_explains_gets_no_answer(curves):
    signal = curves.response(0, 0.1)
    stray = one_or_two(curves, noisy(signal + np.array([0, 0, 0, 1e-3, 0])))
    amplified = 3 * np.random.default_rng(0).poisson(1e4 * signal, (100, 5))
    for found in (stray, one_or_two(curves, amplified, likelihood="poisson")):
        assert Flag.POOR_FIT in found.flags
        assert found.summary().startswith("No answer")
    assert Flag.EDGE in one_or_two(curves, noisy(WaveBench(0).response(0, 0.33))).flags


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.empty((0, 5))}, "at least one"),
        ({"y": np.full((20, 5), np.nan)}, "not a finite"),
        ({"y": np.ones((3, 5))}, "Too few time bins"),
        ({"y": np.ones((20, 5)), "systematic": np.eye(5)}, "no noise in HG00"),
        ({"y": np.zeros((20, 5)), "likelihood": "poisson"}, "no light"),
        ({"y": np.ones((20, 2)), "likelihood": "poisson", "modes": MODES[:2]}, "Too few modes"),
        ({"likelihood": "poisson"}, "look like fractions"),
        ({"likelihood": "poisson", "covariance": np.eye(5)}, "own variance"),
        ({"likelihood": "normal"}, "'gaussian' or 'poisson'"),
        ({"systematic": np.eye(4)}, "systematic covariance has shape"),
        ({"systematic": -np.eye(5)}, "negative variance"),
        ({"covariance": "small"}, "not a matrix"),
        ({"simulations": 5}, "from 19"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused(curves, arguments, message):
    with pytest.raises(InputError, match=message):
        one_or_two(curves, **{"y": noisy(curves.response(0, 0.1))} | arguments)


def test_a_share_that_is_no_share_is_refused(curves):
    with pytest.raises(InputError, match="between 0 and 1"):
        one_or_two(curves, noisy(curves.response(0, 0.1))).hidden_separation(50)
