"""The global search: the minima of the scene's mean from many starts, then every bin from those that compete.

Whitened, the loss is a squared distance. A bin lies some distance from the mean, so a place that is further
from the mean than that plus the bin's best distance cannot hold its minimum.
"""

import math

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.compiled import kernel
from spadelab.inference.descent import descend

GRID = 6
# A minimum is simple if no bin can move a source further than this share of the half range.
SIMPLE_REACH = 0.15
BINS_PER_BATCH = 1024
OK, NOT_FINITE, SINGULAR = range(3)


@kernel
def search(
    curves: Floats, ranges: Floats, identical: bool, y: Floats, covariance: Floats, measure: bool, out: Floats
) -> tuple[int, Floats]:
    """Fill `out` with d, c, p and loss by bin; if `measure`, first fill `covariance` from `y`.

    Returns a status, and the mean's minima, best first, as rows of d, c, p, loss, σ_d, σ_c, σ_p.
    """
    bins, modes = y.shape
    targets = np.empty((bins + 1, modes))
    white = np.empty(curves.shape)
    status = _whiten(curves, y, covariance, measure, white, targets)
    if status != OK:
        return status, np.empty((0, 7))
    distances = np.empty(bins)
    spread = 0.0
    for i in range(bins):
        total = 0.0
        for mode in range(modes):
            total += targets[i, mode] * targets[i, mode]
        distances[i] = math.sqrt(total)
        spread = max(spread, distances[i])

    starts = _grid(identical)
    mean_rows = np.empty(len(starts), np.int64)
    for i in range(len(starts)):
        mean_rows[i] = bins
    found = _grid(identical)
    descend(white, targets, mean_rows, found, -1.0)
    found = found[: _keep_distinct(found, identical, 0.01)]
    minima = np.empty((len(found), 7))
    horizon = math.sqrt(found[0, 3]) + 2 * spread
    simple = True
    for k in range(len(found)):
        reach = _describe(white, ranges, found[k], minima[k]) * spread
        if math.sqrt(found[k, 3]) <= horizon and not reach < SIMPLE_REACH:
            simple = False

    for i in range(bins):
        out[3, i] = np.inf
    _refine(white, targets, distances, found[:1], out)
    _refine(white, targets, distances, found[1:], out)
    if not simple:
        for k in range(len(starts)):
            starts[k, 3] = 0.0
        _refine(white, targets, distances, starts, out)
    for i in range(bins):
        out[0, i], out[1, i], out[2, i] = _scene(ranges, out[0, i], out[1, i], out[2, i])
        if identical and out[0, i] < 0:
            out[0, i], out[2, i] = -out[0, i], 1 - out[2, i]
    return OK, minima


@kernel
def _whiten(
    curves: Floats, y: Floats, covariance: Floats, measure: bool, white: Floats, targets: Floats
) -> int:
    """Move the origin to the mean of y, which becomes the last target, and make the noise isotropic."""
    bins, modes = y.shape
    mean = np.zeros(modes)
    for mode in range(modes):
        total = 0.0
        for i in range(bins):
            total += y[i, mode]
        if not math.isfinite(total):
            return NOT_FINITE
        mean[mode] = total / bins
    factor = np.zeros((modes, modes))
    for m in range(modes):
        for n in range(m + 1):
            if measure:
                total = 0.0
                for i in range(bins):
                    total += (y[i, m] - mean[m]) * (y[i, n] - mean[n])
                covariance[m, n] = covariance[n, m] = total / (bins - 1)
            rest = covariance[m, n]
            for k in range(n):
                rest -= factor[m, k] * factor[n, k]
            if n < m:
                factor[m, n] = rest / factor[n, n]
            elif rest > 1e-12 * covariance[m, m] + (1e-13 * mean[m]) ** 2:
                factor[m, m] = math.sqrt(rest)
            else:
                return SINGULAR
    for m in range(modes):
        scale = 1 / factor[m, m]
        targets[bins, m] = 0.0
        for i in range(bins):
            rest = y[i, m] - mean[m]
            for n in range(m):
                rest -= factor[m, n] * targets[i, n]
            targets[i, m] = rest * scale
        for source in range(2):
            for k in range(curves.shape[2]):
                rest = curves[source, m, k] - (mean[m] if k == 0 else 0.0)
                for n in range(m):
                    rest -= factor[m, n] * white[source, n, k]
                white[source, m, k] = rest * scale
    return OK


