"""A second test for outliers in a short sweep, which has too few points to estimate its own noise.

The other source was measured by the same detectors, so both sweeps are assumed to have the same noise in each
mode, and their residuals are pooled. The test statistic is the externally studentised residual of a
polynomial fit.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import stdtrit

from spadelab.arrays import Floats
from spadelab.inference.responses.outliers import FEWEST_POSITIONS_CHECKED, BadPoint, Screening, resolution
from spadelab.inference.responses.polynomials import SourceCurves

Sweep = tuple[Floats, Floats]
"""The positions x[points] in w0 and the fractions[points, modes] of one source."""

# These limits are chosen values. A sweep with this many steps or more can estimate its own noise.
_SHORT_SWEEP_STEPS = 25
# An outlier's studentised residual exceeds both this and the quantile of Student's t for `_FALSE_ALARM`.
_MIN_SIGMAS = 12.0
_FALSE_ALARM = 1e-6
# As a fraction of the total power. A point that is this close to the curve is kept, however small the noise.
_NEGLIGIBLE_RESIDUAL = 2e-5
# Longer steps, in w0, do not resolve the curves.
_COARSE_STEP = 0.2
_MAX_OUTLIERS = 2


def screen_with_pooled_noise(sweep: Sweep, found: Screening, other_sweep: Sweep) -> Screening:
    """Return the screening `found` of `sweep`, with the further outliers that the pooled noise reveals.

    `other_sweep` holds the good points of the other source.
    """
    x, y = sweep
    keep, bad = found.keep.copy(), list(found.bad)
    if not _suits_pooled_test(x[keep]) or np.unique(other_sweep[0]).size < FEWEST_POSITIONS_CHECKED - 1:
        return found
    for _ in range(_MAX_OUTLIERS):
        rows = np.flatnonzero(keep)
        if (worst := _worst_outlier((x[rows], y[rows]), other_sweep)) is None:
            break
        at, mode, miss = int(rows[worst[0]]), *worst[1:]
        keep[at] = False
        bad.append(BadPoint(at, mode, float(y[at, mode]), float(y[at, mode]) - miss))
    return Screening(keep, tuple(sorted(bad, key=lambda point: point.index)))


def _suits_pooled_test(x: Floats) -> bool:
    steps = np.diff(np.unique(x))
    return FEWEST_POSITIONS_CHECKED - 2 <= steps.size < _SHORT_SWEEP_STEPS and bool(
        np.median(steps) <= _COARSE_STEP
    )


def _worst_outlier(sweep: Sweep, other_sweep: Sweep) -> tuple[int, int, float] | None:
    """Return the worst outlier's index, mode and leave-one-out residual, or None if there is no outlier."""
    x, y = sweep
    most = min(np.unique(each).size for each in (x, other_sweep[0])) - 4
    harmless = np.maximum(_NEGLIGIBLE_RESIDUAL, 3 * resolution(y))
    excess, misses = np.zeros(y.shape), np.zeros(y.shape)
    for mode, degree in enumerate(np.minimum(np.array(SourceCurves.fit(*other_sweep).degrees) + 1, most)):
        own, redundancy = _residuals(x, y[:, mode], degree)
        other, other_redundancy = _residuals(other_sweep[0], other_sweep[1][:, mode], degree)
        misses[:, mode], squares = own / redundancy, own**2 / redundancy
        dof = redundancy.sum() - 1 + other_redundancy.sum()
        variance = (np.maximum((own**2).sum() - squares, 0) + (other**2).sum()) / dof
        sigmas = max(_MIN_SIGMAS, -stdtrit(dof, _FALSE_ALARM))
        matters = np.abs(misses[:, mode]) > harmless[mode]
        excess[:, mode] = matters * squares / (sigmas**2 * variance + 1e-300)
    point, mode = map(int, np.unravel_index(excess.argmax(), excess.shape))
    return (point, mode, float(misses[point, mode])) if excess[point, mode] > 1 else None


def _residuals(x: Floats, y: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return the residuals of a polynomial fit, and each point's redundancy: 1 minus its leverage."""
    basis = np.linalg.qr(chebvander((2 * x - x.max() - x.min()) / np.ptp(x), degree))[0]
    return y - basis @ (basis.T @ y), np.maximum(1 - (basis**2).sum(axis=1), 1e-9)
