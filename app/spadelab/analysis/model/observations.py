"""Turns the readings of each kind of step into linear observations of the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.linalg import block_diag

from spadelab.analysis.calibration.geometry import Geometry, lowest_point
from spadelab.analysis.detectors.chain import AnalogChain, DetectorChain, Observation, ShotNoise
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.mean_covariance import covariance_of_mean
from spadelab.analysis.model.kalman import Update
from spadelab.analysis.model.response import Response
from spadelab.analysis.model.states import (
    DEMULTIPLEXERS,
    MINUTE_S,
    SCALE_STEP_TERMS,
    Part,
    Quantity,
    StateLayout,
    Term,
)
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM
from spadelab.records.steps import Reading
from spadelab_drivers.protocols import QuadrantDetector

ZERO_RANGE = 0.32
"""In w0. The scale step's readings within this distance of the axis locate the zeros."""
# In w0. The quadrant's states are Legendre terms over this half-range.
_QUADRANT_RANGE = 0.35
FREE_POSITION = 0.1
"""In w0: a standard deviation so wide that it constrains nothing."""
# Gauss-Newton steps from a position on the nominal curves to one on the drifted curves.
_LOCATING_STEPS = 3
# Motion with a period below 2π times this counts as shaking about a position of rest, and slower as drift.
_SHAKING_S = 1.0
_RATIO_STEP = 1e-6
# Noise hardly ever moves a reading by this many standard deviations.
_NOISE_SIGMAS = 5.0


class Kind(StrEnum):
    """The kind of reading behind an observation."""

    DARK = "dark"
    DARK_MOMENT = "dark moment"
    ZERO = "zero"
    FRAME = "frame"
    """Not a reading: the definition that the first demultiplexer rests at zero when the scale step ends."""
    SWEEP = "sweep"
    EARLIER_SWEEPS = "earlier sweeps"
    """The scale step's sweeps near the axis, which give the curves of a source that is now too faint."""
    ANCHOR = "anchor"
    REFERENCES = "references"
    """The modes of each source alone just before a scene, with no position from the stage or the quadrant."""
    SUM = "sum"
    """Both sources together, less each alone."""


SHORT_TERM = (Kind.ZERO, Kind.FRAME, Kind.SWEEP, Kind.EARLIER_SWEEPS, Kind.REFERENCES, Kind.SUM)
"""The kinds of reading that follow one another within a fraction of a second."""


@dataclass(frozen=True, eq=False)
class Observed:
    """An update of the filter, with the reading's time on the bench's clock and its kind."""

    time_s: float
    kind: Kind
    update: Update


@dataclass(frozen=True, eq=False)
class LoneSource:
    """A reading of one source alone, reduced to its mean."""

    source: int
    time_s: float
    by_stage: float
    """Where the stage puts the beam, in w0."""
    mean: Floats
    """The fractions, and then, if there is a quadrant detector, where it sees the beam, in w0."""
    covariance: Floats
    watts: float
    w0_per_volt: float | None
    """How far the quadrant's position moves per volt of its X signal. None without a quadrant detector."""
    shot_noise: ShotNoise | None = None

    def expecting(self, fractions: Floats) -> "LoneSource":
        """Return the reading with the noise that these expected fractions give its counts."""
        seen = Observation(self.mean, self.covariance, self.watts, self.shot_noise)
        return replace(self, covariance=seen.covariance_at(fractions))

    @property
    def fractions(self) -> Floats:
        """The modes' part of `mean`."""
        return self.mean if self.w0_per_volt is None else self.mean[:-1]


