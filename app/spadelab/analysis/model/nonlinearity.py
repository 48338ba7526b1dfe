"""Both sources together should read what they read one by one. This tests the detectors with no model.

A detector that reads v·(1 − ε·v/full scale) falls short of the sum by 2·ε·v₁·v₂/full scale. Light that the
dark reading did not have is in both single readings, and so is counted once too often.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.conversion import SATURATED_ABOVE, Conversion
from spadelab.analysis.model.anchors import Anchor, DarkLevels
from spadelab.analysis.model.random_walks import KINDS, TYPICAL_RATES, offset_variance, spread_over
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL
from spadelab.records.steps import Reading

PLAUSIBLE_NONLINEARITY = 3e-3
"""At full scale. It is allowed for, as one standard deviation, until a scene has put it to the test."""

_LONGEST_S = 10.0
_SIGNIFICANT = 4.5
_HARMLESS_NONLINEARITY, _ABSURD_NONLINEARITY = 1.5e-4, 0.3
# The bend need not be a parabola, so its correction is not taken as exact.
_SHAPE_DOUBT = 0.03
# Of a signal: what lasers and mounts may do between three readings, on a sound bench.
_USUAL_UNREST = 5e-5
_ORIGIN_RATE = float(TYPICAL_RATES[KINDS.index("origin")])
_NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class Sum:
    """One scene's. Arrays are in volts, for the modes and then the total power."""

    time_s: float
    since_dark_s: float
    both: Floats
    excess: Floats
    """Both, less the first and the second."""
    variance: Floats
    """Of that excess, from noise and from the usual drift between the readings."""
    bend: Floats
    """The excess that a nonlinearity of 1 would give."""

    @classmethod
    def read(
        cls,
        alone: Sequence[Reading],
        anchors: Sequence[Anchor],
        both: Reading,
        calibration: MeasuredCalibration,
        rate_hz: float,
    ) -> "Sum | None":
        """None if the readings lie so far apart that drift would swamp the test, or if one is clipped."""
        conversion, readings = calibration.conversion, (*alone, both)
        apart = both.time_s - min(each.time_s for each in alone) - 3 * len(both.volts) / rate_hz > _LONGEST_S
        if apart or any(conversion.saturated(each.peak_volts) for each in readings):
            return None
        columns, levels, variances = _columns(conversion), [], []
        for reading in readings:
            volts, unsure = conversion.without_hum(reading.volts, rate_hz)
            levels.append((volts.mean(axis=0) - conversion.dark_volts)[columns])
            variances.append((volts.var(axis=0) / len(volts) + unsure)[columns])
        first, second, together = levels
        if not np.isfinite(levels).all():
            return None
        bend = -2 * first * second / _full_scale(conversion)
        since_dark_s = both.time_s - calibration.dark_s
        variance = variances[0] + variances[1] + variances[2] + 1e-18
        moves = [
            calibration.curves.slope(each.source, each.x)
            * (each.watts * np.sqrt(_ORIGIN_RATE * spread_over(both.time_s - each.time_s)))
            for each in anchors
        ]
        variance[:-1] += (np.abs(moves).sum(axis=0) * conversion.volts_per_watt[columns[:-1]]) ** 2
        return cls(both.time_s, since_dark_s, together, together - (first + second), variance, bend)


def _columns(conversion: Conversion) -> list[int]:
    return [conversion.column(signal) for signal in (*conversion.modes, TOTAL)]


def _full_scale(conversion: Conversion) -> Floats:
    return np.asarray(conversion.saturation_volts[_columns(conversion)] / SATURATED_ABOVE)


