"""From the volts of a trace's pieces to an estimate of each bin."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.counted_bins import merge_bins
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.conditions import Conditions
from spadelab.analysis.scene.data import Missing
from spadelab.analysis.traces.moving_scene import (
    FEWEST_NOISE_BINS,
    estimate_in_groups,
    likeliest_model,
    noise_despite_motion,
    noise_with_counters,
)
from spadelab.analysis.traces.stretches import Samples
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate_model, require_enough_modes
from spadelab.inference.fit.estimator import POOR_FIT_LOSS
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import SceneModel
from spadelab.inference.responses.validation import whitener
from spadelab.records.traces import TracePiece

Mask = NDArray[np.bool_]
# A chosen limit: a piece whose total variance exceeds the median by this factor is left out of the pooled Γ.
_NOISIEST_POOLED = 2.0


class MissingLight(StrEnum):
    """The flag of a bin that has too little light for an estimate."""

    NO_LIGHT = "no_light"

    @property
    def explanation(self) -> str:
        """What the flag means, as a sentence for the user."""
        return "The total power was below safety.dark_below_uw, so there is no estimate."


TraceFlag = Flag | Missing | MissingLight
FLAGS: dict[str, TraceFlag] = {flag.value: flag for kind in (Flag, Missing, MissingLight) for flag in kind}


@dataclass(frozen=True)
class TraceContext:
    """The calibrations, drift corrections and settings of a run that its traces are estimated with."""

    drifts: Sequence[DriftModel]
    """The measurement model of each calibration."""
    curves_at: Callable[[MeasuredCalibration, float, float], Curves]
    """Returns a calibration's curves at a time and a total power in W, corrected for any tracked drift."""
    modes: tuple[str, ...]
    dark_watts: float
    """The total power below which a bin has no estimate."""
    fingerprint: str
    """A digest of the code and the files that all this came from, as the key of cached results."""
    changed: Mapping[str, Any]
    """The `model`, `known` or `height` that replace those of the plan."""
    conditions_at: Mapping[float | None, Conditions] = field(default_factory=dict)
    """The power, p and shift of each calibration, by its time."""

    def assumptions_of(self, piece: TracePiece) -> Assumptions:
        """Return what is assumed of the trace that this piece belongs to."""
        flux_known = all(drift.calibration.flux_known for drift in self.drifts)
        return Assumptions.of(piece.step.parameters).revised(**self.changed).with_flux(flux_known)


@dataclass(frozen=True, eq=False)
class Bins:
    """The estimates of consecutive bins.

    They are NaN without light, without a calibration, or in saturation.
    """

    time_s: Floats
    values: Floats
    """The model's parameters, with lengths in w0, shaped (parameters, bins)."""
    flagged: dict[TraceFlag, Mask]
    """For each flag that is raised, a mask of the bins that have it."""
    after_gap: bool
    """Whether samples are missing just before the first bin."""

    @property
    def trusted(self) -> Mask:
        """A mask of the bins that have no flag."""
        return np.asarray(~np.any([np.zeros(len(self.time_s), bool), *self.flagged.values()], axis=0))


@dataclass(frozen=True, eq=False)
class _Light:
    drift: DriftModel
    fractions: Floats
    watts: Floats
    dark: Mask
    saturated: Mask

    @property
    def calibration(self) -> MeasuredCalibration:
        return self.drift.calibration

    @property
    def usable(self) -> Mask:
        return ~(self.dark | self.saturated)