def read_lone_source(
    reading: Reading, chain: AnalogChain, geometry: Geometry, quadrant: QuadrantDetector, rate_hz: float
) -> LoneSource:
    """Reduce a reading of one source. Raises `BadSignal` if the quadrant cannot place the beam."""
    frame = geometry.sources[source := reading.sources_on.index(True)]
    found = chain.observe(reading.volts, rate_hz, quadrant=frame.quadrant is not None)
    by_stage, ratio = frame.x(reading.stage_mm[source]), found.mean[-1]
    if frame.quadrant is None:
        return LoneSource(
            source,
            reading.time_s,
            by_stage,
            found.mean,
            found.covariance,
            found.watts,
            None,
            found.shot_noise,
        )
    sum_volts = float(chain.conversion.light_volts(reading.volts, QUADRANT_SUM).mean())
    ratios = ratio, ratio - np.copysign(_RATIO_STEP, ratio)
    x = frame.quadrant(np.array([quadrant.displacement(each * sum_volts, sum_volts) for each in ratios]))
    scale = np.append(np.ones(len(chain.modes)), (x[0] - x[1]) / (ratios[0] - ratios[1]))
    return LoneSource(
        source,
        reading.time_s,
        by_stage,
        np.append(found.mean[:-1], x[0]),
        found.covariance * np.outer(scale, scale),
        found.watts,
        scale[-1] / sum_volts,
        found.shot_noise,
    )


