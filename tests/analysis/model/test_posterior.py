"""From the state to a scene: its curves, its systematic error, its intervals and its budget."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.analysis.detectors.chain import Observation
from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.posterior import Posterior
from spadelab.analysis.model.unobserved import drift_per_minute, drift_without_readings
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BUDGET_LINES
from spadelab.analysis.scene.interval import MeanFit
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.inference.responses.scene_models import PAIR
from support.batch_gaussian import square_root
from support.model_bench import NOISE, WATTS, ModelBench, derivative

SCENE = np.array([0.22, -0.03, 0.3])


@pytest.fixture(scope="module")
def bench():
    return ModelBench()


def posterior_of(bench, mean, covariance=None):
    """Without white noise."""
    state = Gaussian(mean, np.zeros((len(mean),) * 2) if covariance is None else covariance)
    return Posterior(bench.response, state, 0 * bench.layout.prior_sizes, WATTS)


def predicted(posterior):
    return posterior.curves.predict(*SCENE) + posterior.error(*PAIR.sources(SCENE)).bias


def problem_of(posterior, mean):
    count = len(mean)
    level = Observation(mean, NOISE**2 * np.eye(count), WATTS)
    aberration = UncertaintyConfig().aberration
    return MeanFit(posterior.curves, level, posterior.error, list(range(count)), Assumptions(), aberration)


def budget_of(bench, time_s=2.0, zero_error=1e-4, **priors):
    """The fit of `SCENE`, and each line's standard uncertainty of d."""
    drift = drift_without_readings(bench.calibration, UncertaintyConfig(**priors), zero_error=zero_error)
    problem = problem_of(drift.at(time_s, WATTS), bench.scene(bench.at_rest, *SCENE))
    fit = problem.fit(SCENE, alike=False)
    return fit, problem.budget(fit)


def test_the_curves_and_the_bias_give_what_a_changed_bench_reads(bench):
    layout, state = bench.layout, bench.at_rest.copy()
    state[layout.demultiplexer], state[layout.zero] = (0.01, -0.02), (0.003, -0.002)
    state[layout.gain] = 1e-3 * np.random.default_rng(0).normal(size=layout.gain.shape)
    state[layout.offset] += 1e-3
    state[layout.nonlinearity] = np.linspace(-1e-3, 2e-3, len(layout.nonlinearity))
    posterior = posterior_of(bench, state)
    assert_allclose(predicted(posterior), bench.scene(state, *SCENE), atol=2e-6)


def test_the_bias_is_what_a_nonlinear_detector_reads_beyond_the_mean_of_the_curves(bench):
    state = bench.at_rest.copy()
    # The model's ε goes by the volts that are read. On the bright HG00 that differs at second order.
    state[bench.layout.nonlinearity[1:-1]] = 0.02
    posterior = posterior_of(bench, state)
    beyond = bench.scene(state, *SCENE) - posterior.curves.predict(*SCENE)
    assert np.abs(beyond).max() > 1e-5
    assert_allclose(posterior.error(*PAIR.sources(SCENE)).bias, beyond, atol=3e-7)


def test_each_state_s_variance_reaches_the_scene_through_the_derivative_of_the_prediction(bench):
    layout, rng = bench.layout, np.random.default_rng(1)
    for name in ("demultiplexer", "zero", "scale", "gain", "offset", "nonlinearity", "shape", "curve"):
        states, direction = getattr(layout, name), np.zeros(layout.size)
        direction[states] = 1e-6 * rng.normal(size=states.shape)
        if name in ("shape", "curve"):
            up, down = (
                predicted(posterior_of(bench, bench.at_rest + each)) for each in (direction, -direction)
            )
        else:
            up, down = (bench.scene(bench.at_rest + each, *SCENE) for each in (direction, -direction))
        change = (up - down) / 2
        error = posterior_of(bench, bench.at_rest, np.outer(direction, direction)).error(*PAIR.sources(SCENE))
        assert_allclose(
            error.covariance, np.outer(change, change), 2e-3, 1e-5 * change @ change, err_msg=name
        )


