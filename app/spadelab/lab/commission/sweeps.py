"""Sweeps a beam across the modes, without knowing the stage's scale or which signal is on which input."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.lab.commission.channels import COUNTED_READING_S, DarkReading
from spadelab.lab.commission.timing import read
from spadelab.steps.rig import Rig

# The thresholds below are chosen values.
_SEARCH_STEP = 0.4
"""The step of the coarse search, in nominal w0. HG00 is 1.7 w0 wide at half maximum."""
_FEWEST_SEARCH_POINTS, _MOST_SEARCH_POINTS = 21, 121
_FINE = np.linspace(-3, 3, 41)
"""The positions of a fine sweep, in w0 from the axis."""
_MOST_FINE_SWEEPS = 3
_SCALE_AGREES_WITHIN = 1.3
"""Sweeping ends when two successive estimates of the scale agree within this factor."""
_READING_S = 0.02
_AS_NARROW_WITHIN = 1.15
"""A peak within this factor of the narrowest one may be HG00."""


@dataclass(frozen=True)
class ModeSweep:
    """The mean signal on each input as one stage moves its beam across the modes."""

    positions_mm: Floats
    """The stage's positions (positions,), in increasing order."""
    volts: Floats
    """The mean signals minus the dark level, (positions, inputs). See `DarkReading.light`."""
    peak_volts: Floats
    """The peak voltage of each input during the sweep, or a counter's highest mean rate, (inputs,)."""
    axis_mm: float
    """The stage position at which HG00 is brightest."""
    w0_per_mm: float
    """The magnitude of the stage's scale. It is approximate, as the beam may not be mode-matched yet."""

    @property
    def x(self) -> Floats:
        """The beam's distance from the axis at each position, in w0."""
        return (self.positions_mm - self.axis_mm) * self.w0_per_mm

    def only(self, chosen: NDArray[np.bool_]) -> "ModeSweep":
        """Return the sweep of the columns that are marked in `chosen` (inputs,)."""
        return replace(self, volts=self.volts[:, chosen], peak_volts=self.peak_volts[chosen])


def find_beam(rig: Rig, source: int, dark: DarkReading, likeliest: int | None) -> ModeSweep | None:
    """Search coarsely between the stage's limits, then return a fine sweep across the peak of HG00.

    `likeliest` is the column of HG00 according to the bench file. Return None if no input has a peak.
    """
    low, high = rig.bench.axes[source].limits_mm()
    span = (high - low) * rig.bench.config.both_sources[source].nominal_w0_per_mm
    count = min(max(math.ceil(span / _SEARCH_STEP) + 1, _FEWEST_SEARCH_POINTS), _MOST_SEARCH_POINTS)
    sweep = _sweep(rig, source, np.linspace(low, high, count), dark, likeliest)
    for _ in range(_MOST_FINE_SWEEPS):
        if (before := sweep) is None:
            break
        start_mm, end_mm = np.clip(before.axis_mm + _FINE[[0, -1]] / before.w0_per_mm, low, high)
        sweep = _sweep(rig, source, np.linspace(end_mm, start_mm, len(_FINE)), dark, likeliest)
        if sweep is not None and abs(math.log(sweep.w0_per_mm / before.w0_per_mm)) < math.log(
            _SCALE_AGREES_WITHIN
        ):
            break
    return sweep


def repeat_sweep(rig: Rig, source: int, earlier: ModeSweep, dark: DarkReading) -> ModeSweep:
    """Return a sweep of the present layout, with the positions, axis and scale of an `earlier` one."""
    volts, peak_volts = _read_along(rig, source, earlier.positions_mm, dark)
    return replace(earlier, volts=volts, peak_volts=peak_volts)


def _read_along(rig: Rig, source: int, positions_mm: Floats, dark: DarkReading) -> tuple[Floats, Floats]:
    """Visit the positions in turn, and return `ModeSweep.volts` and `ModeSweep.peak_volts`."""
    counted, blocks = [each is not None for each in dark.detectors], {}
    bins = dark.whole_bins(round((COUNTED_READING_S if any(counted) else _READING_S) * dark.rate_hz))
    for position_mm in positions_mm.tolist():
        rig.move({source: position_mm})
        blocks[position_mm] = read(rig, bins)
    means = np.array([blocks[each].volts.mean(axis=0) for each in sorted(positions_mm.tolist())])
    peak_volts = np.max([block.peak_volts for block in blocks.values()], axis=0)
    return dark.light(means), np.where(counted, means.max(axis=0), peak_volts)


def _sweep(
    rig: Rig, source: int, positions_mm: Floats, dark: DarkReading, likeliest: int | None
) -> ModeSweep | None:
    volts, peak_volts = _read_along(rig, source, positions_mm, dark)
    positions_mm = np.sort(positions_mm)
    peaks = {
        column: peak
        for column, curve in enumerate(np.abs(volts.T))
        if curve.max() > dark.threshold_volts[column] and (peak := _peak(positions_mm, curve)) is not None
    }
    if not peaks:
        return None
    # HG00 is the narrowest. HG01 and the second demultiplexer's HG00 are as narrow.
    least_mm = min(width_mm for _, width_mm in peaks.values())
    narrow = [column for column, (_, width_mm) in peaks.items() if width_mm < _AS_NARROW_WITHIN * least_mm]
    column = likeliest if likeliest in narrow else max(narrow, key=lambda each: np.abs(volts[:, each]).max())
    axis_mm, width_mm = peaks[column]
    return ModeSweep(positions_mm, volts, peak_volts, axis_mm, 1 / width_mm)


def _peak(positions_mm: Floats, curve: Floats) -> tuple[float, float] | None:
    """Return the centre and the width w of a fit exp(−x²/w²), both in mm.

    Return None unless the curve has a single peak and falls below half of it on both sides.
    """
    bright = np.flatnonzero(curve > curve.max() / 2)
    if bright[0] == 0 or bright[-1] == len(curve) - 1 or np.ptp(bright) >= len(bright):
        return None
    # The width comes from the area, which the far tails of an aberrated beam hardly change.
    step_mm = float(positions_mm[1] - positions_mm[0])
    width_mm = step_mm * float(curve.sum() / curve.max()) / math.sqrt(math.pi)
    weights = np.maximum(curve - curve.max() / 2, 0)
    return float(np.average(positions_mm, weights=weights)), width_mm
