"""The global search for two sources: first the minima of the scene's mean, then those of every bin.

Whitened, the loss is a squared distance. If a bin lies at a distance r from the mean, a point of the model at
a distance R from the mean is at least R − r from the bin. A bin therefore descends only from those minima of
the mean that could improve on its best so far.
"""

import math

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.kernels.compilation import kernel, kernel_part
from spadelab.inference.kernels.constants import NEGLIGIBLE
from spadelab.inference.kernels.descent import descend_part, keep_best
from spadelab.inference.kernels.valley import follow_valley

# The sizes and thresholds of this search are chosen values, which trade speed against the risk of missing the
# global minimum. The first round starts from a grid with this many positions of each source.
GRID = 6
SECOND_STARTS = 64
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# Minima closer than this, in scaled position, count as one.
SAME_MINIMUM = 0.01
# Near a fold of the model, a bin can have minima that the mean has not. A minimum is clear of folds if the
# bins' spread is below this share of the radius of curvature. A Cramér-Rao bound of WIDE_SIGMA counts as a
# radius of 1.
SIMPLE_BEND = 0.3
WIDE_SIGMA = 0.25
# Near a fold, each bin also descends from up to this many points along the valley of the loss.
VALLEY_STARTS = 12
BINS_PER_BATCH = 1024
OK, NOT_FINITE, SINGULAR = range(3)