class PieceSolver:
    """Estimates the pieces of one trace, all with one noise covariance Γ that is pooled from `samples`.

    Where the curves are a little off, the estimate depends on Γ. A Γ for each piece would turn its own
    scatter into steps of d, and those into false lines of the spectrum. Counts are the exception: their Γ
    follows the light, and the detector model gives it for each piece. Each `joined` recorded bins make one.
    """

    def __init__(
        self, context: TraceContext, assumed: Assumptions, samples: Sequence[TracePiece], joined: int = 1
    ) -> None:
        self._joined = joined
        self._context, self._curves_at = context, lru_cache(maxsize=2)(context.curves_at)
        lights = [light for light in map(self._light, samples) if light is not None]
        lit = [light for light in lights if light.usable.sum() >= FEWEST_NOISE_BINS]
        self.covariance: Floats | None = None
        self._assumed, self._watts, self._model = assumed, np.inf, assumed.model
        self.problem = ""
        """Why bins that have light got no estimate, if any did not."""
        if lit and not lit[0].calibration.conversion.counted:
            found = np.array([noise_despite_motion(light.fractions[light.usable]) for light in lit])
            sizes = np.trace(found, axis1=1, axis2=2)
            quiet = sizes <= _NOISIEST_POOLED * np.median(sizes)
            self.covariance = found[quiet].mean(axis=0)
            self._watts = float(np.median([light.watts[light.usable].mean() for light in lit]))
        self._typical = [light for light in lights if light.usable.any()]
        self._sampled = [light.fractions[light.usable] for light in self._typical]
        self._near: Floats | None = None

    def solve(self, piece: TracePiece, after_gap: bool) -> Bins:
        """Return the estimate and the flags of each bin of a piece."""
        time_s = piece.start_s + np.arange(0, piece.bins, self._joined) / piece.step.rate_hz
        values = np.full((len(self._model.names), len(time_s)), np.nan)
        flagged: dict[TraceFlag, Mask] = {}
        if (light := self._light(piece)) is None:
            flagged[Missing.NO_CALIBRATION] = np.ones(len(time_s), bool)
        else:
            flagged |= {MissingLight.NO_LIGHT: light.dark, Flag.SATURATED: light.saturated}
            if light.usable.any():
                self._estimate(piece, light, values, flagged)
            middle_s = (piece.step.started_s + piece.step.finished_s) / 2
            flagged |= dict.fromkeys(light.drift.flags_at(middle_s), light.usable)
        return Bins(time_s, values, {flag: mask for flag, mask in flagged.items() if mask.any()}, after_gap)

    def estimated_samples(self, piece: TracePiece, bins: Bins) -> Iterator[tuple[slice, Samples]]:
        """Yield each run of a solved piece's consecutive bins that have an estimate, with its rows."""
        if (drift := self._drift_of(piece)) is None:
            return
        volts, rate_hz = piece.step.readings[0].volts, piece.step.rate_hz
        ends = np.flatnonzero(np.diff(np.isfinite(bins.values[0]), prepend=False, append=False))
        for first, end in ends.reshape(-1, 2).tolist():
            rows, recorded = slice(first, end), slice(first * self._joined, end * self._joined)
            start_s = piece.step.started_s + recorded.start / rate_hz
            yield rows, Samples(drift, start_s, rate_hz, volts[recorded].astype(float), bins.values[:, rows])

    def _drift_of(self, piece: TracePiece) -> DriftModel | None:
        known = (each for each in self._context.drifts if each.calibration.time_s == piece.calibration_s)
        return next(known, None)

    def _light(self, piece: TracePiece) -> _Light | None:
        if (drift := self._drift_of(piece)) is None:
            return None
        (reading,), conversion = piece.step.readings, drift.calibration.conversion
        volts = reading.volts.astype(float)
        if self._joined > 1:
            volts = merge_bins(volts, min(self._joined, piece.bins))[0]
        # The quadrant enters no estimate, and may well be beyond its range.
        used = [conversion.column(signal) for signal in (*self._context.modes, *conversion.reference)]
        limits = conversion.saturation_volts[used]
        saturated = np.zeros(len(volts), bool)
        beyond = ~(np.abs(volts[:, used]) < limits).all(axis=1)
        if beyond.any() or not (reading.peak_volts[used] < limits).all():
            # A mean of samples hides which bin held the one that clipped.
            saturated = beyond | (piece.step.oversampling * self._joined > 1)
        watts = conversion.total_watts(volts)
        fractions = conversion.fractions(volts, self._context.modes)
        return _Light(drift, fractions, watts, watts < self._context.dark_watts, saturated)

    def _estimate(
        self, piece: TracePiece, light: _Light, values: Floats, flagged: dict[TraceFlag, Mask]
    ) -> None:
        usable, count = np.flatnonzero(light.usable), len(light.usable)
        y = light.fractions[usable]
        # Rounded, so that a piece begins with the curves that the last one ended with.
        watts = float(np.exp(np.log(light.watts[usable].mean()).round(2)))
        first, last = (
            light.calibration.as_model(self._curves_at(light.calibration, round(time_s, 4), watts))
            for time_s in (piece.step.started_s, piece.step.finished_s)
        )
        curves = first.select(self._context.modes)
        loss = np.zeros(count)
        try:
            covariance = self._noise_in(piece, light)
            require_enough_modes(curves.modes, self._model)
            whitener(curves, covariance)
            model = self._model_for(covariance)
            if not np.array_equal(first.packed[0], last.packed[0]):
                # The correction for drift grows through the piece, or each piece would begin with a step.
                point = estimate_model(curves, model, np.median(y, axis=0), covariance).minima[0]
                change = model.signal(last.select(curves.modes), point[:-1]) - model.signal(
                    curves, point[:-1]
                )
                y = y - np.outer(usable / count, point[-1] * change)
            ambiguous = light.calibration.conversion.counted and model.known
            near = self._overall(curves, covariance) if ambiguous else None
            groups = list(estimate_in_groups(curves, y, covariance, model, near))
        except InputError as error:
            flagged[Missing.UNUSABLE_SAMPLES], self.problem = light.usable, str(error)
            return
        excused = {Flag.POOR_FIT, Flag.CONTRADICTED, *[Flag.RIVAL_MINIMUM] * (near is not None)}
        for rows, found in groups:
            bins = usable[rows]
            values[:, bins], loss[bins] = found.values.T, found.loss
            for flag in set(found.flags) - excused:
                flagged.setdefault(flag, np.zeros(count, bool))[bins] = True
        # The noise of a fraction grows as the power falls, so the loss of a dim bin is scaled down.
        dimming = np.clip(light.watts / self._watts, 0, 1) if np.isfinite(self._watts) else 1.0
        flagged[Flag.POOR_FIT] = loss * dimming**2 > POOR_FIT_LOSS
        flagged[Flag.CONTRADICTED] = flagged[Flag.POOR_FIT] & bool(model.known)

    def _overall(self, curves: Curves, covariance: Floats) -> Floats | None:
        """Return the values that the sampled pieces together give, or None if their fit has any flag.

        Known parameters leave a mirror image that one piece of counts cannot reject, though many can.
        """
        if self._sampled:
            y, self._sampled = np.vstack(self._sampled), []
            found = estimate_model(curves, self._model, y.mean(axis=0, keepdims=True), covariance / len(y))
            self._near = None if found.flags else found.values[0]
        return self._near

    def _model_for(self, covariance: Floats) -> SceneModel:
        """Return the one model of all the bins. A single source that changed its beam would seem to jump."""
        if self._typical:
            calibration = self._typical[0].calibration
            y = np.vstack([light.fractions[light.usable] for light in self._typical])
            curves = calibration.as_model(calibration.curves).select(self._context.modes)
            self._model, self._typical = likeliest_model(curves, y, covariance, self._assumed), []
        return self._model

    def _noise_in(self, piece: TracePiece, light: _Light) -> Floats:
        """Return Γ for one of the piece's bins."""
        if (conversion := light.calibration.conversion).counted:
            volts = piece.step.readings[0].volts[light.usable.repeat(self._joined)].astype(float)
            return (
                noise_with_counters(conversion, self._context.modes, volts, piece.step.rate_hz) / self._joined
            )
        return self._noise_of(light.calibration) if self.covariance is None else self.covariance

    def _noise_of(self, calibration: MeasuredCalibration) -> Floats:
        """Return Γ from the calibration, for a trace that has too few lit bins to measure its own."""
        fractions = calibration.series[calibration.brighter].fractions
        columns = [calibration.curves.modes.index(mode) for mode in self._context.modes]
        scatter = (fractions - fractions.mean(axis=1, keepdims=True))[..., columns]
        return np.atleast_2d(np.cov(scatter.reshape(-1, len(columns)).T))
