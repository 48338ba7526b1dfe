"""The bench's slow changes as random walks, and how a source's fractions depend on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.anchors import (
    Anchor,
    DarkLevels,
    demultiplexer_of_each,
    shape_changes,
    x_per_ratio,
)
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, TOTAL

KINDS = ("origin", "gain", "offset", "other")
"""Origins in w0, gains as fractions, offsets in volts, and any other change of a mode's amplitude."""

TYPICAL_RATES: Floats = np.array([3e-3, 3e-4, 5e-5, 5e-5]) ** 2 / 60
"""Variance per second of each kind: used during a run, and fitted to the run afterwards."""

_SMOOTH_OVER_S = 5.0
_SHAPE_TERMS = 3


def spread_over(lag_s: Floats | float) -> Floats:
    """The variance of a walk's change over a lag, at unit rate. It is smooth over a few seconds."""
    return np.asarray(np.hypot(lag_s, _SMOOTH_OVER_S) - _SMOOTH_OVER_S)


def offset_variance(lag_s: Floats | float) -> Floats:
    """In V²: how far a sound detector's offset may get in this time, at a generous guess."""
    return np.asarray(TYPICAL_RATES[KINDS.index("offset")] * (np.abs(lag_s) + 20))


@dataclass(frozen=True, eq=False)
class Exposure:
    """Quantities that are sums of weights × walk(time), over three terms: now, calibrated and dark."""

    times_s: Floats
    """(items, terms)"""
    weights: Floats
    """(items, terms, modes, walks). They sum to zero over the terms."""

    @property
    def now(self) -> Floats:
        """(items × modes, walks): what a change since the calibration does."""
        return self.weights[:, 0].reshape(-1, self.weights.shape[-1])

    def kernel(self, other: "Exposure") -> Floats:
        return -spread_over(self.times_s[:, :, None, None] - other.times_s) / 2

    def covariance(self, other: "Exposure", rates: Floats, jumps: Floats | None = None) -> Floats:
        """(items × modes, other's items × modes). `jumps` are variances of steps that came before both."""
        items, terms, modes, walks = self.weights.shape
        products = (self.weights * rates).reshape(-1, walks) @ other.weights.reshape(-1, walks).T
        products = products.reshape(items, terms, modes, -1, terms, modes)
        products *= self.kernel(other)[:, :, None, :, :, None]
        summed = np.einsum("imjbn->imjn", products.sum(axis=1)).reshape(items * modes, -1)
        return np.asarray(
            summed if jumps is None or not jumps.any() else summed + (self.now * jumps) @ other.now.T
        )

    def expected(self, other: "Exposure", pull: Floats, rates: Floats, jumps: Floats | None) -> Floats:
        """`covariance(other, rates, jumps) @ pull`, as (items, modes), without forming that matrix."""
        loads = np.einsum("jbnw,jn->jbw", other.weights, pull.reshape(len(other.weights), -1))
        walked = np.tensordot(self.kernel(other), loads * rates, 2)
        if jumps is not None:
            walked[:, 0] += jumps * loads[:, 0].sum(axis=0)
        return np.asarray(np.einsum("iamw,iaw->im", self.weights, walked))

    def joined(self, other: "Exposure") -> "Exposure":
        return Exposure(np.vstack([self.times_s, other.times_s]), np.vstack([self.weights, other.weights]))


