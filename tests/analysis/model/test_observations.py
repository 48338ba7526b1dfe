"""Each observation equation against a bench that is not linearised."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.analysis.detectors.chain import AnalogChain, Observation
from spadelab.analysis.model.observations import Kind
from spadelab.analysis.model.track import Track
from spadelab.records.steps import Reading
from support.inference_models import MODES
from support.model_bench import WATTS, ModelBench, derivative


@pytest.fixture(scope="module", params=[MODES, MODES[:3]], ids=["five modes", "one demultiplexer"])
def bench(request):
    return ModelBench(request.param)


def departure(update, bench):
    """The value less what the bench at rest would give."""
    return update.value - update.design @ bench.at_rest


def detectors(layout):
    return np.r_[layout.offset, layout.nonlinearity]


@pytest.mark.parametrize("source", [0, 1])
def test_the_response_is_the_tangent_to_the_optics_at_a_displaced_state(bench, source):
    layout, state = bench.layout, bench.at_rest.copy()
    state[layout.demultiplexer] = 0.03, -0.05
    found = bench.response.of_source(source, np.array([-0.2, 0.11]), state)
    states = np.r_[layout.demultiplexer, layout.gain.ravel()]
    for y, constant, design, _, slopes in zip((-0.2, 0.11), *found, strict=True):
        assert_allclose(constant + design @ state, bench.light(state, source, y), atol=1e-6)
        expected = derivative(lambda each, y=y: bench.light(each, source, y), state, states)
        assert_allclose(design[:, states], expected, atol=3e-5)
        assert_allclose(slopes, -expected[:, :2].sum(axis=1), atol=3e-5)


@pytest.mark.parametrize("source", [0, 1])
def test_a_lone_source_observes_the_state(bench, source):
    layout, reference = bench.layout, bench.at_rest.copy()
    reference[layout.demultiplexer], reference[layout.pointing] = (0.02, -0.01), (1e-4, -2e-4)

    def update(state):
        reading = bench.lone_source(state, source, 0.15)
        return bench.observer.lone_sources([reading], bench.response, reference, Kind.ANCHOR)[0].update

    states = np.r_[: layout.quadrant_scale + 1, layout.gain.ravel(), detectors(layout)]
    found = update(reference)
    assert_allclose(found.value, found.design @ reference, atol=1e-6)
    expected = derivative(lambda state: departure(update(state), bench), reference, states)
    assert_allclose(found.design[:, states], expected, rtol=2e-3, atol=3e-5)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.8])
def test_the_sum_rule_observes_the_detectors_alone_at_any_imbalance(bench, p):
    layout, conversion = bench.layout, bench.conversion

    def update(state):
        first, second = bench.light(state, 0, -0.05), bench.light(state, 1, 0.25)
        both, *alone = (
            Observation(
                conversion.fractions(volts), 1e-12 * np.eye(len(first)), conversion.total_watts(volts)
            )
            for volts in (
                bench.volts(state, p * first + (1 - p) * second, WATTS),
                bench.volts(state, first, p * WATTS),
                bench.volts(state, second, (1 - p) * WATTS),
            )
        )
        return bench.observer.sum_rule(np.array([1.0, 0.0, 0.5]), both, alone, bench.response).update

    states = np.r_[layout.demultiplexer, layout.gain.ravel(), detectors(layout)]
    found = update(bench.at_rest)
    assert_allclose(found.value, found.design @ bench.at_rest, atol=1e-12)
    expected = derivative(lambda state: departure(update(state), bench), bench.at_rest, states)
    assert_allclose(found.design[:, states], expected, atol=1e-8)


def test_a_dark_reading_observes_the_offsets(bench):
    state = bench.at_rest.copy()
    state[bench.layout.offset] += np.linspace(0.01, 0.02, len(bench.layout.offset))
    volts = bench.volts(state, np.zeros(len(bench.modes)), 0.0)
    volts = volts + np.random.default_rng(0).normal(0, 1e-4, (2500, len(volts)))
    reading = Reading("dark", volts, volts.max(axis=0), 0.0, (0.0, 0.0), (False, False))
    update = bench.observer.dark(reading, bench.conversion, 1e4, Kind.DARK).update
    assert_allclose(update.value, update.design @ state, atol=8e-6)
    assert_allclose(np.sqrt(np.diag(update.noise)), 2e-6, rtol=0.1)


def test_the_scale_step_finds_each_zero_as_it_is_at_the_end_although_the_demultiplexer_drifts():
    bench = ModelBench(MODES[:3])
    layout, rate, readings = bench.layout, 1e-4, []
    sweep = np.linspace(-0.3, 0.3, 13)
    visits = [(n, x) for n in (0, 1) for x in sweep] + [(n, x) for n in (0, 1, 1, 0) for x in (-0.15, 0.15)]
    for time_s, (source, x) in enumerate(visits):
        state = bench.at_rest.copy()
        state[layout.demultiplexer[0]] = rate * time_s
        readings.append(bench.lone_source(state, source, x, float(time_s)))
    first, *others = bench.observer.zeros(readings, AnalogChain(bench.conversion), bench.response.dark_volts)
    start = layout.before_a_scale_step([0.0, 0.0])
    start.clear(layout.offset)
    start.mean[:] = bench.at_rest
    track = Track(layout, start, 0.0, layout.prior_sizes)
    first = replace(first, update=replace(first.update, restart=layout.restart_of_frame()))
    track.extend([first, *others, bench.observer.frame(readings[-1].time_s)])

    grid, found = np.linspace(-0.1, 0.1, 2001), track.forecast.state
    true = [grid[bench.optics.response(source, grid)[:, 1].argmin()] for source in (0, 1)]
    errors = found.mean[layout.zero] - true - rate * readings[-1].time_s
    assert (np.abs(errors) < 2 * np.sqrt(found.covariance[layout.zero, layout.zero])).all()
    # Between the two sweeps it moved by 1.3e-3 w0.
    assert abs(errors[1] - errors[0]) < 2e-4
