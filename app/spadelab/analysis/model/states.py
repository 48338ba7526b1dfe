"""The state vector of the measurement model, and the sources of noise that move it or a reading."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.kalman import Dynamics, Gaussian, Restart
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_X, TOTAL
from spadelab.bench.uncertainty_config import DriftPrior, UncertaintyConfig
from spadelab.inference.fit.stage_scale import determines_scale

Indices = NDArray[np.intp]

CURVE_TERMS = 8
"""How many polynomial coefficients of each curve are states: all those of a sweep over ±0.3 w0.

Nothing can correct the noise of a coefficient that has no state, so vibration would look like sudden changes.
"""
SCALE_STEP_TERMS = 6
"""How many coefficients are states for the quadrant's response, and for HG10 around a beam's zero."""
SHAPE_TERMS = 3
"""How many terms of each curve's shape drift: a constant, a slope and a curvature."""
SHAPE_LENGTH = 0.2
"""In w0. A mode's amplitude is a power series in x, whose terms are about equal at this distance."""
DEMULTIPLEXERS = ("first", "second")
SOURCES = ("source 1", "source 2")
MINUTE_S = 60.0
# Standard deviations so wide that the readings alone decide: in w0 or as a fraction, in V, and in counts/s.
_DIFFUSE, _DIFFUSE_VOLTS, _DIFFUSE_HZ = 0.01, 0.1, 1e4
# The relative uncertainty of the first guess at a port's efficiency, and of a filter's for one laser.
_PORT_EFFICIENCY, _FILTER_FOR_A_SOURCE = 0.1, 0.01
_HZ_PER_KHZ = 1e3
# How far each quantity may move when somebody works at the bench, in its own unit. These are chosen values,
# which only judge whether a calibration is still worth correcting.
_ORDINARY_CHANGE = {
    "demultiplexer": 0.1,
    "pointing": 0.1,
    "gain": 0.01,
    "offset_volts": 0.002,
    "dark_khz": 0.02,
    "shape": 1e-4,
}


class Quantity(StrEnum):
    """What a source of noise acts on."""

    DEMULTIPLEXER = "demultiplexer"
    POINTING = "pointing"
    QUADRANT = "quadrant"
    COMMON = "common"
    QUADRANT_SCALE = "quadrant_scale"
    GAIN = "gain"
    TRANSMISSION = "transmission"
    OFFSET = "offset_volts"
    DARK_RATE = "dark_khz"
    SHAPE = "shape"
    WAIST = "waist"
    POWER = "power"
    INTERFERENCE = "interference"


class Part(StrEnum):
    """How a source of noise depends on time."""

    WALK = "walk"
    """A random walk. Its size is a variance per second."""
    SMOOTH_WALK = "smooth walk"
    """A rate that decorrelates within seconds. Its size is the rate's variance."""
    RATE = "rate"
    """A rate that persists for minutes. Its size is the rate's variance."""
    WHITE = "white"
    """Independent from reading to reading. Its size is a variance."""
    SETTLING = "settling"
    """White too, but only in readings that follow a shutter or a long move, unlike those of a sweep."""
    RECOVERY = "recovery"
    """White too, but only in the dark moment after a detector has been lit."""


class Term(NamedTuple):
    """Something that drifts, such as the second demultiplexer or the gain of HG10."""

    quantity: Quantity
    subject: str = ""


@dataclass(frozen=True, eq=False)
class NoiseSource:
    """One independent source of noise, whose size is fitted to the run."""

    term: Term
    part: Part
    prior: float
    loading: Floats | None = None
    """(levels, inputs): how each of its independent inputs moves the drifting states. None if it is white."""


class WhiteNoise(NamedTuple):
    """The white parts of drifting terms. They act on a reading as a change of the levels would."""

    loading: Floats
    """(levels, inputs)"""
    sources: Indices
    """(inputs,): the place of each input's variance in an array of sizes."""

    def acting_on(self, design: Floats) -> tuple[Floats, Indices]:
        """Return the effects (..., rows, inputs) and the sources of the inputs that such readings feel."""
        effects = design[..., : len(self.loading)] @ self.loading
        felt = effects.reshape(-1, effects.shape[-1]).any(axis=0)
        return effects[..., felt], self.sources[felt]


