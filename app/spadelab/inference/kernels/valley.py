"""A faster search for identical sources, which finds each bin's starts along the valley of the loss.

Describe the pair by the mean m and the variance v of its light, and by the skew s = x₁ + x₂ − 2m. The data
determine m and v well, and at a given s the model is nearly a plane in them. The valley runs along s. It is
traced once, as a row of tangent planes, and a bin's distance from each costs a few products. A bin then
descends only from its deepest dips, the local minima of that distance along the row.

Positions are scaled to [−1, 1], and everything is whitened with the scene's mean at the origin.
"""

import math

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.kernels.compilation import kernel_part
from spadelab.inference.kernels.descent import descend_part, keep_best

# The thresholds of this module are chosen values. A scene or a bin that fails one goes to the general search.
MOST_PLANES = 512
# From one plane to the next: at most this many σ, this many σ off the tangent, and this much in s.
LONGEST_ARC = 0.6
WIDEST_BOW = 0.03
LONGEST_STEP = 0.2
# The planes are used only if the bins' m stays this close to the mean's, and the model within FLAT σ of them.
WIDEST_MEAN = 0.05
FLAT = 0.1
# With fewer modes the valley has too little room, and folds back on itself.
FEWEST_MODES = 5
# For fewer bins, tracing the valley costs more than it saves.
FEWEST_BINS = 8
# A dip this far above a bin's deepest may still hold its minimum, between two planes.
DIP_MARGIN = 0.4
# A descent may end this far above the loss that the planes predict. If it ends higher, they were unreliable.
SHORTFALL = 0.02
BINS_PER_BATCH = 128
STARTS_PER_BIN = 4

# A plane is a row: the s, m and v at which it touches the model, the factors that convert its axes to m and
# v, then its origin and its two axes as vectors over the modes.
S, M, V, M_PER_UNIT, V_PER_UNIT, SHEAR, VECTORS = range(7)
SETTLED = -math.inf


@kernel_part
def follow_valley(
    white: Floats,
    targets: Floats,
    distances: Floats,
    minima: Floats,
    horizon: float,
    spread: float,
    out: Floats,
) -> int:
    """Improve `out` (4, bins), and return the number of bins that still need the general search.

    `distances` holds each bin's distance from the mean, and becomes SETTLED for the other bins. `spread` is
    the largest of them. No point of the model further than `horizon` from the mean can be a bin's best.
    """
    bins, modes = len(distances), white.shape[1]
    if bins < FEWEST_BINS or modes < FEWEST_MODES:
        return bins
    planes = _trace(white[0], minima, horizon, spread)
    if len(planes) == 0:
        return bins
    y = np.empty((modes, BINS_PER_BATCH))
    shape = (len(planes), BINS_PER_BATCH)
    loss, along_m, along_v = np.empty(shape), np.empty(shape), np.empty(shape)
    least = np.empty(BINS_PER_BATCH)
    rows = np.empty(BINS_PER_BATCH * STARTS_PER_BIN, np.int64)
    points = np.empty((len(rows), 4))
    left = 0
    for first in range(0, bins, BINS_PER_BATCH):
        size = min(BINS_PER_BATCH, bins - first)
        for i in range(size):
            least[i] = np.inf
            for mode in range(modes):
                y[mode, i] = targets[first + i, mode]
        for k in range(len(planes)):
            _project(planes[k], y, size, loss[k], along_m[k], along_v[k], least)
        count, last = 0, len(planes) - 1
        for i in range(size):
            limit, room = least[i] + DIP_MARGIN, count + STARTS_PER_BIN
            for k in range(len(planes)):
                here = loss[k, i]
                if here > limit:
                    continue
                before, after = max(k - 1, 0), min(k + 1, last)
                if here > loss[before, i] or here > loss[after, i]:
                    continue
                if count == room:
                    least[i] = -np.inf  # No descent can match this, so the general search takes over.
                    break
                # A parabola through the dip says how far towards a neighbour its bottom lies.
                rise = loss[before, i] + loss[after, i] - 2 * here
                lean = (loss[before, i] - loss[after, i]) / (2 * rise + 1e-100) if 0 < k < last else 0.0
                other, share = after if lean > 0 else before, abs(lean)
                m, v = _moments_at(planes[k], along_m[k, i], along_v[k, i])
                m2, v2 = _moments_at(planes[other], along_m[other, i], along_v[other, i])
                s = planes[k, S] + share * (planes[other, S] - planes[k, S])
                m, v = m + share * (m2 - m), max(v + share * (v2 - v), 1e-12)
                half = math.sqrt(s * s / 4 + v)
                rows[count] = first + i
                points[count, 0] = min(max(m + s / 2 - half, -1.0), 1.0)
                points[count, 1] = min(max(m + s / 2 + half, -1.0), 1.0)
                count += 1
        descend_part(white, targets, rows[:count], points, -1.0, 1.0)
        keep_best(points, rows[:count], out)
        for i in range(size):
            if -DIP_MARGIN <= out[3, first + i] - least[i] <= SHORTFALL:
                distances[first + i] = SETTLED
            else:
                left += 1
    return left