@kernel
def search(
    curves: Floats, ranges: Floats, identical: bool, y: Floats, covariance: Floats, measure: bool, out: Floats
) -> tuple[int, Floats]:
    """Fill `out` (4, bins) with the d, c, p and loss of each row of the fractions `y` (bins, modes).

    `curves` and `ranges` are `Curves.packed`. If `measure`, `covariance` (modes, modes) is first filled with
    the sample covariance of `y`. Returns OK, NOT_FINITE or SINGULAR, and the minima of the mean of `y`, best
    first, as rows of d, c, p, loss, σ_d, σ_c, σ_p.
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
    found = np.empty((len(starts) + SECOND_STARTS, 4))
    mean_rows = np.empty(len(found), np.int64)
    for i in range(len(found)):
        mean_rows[i] = bins
    for i in range(len(starts)):
        found[i, 0], found[i, 1] = starts[i, 0], starts[i, 1]
    descend_part(white, targets, mean_rows[: len(starts)], found, -1.0, 1.0)
    count = _keep_distinct(found[: len(starts)], identical)
    _second_starts(found[0], found[count:])
    descend_part(white, targets, mean_rows[:SECOND_STARTS], found[count:], -1.0, 1.0)
    found = found[: _keep_distinct(found[: count + SECOND_STARTS], identical)]
    minima = np.empty((len(found), 7))
    horizon = math.sqrt(found[0, 3]) + 2 * spread
    simple = True
    for k in range(len(found)):
        bend = _describe(white, ranges, found[k], minima[k])
        if math.sqrt(found[k, 3]) <= horizon and not bend * spread < SIMPLE_BEND:
            simple = False

    for i in range(bins):
        out[3, i] = np.inf
    left = bins
    if identical and not simple:
        left = follow_valley(white, targets, distances, found, horizon, spread, out)
    if left:
        _refine(white, targets, distances, found[:1], out)
        _refine(white, targets, distances, found[1:], out)
    if left and not simple:
        # Start also where descents first come near enough to the mean to matter to some bin.
        descend_part(white, targets, mean_rows[: len(starts)], starts, horizon * horizon, 1.0)
        count = _spread_out(starts, found, identical, horizon * horizon)
        _refine(white, targets, distances, starts[:count], out)
    for i in range(bins):
        out[0, i], out[1, i], out[2, i] = _scene(ranges, out[0, i], out[1, i], out[2, i])
        if identical and out[0, i] < 0:
            out[0, i], out[2, i] = -out[0, i], 1 - out[2, i]
    return OK, minima


@kernel_part
def _whiten(
    curves: Floats, y: Floats, covariance: Floats, measure: bool, white: Floats, targets: Floats
) -> int:
    """Fill `white` and `targets` with the whitened curves and bins, and return a status.

    The origin is moved to the mean of `y`, which becomes the last target.
    """
    bins, modes = y.shape
    mean = np.zeros(modes)
    for mode in range(modes):
        total = 0.0
        for i in range(bins):
            total += y[i, mode]
        if not abs(total) < math.inf:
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


@kernel_part
def _grid(identical: bool) -> Floats:
    size = GRID + 2 if identical else GRID
    starts = np.zeros((size * size, 4))
    count = 0
    for i in range(size):
        for j in range(i + 1 if identical else 0, size):
            starts[count, 0], starts[count, 1] = 2 * i / (size - 1) - 1, 2 * j / (size - 1) - 1
            count += 1
    return starts[:count]


@kernel_part
def _second_starts(best: Floats, starts: Floats) -> None:
    """Fill `starts` with points where the grid tends to miss a narrow basin.

    They spiral out from the best minimum, from its sources exchanged and from its sources merged, or they
    hold its brighter source and step the other through the range.
    """
    centroid = best[2] * best[0] + (1 - best[2]) * best[1]
    for k in range(SECOND_STARTS):
        family, turn = k % 4, k // 4
        radius = 0.04 * 1.22**turn
        u1, u2 = radius * math.cos(GOLDEN_ANGLE * k), radius * math.sin(GOLDEN_ANGLE * k)
        if family == 0:
            u1, u2 = best[0] + u1, best[1] + u2
        elif family == 1:
            u1, u2 = best[1] + u1, best[0] + u2
        elif family == 2:
            u1, u2 = centroid + u1, centroid + u2
        else:
            along = (turn + 0.5) * 8 / SECOND_STARTS - 1
            u1, u2 = (best[0], along) if best[2] > 0.5 else (along, best[1])
        starts[k, 0], starts[k, 1] = min(max(u1, -1.0), 1.0), min(max(u2, -1.0), 1.0)


@kernel_part
def _keep_distinct(points: Floats, identical: bool) -> int:
    """Move the best point of each cluster to the front, in order of loss, and return their number."""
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
            if _gap(points[k], points[count], identical) > SAME_MINIMUM:
                for column in range(4):
                    points[kept, column] = points[k, column]
                kept += 1
        count, left = count + 1, kept
    return count


@kernel_part
def _spread_out(points: Floats, minima: Floats, identical: bool, limit: float) -> int:
    """Move to the front the points furthest from the minima and from each other, and return their number.

    Only points with a loss up to `limit` count.
    """
    gaps = np.empty(len(points))
    for k in range(len(points)):
        gaps[k] = np.inf if points[k, 3] <= limit else 0.0
        for m in range(len(minima)):
            if minima[m, 3] <= limit:
                gaps[k] = min(gaps[k], _gap(points[k], minima[m], identical))
    for count in range(VALLEY_STARTS):
        far = count
        for k in range(count, len(points)):
            if gaps[k] > gaps[far]:
                far = k
        if gaps[far] < 1e-3:
            return count
        for column in range(2):
            points[count, column], points[far, column] = points[far, column], points[count, column]
        points[count, 3], gaps[far] = 0.0, gaps[count]
        for k in range(count + 1, len(points)):
            gaps[k] = min(gaps[k], _gap(points[k], points[count], identical))
    return VALLEY_STARTS


@kernel_part
def _gap(a: Floats, b: Floats, identical: bool) -> float:
    gap = max(abs(a[0] - b[0]), abs(a[1] - b[1]))
    return float(min(gap, max(abs(a[0] - b[1]), abs(a[1] - b[0]))) if identical else gap)


@kernel_part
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
        descend_part(white, targets, rows[:count], points, -1.0, 1.0)
        keep_best(points, rows[:count], out)


@kernel_part
def _scene(ranges: Floats, u1: float, u2: float, p: float) -> tuple[float, float, float]:
    x1 = (ranges[0, 0] * (1 - u1) + ranges[0, 1] * (1 + u1)) / 2
    x2 = (ranges[1, 0] * (1 - u2) + ranges[1, 1] * (1 + u2)) / 2
    return x2 - x1, (x1 + x2) / 2, p


@kernel_part
def _describe(white: Floats, ranges: Floats, point: Floats, row: Floats) -> float:
    """Fill `row` with the d, c, p, loss and bounds of `point`. Return the model's curvature there, in 1/σ."""
    p = point[2]
    row[0], row[1], row[2] = _scene(ranges, point[0], point[1], p)
    row[3] = point[3]
    modes = white.shape[1]
    jacobian, slopes, bends = np.zeros((3, modes)), np.empty((2, modes)), np.empty((2, modes))
    for source in range(2):
        sign, weight = 2.0 * source - 1, 1 - p if source else p
        scale = 2 / (ranges[source, 1] - ranges[source, 0])
        for mode in range(modes):
            value = slope = bend = 0.0
            for k in range(white.shape[2] - 1, -1, -1):
                bend = bend * point[source] + 2 * slope
                slope = slope * point[source] + value
                value = value * point[source] + white[source, mode, k]
            slopes[source, mode], bends[source, mode] = slope * scale, weight * bend * scale * scale
            jacobian[0, mode] += sign * weight * slope * scale / 2
            jacobian[1, mode] += weight * slope * scale
            jacobian[2, mode] -= sign * value

    # A parameter's bound is 1 over the part of its column that is orthogonal to the other two.
    bases = np.empty((3, 4, modes))
    negligible = NEGLIGIBLE**2 * (_dot(jacobian[0], jacobian[0]) + _dot(jacobian[1], jacobian[1]))
    for parameter in range(3):
        for j in range(3):
            for mode in range(modes):
                bases[parameter, j, mode] = jacobian[(parameter + 1 + j) % 3, mode]
            row[4 + parameter] = 1 / _orthonormalise(bases[parameter], j, j, negligible)

    # The second derivative along each parameter's 1 σ step, less what the other two can make up for.
    sharpest = 0.0
    step = np.empty(3)
    for parameter in range(3):
        if not row[4 + parameter] < math.inf:
            return math.inf
        for j in range(3):
            step[j] = row[4 + j] * _dot(bases[j, 2], bases[parameter, 2])
        s1, s2 = step[1] - step[0] / 2, step[1] + step[0] / 2
        for mode in range(modes):
            mixed = 2 * step[2] * (slopes[0, mode] * s1 - slopes[1, mode] * s2)
            bases[parameter, 3, mode] = bends[0, mode] * s1 * s1 + bends[1, mode] * s2 * s2 + mixed
        sharpest = max(
            sharpest, _orthonormalise(bases[parameter], 3, 2, 0.0), row[4 + parameter] / WIDE_SIGMA
        )
    return sharpest


@kernel_part
def _orthonormalise(vectors: Floats, index: int, against: int, negligible: float) -> float:
    """Orthogonalise vector `index` to the first `against`. Normalise it, and return its former length."""
    vector = vectors[index]
    for k in range(against):
        overlap = _dot(vector, vectors[k])
        for i in range(len(vector)):
            vector[i] -= overlap * vectors[k, i]
    left = _dot(vector, vector)
    length = math.sqrt(left) if left > negligible else 0.0
    for i in range(len(vector)):
        vector[i] = vector[i] / length if length else 0.0
    return length


@kernel_part
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
