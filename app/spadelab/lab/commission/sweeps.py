"""Sweep a beam across the modes, knowing neither the stage's scale nor which input is which."""

import math
from dataclasses import dataclass

import numpy as np

from spadelab.arrays import Floats
from spadelab.lab.commission.channels import DarkReading
from spadelab.lab.commission.timing import read
from spadelab.steps.rig import Rig

_SEARCH_STEP = 0.4
_FEWEST_SEARCH_POINTS, _MOST_SEARCH_POINTS = 21, 121
_FINE = np.linspace(-3, 3, 41)
_MOST_FINE_SWEEPS = 3
_SCALE_AGREES_WITHIN = 1.3
_READING_S = 0.02
_AS_NARROW_WITHIN = 1.15


@dataclass(frozen=True)
class ModeSweep:
    positions_mm: Floats
    volts: Floats
    """Less the dark level, as (positions, inputs)."""
    peak_volts: Floats
    axis_mm: float
    """Where HG00 is brightest."""
    w0_per_mm: float
    """Positive, and rough: the beam need not be matched to the modes yet."""

    @property
    def x(self) -> Floats:
        return (self.positions_mm - self.axis_mm) * self.w0_per_mm


def find_beam(rig: Rig, source: int, dark: DarkReading, likeliest: int | None) -> ModeSweep | None:
    """Search between the limits, then sweep finely. None if no input has a peak.

    `likeliest` is the column that the file takes for HG00.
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


def _sweep(
    rig: Rig, source: int, positions_mm: Floats, dark: DarkReading, likeliest: int | None
) -> ModeSweep | None:
    bench, blocks = rig.bench, {}
    bins = dark.whole_bins(round(_READING_S * bench.stream.rate_hz))
    for position_mm in positions_mm.tolist():
        rig.move({source: position_mm})
        blocks[position_mm] = read(rig, bins)
    positions_mm = np.sort(positions_mm)
    volts = np.array([blocks[each].volts.mean(axis=0) for each in positions_mm.tolist()]) - dark.volts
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
    peak_volts = np.max([block.peak_volts for block in blocks.values()], axis=0)
    return ModeSweep(positions_mm, volts, peak_volts, axis_mm, 1 / width_mm)


def _peak(positions_mm: Floats, curve: Floats) -> tuple[float, float] | None:
    """The centre and the width of exp(−x²), for a curve that falls away on both sides of one peak."""
    bright = np.flatnonzero(curve > curve.max() / 2)
    if bright[0] == 0 or bright[-1] == len(curve) - 1 or np.ptp(bright) >= len(bright):
        return None
    # By its area, which the far tails of an aberrated beam hardly change.
    step_mm = float(positions_mm[1] - positions_mm[0])
    width_mm = step_mm * float(curve.sum() / curve.max()) / math.sqrt(math.pi)
    weights = np.maximum(curve - curve.max() / 2, 0)
    return float(np.average(positions_mm, weights=weights)), width_mm