@kernel_part
def _project(
    plane: Floats, y: Floats, size: int, loss: Floats, along_m: Floats, along_v: Floats, least: Floats
) -> None:
    """Fill in each bin's coordinates on the plane, and its squared distance from the half where v ≥ 0."""
    modes = len(y)
    for i in range(size):
        loss[i] = along_m[i] = along_v[i] = 0.0
    for mode in range(modes):
        origin, axis_m, axis_v = (
            plane[VECTORS + mode],
            plane[VECTORS + modes + mode],
            plane[VECTORS + 2 * modes + mode],
        )
        for i in range(size):
            residual = y[mode, i] - origin
            loss[i] += residual * residual
            along_m[i] += residual * axis_m
            along_v[i] += residual * axis_v
    lowest = -plane[V] / plane[V_PER_UNIT]
    for i in range(size):
        allowed = max(along_v[i], lowest)
        loss[i] -= along_m[i] * along_m[i] + allowed * (2 * along_v[i] - allowed)
        along_v[i], least[i] = allowed, min(least[i], loss[i])


@kernel_part
def _moments_at(plane: Floats, along_m: float, along_v: float) -> tuple[float, float]:
    change = along_v * plane[V_PER_UNIT]
    return plane[M] + (along_m - plane[SHEAR] * change) * plane[M_PER_UNIT], plane[V] + change


@kernel_part
def _moments(point: Floats) -> tuple[float, float, float]:
    x1, x2, p = point[0], point[1], point[2]
    m = p * x1 + (1 - p) * x2
    return m, p * (1 - p) * (x2 - x1) * (x2 - x1), x1 + x2 - 2 * m