class Observer:
    """Builds the observations for one layout of the state."""

    def __init__(self, layout: StateLayout) -> None:
        self.layout = layout
        self._in_a_sweep = layout.white_noise(Part.WHITE)
        self._after_a_change = layout.white_noise(Part.WHITE, Part.SETTLING)
        self._walks, self._rates = (
            layout.white_noise(Part.WALK),
            layout.white_noise(Part.RATE, Part.SMOOTH_WALK),
        )
        self._after_light = layout.white_noise(Part.WHITE, Part.RECOVERY)

    def dark(self, reading: Reading, conversion: Conversion, rate_hz: float, kind: Kind) -> Observed:
        """Return the observation of the offsets that a reading with both sources off makes."""
        layout = self.layout
        volts, from_hum = conversion.without_hum(reading.volts, rate_hz)
        recorded = [n for n, signal in enumerate(layout.channels) if signal in conversion.signals]
        columns = [conversion.column(layout.channels[n]) for n in recorded]
        design = layout.selecting(layout.offset[recorded])
        white = self._in_a_sweep if kind is Kind.DARK else self._after_light
        volts = conversion.linear(volts)[:, columns]
        mean, noise = volts.mean(axis=0), covariance_of_mean(volts) + np.diag(from_hum[columns])
        for row, column in enumerate(columns):
            if (known := conversion.counted.get(column)) is not None:
                noise[row] = noise[:, row] = 0.0
                noise[row, row] = known.variance(conversion.dark_volts[column], len(volts) / rate_hz)[0]
        update = Update(0.0, mean, design, noise, *white.acting_on(design))
        return Observed(reading.time_s, kind, update)

    def lone_sources(
        self, readings: Sequence[LoneSource], response: Response, reference: Floats, kind: Kind
    ) -> list[Observed]:
        """Return the observations of readings of one source, linearised around the state `reference`."""
        layout, observed = self.layout, []
        for source in (0, 1):
            if not (own := [each for each in readings if each.source == source]):
                continue
            pointing = reference[layout.pointing[source]]
            own = _with_their_flux(own, response.chain, kind)
            means = np.array([each.fractions for each in own])
            light = response.of_source(
                source, np.array([each.by_stage for each in own]) + pointing, reference
            )
            # At the measured fractions the design would share their noise, and seem to explain it. So it is
            # taken at the expected ones, as far as the readings allow those.
            allowed = _NOISE_SIGMAS * np.sqrt([np.diag(each.covariance)[: means.shape[1]] for each in own])
            expected = np.clip(light.constant + light.design @ reference, means - allowed, means + allowed)
            constant, design = response.of_detectors(expected, np.array([each.watts for each in own]))
            design += light.design
            design[..., layout.pointing[source]] = light.slopes
            if own[0].shot_noise is not None:
                own = [each.expecting(fractions) for each, fractions in zip(own, expected, strict=True)]
            values = means - constant - light.constant + light.slopes * pointing
            observed += self._with_quadrant(own, values, design, response.dark_volts[-1], kind, slice(None))
        return sorted(observed, key=lambda each: each.time_s)

    def zeros(self, readings: Sequence[LoneSource], chain: AnalogChain, dark_volts: Floats) -> list[Observed]:
        """Return what the scale step's readings near the axis say of each beam's zero, through HG10.

        The curve's states leave out the linear term about its minimum, whose place is the state `zero`.
        """
        layout, mode, observed = self.layout, self.layout.modes.index("HG10"), []
        for source in (0, 1):
            if not (own := [each for each in readings if each.source == source]):
                continue
            own = _with_their_flux(own, chain, Kind.ZERO)
            x, means = np.array([each.by_stage for each in own]), np.array([each.fractions for each in own])
            nominal = Polynomial.fit(x, means[:, mode], min(SCALE_STEP_TERMS, len(np.unique(x.round(2))) - 1))
            grid = np.linspace(x.min(), x.max(), 201)
            least = lowest_point(grid, np.asarray(nominal(grid), dtype=float), ZERO_RANGE / 10)
            slopes, expected = nominal.deriv()(x), means.copy()
            expected[:, mode] = nominal(x)
            own = [each.expecting(fractions) for each, fractions in zip(own, expected, strict=True)]
            offsets = chain.sensitivity(expected, np.array([each.watts for each in own])).offset[:, mode]
            design = np.zeros((len(own), layout.size))
            design[:, layout.pointing[source]] = slopes
            design[:, layout.demultiplexer[0]] = design[:, layout.zero[source]] = -slopes
            design[:, layout.offset[:-1]] = offsets
            powers = np.delete(np.arange(SCALE_STEP_TERMS + 1), 1)
            design[:, layout.curve[source, mode, : len(powers)]] = (
                (x[:, None] - least) / ZERO_RANGE
            ) ** powers
            values = means[:, mode] - nominal(x) - slopes * least + offsets @ dark_volts[:-1]
            rows = [mode, len(layout.modes)][: 1 + layout.has_quadrant]
            observed += self._with_quadrant(
                own, values[:, None], design[:, None], dark_volts[-1], Kind.ZERO, rows
            )
        return sorted(observed, key=lambda each: each.time_s)

    def earlier_sweeps(
        self,
        time_s: float,
        readings: Sequence[LoneSource],
        response: Response,
        reference: Floats,
        sizes: Floats,
    ) -> Observed:
        """Return what sweeps from before the calibration say of its curves, as one observation at `time_s`.

        The bench has drifted since, with these `sizes` of noise, and may have been worked on. Those changes
        are common to the readings, so the old and the new sweep of one source measure them for the other.
        """
        layout, rows = self.layout, slice(len(self.layout.modes))
        updates = [each.update for each in self.lone_sources(readings, response, reference, Kind.SWEEP)]
        design = np.vstack([each.design[rows] for each in updates])
        elapsed_s = min(time_s - readings[0].time_s, layout.priors.longest_gap_s)
        since, meanwhile = (layout.variances_over(each, sizes) for each in (elapsed_s + MINUTE_S, MINUTE_S))

        def changes(variances: Mapping[Term, float]) -> Floats:
            return np.hstack([np.sqrt(each) * layout.loadings[term] for term, each in variances.items()])

        # The sweeps took less than a minute. A minute's drift for each reading allows for that at any pace.
        own = [each.design[rows, : layout.levels] @ changes(meanwhile) for each in updates]
        noise = block_diag(
            *(u.total_noise(sizes)[rows, rows] + each @ each.T for u, each in zip(updates, own, strict=True))
        )
        common = design[:, : layout.levels] @ np.hstack(
            [changes(since), layout.ordinary_changes(without=Quantity.POINTING)]
        )
        # A displacement m also adds up to m²/2 to a fraction, whose variance is ¾ of that of m squared.
        moved = max(each for term, each in since.items() if term.quantity is Quantity.DEMULTIPLEXER)
        noise += common @ common.T + 0.75 * moved**2 * np.eye(len(noise))
        values = np.hstack([each.value[rows] for each in updates])
        update = Update(0.0, values, design, noise, np.zeros((len(values), 0)), np.zeros(0, np.intp))
        return Observed(time_s, Kind.EARLIER_SWEEPS, update)

    def frame(self, time_s: float) -> Observed:
        """Return the definition of the frame: at this moment the first demultiplexer rests at zero.

        The state follows a slow wobble, so it may be off the position of rest by as much as it walks in
        `_SHAKING_S`.
        """
        layout = self.layout
        design = layout.selecting(layout.demultiplexer[:1])
        effects = {Part.WALK: np.sqrt(_SHAKING_S), Part.SMOOTH_WALK: _SHAKING_S}
        numbers = np.array(
            [layout.number(Quantity.DEMULTIPLEXER, DEMULTIPLEXERS[0], part) for part in effects]
        )
        update = Update(
            0.0, np.zeros(1), design, np.zeros((1, 1)), np.array([list(effects.values())]), numbers
        )
        return Observed(time_s, Kind.FRAME, update)

    def references(
        self, time_s: float, alone: Mapping[int, Observation], response: Response, reference: Floats
    ) -> Observed:
        """Return what the modes of each source alone say, wherever the sources are.

        A scene's reference positions must not move its estimate, so each source's position is left free. What
        remains shows the demultiplexers against each other between the anchors, and the gains and shapes.
        """
        values, designs, noises, whites = [], [], [], []
        for source, each in alone.items():
            y = response.locate(source, each) + reference[self.layout.demultiplexer[0]]
            constant, design = response.of_detectors(each.mean, each.watts)
            measured, weights = each.mean - constant - design @ reference, 1 / response.amplitudes[source]
            for _ in range(_LOCATING_STEPS):
                light = response.of_source(source, y, reference)
                slopes = light.slopes[0] * weights
                residual = (measured - light.constant[0] - light.design[0] @ reference) * weights
                y = y + slopes @ residual / (slopes @ slopes)
            values.append(each.mean - constant - light.constant[0])
            designs.append(design + light.design[0])
            free = FREE_POSITION**2 * light.slopes.T @ light.slopes + response.chain.free_flux(each.mean)
            noises.append(each.covariance + free)
            whites.append(self._after_a_change.acting_on(designs[-1]))
        effects, sources = zip(*whites, strict=True)
        update = Update(
            0.0,
            np.hstack(values),
            np.vstack(designs),
            block_diag(*noises),
            block_diag(*effects),
            np.hstack(sources),
        )
        return Observed(time_s, Kind.REFERENCES, update)

    def sum_rule(
        self, times_s: Floats, both: Observation, alone: Sequence[Observation], response: Response
    ) -> Observed:
        """Return the observation that both sources together read the weighted mean of each alone.

        `times_s` are those of `both` and of each of `alone`. The curves cancel, which leaves the detectors'
        nonlinearity and offsets. What changes between the three readings counts as noise. No position from a
        stage or from the quadrant enters: the modes themselves say where each source is.
        """
        layout, count = self.layout, len(self.layout.modes)
        readings = [both, *alone]
        means = np.array([each.mean[:count] for each in readings])
        watts = np.array([each.watts for each in readings])
        shares = watts[1:] / watts[1:].sum()
        weights = np.array([1.0, *-shares])
        detectors = response.of_detectors(means, watts)[1]
        # An error of the total changes the shares too. The weighted mean is the sum of the modes' powers over
        # the sum of the totals, so the error acts on the fractions of both sources together.
        total = [layout.offset[count], layout.nonlinearity[count]]
        detectors[..., total] = response.of_detectors(means[[0, 0, 0]], watts)[1][..., total]
        constants = -detectors[..., layout.offset] @ response.dark_volts
        designs = detectors.copy()
        for source, each in enumerate(alone):
            light = response.of_source(source, response.locate(source, each), np.zeros(layout.size))
            light.design[..., layout.pointing[source]] = light.slopes
            designs[source + 1] += light.design[0]
            designs[0] += shares[source] * light.design[0]
        designs *= weights[:, None, None]
        white, numbers = self._after_a_change.acting_on(designs)
        inputs = [(each, numbers) for each in white]
        inputs.append(self._rates.acting_on(np.tensordot(times_s - times_s[0], designs, 1)))
        order = np.argsort(times_s)
        for so_far, gap_s in zip(np.cumsum(designs[order], axis=0), np.diff(times_s[order]), strict=False):
            inputs.append(self._walks.acting_on(np.sqrt(gap_s) * so_far))
        # Each power differs between its two readings, which changes the shares.
        power = 2 * shares.prod() * (means[1] - means[2])[:, None]
        inputs.append((power, np.array([layout.number(Quantity.POWER, "", Part.WHITE)])))
        inputs.append(response.interference(means[1:], shares))
        update = Update(
            0.0,
            weights @ (means - constants),
            np.tensordot(weights, detectors, 1),
            np.tensordot(weights**2, [each.covariance[:count, :count] for each in readings], 1)
            + response.chain.free_flux(means[0]),
            np.hstack([effects for effects, _ in inputs]),
            np.hstack([sources for _, sources in inputs]),
        )
        return Observed(float(times_s[0]), Kind.SUM, update)

    def _with_quadrant(
        self,
        readings: Sequence[LoneSource],
        values: Floats,
        design: Floats,
        dark_volts: float,
        kind: Kind,
        rows: slice | list[int],
    ) -> list[Observed]:
        """Add any quadrant's row to the modes' `values` (readings, modes) and `design` (…, states)."""
        layout, source = self.layout, readings[0].source
        if layout.has_quadrant:
            x, seen, per_volt = np.array(
                [(each.by_stage, each.mean[-1], each.w0_per_volt) for each in readings]
            ).T
            row = np.zeros((len(readings), layout.size))
            row[:, layout.pointing[source]], row[:, layout.quadrant] = 1.0, -1.0
            row[:, layout.quadrant_scale], row[:, layout.offset[-1]] = x, per_volt
            row[:, layout.quadrant_curve[source]] = legendre.legvander(
                x / _QUADRANT_RANGE, SCALE_STEP_TERMS - 1
            )
            values = np.column_stack([values, seen - x + per_volt * dark_volts])
            design = np.concatenate([design, row[:, None]], axis=1)
        white, numbers = (self._after_a_change if kind is Kind.ANCHOR else self._in_a_sweep).acting_on(design)
        if not layout.has_total:
            # The laser's power changes from reading to reading, and multiplies every mode.
            power = np.array(
                [np.pad(each.fractions, (0, int(layout.has_quadrant)))[rows] for each in readings]
            )
            white = np.concatenate([white, power[..., None]], axis=-1)
            numbers = np.append(numbers, layout.number(Quantity.POWER, "", Part.WHITE))
        return [
            Observed(
                each.time_s,
                kind,
                Update(0.0, values[n], design[n], each.covariance[rows][:, rows], white[n], numbers),
            )
            for n, each in enumerate(readings)
        ]


def _with_their_flux(readings: Sequence[LoneSource], chain: DetectorChain, kind: Kind) -> list[LoneSource]:
    """Return one source's readings with what is known of their flux. A measured flux leaves them as they are.

    Otherwise the points of a sweep share one power, and a reading at the anchors has a free one.
    """
    adjusted = []
    for each, flux in zip(
        readings, chain.relative_flux(np.array([each.watts for each in readings])), strict=True
    ):
        modes, mean, covariance = slice(len(each.fractions)), each.mean.copy(), each.covariance.copy()
        if kind is Kind.ANCHOR:
            covariance[modes, modes] += chain.free_flux(each.fractions)
        else:
            mean[modes] *= flux
        adjusted.append(replace(each, mean=mean, covariance=covariance))
    return adjusted