class Walks:
    """Those of one calibration: origins, gains, offsets, and the shape of either source's curves or both."""

    def __init__(self, calibration: MeasuredCalibration) -> None:
        self.calibration = calibration
        modes, conversion = calibration.curves.modes, calibration.conversion
        shapes = [mode for _ in range(3) for mode in modes for _ in range(_SHAPE_TERMS)]
        by_kind = [("first", "second"), (*modes, TOTAL), (*modes, TOTAL, QUADRANT_X), shapes]
        self.kinds: NDArray[np.intp] = np.repeat(np.arange(len(KINDS)), [len(each) for each in by_kind])
        self.subjects = [subject for each in by_kind for subject in each]
        """The demultiplexer or the signal that each walk belongs to."""
        self._per_watt = 1 / conversion.volts_per_watt[[conversion.column(each) for each in (*modes, TOTAL)]]
        per_sum = conversion.volts_per_watt[conversion.column(QUADRANT_SUM)]
        self._x_per_watt = np.array([x_per_ratio(calibration, n) for n in (0, 1)]) / per_sum
        self._sweeps = [(np.sort(each.x), each.time_s[np.argsort(each.x)]) for each in calibration.series]
        self._belongs = demultiplexer_of_each(modes)

    def of_anchors(self, anchors: Sequence[Anchor]) -> Exposure:
        x, times_s, watts = np.array([(each.x, each.time_s, each.watts) for each in anchors]).T
        return self.exposure([each.source for each in anchors], x, times_s, watts, placed_by_quadrant=True)

    def of_darkness(self, darks: Sequence[DarkLevels]) -> tuple[Exposure, Floats, Floats]:
        """The dark levels in volts, and their variances: the modes' of each visit, then the quadrant's.

        An item has a place for each mode, so the quadrant's levels share items, at their mean time.
        """
        count = len(self._belongs)
        items = [
            (each.time_s, np.eye(count, len(self.kinds), count + 3), each.volts, each.variance)
            for each in darks
        ]
        across = np.zeros((count, len(self.kinds)))
        across[:, 2 * count + 4] = 1
        for first in range(0, len(darks), count):
            some = darks[first : first + count]
            volts, variance = np.zeros(count), np.ones(count)
            volts[: len(some)], variance[: len(some)] = np.transpose([each.quadrant for each in some])
            items.append((float(np.mean([each.time_s for each in some])), across, volts, variance))
        times_s, now, volts, variance = (np.array(each) for each in zip(*items, strict=True))
        times = np.full((len(items), 3), self.calibration.dark_s)
        times[:, 0] = times_s
        return Exposure(times, np.stack([now, 0 * now, -now], axis=1)), volts, variance

    def exposure(
        self,
        sources: Sequence[int],
        x: Floats,
        times_s: Floats | float,
        watts: Floats | float,
        placed_by_quadrant: bool = False,
    ) -> Exposure:
        """How each source's fractions at (x, time) differ from its calibrated ones."""
        calibration, curves = self.calibration, self.calibration.curves
        count, which = len(curves.modes), np.array(sources)
        times = np.empty((len(x), 3))
        times[:, 0], times[:, 2] = times_s, calibration.dark_s
        effects = np.zeros((len(x), count, len(self.kinds)))
        gains, offsets, shapes = 2, count + 3, 2 * count + 5
        diagonal, size = np.arange(count), count * _SHAPE_TERMS
        response, slope = np.empty((2, len(x), count))
        for source in (0, 1):
            own = which == source
            response[own], slope[own] = curves.response(source, x[own]), curves.slope(source, x[own])
            times[own, 1] = np.interp(x[own], *self._sweeps[source])
            if own.any():
                first, changes = shapes + source * size, shape_changes(curves, source, x[own], _SHAPE_TERMS)
                effects[own, :, first : first + size] = effects[own, :, -size:] = changes
        effects[:, :, :gains] = -slope[:, :, None] * self._belongs
        effects[:, diagonal, gains + diagonal] = response
        effects[:, :, gains + count] = -response
        effects[:, diagonal, offsets + diagonal] = self._per_watt[:-1]
        effects[:, :, offsets + count] = -self._per_watt[-1] * response
        effects[:, :, offsets + count + 1] = placed_by_quadrant * self._x_per_watt[which, None] * slope
        now, then = effects, effects.copy()
        now[:, :, offsets:shapes] /= np.reshape(watts, (-1, 1, 1))
        then[:, :, offsets:shapes] /= np.array([each.watts for each in calibration.series])[which, None, None]
        # The third term is the dark reading, at which offsets were zero by definition.
        return Exposure(times, np.stack([now, -then, then - now], axis=1))