def test_the_scene_model_s_jacobian_and_mirror_follow_from_its_sources(bench):
    curves = bench.calibration.curves

    def mean(values):
        return sum(
            share * curves.response(n, x)
            for n, (x, share) in enumerate(zip(*PAIR.sources(values), strict=True))
        )

    assert_allclose(PAIR.jacobian(curves, SCENE), derivative(mean, SCENE, range(3)), atol=1e-9)
    assert_allclose(PAIR.sources(PAIR.mirrored(SCENE)), np.flip(PAIR.sources(SCENE), axis=1))
    assert_allclose([PAIR.canonical(SCENE), PAIR.canonical(PAIR.mirrored(SCENE))], [SCENE] * 2)


@pytest.mark.parametrize("count", [5, 3])
def test_the_intervals_cover_scenes_on_a_bench_drawn_from_the_state(bench, count):
    layout, rng, covered = bench.layout, np.random.default_rng(2), []
    state = drift_without_readings(bench.calibration, zero_error=2e-4).state_at(5.0)
    state.clear(np.r_[layout.shape.ravel(), layout.curve.ravel()])
    posterior, root = posterior_of(bench, state.mean, state.covariance), square_root(state.covariance)
    curves = posterior.curves.select(bench.modes[:count])
    for _ in range(120):
        mean = bench.scene(state.mean + root @ rng.normal(size=root.shape[1]), *SCENE) + rng.normal(
            0, NOISE, 5
        )
        fit = replace(problem_of(posterior, mean[:count]), curves=curves).fit(SCENE, alike=False)
        covered.append((fit.low <= SCENE) & (fit.high >= SCENE))
    assert (np.mean(covered, axis=0) >= 0.9).all()
    # Three modes leave rival scenes, and an interval that spans them all covers more often.
    assert count == 3 or np.mean(covered) < 0.985


def test_the_budget_adds_in_quadrature_to_the_interval(bench):
    fit, budget = budget_of(bench)
    assert tuple(budget) == BUDGET_LINES
    assert all((budget[line] > 0).all() for line in ("noise", "drift", "detectors"))
    assert (np.array(list(budget.values())) >= 0).all()
    assert_allclose(np.linalg.norm(list(budget.values()), axis=0), (fit.high - fit.low) / 2 / 1.96, rtol=1e-3)


def test_the_scale_and_the_zeros_give_their_lines_in_closed_form(bench):
    budget = budget_of(bench, scale=0.004, zero_error=3e-4)[1]
    by_stage = np.array([[-1, 1], [0.5, 0.5], [0, 0]]) * PAIR.sources(SCENE)[0]
    # The errors of the two stages' scales have a correlation of one half.
    expected = 0.004 * np.sqrt(np.diag(by_stage @ [[1, 0.5], [0.5, 1]] @ by_stage.T))
    assert budget["scale"] == pytest.approx(expected, rel=1e-3, abs=1e-7)
    assert budget["zero"] == pytest.approx(3e-4 * np.sqrt([2, 0.5, 0]), rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"time_s": 30.0}, "drift"),
        ({"scale": 0.015}, "scale"),
        ({"demultiplexer": {"walk": 0.02}}, "drift"),
        ({"demultiplexer": {"white": 2e-3}}, "noise"),
        ({"gain": {"walk": 0.1}}, "detectors"),
    ],
)
def test_a_change_raises_its_own_line_most(bench, change, line):
    before, after = (budget_of(bench, **each)[1] for each in ({}, change))
    rises = {name: after[name][:2] @ after[name][:2] - before[name][:2] @ before[name][:2] for name in before}
    assert max(rises, key=rises.get) == line


def test_the_drift_that_a_table_records_is_the_drift_that_it_gives_back(bench):
    recorded = {"origin": 5e-3, "gain": 1e-4, "offset": 2e-5, "other": 1e-5}
    drift = drift_without_readings(bench.calibration, per_minute=recorded)
    assert drift_per_minute(drift) == pytest.approx(recorded)
    offset = bench.layout.offset[0]
    assert np.sqrt(drift.state_at(60.0).covariance[offset, offset]) == pytest.approx(2e-5, rel=0.01)
