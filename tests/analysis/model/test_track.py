"""The track on readings drawn from the model: its errors, its fitted sizes, and its test for jumps."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.jump_test import JumpTest
from spadelab.analysis.model.smoother import Smoother
from spadelab.analysis.model.states import Part, Quantity, Term
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.inference.fit.flags import Flag
from support.model_bench import ModelBench

COUNT, STRUCK = 48, 24
SECOND = Term(Quantity.DEMULTIPLEXER, "second")


@pytest.fixture(scope="module")
def bench():
    # The simulated readings have no white parts and no change of shape.
    steady = {"white": 1e-12, "walk": 1e-12, "rate": 1e-12}
    drifts = [name for name, prior in UncertaintyConfig() if hasattr(prior, "white")]
    priors = UncertaintyConfig(
        **{name: {"white": 1e-12} for name in drifts} | {"shape": steady, "waist": steady}
    )
    return ModelBench(("HG00", "HG10", "HG20", "HG10_2nd"), priors)


def tracked(bench, observed):
    track = bench.track()
    track.extend(observed)
    return track


def smoother_of(bench, observed):
    _, start, sizes, dynamics = bench.track().forecast
    return Smoother(start, [each.update for each in tracked(bench, observed).observed], dynamics, sizes)


def worst(bench, observed):
    smoother = smoother_of(bench, observed)
    test = JumpTest(bench.layout, smoother)
    for each in smoother.backward():
        test.add(*each)
    return test.worst()


def step_of(bench, sizes):
    change = sum(size * bench.layout.loadings[term][:, 0] for term, size in sizes.items())
    return lambda number: np.pad(change, (0, bench.layout.size - len(change))) * (number >= STRUCK)


def test_the_errors_of_the_smoothed_state_are_as_large_as_it_says(bench):
    errors, chi_squares = [], []
    for seed in range(25):
        observed, states = bench.anchors(12, seed)
        smoother = smoother_of(bench, observed)
        found, shown = smoother.between(6, 0.0), np.r_[: bench.layout.positions, bench.layout.gain.ravel()]
        errors.append((found.mean - states[5])[shown] / np.sqrt(np.diag(found.covariance)[shown]))
        chi_squares += [each.chi_square / len(each.weighted) for each in smoother.innovations]
    assert 0.91 < np.mean(np.abs(errors) < 1.96) < 0.99
    assert np.mean(chi_squares) == pytest.approx(1, abs=0.12)


def test_the_fit_finds_a_walk_ten_times_its_prior_and_leaves_what_no_reading_shows(bench):
    layout, sizes = bench.layout, bench.layout.prior_sizes.copy()
    sizes[walk := layout.number(*SECOND, Part.WALK)] *= 100
    track = tracked(bench, bench.anchors(COUNT, 1, sizes)[0])
    track.refit()
    found = np.sqrt(track.forecast.sizes / sizes)
    assert found[walk] == pytest.approx(1, abs=0.3)
    assert found[layout.number(Quantity.COMMON, "", Part.RATE)] == pytest.approx(1, abs=0.01)
    assert (track.jumps, track.outliers) == ([], [])


@pytest.mark.parametrize("seed", range(4))
def test_a_bench_that_only_drifts_has_no_jump(bench, seed):
    assert worst(bench, bench.anchors(COUNT, seed)[0]) is None


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ({SECOND: 0.01}, "the second demultiplexer moved by"),
        ({Term(Quantity.POINTING, "source 1"): -0.005}, "the beam of source 1 moved by"),
        ({Term(Quantity.QUADRANT): 0.005}, "the quadrant detector moved by"),
        ({Term(Quantity.GAIN, "HG10"): -0.02}, "the gain of HG10 fell by"),
        ({Term(Quantity.OFFSET, "HG20"): 0.005}, "the offset of HG20 rose by"),
        ({SECOND: 0.02, Term(Quantity.GAIN, "HG10"): 0.01}, "the second demultiplexer moved by"),
    ],
)
def test_a_step_is_found_with_its_term_time_and_size(bench, sizes, words):
    finding = worst(bench, bench.anchors(COUNT, 5, change=step_of(bench, sizes))[0])
    assert {step.term: step.size for step in finding.steps} == pytest.approx(sizes, rel=0.1)
    assert STRUCK - 2 <= finding.earliest <= STRUCK <= finding.latest <= STRUCK + 2
    assert words in ", ".join(step.words for step in finding.steps)


def test_a_knock_is_followed_at_once_and_after_a_visit_only_the_scenes_around_it_are_in_doubt(bench):
    observed, states = bench.anchors(COUNT, 6, change=step_of(bench, {SECOND: 0.02}))
    track = tracked(bench, observed)
    track.smooth()
    (jump,) = track.jumps
    assert (jump.after_s, jump.by_s, jump.steps[0].term) == (STRUCK, STRUCK + 1, SECOND)
    second, drift = bench.layout.demultiplexer[1], DriftModel(bench.calibration, bench.response, track)
    for time_s in (STRUCK - 1, STRUCK + 2):
        assert drift.state_at(time_s).mean[second] == pytest.approx(states[time_s - 1, second], abs=5e-4)
    times_s, flagged = STRUCK + np.array([-0.5, 0.5, 1.5]), [Flag.STEP_CHANGE]
    assert [drift.flags_at(each) for each in times_s] == [[], flagged, flagged]
    drift.visits.append(drift.visit_fit(track.forecast.state.mean, STRUCK + 2, STRUCK + 8))
    assert [drift.flags_at(each) for each in times_s] == [[], flagged, []]


def test_an_outlier_is_found_and_left_out(bench):
    observed, _ = bench.anchors(COUNT, 7)
    update = observed[STRUCK].update
    observed[STRUCK] = replace(observed[STRUCK], update=replace(update, value=update.value + 1e-3))
    track = tracked(bench, observed)
    track.refit()
    assert ([each.time_s for each in track.outliers], track.jumps) == ([STRUCK + 1], [])
    assert track.observed[STRUCK].update.ignored


def test_a_fork_and_a_refused_reading_leave_the_track_as_it_was(bench):
    *observed, last = bench.anchors(6, 0)[0]
    track = tracked(bench, observed[:3])
    before = copy.deepcopy(track.forecast.state)
    track.fork().extend(observed[3:])
    with pytest.raises(np.linalg.LinAlgError):
        track.extend(
            [*observed[3:], replace(last, update=replace(last.update, value=last.update.value * np.nan))]
        )
    assert (len(track.observed), track.times_s) == (3, [1.0, 2.0, 3.0])
    assert np.array_equal(track.forecast.state.covariance, before.covariance)


def test_forgetting_the_distant_past_loses_nothing_of_the_state(bench, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.model.track.FITTED_UPDATES", 8)
    monkeypatch.setattr("spadelab.analysis.model.track.improved", lambda layout, sizes, *_: sizes)
    track = tracked(bench, bench.anchors(20, 0)[0])
    before = track.forecast.state
    track.forget_the_distant_past()
    track.refit()
    assert len(track.observed) == 8
    assert_allclose(track.forecast.state.mean, before.mean, rtol=1e-9, atol=1e-15)
    assert_allclose(track.forecast.state.covariance, before.covariance, rtol=1e-9, atol=1e-20)


def test_a_gap_longer_than_the_longest_adds_no_more_drift(bench):
    forecast, longest_s = bench.track().forecast, bench.layout.priors.longest_gap_s
    half, whole, more = (forecast.at(each * longest_s).covariance[0, 0] for each in (0.5, 1, 24))
    assert half < whole == more
