"""The filter and the smoother against the batch solution, on a small system with every kind of update."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.analysis.model.kalman import Dynamics, Gaussian, Restart, Update, filter_step, with_other_prior
from spadelab.analysis.model.smoother import Smoother
from support.batch_gaussian import Batch, discretised

# Three levels, blocks of three and of two rates, and two constants.
SIZE = 10
SIZES = np.array([0.3, 2.0])
COUNT = 131
# The smoother's segments end at 64 and 128. There are restarts at 20 and 64, and jumps at 20, 63 and 90.
PLACES = (1, 19, 20, 21, 40, 41, 63, 64, 65, 90, 127, 128, 130)


def any_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


@pytest.fixture(scope="module")
def system():
    rng = np.random.default_rng(0)
    dynamics = Dynamics(any_covariance(rng, 3), (any_covariance(rng, 3), any_covariance(rng, 2)), (20.0, 0.7))
    updates = [
        Update(
            rng.choice([0.5, 2.0]) * (number % 10 != 1),
            rng.normal(size=rows),
            rng.normal(size=(rows, SIZE)),
            any_covariance(rng, rows),
            rng.normal(size=(rows, 3)),
            np.array([0, 1, 0]),
            Restart(np.array([1, 9]), np.array([0.0, 4.0])) if number in (20, 64) else None,
            (rng.normal(size=(3, 2)),) * (number in (20, 63, 90)),
            number in (40, 64, 127),
        )
        for number, rows in enumerate(rng.integers(1, 4, COUNT))
    ]
    return Gaussian(rng.normal(size=SIZE), any_covariance(rng, SIZE)), updates, dynamics, SIZES


def assert_same(state, expected):
    assert_allclose(state.mean, expected[0], atol=1e-7)
    assert_allclose(state.covariance, expected[1], atol=1e-7)


@pytest.mark.parametrize("elapsed_s", [1e-5, 6.9e-4, 7.1e-4, 0.019, 0.021, 1.0, 300.0])
def test_a_prediction_is_the_exact_solution_of_the_differential_equation(system, elapsed_s):
    start, _, dynamics, _ = system
    # Without the walk, the levels' variance shows the rates' small share of it.
    for each in (dynamics, replace(dynamics, walk=np.zeros((3, 3)))):
        transition, noise = discretised(each, SIZE, elapsed_s)
        state, certain = start.copy(), Gaussian.zero(SIZE)
        each.predict(state, elapsed_s)
        each.predict(certain, elapsed_s)
        assert_allclose(certain.covariance, noise, rtol=2e-6, atol=1e-25)
        assert_allclose(state.mean, transition @ start.mean, atol=1e-9)
        assert_allclose(state.covariance, transition @ start.covariance @ transition.T + noise, 1e-8, 1e-9)


@pytest.mark.parametrize("new", [0.01, 100.0])
def test_a_change_of_prior_gives_what_the_filter_would_have_found_with_it(system, new):
    start, updates, *noise = system
    constant = np.array([8, 9])

    def filtered(variance):
        first = start.copy()
        first.clear(constant)
        first.covariance[constant, constant] = variance
        return Smoother(first, updates[:5], *noise).last

    expected = filtered(new)
    assert_same(with_other_prior(filtered(1.0), constant, 1.0, new), (expected.mean, expected.covariance))


def test_stationary_rates_keep_their_covariance(system):
    dynamics = system[2]
    state = dynamics.with_stationary_rates(Gaussian.zero(SIZE))
    dynamics.predict(state, 3.0)
    assert_allclose(state.covariance[3:6, 3:6], dynamics.rates[0])
    assert_allclose(state.covariance[6:8, 6:8], dynamics.rates[1])


@pytest.mark.parametrize("count", [1, 21, 64, 65, 128])
def test_the_filter_gives_the_state_given_the_readings_so_far(system, count):
    start, updates, *noise = system
    batch = Batch(start, updates[:count], *noise)
    assert_same(Smoother(start, updates[:count], *noise).last, batch.given_the_readings(batch.after[-1]))


def test_the_innovations_add_up_to_the_chi_square_of_all_readings(system):
    batch = Batch(*system)
    expected = batch.residual @ np.linalg.solve(batch.covariance, batch.residual)
    assert sum(each.chi_square for each in Smoother(*system).innovations) == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_the_smoother_gives_the_state_given_all_readings_at_and_between_updates(system, share):
    pauses = {number: share * system[1][number].elapsed_s for number in PLACES}
    batch, smoother = Batch(*system, pauses), Smoother(*system)
    for number in np.random.default_rng(1).permutation(PLACES):
        assert_same(smoother.between(number, pauses[number]), batch.given_the_readings(batch.paused[number]))


@pytest.mark.parametrize("count", [64, 65])
def test_the_last_segment_may_be_full_or_hold_one_update(system, count):
    start, updates, *noise = system
    batch, smoother = (kind(start, updates[:count], *noise) for kind in (Batch, Smoother))
    assert_same(smoother.between(count - 1, 0.0), batch.given_the_readings(batch.after[-2]))


def test_threads_may_share_a_smoother(system):
    alone, shared = Smoother(*system), Smoother(*system)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda number: shared.between(number, 0.0), PLACES))
    for number, state in zip(PLACES, found, strict=True):
        assert np.array_equal(state.mean, alone.between(number, 0.0).mean)


@pytest.mark.parametrize("field", ["value", "design", "noise"])
def test_a_reading_that_holds_nan_is_refused(system, field):
    start, (update, *_), *noise = system
    with pytest.raises(np.linalg.LinAlgError):
        filter_step(start.copy(), replace(update, **{field: np.nan * getattr(update, field)}), *noise)