class StateLayout:
    """Where each state lies in the state vector. Each attribute is an array of indices.

    The drifting levels come first, then a persistent rate for each, then a short-lived rate for each
    position, and last the states that do not change. `signals` are those that are recorded, by default all.
    The states of a detector that the bench lacks are never observed, and act on nothing.
    """

    def __init__(
        self,
        modes: Sequence[str],
        priors: UncertaintyConfig,
        signals: Collection[str] | None = None,
        counted: Collection[str] = (),
    ) -> None:
        self.modes, self.priors, self.size = tuple(modes), priors, 0
        self.channels = (*modes, TOTAL, QUADRANT_X)
        """The signals that have an offset state."""
        self.has_total, self.has_quadrant = (
            signals is None or each in signals for each in (TOTAL, QUADRANT_X)
        )
        self.counted = np.array([signal in counted for signal in self.channels])
        """Which of `channels` are counters."""
        count = len(modes)
        self.demultiplexer = self._allot(2)
        """Each one's position in w0, since the last calibration began."""
        self.pointing = self._allot(2)
        """Each beam's position in w0, less where its stage puts it."""
        self.quadrant = self._allot()
        """The quadrant detector's position in w0."""
        self.positions = self.size
        self.quadrant_scale = self._allot()
        self.gain = self._allot(2, count)
        """(source, mode): the relative change of a fraction, from its channel, the total's or its fibre."""
        self.shape = self._allot(2, count, SHAPE_TERMS)
        self.offset = self._allot(count + 2)
        """For each of `channels`: in V, or a counter's dark rate in counts per second."""
        self.levels = self.size
        self.rates = self._allot(self.levels + self.positions)
        self.zero = self._allot(2)
        """Each beam's true zero in w0, from the origin that the scale step's sweep gave its stage."""
        self.scale = self._allot(2)
        """The relative error of each stage's scale."""
        self.coupling = self._allot(0 if self.has_total else 2)
        """Without a total-power detector, the relative error of each source's share in the modes."""
        self.nonlinearity = self._allot(count + 1)
        self.quadrant_curve = self._allot(2, SCALE_STEP_TERMS)
        self.curve = self._allot(2, count, CURVE_TERMS)
        """(source, mode, term): the error of the curves that were fitted to the last calibration."""
        self.loadings = dict(self._terms())
        """For each term, how its independent inputs move the drifting states: (levels, inputs)."""
        self.sources = tuple(self._sources())
        self.prior_sizes = np.array([each.prior for each in self.sources])
        self._numbers = {(*each.term, each.part): n for n, each in enumerate(self.sources)}

    @classmethod
    def of(
        cls, conversion: Conversion, priors: UncertaintyConfig, modes: Sequence[str] | None = None
    ) -> Self:
        """Return the layout for a set of channels, with these modes or all."""
        counted = [conversion.signals[column] for column in conversion.counted]
        return cls(modes or conversion.modes, priors, conversion.signals, counted)

    def number(self, quantity: Quantity, subject: str, part: Part) -> int:
        """Return the place in `sources`, and in an array of sizes, of one source of noise."""
        return self._numbers[quantity, subject, part]

    def selecting(self, indices: Indices) -> Floats:
        """Return the design (indices, states) that observes these states directly."""
        return np.asarray(indices[:, None] == np.arange(self.size), dtype=float)

    def white_noise(self, *parts: Part, without: Quantity | None = None) -> WhiteNoise:
        """Return these parts of every drifting term, to be taken as independent from reading to reading."""
        chosen = [
            (self.loadings[each.term], number)
            for number, each in enumerate(self.sources)
            if each.part in parts and each.term in self.loadings and each.term.quantity is not without
        ]
        numbers = [number for loading, number in chosen for _ in loading.T]
        return WhiteNoise(np.hstack([loading for loading, _ in chosen]), np.array(numbers))

    def before_a_scale_step(
        self, scale_errors: Sequence[float], zero_errors: Sequence[float | None] = (None, None)
    ) -> Gaussian:
        """Return the prior state, given the relative uncertainty of each stage's fitted scale.

        `zero_errors` has the uncertainty in w0 of the zero of a source that no stage sweeps, and else None.
        """
        spread = np.zeros(self.size)
        spread[self.offset], spread[self.nonlinearity] = self._unknown_offsets, self.priors.nonlinearity
        spread[self.quadrant_curve] = spread[self.curve] = _DIFFUSE
        spread[self.zero] = [_DIFFUSE if each is None else each for each in zero_errors]
        spread[self.scale], spread[self.coupling] = scale_errors, self.priors.coupling
        state = Gaussian(np.zeros(self.size), np.diag(spread**2))
        # Any yaw lengthens the apparent travel, so half of that variance is taken as common to the stages.
        state.covariance[np.ix_(self.scale, self.scale)] += self.priors.scale**2 * (1 + np.eye(2)) / 2
        if not determines_scale(self.modes):
            # The unseen aberrations decide, and both beams pass the same telescope, so the same holds.
            state.covariance[self.scale, self.scale[::-1]] += np.prod(scale_errors) / 2
        return state

    def restart_of_frame(self) -> Restart:
        """Return the start of a scale step: positions count from here, bar the first demultiplexer's."""
        indices = np.arange(int(self.quadrant_scale) + 1)
        return Restart(indices, np.where(indices == self.demultiplexer[0], _DIFFUSE**2, 0.0))

    def restart_of_curves(self) -> Restart:
        """Return the start of a calibration: the curves are unknown, and their changes count from here."""
        changes = np.concatenate([self.demultiplexer, self.gain.ravel(), self.shape.ravel()])
        # A counter's dead time may have been measured since, which changes what its nonlinearity counts from.
        unknown = self.curve.ravel(), self.nonlinearity[self.counted[:-1]]
        variances = np.repeat(
            [0.0, _DIFFUSE**2, self.priors.nonlinearity**2], [len(changes), *map(len, unknown)]
        )
        return Restart(np.concatenate([changes, *unknown]), variances)

    def restart_of_offsets(self) -> Restart:
        """Return a change of gains or ranges, after which the offsets are unknown."""
        return Restart(self.offset, self._unknown_offsets**2)

    @property
    def _unknown_offsets(self) -> Floats:
        return np.where(self.counted, _DIFFUSE_HZ, _DIFFUSE_VOLTS)

    def after_new_detectors(self, earlier: "StateLayout", state: Gaussian) -> Gaussian:
        """Return what `state` says of this layout, whose modes have been moved to other detectors.

        The optics carry over, but for an ordinary change. Each port's efficiency, the offsets, the
        nonlinearities and the rates of drift start afresh.
        """
        modes = [earlier.modes.index(mode) for mode in self.modes]

        def kept(layout: "StateLayout", columns: Sequence[int]) -> Indices:
            whole = (
                layout.zero,
                layout.scale,
                layout.coupling,
                layout.quadrant_curve,
                layout.nonlinearity[-1:],
            )
            by_mode = (each[:, columns] for each in (layout.gain, layout.shape, layout.curve))
            parts = [np.ravel(each) for each in (*whole, *by_mode)]
            return np.concatenate([np.arange(int(layout.quadrant_scale) + 1), *parts])

        new, old, carried = kept(self, range(len(modes))), kept(earlier, modes), Gaussian.zero(self.size)
        carried.mean[new] = state.mean[old]
        carried.covariance[np.ix_(new, new)] = state.covariance[np.ix_(old, old)]
        carried.covariance[self.offset, self.offset] = self._unknown_offsets**2
        carried.covariance[self.nonlinearity[:-1], self.nonlinearity[:-1]] = self.priors.nonlinearity**2
        gains = np.eye(self.levels)[:, self.gain]
        changes = [_PORT_EFFICIENCY * gains.sum(axis=1), _FILTER_FOR_A_SOURCE * gains.sum(axis=2)]
        jump = np.hstack([*changes, self.ordinary_changes(without=Quantity.POINTING)])
        carried.covariance[: self.levels, : self.levels] += jump @ jump.T
        return carried

    def sizes_like(self, earlier: "StateLayout", sizes: Floats) -> Floats:
        """Return the sizes of noise as fitted in another layout, or their priors where it lacks them."""
        fitted = {(each.term, each.part): size for each, size in zip(earlier.sources, sizes, strict=True)}
        return np.array([fitted.get((each.term, each.part), each.prior) for each in self.sources])

    def ordinary_changes(self, without: Quantity | None = None) -> Floats:
        """Return one standard deviation of each change that work at the bench may bring: (levels, inputs)."""
        return np.hstack(
            [
                _ORDINARY_CHANGE.get(term.quantity, 0.0) * loading
                for term, loading in self.loadings.items()
                if term.quantity is not without
            ]
        )

    def dynamics(self, sizes: Floats) -> Dynamics:
        """Return the process noise that these sizes, one for each of `sources`, add up to."""
        total = {part: np.zeros((self.levels,) * 2) for part in (Part.WALK, Part.RATE, Part.SMOOTH_WALK)}
        for source, size in zip(self.sources, sizes, strict=True):
            if source.loading is not None:
                total[source.part] += size * source.loading @ source.loading.T
        smooth = total[Part.SMOOTH_WALK][: self.positions, : self.positions]
        times_s = self.priors.rate_time_s, self.priors.smooth_time_s
        return Dynamics(total[Part.WALK], (total[Part.RATE], smooth), times_s, self.priors.longest_gap_s)

    def variances_over(self, elapsed_s: float, sizes: Floats, white: bool = False) -> dict[Term, float]:
        """Return the variance of each drifting term's change over this time, and optionally `white`."""
        per_size = {Part.WALK: elapsed_s, Part.WHITE: float(white)}
        for part, time_s in (
            (Part.RATE, self.priors.rate_time_s),
            (Part.SMOOTH_WALK, self.priors.smooth_time_s),
        ):
            per_size[part] = 2 * time_s * (elapsed_s + time_s * math.expm1(-elapsed_s / time_s))
        variances = dict.fromkeys(self.loadings, 0.0)
        for source, size in zip(self.sources, sizes.tolist(), strict=True):
            if source.term in variances:
                variances[source.term] += size * per_size.get(source.part, 0.0)
        return variances

    def _allot(self, *shape: int) -> Indices:
        first, self.size = self.size, self.size + int(np.prod(shape, dtype=int))
        return np.arange(first, self.size).reshape(shape)

    def _terms(self) -> Iterator[tuple[Term, Floats]]:
        """Yield each term with its loading, (levels, inputs)."""
        unit = np.eye(self.levels)
        for name, index in zip(DEMULTIPLEXERS, self.demultiplexer, strict=True):
            yield Term(Quantity.DEMULTIPLEXER, name), unit[:, [index]]
        for name, index in zip(SOURCES, self.pointing, strict=True):
            yield Term(Quantity.POINTING, name), unit[:, [index]]
        yield Term(Quantity.QUADRANT), unit[:, [self.quadrant]]
        yield Term(Quantity.COMMON), unit[:, : self.positions].sum(axis=1, keepdims=True)
        yield Term(Quantity.QUADRANT_SCALE), unit[:, [self.quadrant_scale]]
        yield Term(Quantity.GAIN, TOTAL), -unit[:, self.gain.ravel()].sum(axis=1, keepdims=True)
        for n, mode in enumerate(self.modes):
            yield Term(Quantity.GAIN, mode), unit[:, self.gain[:, n]].sum(axis=1, keepdims=True)
            # A change of height or focus acts on both beams, and a change in one source on its own.
            yield Term(Quantity.SHAPE, mode), unit[:, self.shape[:, n]].sum(axis=1)
            yield Term(Quantity.SHAPE, f"{mode} of one source"), unit[:, self.shape[:, n].ravel()]
        # The phases of a beam's aberrations decide how each curve answers a change of waist, and they are
        # unknown. So each shape term has an input of its own, as large as that of an ideal beam.
        couplings = np.array([_coupling_by_waist(mode) for mode in self.modes])
        shapes = (unit[:, self.shape] * couplings[:, None]).reshape(self.levels, -1)
        yield Term(Quantity.WAIST), np.hstack([unit[:, [self.quadrant_scale]], shapes])
        yield Term(Quantity.TRANSMISSION), unit[:, self.gain.ravel()]
        for signal, index, counted in zip(self.channels, self.offset, self.counted, strict=True):
            quantity, in_its_unit = (Quantity.DARK_RATE, _HZ_PER_KHZ) if counted else (Quantity.OFFSET, 1.0)
            yield Term(quantity, signal), in_its_unit * unit[:, [index]]

    def _sources(self) -> Iterator[NoiseSource]:
        priors = self.priors
        for term, loading in self.loadings.items():
            prior: DriftPrior = getattr(priors, term.quantity)
            walk = prior.walk**2 / MINUTE_S
            if loading[: self.positions].any():
                # Half of a position's walk is expected to be smooth. The fit decides.
                walk /= 2
                yield NoiseSource(term, Part.SMOOTH_WALK, walk / (2 * priors.smooth_time_s), loading)
            yield NoiseSource(term, Part.WALK, walk, loading)
            yield NoiseSource(term, Part.RATE, (prior.rate / MINUTE_S) ** 2, loading)
            yield NoiseSource(term, Part.WHITE, prior.white**2)
            if term.quantity is Quantity.SHAPE:
                yield NoiseSource(term, Part.SETTLING, prior.white**2)
            if term.quantity is Quantity.OFFSET:
                yield NoiseSource(term, Part.RECOVERY, prior.white**2)
        yield NoiseSource(Term(Quantity.POWER), Part.WHITE, priors.power**2)
        for mode in self.modes:
            yield NoiseSource(Term(Quantity.INTERFERENCE, mode), Part.WHITE, priors.interference**2)


def _coupling_by_waist(mode: str) -> float:
    """Return the change of a mode's field amplitude per relative change of waist, at `SHAPE_LENGTH`.

    An ideal beam at u has the amplitude a = uⁿ·exp(−u²/2)/√(n!) in a mode of order n, and changes it by
    (a″ + a)/2.
    """
    n, u = sum(int(digit) for digit in mode[2:4] if digit.isdigit()), SHAPE_LENGTH
    amplitude = u**n * math.exp(-(u**2) / 2) / math.sqrt(math.factorial(n))
    return abs(amplitude * (u**2 - 2 * n + n * (n - 1) / u**2) / 2)
