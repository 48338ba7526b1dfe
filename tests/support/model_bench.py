"""A bench whose volts follow from the model's state by the physics itself, with nothing linearised."""

import numpy as np
from numpy.polynomial import Polynomial

from spadelab.analysis.calibration.geometry import Geometry, SourceGeometry
from spadelab.analysis.calibration.measured import MeasuredCalibration, SourceSeries
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.observations import Kind, LoneSource, Observer
from spadelab.analysis.model.response import Response
from spadelab.analysis.model.states import StateLayout
from spadelab.analysis.model.track import Track
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, TOTAL, Channel
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.inference.responses.curves import Curves
from support.batch_gaussian import discretised, square_root
from support.inference_models import MODES, WaveBench

WATTS = 2e-4
NOISE = 2e-6
"""Of a reading's mean fractions. Its position on the quadrant has ten times as much."""
VOLTS_PER_WATT = dict(zip((*MODES, TOTAL), (4e4, 3e5, 2e6, 2e6, 1e5, 2e4), strict=True))
FULL_SCALE = 10.0


def derivative(function, at, indices, step=1e-6):
    """Central differences, with one entry of the last axis for each of `indices`."""
    steps = step * np.eye(len(at))[np.ravel(indices)]
    return np.stack([(function(at + each) - function(at - each)) / (2 * step) for each in steps], axis=-1)


class ModelBench:
    """Its calibration has no noise, was taken at the time 0, and is that of the state `at_rest`."""

    def __init__(self, modes=MODES, priors=None, points=31, **optics):
        self.modes, self.optics = modes, WaveBench(1, **optics)
        self.layout = StateLayout(modes, priors or UncertaintyConfig())
        self.observer = Observer(self.layout)
        self.conversion = Conversion(
            [
                Channel(signal, n, VOLTS_PER_WATT.get(signal, 1e4), FULL_SCALE, FULL_SCALE, 1e-3 * (n + 1))
                for n, signal in enumerate((*modes, TOTAL, QUADRANT_X, QUADRANT_SUM))
            ]
        )
        self.at_rest = np.zeros(self.layout.size)
        self.at_rest[self.layout.offset] = self.conversion.dark_volts[:-1]
        x, line = np.linspace(-0.3, 0.3, points), Polynomial([0.0, 1.0])
        sweeps = [np.array([self.light(self.at_rest, source, each) for each in x]) for source in (0, 1)]
        self.calibration = MeasuredCalibration(
            Curves.fit(modes, [(x, each) for each in sweeps]),
            tuple(SourceSeries(x, each[:, None], 0 * x, WATTS / 2, line, x) for each in sweeps),
            Geometry((SourceGeometry(0.0, 1.0, line),) * 2, 0.3, 0.0),
            self.conversion,
            0.0,
            0.0,
            0.5,
        )
        self.response = Response.of(self.layout, self.calibration)

    def light(self, state, source, y):
        """The fractions of a beam at y in its stage's frame. The shape and curve states are left out."""
        first, second = self.optics.response(source, y - state[self.layout.demultiplexer])
        fractions = [(second if mode.endswith("_2nd") else first)[MODES.index(mode)] for mode in self.modes]
        return fractions * (1 + state[self.layout.gain[source]])

    def volts(self, state, fractions, watts):
        """One bin of every channel."""
        ideal = np.append(fractions, 1.0) * watts * self.conversion.volts_per_watt[:-2]
        read = ideal * (1 - state[self.layout.nonlinearity] * ideal / FULL_SCALE)
        return np.append(np.append(read, 0.0) + state[self.layout.offset], 2.0)

    def read(self, state, fractions, watts):
        """The fractions as the detectors report them."""
        return self.conversion.fractions(self.volts(state, fractions, watts))

    def scene(self, state, d, c, p):
        """The fractions that are read of two sources at true positions."""
        layout = self.layout
        y = np.array([c - d / 2, c + d / 2]) / (1 + state[layout.scale]) + state[layout.zero]
        return self.read(state, p * self.light(state, 0, y[0]) + (1 - p) * self.light(state, 1, y[1]), WATTS)

    def lone_source(self, state, source, by_stage, time_s=0.0, rng=None):
        # With equal w0 per volt for both sources, the quadrant's offset could not be told from its position.
        layout, per_volt = self.layout, (0.3, 0.6)[source]
        y = by_stage + state[layout.pointing[source]]
        seen = (y - state[layout.quadrant]) * (1 + state[layout.quadrant_scale])
        seen += per_volt * (state - self.at_rest)[layout.offset[-1]]
        mean = np.append(self.read(state, self.light(state, source, y), WATTS / 2), seen)
        noise = NOISE * np.append(np.ones(len(self.modes)), 10.0)
        mean += 0.0 if rng is None else rng.normal(0.0, noise)
        return LoneSource(source, time_s, by_stage, mean, np.diag(noise**2), WATTS / 2, per_volt)

    def track(self):
        """A track that starts from exact knowledge of the state `at_rest`."""
        start = Gaussian(self.at_rest.copy(), np.zeros((self.layout.size,) * 2))
        return Track(self.layout, start, 0.0, self.layout.prior_sizes)

    def anchors(self, count, seed, sizes=None, change=lambda number: 0.0):
        """Readings one second apart of a bench that drifts with these sizes, and the true state at each.

        `change` gives what is added to the state for each reading.
        """
        rng, layout = np.random.default_rng(seed), self.layout
        dynamics = layout.dynamics(layout.prior_sizes if sizes is None else sizes)
        transition, noise = discretised(dynamics, layout.size, 1.0)
        first = dynamics.with_stationary_rates(Gaussian.zero(layout.size)).covariance
        root, state, observed, states = square_root(noise), self.at_rest, [], []
        state = state + (start := square_root(first)) @ rng.normal(size=start.shape[1])
        for number in range(count):
            state = transition @ state + root @ rng.normal(size=root.shape[1])
            states.append(state + change(number))
            reading = self.lone_source(states[-1], number % 2, 0.2 * (number % 3 - 1), number + 1.0, rng)
            observed += self.observer.lone_sources([reading], self.response, states[-1], Kind.ANCHOR)
        return observed, np.array(states)