class Sums:
    """What the sums of a run's scenes say, for the modes and then the total power."""

    def __init__(
        self,
        sums: Sequence[Sum] = (),
        changed: Sequence[tuple[float, float]] = (),
        darks: Sequence[DarkLevels] = (),
    ) -> None:
        """A jump, in the `changed` spans of time, or an offset that moved would pass for nonlinearity."""
        self._sums, self.changed, self._darks = tuple(sums), tuple(changed), tuple(darks)

    def __len__(self) -> int:
        return len(self._sums)

    def _stacked(self, name: str) -> Floats:
        return np.array([getattr(each, name) for each in self._sums])

    @cached_property
    def _offset_variance(self) -> Floats:
        """(scenes, 1): how far ordinary drift has taken an offset from its dark reading."""
        return offset_variance(self._stacked("since_dark_s")[:, None])

    @cached_property
    def measured(self) -> tuple[Floats, Floats]:
        """Each detector's nonlinearity, as the share by which it reads low at full scale, and its σ."""
        times_s = self._stacked("time_s")
        sound = np.ones(len(self), dtype=bool)
        for start_s, end_s in self.changed:
            sound &= (times_s < start_s) | (times_s > end_s)
        sound |= not sound.any()
        excess, bend, variance = (self._stacked(name)[sound] for name in ("excess", "bend", "variance"))
        kept = excess
        for _ in range(3):
            nonlinearity = (kept * bend).sum(axis=0) / ((bend**2).sum(axis=0) + 1e-30)
            left = excess - nonlinearity * bend
            left = np.clip(left, *np.quantile(left, [0.1, 0.9], axis=0))
            kept = nonlinearity * bend + left
        # What changes slowly does not average away.
        white = np.diff(left, axis=0).var(axis=0) / 2 if len(left) > 2 else variance.mean(axis=0)
        slow = np.maximum((left**2).mean(axis=0) - white, 0) + self._offset_variance.mean()
        # Stray light shows on the faint signals too, which no bend does, and in the dark.
        slow += np.median(excess.mean(axis=0) ** 2)
        if self._darks:
            slow[:-1] += np.mean([each.volts**2 for each in self._darks], axis=0)
        unrest = (_USUAL_UNREST * self._stacked("both").mean(axis=0)) ** 2
        scatter = (np.maximum(white, variance.mean(axis=0)) + unrest) / len(left)
        return nonlinearity, np.sqrt((slow + scatter) / ((bend**2).mean(axis=0) + 1e-30))

    @cached_property
    def bent(self) -> list[int]:
        """The detectors that are clearly not linear, the clearest first."""
        if not self._sums:
            return []
        nonlinearity, sigma = self.measured
        clear = np.abs(nonlinearity) > np.maximum(_SIGNIFICANT * sigma, _HARMLESS_NONLINEARITY)
        clear &= np.abs(nonlinearity) < _ABSURD_NONLINEARITY
        return [int(n) for n in np.argsort(-np.abs(nonlinearity) / sigma) if clear[n]]

    @cached_property
    def nonlinearity(self) -> tuple[Floats | float, Floats | float]:
        """What to correct for, and its σ. Where one detector bends, the faintly lit ones may too."""
        if not self._sums:
            return 0.0, PLAUSIBLE_NONLINEARITY
        if not self.bent:
            return 0.0, 0.0
        measured, sigma = self.measured
        plausible = abs(measured[self.bent[0]])
        trust = plausible**2 / (plausible**2 + sigma**2)
        trust[self.bent] = 1.0
        doubt = _SHAPE_DOUBT + 3 * plausible
        return trust * measured, np.hypot(np.sqrt(trust) * sigma, doubt * trust * measured)

    @cached_property
    def _left(self) -> Floats:
        return np.asarray(self._stacked("excess") - self.nonlinearity[0] * self._stacked("bend"))

    @cached_property
    def _local(self) -> Floats:
        """The median of each scene's neighbourhood."""
        padded = np.pad(self._left, [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], mode="reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0)
        return np.asarray(np.median(windows, axis=-1))

    @cached_property
    def usual(self) -> Floats:
        """(scenes, signals): the σ of the excess on a sound bench."""
        return np.sqrt(self._stacked("variance") + (_USUAL_UNREST * self._stacked("both")) ** 2)

    @cached_property
    def added_volts(self) -> tuple[Floats, Floats]:
        """(scenes, signals): what has come on top of the dark offsets, and its σ on a sound bench."""
        return -self._local, np.sqrt(self.usual**2 * np.maximum(self.unrest, 1) ** 2 + self._offset_variance)

    @cached_property
    def unrest(self) -> Floats:
        """For each signal, the excess's scatter from scene to scene over that of a sound bench."""
        if len(self) < 2 * _NEIGHBOURS:
            return np.ones(self.usual.shape[1])
        moves = np.abs(np.diff(self._left, axis=0)) / self.usual[1:]
        return np.asarray(1.4826 * np.median(moves, axis=0) / np.sqrt(2))

    @cached_property
    def upsets(self) -> dict[float, tuple[int, float]]:
        """By time, the scenes in which something changed between the readings: the signal, and the volts."""
        if len(self) <= _NEIGHBOURS:
            return {}
        departure = self._left - self._local
        sigmas = np.abs(departure) / (self.usual * np.maximum(self.unrest, 1))
        worst = sigmas.argmax(axis=1)
        return {
            self._sums[n].time_s: (int(worst[n]), float(departure[n, worst[n]]))
            for n in np.flatnonzero(sigmas.max(axis=1) > 2 * _SIGNIFICANT)
        }

    def distortion(
        self, calibration: MeasuredCalibration, scene: Floats, watts: float
    ) -> tuple[Floats, Floats]:
        """What nonlinearity adds to a scene's fractions, beyond the calibration's, and its covariance."""
        curves, conversion = calibration.curves, calibration.conversion
        count, (nonlinearity, sigma) = len(curves.modes), self.nonlinearity
        if not np.any(sigma):
            return np.zeros(count), np.zeros((count, count))
        d, c, p = scene
        shares, powers = np.array([p, 1 - p]), np.array([each.watts for each in calibration.series])
        alone = np.array([curves.response(0, c - d / 2), curves.response(1, c + d / 2)])
        mixed = shares @ alone
        by_mode = np.diag((shares * powers) @ alone**2 - watts * mixed**2)
        by_total = watts * mixed - (shares * powers) @ alone
        filling = conversion.volts_per_watt[_columns(conversion)] / _full_scale(conversion)
        effects = np.column_stack([by_mode, by_total]) * filling
        return (effects * nonlinearity).sum(axis=1), (effects * np.square(sigma)) @ effects.T