@kernel_part
def _trace(curves: Floats, minima: Floats, horizon: float, spread: float) -> Floats:
    """Return the planes within `horizon` of the mean, in order of s, or none if they would be unreliable."""
    modes = len(curves)
    planes = np.empty((MOST_PLANES, VECTORS + 3 * modes))
    by_s, earlier = np.zeros(modes), np.zeros(modes)
    spare = np.empty((2, planes.shape[1]))
    low = high = MOST_PLANES // 2
    for direction in range(-1, 2, 2):
        m, v, s = _moments(minima[0])
        v, step, at_end = max(v, 1e-6), LONGEST_STEP / 64, False
        for taken in range(MOST_PLANES // 2):
            plane = planes[high if direction > 0 else low - 1]
            plane[M], plane[V], plane[S] = m, v, s
            along_m, along_v, distance, drift_m, drift_v, speed = _touch(curves, plane, by_s)
            half_width_m = spread * plane[M_PER_UNIT] * (1 + abs(plane[SHEAR]) * plane[V_PER_UNIT])
            if distance <= horizon and (taken > 0 or direction < 0):
                if not (
                    half_width_m < WIDEST_MEAN and (taken % 4 > 0 or _is_flat(curves, plane, spread, spare))
                ):
                    return planes[:0]
                low, high = low - (direction < 0), high + (direction > 0)
            # In s, until a source meets the range's end. A bin with another m or v gets a little further.
            room = 1 - direction * m
            leeway = min(half_width_m + spread * plane[V_PER_UNIT], WIDEST_MEAN)
            left = room - v / room - direction * s + leeway
            at_end = not (room > 0 and left > 0)
            if at_end:
                break
            turn = 0.0
            for mode in range(modes):
                turn += (by_s[mode] - earlier[mode]) * (by_s[mode] - earlier[mode])
                earlier[mode] = by_s[mode]
            # Far from the mean, a step may be long, but must not skip a part of the valley that comes back.
            slack, bend = (distance - horizon) / 2, math.sqrt(turn) / step if taken else 0.0
            step = min(2 * step, LONGEST_STEP, max(LONGEST_ARC, slack) / speed)
            step = min(step, math.sqrt(2 * max(WIDEST_BOW, slack) / (bend + 1e-100)), left + leeway / 2)
            move = direction * step
            m, v = _moments_at(plane, along_m - move * drift_m, along_v - move * drift_v)
            # A plane at v = 0 would be the same for every s. This one serves the bins that find a pair.
            v, s = max(v, 2 * plane[V_PER_UNIT]), s + move
        if not at_end:
            return planes[:0]
    for k in range(len(minima)):
        m, v, s = _moments(minima[k])
        passed = minima[k, 3] > horizon * horizon
        for j in range(low, high):
            passed |= abs(planes[j, S] - s) < LONGEST_STEP and abs(planes[j, M] - m) < WIDEST_MEAN
        if not passed:
            return planes[:0]
    return planes[low:high]


@kernel_part
def _is_flat(curves: Floats, plane: Floats, spread: float, spare: Floats) -> bool:
    """Return whether the model stays on the plane over the spread of the bins.

    It does not with one demultiplexer, which confuses v with m².
    """
    modes, far = len(curves), spare[0]
    far[M], far[V] = _moments_at(plane, 0.0, spread)
    far[S] = plane[S]
    _touch(curves, far, spare[1])
    gap = 0.0
    for mode in range(VECTORS, VECTORS + modes):
        off = far[mode] - plane[mode] - spread * plane[2 * modes + mode]
        gap += off * off
    return gap < FLAT * FLAT


@kernel_part
def _touch(curves: Floats, plane: Floats, by_s: Floats) -> tuple[float, float, float, float, float, float]:
    """Complete the tangent plane from its m, v and s, and put ∂μ/∂s, less its part in the plane, into `by_s`.

    Returns the mean's two coordinates on the plane and its distance from it, then the same three for ∂μ/∂s.
    """
    modes = len(curves)
    m, v, s = plane[M], plane[V], plane[S]
    half = math.sqrt(s * s / 4 + v)
    x1, x2, p = m + s / 2 - half, m + s / 2 + half, 0.5 + s / (4 * half)
    origin, by_m, by_v = plane[VECTORS:], plane[VECTORS + modes :], plane[VECTORS + 2 * modes :]
    mm = mv = 0.0
    for mode in range(modes):
        first = second = slope1 = slope2 = 0.0
        for k in range(curves.shape[1] - 1, -1, -1):
            slope1, slope2 = slope1 * x1 + first, slope2 * x2 + second
            first, second = first * x1 + curves[mode, k], second * x2 + curves[mode, k]
        contrast = (first - second) / (8 * half * half * half)
        origin[mode] = p * first + (1 - p) * second
        by_m[mode] = p * slope1 + (1 - p) * slope2
        by_v[mode] = ((1 - p) * slope2 - p * slope1) / (2 * half) - contrast * s
        by_s[mode] = p * (1 - p) * (slope1 + slope2) + 2 * contrast * v
        mm += by_m[mode] * by_m[mode]
        mv += by_m[mode] * by_v[mode]
    per_m = 1 / math.sqrt(mm)
    shear, vv = mv * per_m, 0.0
    for mode in range(modes):
        by_m[mode] *= per_m
        by_v[mode] -= shear * by_m[mode]
        vv += by_v[mode] * by_v[mode]
    per_v = 1 / math.sqrt(vv)
    plane[M_PER_UNIT], plane[V_PER_UNIT], plane[SHEAR] = per_m, per_v, shear
    along_m = along_v = loss = drift_m = drift_v = speed = 0.0
    for mode in range(modes):
        by_v[mode] *= per_v
        along_m -= origin[mode] * by_m[mode]
        along_v -= origin[mode] * by_v[mode]
        loss += origin[mode] * origin[mode]
        drift_m += by_s[mode] * by_m[mode]
        drift_v += by_s[mode] * by_v[mode]
    for mode in range(modes):
        by_s[mode] -= drift_m * by_m[mode] + drift_v * by_v[mode]
        speed += by_s[mode] * by_s[mode]
    distance = math.sqrt(max(loss - along_m * along_m - along_v * along_v, 0.0))
    return along_m, along_v, distance, drift_m, drift_v, math.sqrt(speed)
