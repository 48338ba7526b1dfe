"""Feeds the steps of a run to the measurement model. A scale step starts a track; the others extend it."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from spadelab.analysis.calibration.geometry import SOURCE_LABELS, Geometry
from spadelab.analysis.calibration.measured import CurvesFrom, MeasuredCalibration
from spadelab.analysis.detectors.chain import chain_of
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.drift import DriftModel, VisitFit, changes_the_curves
from spadelab.analysis.model.jump_test import FALSE_ALARM_CHANCE, StepChange
from spadelab.analysis.model.kalman import Restart
from spadelab.analysis.model.observations import (
    ZERO_RANGE,
    Kind,
    LoneSource,
    Observed,
    Observer,
    read_lone_source,
)
from spadelab.analysis.model.response import Response
from spadelab.analysis.model.states import StateLayout
from spadelab.analysis.model.track import Jump, Track
from spadelab.arrays import Floats
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.errors import InputError
from spadelab.records.steps import Reading, Step
from spadelab_drivers.protocols import QuadrantDetector

# In w0. A linearisation that is off by this much errs by 1e-7 in a fraction, well below a reading's noise.
_LINEAR_WITHIN = 3e-4
_MOST_LINEARISATIONS = 6
# Readings further apart than this, as with sources that are switched by hand, do not test the sum.
_SUM_WITHIN_S = 2.0
# At the bench the sizes are refitted after 1, 2, 4, ... visits, and then after every so many.
_MOST_VISITS_BETWEEN_FITS = 64


class Assessment(NamedTuple):
    """What a visit to the anchors says of the calibration."""

    fit: VisitFit
    sudden_change: StepChange | None
    """A step since the calibration that changed the curves, if there was one."""


class BenchModel:
    """The measurement model of a bench, through all the steps that it has been given."""

    def __init__(self, priors: UncertaintyConfig, quadrant: QuadrantDetector) -> None:
        self.priors, self.quadrant = priors, quadrant
        self.tracks: list[Track] = []
        """One for each scale step, and for each move to the counters. The last is the one in use."""
        self.drifts: list[DriftModel] = []
        """One for each calibration."""
        self.breaks_s: list[float] = []
        """When each break ended, during which the bench may have been touched. A step then is no fault."""
        self._darks: dict[str, tuple[Step, Conversion]] = {}
        self._visits: list[tuple[int, float, float]] = []
        """For each visit: its place in `drifts`, and the times of its first and last reading."""
        self._fitted_visits = 0
        self._fit_is_due = False

    def fork(self) -> Self:
        """Return a copy that can take further steps without changing this one."""
        fork, tracks = copy.copy(self), {id(track): track.fork() for track in self.tracks}
        fork.tracks, fork._visits = list(tracks.values()), list(self._visits)
        fork.breaks_s, fork._darks = list(self.breaks_s), dict(self._darks)
        fork.drifts = [drift.fork(tracks[id(drift.track)]) for drift in self.drifts]
        return fork

    def add_dark(self, step: Step, conversion: Conversion) -> None:
        """Take in a dark step of a layout that calibrates or measures."""
        if (track := self._track_of(step.layout)) is not None:
            observed = Observer(track.layout).dark(step.readings[0], conversion, step.rate_hz, Kind.DARK)
            if self._darks[step.layout][0].channels != step.channels:
                observed = _restarting(observed, track.layout.restart_of_offsets())
            self._extend([observed], track)
        self._darks[step.layout] = step, conversion

    def add_scale(self, step: Step, geometry: Geometry, conversion: Conversion) -> None:
        """Start a new track from the last dark step and a scale step, whose end defines the frame."""
        dark = self._darks[step.layout][0]
        layout, chain = StateLayout.of(conversion, self.priors), chain_of(conversion, priors=self.priors)
        observer, near = Observer(layout), []
        for reading in step.readings:
            frame = geometry.sources[source := reading.sources_on.index(True)]
            if frame.movable and abs(frame.x(reading.stage_mm[source])) < ZERO_RANGE:
                near.append(read_lone_source(reading, chain, geometry, self.quadrant, step.rate_hz))
        last = self._track_of(step.layout)
        sizes = layout.prior_sizes if last is None else last.forecast.sizes
        start = layout.before_a_scale_step(
            [each.scale_error for each in geometry.sources], [each.zero_error for each in geometry.sources]
        )
        track = Track(layout, start, dark.readings[0].time_s, sizes, step.layout)
        offsets = conversion.offsets_of(layout.channels)
        track.extend([observer.dark(dark.readings[0], conversion, dark.rate_hz, Kind.DARK)])
        first, *others = observer.zeros(near, chain, offsets)
        track.extend(
            [_restarting(first, layout.restart_of_frame()), *others, observer.frame(step.finished_s)]
        )
        self.tracks.append(track)

    def add_calibration(self, step: Step, calibration: MeasuredCalibration) -> None:
        """Take in a calibrate step. The curves start afresh, while the frame and the rates carry on."""
        track = self._track_of(step.layout)
        assert track is not None
        self.tracks, layout = [*(each for each in self.tracks if each is not track), track], track.layout
        drift = DriftModel(calibration, Response.of(layout, calibration), track)
        kept = {time_s for series in calibration.series for time_s in series.time_s.tolist()}
        for label, series in zip(SOURCE_LABELS, calibration.series, strict=True):
            if series.curves_from is CurvesFrom.OTHER_SOURCE:
                kept |= {each.time_s for each in step.labelled(label)}
        readings = self._lone_sources(
            [each for each in step.readings if each.time_s in kept], drift, step.rate_hz
        )
        reference = track.forecast.state.mean.copy()
        reference[layout.demultiplexer] = 0.0
        reference[layout.pointing] = [each.wander for each in calibration.series]
        first, *others = drift.observer.lone_sources(readings, drift.response, reference, Kind.SWEEP)
        if (sweeps := calibration.scale_sweeps) is not None:
            chain, geometry = chain_of(sweeps.conversion), calibration.geometry
            old = [
                read_lone_source(each, chain, geometry, self.quadrant, sweeps.rate_hz)
                for each in sweeps.readings
            ]
            others.append(
                drift.observer.earlier_sweeps(
                    others[-1].time_s, old, drift.response, reference, track.forecast.sizes
                )
            )
        track.extend([_restarting(first, layout.restart_of_curves()), *others])
        self._begin(drift, drift.started_s)

    def add_efficiencies(self, step: Step, calibration: MeasuredCalibration) -> None:
        """Start a track on the counters from the last calibration, and take in this visit to the anchors."""
        bright = self.drifts[-1].bright or self.drifts[-1]
        if bright is self.drifts[-1]:
            bright.track.refit()
            bright = bright.fork(bright.track.fork())
            bright.forecast = bright.track.forecast
        dark, conversion = self._darks[step.layout][0], calibration.conversion
        layout, earlier = StateLayout.of(conversion, self.priors), bright.response.layout
        start = layout.after_new_detectors(earlier, bright.forecast.at(step.started_s))
        track = Track(
            layout, start, step.started_s, layout.sizes_like(earlier, bright.forecast.sizes), step.layout
        )
        drift = DriftModel(calibration, Response.of(layout, calibration), track)
        drift.bright = bright
        track.extend([drift.observer.dark(dark.readings[0], conversion, dark.rate_hz, Kind.DARK)])
        if self.drifts[-1].bright is None:
            self.drifts.pop()  # No scene is measured with the bright calibration itself.
        self.tracks.append(track)
        self._begin(drift, step.started_s)
        self.add_visit(step.readings, step.rate_hz)

    def _begin(self, drift: DriftModel, time_s: float) -> None:
        for earlier in self.drifts[-1:]:
            earlier.ended_s = min(earlier.ended_s, time_s)
        drift.forecast = drift.track.forecast
        self.drifts.append(drift)
        self._fit_is_due = True

    def _track_of(self, cabling: str) -> Track | None:
        return next((each for each in reversed(self.tracks) if each.cabling == cabling), None)

    def add_visit(self, readings: Sequence[Reading], rate_hz: float) -> None:
        """Take in a visit to the anchors: each source alone, the dark moments, and perhaps both together."""
        if not all(np.isfinite(each.volts).all() for each in readings):
            raise InputError("Its volts hold NaN or infinity.")
        drift = self.drifts[-1]
        self._extend(self._observe_visit(readings, rate_hz, drift.track))
        first_s, last_s = readings[0].time_s, drift.track.times_s[-1]
        drift.visits.append(drift.visit_fit(drift.forecast.state.mean, first_s, last_s))
        self._visits.append((len(self.drifts) - 1, first_s, last_s))
        since = len(self._visits) - self._fitted_visits
        self._fit_is_due |= since >= min(self._fitted_visits, _MOST_VISITS_BETWEEN_FITS)

    def add_scene(self, step: Step, both: Reading) -> None:
        """Take in a scene's references. Their modes are observed, and their positions can only flag it."""
        drift, alone = self.drifts[-1], [each for label in SOURCE_LABELS for each in step.labelled(label)]
        if observed := self._observe_sum(both, alone, step.rate_hz, as_references=True):
            references = self._lone_sources(alone, drift, step.rate_hz)
            self._extend(observed)
            drift.references[both.time_s] = references

    def assess(self, readings: Sequence[Reading], rate_hz: float, after_break: bool) -> Assessment:
        """Return what a visit that is not yet stored says of the last calibration. Nothing is kept.

        `after_break`, the bench may have been touched, so an ordinary change is no sudden change.
        """
        fork = self.fork()
        drift, layout = fork.drifts[-1], fork.drifts[-1].response.layout
        observed = fork._observe_visit(readings, rate_hz, drift.track)
        # The misfit is that of the simplest account, in which anything may have moved by an ordinary amount.
        loose = drift.fork(drift.track.fork())
        loose.track.extend([_jumping(observed[0], layout.ordinary_changes()), *observed[1:]])
        fit = loose.visit_fit(loose.track.forecast.state.mean, readings[0].time_s, loose.track.times_s[-1])
        if after_break:
            return Assessment(fit, None)
        fork._fit_is_due = False
        fork._extend(observed)
        fork.adapt()
        steps = (step for jump in drift.jumps if not self.came_in_a_break(jump) for step in jump.steps)
        return Assessment(fit, next(filter(changes_the_curves, steps), None))

    def came_in_a_break(self, jump: Jump) -> bool:
        """Return whether a jump may have come while the bench was left alone between two commands."""
        return any(jump.after_s <= time_s <= jump.by_s for time_s in self.breaks_s)

    def adapt(self) -> None:
        """At the bench: refit the sizes and look for jumps, if a reading was surprising or a fit is due."""
        if self._fit_is_due and self.drifts and (track := self.tracks[-1]) is self.drifts[-1].track:
            track.forget_the_distant_past()
            track.refit()
            self._fitted()
            self.drifts[-1].references = dict(list(self.drifts[-1].references.items())[-1:])

    def smooth(self) -> None:
        """For a finished run: fit every track, and let each scene use the readings after it too."""
        for track in {id(drift.track): drift.track for drift in self.drifts}.values():
            track.smooth()
        self._fitted()
        for drift in self.drifts:
            drift.visits = []
        for number, first_s, last_s in self._visits:
            drift = self.drifts[number]
            if (smoother := drift.track.smoother) is not None:
                mean = smoother.means[bisect_right(drift.track.times_s, last_s) - 1]
                drift.visits.append(drift.visit_fit(mean, first_s, last_s))

    def _fitted(self) -> None:
        self._fit_is_due, self._fitted_visits = False, len(self._visits)
        for drift, following in zip(self.drifts, [*self.drifts[1:], None], strict=False):
            fitted = drift.track.forecast
            is_last = following is None or following.track is not drift.track
            drift.forecast = fitted if is_last else drift.forecast._replace(sizes=fitted.sizes)

    def _extend(self, observed: Sequence[Observed], track: Track | None = None) -> None:
        track = track or self.tracks[-1]
        track.extend(observed)
        limits = chdtri([len(each.update.value) for each in observed], FALSE_ALARM_CHANCE)
        self._fit_is_due |= bool((track.chi_squares[-len(observed) :] > limits).any())
        if self.drifts and self.drifts[-1].track is track:
            self.drifts[-1].forecast = track.forecast

    def _lone_sources(
        self, readings: Sequence[Reading], drift: DriftModel, rate_hz: float
    ) -> list[LoneSource]:
        chain, geometry = chain_of(drift.calibration.conversion), drift.calibration.geometry
        alone = (each for each in readings if sum(each.sources_on) == 1)
        return [read_lone_source(each, chain, geometry, self.quadrant, rate_hz) for each in alone]

    def _observe_visit(self, readings: Sequence[Reading], rate_hz: float, track: Track) -> list[Observed]:
        """Return a visit's observations, linearised around the state that they lead to."""
        drift, layout = self.drifts[-1], track.layout
        alone, conversion = self._lone_sources(readings, drift, rate_hz), drift.calibration.conversion
        others = [
            drift.observer.dark(each, conversion, rate_hz, Kind.DARK_MOMENT)
            for each in readings
            if not any(each.sources_on)
        ]
        for both in (each for each in readings if all(each.sources_on)):
            last = {each.sources_on.index(True): each for each in readings if sum(each.sources_on) == 1}
            others += self._observe_sum(both, [last[0], last[1]], rate_hz)
        reference, moving = track.forecast.state.mean, np.r_[layout.demultiplexer, layout.pointing]
        for _ in range(_MOST_LINEARISATIONS):
            observed = drift.observer.lone_sources(alone, drift.response, reference, Kind.ANCHOR) + others
            observed.sort(key=lambda each: each.time_s)
            trial = track.forecast.after(observed)[0]
            before, reference = reference, trial.state.mean
            if np.abs(reference - before)[moving].max() < _LINEAR_WITHIN:
                break
        return observed

    def _observe_sum(
        self, both: Reading, alone: Sequence[Reading], rate_hz: float, as_references: bool = False
    ) -> list[Observed]:
        """Return the observation of both sources against each alone, if these readings can make one.

        `as_references`, the observation of each source alone goes before it. That needs only one of them.
        """
        drift, readings = self.drifts[-1], [both, *alone]
        chain = drift.response.chain
        if not alone or any(
            chain.saturated(each.peak_volts) or abs(both.time_s - each.time_s) > _SUM_WITHIN_S
            for each in readings
        ):
            return []
        together, *each_alone = found = [chain.observe(each.volts, rate_hz) for each in readings]
        if not all(np.isfinite(each.covariance).all() and np.diag(each.covariance).all() for each in found):
            return []
        times_s = np.array([each.time_s for each in readings])
        observed = []
        if len(alone) == 2:
            observed.append(drift.observer.sum_rule(times_s, together, each_alone, drift.response))
        # One demultiplexer's modes cannot tell x from −x, so they do not say where a source is.
        if as_references and drift.response.demultiplexers.any():
            state, time_s = drift.track.forecast.state.mean, float(times_s[1:].mean())
            by_source = {
                each.sources_on.index(True): seen for each, seen in zip(alone, each_alone, strict=True)
            }
            observed.insert(0, drift.observer.references(time_s, by_source, drift.response, state))
        return observed


def _restarting(observed: Observed, restart: Restart) -> Observed:
    return replace(observed, update=replace(observed.update, restart=restart))


def _jumping(observed: Observed, jumps: Floats) -> Observed:
    return replace(observed, update=replace(observed.update, jumps=(jumps,)))