@kernel
def _grid(identical: bool) -> Floats:
    size = GRID + 2 if identical else GRID
    starts = np.zeros((size * size, 4))
    count = 0
    for i in range(size):
        for j in range(i + 1 if identical else 0, size):
            starts[count, 0], starts[count, 1] = 2 * i / (size - 1) - 1, 2 * j / (size - 1) - 1
            count += 1
    return starts[:count]


@kernel
def _keep_distinct(points: Floats, identical: bool, spacing: float) -> int:
    """Bring the best point of each cluster to the front, in order of loss, and count them."""
    for k in range(len(points)):
        if identical and points[k, 0] > points[k, 1]:
            points[k, 0], points[k, 1], points[k, 2] = points[k, 1], points[k, 0], 1 - points[k, 2]
    count, left = 0, len(points)
    while count < left:
        best = count
        for k in range(count, left):
            if points[k, 3] < points[best, 3]:
                best = k
        for column in range(4):
            points[count, column], points[best, column] = points[best, column], points[count, column]
        kept = count + 1
        for k in range(count + 1, left):
            if max(abs(points[k, 0] - points[count, 0]), abs(points[k, 1] - points[count, 1])) > spacing:
                for column in range(4):
                    points[kept, column] = points[k, column]
                kept += 1
        count, left = count + 1, kept
    return count


@kernel
def _refine(white: Floats, targets: Floats, distances: Floats, starts: Floats, out: Floats) -> None:
    """Descend for every bin from each start that could improve on what `out` holds."""
    bins = len(distances)
    size = min(bins, BINS_PER_BATCH) * len(starts)
    rows, points = np.empty(size, np.int64), np.empty((size, 4))
    for first in range(0, bins, BINS_PER_BATCH):
        count = 0
        for k in range(len(starts)):
            distance = math.sqrt(starts[k, 3])
            for i in range(first, min(first + BINS_PER_BATCH, bins)):
                nearest = max(distance - distances[i], 0.0)
                if nearest * nearest < out[3, i]:
                    rows[count], points[count, 0], points[count, 1] = i, starts[k, 0], starts[k, 1]
                    count += 1
        descend(white, targets, rows[:count], points, -1.0)
        for k in range(count):
            if points[k, 3] < out[3, rows[k]]:
                for column in range(4):
                    out[column, rows[k]] = points[k, column]


@kernel
def _scene(ranges: Floats, u1: float, u2: float, p: float) -> tuple[float, float, float]:
    x1 = (ranges[0, 0] * (1 - u1) + ranges[0, 1] * (1 + u1)) / 2
    x2 = (ranges[1, 0] * (1 - u2) + ranges[1, 1] * (1 + u2)) / 2
    return x2 - x1, (x1 + x2) / 2, p


@kernel
def _describe(white: Floats, ranges: Floats, point: Floats, row: Floats) -> float:
    """Fill `row` with the scene, its loss and its bound. Returns the bound on the scaled positions."""
    p = point[2]
    row[0], row[1], row[2] = _scene(ranges, point[0], point[1], p)
    row[3] = point[3]
    modes = white.shape[1]
    jacobian = np.zeros((3, modes))
    for source in range(2):
        sign = 2.0 * source - 1
        half_range = (ranges[source, 1] - ranges[source, 0]) / 2
        for mode in range(modes):
            value = slope = 0.0
            for k in range(white.shape[2] - 1, -1, -1):
                slope = slope * point[source] + value
                value = value * point[source] + white[source, mode, k]
            slope *= (1 - p if source else p) / half_range
            jacobian[0, mode] += sign * slope / 2
            jacobian[1, mode] += slope
            jacobian[2, mode] -= sign * value
    # A parameter's bound is 1 over the part of its column that the other two columns cannot mimic.
    work = np.empty((3, modes))
    for parameter in range(3):
        length = 0.0
        for j in range(3):
            whole = length = 0.0
            for mode in range(modes):
                work[j, mode] = jacobian[(parameter + 1 + j) % 3, mode]
                whole += work[j, mode] * work[j, mode]
            for k in range(j):
                overlap = 0.0
                for mode in range(modes):
                    overlap += work[j, mode] * work[k, mode]
                for mode in range(modes):
                    work[j, mode] -= overlap * work[k, mode]
            for mode in range(modes):
                length += work[j, mode] * work[j, mode]
            length = math.sqrt(length) if length > 1e-20 * whole else 0.0
            for mode in range(modes):
                work[j, mode] = work[j, mode] / length if length else 0.0
        row[4 + parameter] = 1 / length
    return float((row[4] + 2 * row[5]) / min(ranges[0, 1] - ranges[0, 0], ranges[1, 1] - ranges[1, 0]))
