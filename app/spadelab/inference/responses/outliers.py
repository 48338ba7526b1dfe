"""Finds the points of a calibration that cannot lie on the curves through the others."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray
from scipy.special import stdtrit

from spadelab.arrays import Floats
from spadelab.inference.responses.polynomials import MIN_POSITIONS, SourceCurves

Mask = NDArray[np.bool_]

# The thresholds here are chosen values. With fewer positions than this, the others do not predict a point.
FEWEST_POSITIONS_CHECKED = 8
# Beyond this share of bad points, the rest cannot be trusted either.
MOST_BAD_SHARE = 0.15

# The share of the points that is kept for the first, robust fit.
_CORE_SHARE = 0.55
# A bad point misses by at least this many σ, and by more than noise would with the chance _FALSE_ALARM.
_LEAST_SIGMAS = 8.0
_FALSE_ALARM = 1e-6
# A miss below this, as a fraction of the total power, is under the noise of any bin.
_HARMLESS_MISS = 2e-6
# A repeated sweep differs from the first by up to this, through drift alone.
_DRIFT_MISS = 1e-3
# Steps this long, in w0, do not resolve the curves, which may then bend by this much between two points.
_COARSE_STEP, _COARSE_MISS = 0.2, 0.02


@dataclass(frozen=True)
class BadPoint:
    """An outlier of a calibration series: its row, its worst mode, and its fraction in that mode."""

    index: int
    mode: int
    """The index of the mode with the largest residual relative to its limit."""
    value: float
    expected: float
    """The fraction that the other points predict. NaN if none can be, as for a position far outside theirs.
    """


@dataclass(frozen=True, eq=False)
class Screening:
    """The result of `screen`: a mask (points,) of the points to keep, and the outliers."""

    keep: Mask
    bad: tuple[BadPoint, ...]

    @property
    def too_many(self) -> bool:
        """Whether so many points are outliers that the rest cannot be trusted either."""
        return len(self.bad) > max(2, MOST_BAD_SHARE * len(self.keep))


def screen(x: Floats, fractions: Floats) -> Screening:
    """Find the outliers in one source's series, `x` (points,) and `fractions` (points, modes), in any order.

    The worst-fitting points are set aside until little over half are left, so that bad ones cannot hide each
    other. Then every point that the curves through the rest can explain is taken back.
    """
    found = _screen(x, fractions, _HARMLESS_MISS)
    return _screen(x, fractions, _DRIFT_MISS) if found.too_many else found


def _screen(x: Floats, fractions: Floats, harmless: float) -> Screening:
    finite = np.isfinite(x) & np.isfinite(fractions).all(axis=1)
    # A copied row is not an independent measurement.
    rows, copies = np.unique(np.column_stack([x, fractions])[finite], axis=0, return_inverse=True)
    keep, mode, expected = finite.copy(), np.isfinite(fractions).argmin(axis=1), np.full(len(x), np.nan)
    if np.unique(rows[:, 0]).size >= FEWEST_POSITIONS_CHECKED:
        verdict = _judge(rows[:, 0], rows[:, 1:], harmless)
        keep[finite], mode[finite], expected[finite] = (each[copies] for each in verdict)
    bad = (
        BadPoint(at, int(mode[at]), float(fractions[at, mode[at]]), float(expected[at]))
        for at in np.flatnonzero(~keep).tolist()
    )
    return Screening(keep, tuple(bad))


def _judge(x: Floats, y: Floats, harmless: float) -> tuple[Mask, NDArray[np.intp], Floats]:
    """Return whether to keep each point, its worst mode, and the value expected there. `x` must be sorted."""
    misplaced = _misplaced(x, y)
    if np.median(np.diff(np.unique(x))) > _COARSE_STEP:
        harmless = _COARSE_MISS
    floor = np.maximum(harmless, 3 * resolution(y))
    keep = _core(x, y, ~misplaced)
    while True:
        predicted, spread, sigmas = _prediction(x, y, keep)
        miss = np.abs(y - predicted)
        excess = miss / np.maximum(sigmas * spread, floor)
        explained = ~keep & ~misplaced & (excess.max(axis=1) <= 1)
        if not explained.any():
            break
        # Few or distant points explain anything, so the closest go first and sharpen the test of the rest.
        usual = np.maximum(np.median(spread[keep], axis=0), floor / _LEAST_SIGMAS)
        sigmas_off = np.where(explained, (miss / usual).max(axis=1), np.inf)
        keep |= sigmas_off <= max(sigmas_off.min(), _LEAST_SIGMAS / 2)
    mode, points = excess.argmax(axis=1), np.arange(len(x))
    return keep, mode, np.where(misplaced, np.nan, predicted[points, mode])


def _misplaced(x: Floats, y: Floats) -> Mask:
    """Return a mask of the points far outside the sweep whose fractions belong inside it.

    The polynomials cannot be extrapolated far enough to test those.
    """
    low, high = np.quantile(np.unique(x), [0.15, 0.85])
    margin = 0.45 * (high - low)
    inside = (x >= low - margin) & (x <= high + margin)
    misplaced = np.zeros(len(x), dtype=bool)
    speed = np.linalg.norm(np.subtract(*np.quantile(y[inside], [0.9, 0.1], axis=0))) / np.ptp(x[inside])
    for at in np.flatnonzero(~inside):
        gap = np.abs(x[inside] - x[at]).min()
        lit = y[at].sum() > 0.8 * np.quantile(y[inside].sum(axis=1), 0.25)
        misplaced[at] = lit and np.linalg.norm(y[inside] - y[at], axis=1).min() < 0.25 * gap * speed
    return misplaced


def resolution(y: Floats) -> Floats:
    """Return the step (modes,) to which each column of `y` is visibly rounded or counted, or else 0."""
    gaps = np.diff(np.sort(y, axis=0), axis=0)
    smallest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    coarse = (np.diff(y, axis=0) == 0).sum(axis=0) >= 2
    rounding = next((10.0**-digits for digits in range(2, 7) if np.allclose(y.round(digits), y, 0, 1e-12)), 0)
    return np.maximum(np.where(coarse & np.isfinite(smallest), smallest, 0.0), rounding)


def _core(x: Floats, y: Floats, candidates: Mask) -> Mask:
    keep = candidates.copy()
    while keep.sum() > _CORE_SHARE * len(x):
        fit = SourceCurves.fit(x[keep], y[keep])
        freedom = np.maximum(1 - _leverage(x[keep], x[keep], np.array(fit.degrees)), 1e-9)
        squares = fit.residuals**2 / freedom
        share = squares / (squares.sum(axis=0) + _HARMLESS_MISS**2 * 1e-12)
        fewer = keep.copy()
        fewer[np.flatnonzero(keep)[np.argsort(-(share**2).sum(axis=1))[: 1 + len(x) // 50]]] = False
        if np.unique(x[fewer]).size < MIN_POSITIONS + 2:
            break
        keep = fewer
    return keep


def _prediction(x: Floats, y: Floats, keep: Mask) -> tuple[Floats, Floats, Floats]:
    """Return the fit through the kept points at every point, a good point's σ, and the miss allowed in σ."""
    fit = SourceCurves.fit(x[keep], y[keep])
    degrees, predicted = np.array(fit.degrees), fit.response(x)
    freedom = keep.sum() - degrees - 1
    # Noise may be even, or shot noise, or follow the power, or come from the stage: allow the largest.
    level = np.abs(predicted)
    shapes = np.array([np.ones_like(level), level, level**2, fit.slope(x) ** 2]) + 1e-300
    shape = (shapes / shapes[:, keep].mean(axis=1, keepdims=True)).max(axis=0)
    variance = shape * (fit.residuals**2).sum(axis=0) / freedom
    # The next two powers stand for what the polynomial leaves out, which grows fastest at the ends.
    spread = np.sqrt(variance * (1 + _leverage(x[keep], x, degrees + 2)))
    # A symmetric table, as from a formula, holds each value twice.
    distinct = 1 + (np.diff(np.sort(y[keep], axis=0), axis=0) > 0).sum(axis=0)
    effective_freedom = np.maximum(freedom * distinct / keep.sum(), 1)
    return predicted, spread, np.maximum(_LEAST_SIGMAS, -stdtrit(effective_freedom, _FALSE_ALARM))


def _leverage(fitted: Floats, x: Floats, degrees: NDArray[np.intp]) -> Floats:
    """Return the variance at `x` of a fit of each degree to points of unit variance, as (points, degrees)."""
    degrees = np.minimum(degrees, np.unique(fitted).size - 1)
    centre, half = (fitted.max() + fitted.min()) / 2, np.ptp(fitted) / 2
    triangle = np.linalg.qr(chebvander((fitted - centre) / half, int(degrees.max()))).R
    basis = np.linalg.solve(triangle.T, chebvander((x - centre) / half, int(degrees.max())).T).T
    return np.asarray(np.cumsum(basis**2, axis=1)[:, degrees])
