"""A second look at a short sweep, whose own few rows cannot tell a bad one from noise.

The other source was measured by the same detectors, so its residuals say how large the noise is.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import stdtrit

from spadelab.arrays import Floats
from spadelab.inference.responses.outliers import FEWEST_POSITIONS_CHECKED, BadPoint, Screening, resolution
from spadelab.inference.responses.polynomials import SourceCurves

Sweep = tuple[Floats, Floats]

_SHORT = 25
_LEAST_SIGMAS = 12.0
_FALSE_ALARM = 1e-6
_HARMLESS_MISS = 2e-5
# Longer steps, in w0, do not resolve the curves.
_COARSE_STEP = 0.2
_MOST_FOUND = 2


def with_witness(sweep: Sweep, found: Screening, witness: Sweep) -> Screening:
    """`found`, and the points of `sweep` that only the noise of the other source's good points exposes."""
    x, y = sweep
    keep, bad = found.keep.copy(), list(found.bad)
    if not _is_short(x[keep]) or np.unique(witness[0]).size < FEWEST_POSITIONS_CHECKED - 1:
        return found
    for _ in range(_MOST_FOUND):
        rows = np.flatnonzero(keep)
        if (worst := _worst((x[rows], y[rows]), witness)) is None:
            break
        at, mode, miss = int(rows[worst[0]]), *worst[1:]
        keep[at] = False
        bad.append(BadPoint(at, mode, float(y[at, mode]), float(y[at, mode]) - miss))
    return Screening(keep, tuple(sorted(bad, key=lambda point: point.index)))


def _is_short(x: Floats) -> bool:
    steps = np.diff(np.unique(x))
    return FEWEST_POSITIONS_CHECKED - 2 <= steps.size < _SHORT and bool(np.median(steps) <= _COARSE_STEP)


def _worst(sweep: Sweep, witness: Sweep) -> tuple[int, int, float] | None:
    """The point, its mode, and by how much it misses the curve through the others."""
    x, y = sweep
    most = min(np.unique(each).size for each in (x, witness[0])) - 4
    harmless = np.maximum(_HARMLESS_MISS, 3 * resolution(y))
    excess, misses = np.zeros(y.shape), np.zeros(y.shape)
    for mode, degree in enumerate(np.minimum(np.array(SourceCurves.fit(*witness).degrees) + 1, most)):
        own, freedom = _residuals(x, y[:, mode], degree)
        other, other_freedom = _residuals(witness[0], witness[1][:, mode], degree)
        misses[:, mode], squares = own / freedom, own**2 / freedom
        dof = freedom.sum() - 1 + other_freedom.sum()
        variance = (np.maximum((own**2).sum() - squares, 0) + (other**2).sum()) / dof
        sigmas = max(_LEAST_SIGMAS, -stdtrit(dof, _FALSE_ALARM))
        matters = np.abs(misses[:, mode]) > harmless[mode]
        excess[:, mode] = matters * squares / (sigmas**2 * variance + 1e-300)
    point, mode = map(int, np.unravel_index(excess.argmax(), excess.shape))
    return (point, mode, float(misses[point, mode])) if excess[point, mode] > 1 else None


def _residuals(x: Floats, y: Floats, degree: int) -> tuple[Floats, Floats]:
    """Also the share of each point's own error that its residual keeps."""
    basis = np.linalg.qr(chebvander((2 * x - x.max() - x.min()) / np.ptp(x), degree))[0]
    return y - basis @ (basis.T @ y), np.maximum(1 - (basis**2).sum(axis=1), 1e-9)
