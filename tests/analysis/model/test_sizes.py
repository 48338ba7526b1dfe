"""The sources of noise, and the fit of their sizes."""

import numpy as np
import pytest

from spadelab.analysis.model.kalman import Gaussian, Update
from spadelab.analysis.model.sizes import Evidence, Tally, improved
from spadelab.analysis.model.smoother import Smoother
from spadelab.analysis.model.states import Part, Quantity, StateLayout
from spadelab.bench.uncertainty_config import UncertaintyConfig
from support.batch_gaussian import Batch

LAYOUT = StateLayout(["HG10"], UncertaintyConfig())


def test_every_state_has_one_place():
    layout = StateLayout(["HG00", "HG10", "HG10_2nd"], UncertaintyConfig())
    places = [each for each in vars(layout).values() if getattr(each, "dtype", None) == np.intp]
    assert sorted(np.concatenate([each.ravel() for each in places])) == list(range(layout.size))


@pytest.mark.parametrize("part", list(Part))
def test_the_evidence_is_the_derivative_of_the_marginal_likelihood(part):
    rng = np.random.default_rng(2)
    sizes, white = rng.uniform(0.5, 2, len(LAYOUT.sources)), LAYOUT.white_noise(*Part.__members__.values())
    is_white = np.array([LAYOUT.sources[each].loading is None for each in white.sources])
    white = white._replace(loading=white.loading[:, is_white], sources=white.sources[is_white])
    start = Gaussian(np.zeros(LAYOUT.size), np.eye(LAYOUT.size))
    updates = [
        Update(
            3.0 * (number != 2),
            rng.normal(0, 30, 3),
            design,
            np.eye(3),
            *white.acting_on(design),
            restart=LAYOUT.restart_of_curves() if number == 3 else None,
            jumps=(rng.normal(size=(LAYOUT.levels, 1)),) * (number == 5),
            ignored=number == 4,
        )
        for number, design in enumerate(rng.normal(size=(7, 3, LAYOUT.size)))
    ]
    smoother = Smoother(start, updates, LAYOUT.dynamics(sizes), sizes)
    tally = Tally(LAYOUT, smoother)
    for each in smoother.backward():
        tally.add(*each, short_term=each[0] < 3)
    seen, expected = tally.evidence().whole

    direction = rng.uniform(0.5, 1.5, len(sizes)) * [each.part is part for each in LAYOUT.sources]
    up, down = (
        Batch(start, updates, LAYOUT.dynamics(each), each).log_likelihood
        for each in sizes * np.exp(np.outer([1e-4, -1e-4], direction))
    )
    assert abs(up - down) > 1e-8
    assert direction @ (seen - expected) / 2 == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_a_size_that_no_reading_shows_returns_to_its_prior():
    nothing = Evidence(*np.zeros((2, 2, len(LAYOUT.sources))))
    for span_s in (0.0, 600.0):
        assert improved(LAYOUT, 50 * LAYOUT.prior_sizes, nothing, span_s) == pytest.approx(
            LAYOUT.prior_sizes, abs=0
        )


def test_any_reading_can_raise_a_drift_but_only_long_term_evidence_can_lower_it():
    numbers = [LAYOUT.number(Quantity.GAIN, "HG10", each) for each in (Part.RATE, Part.WALK, Part.WHITE)]

    def over_the_prior(seen, long_term):
        whole = np.outer([100.0 * seen, 100.0], np.ones(len(LAYOUT.sources)))
        sizes = improved(
            LAYOUT, LAYOUT.prior_sizes, Evidence(whole, long_term * whole), LAYOUT.priors.rate_time_s
        )
        return (sizes / LAYOUT.prior_sizes)[numbers]

    assert over_the_prior(9.0, long_term=0.0) == pytest.approx([901 / 101] * 3)
    assert over_the_prior(0.0, long_term=0.0) == pytest.approx([1, 1, 1 / 101])
    assert over_the_prior(0.0, long_term=1.0) == pytest.approx([1 / 2, 1 / 101, 1 / 101])
