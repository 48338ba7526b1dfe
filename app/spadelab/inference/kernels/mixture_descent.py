"""Levenberg-Marquardt within a box for any number of sources, on fractions or counts, many starts at once.

The parameters are those of `Mixture`, with positions scaled to [−1, 1]. As in `descent`, each start occupies
a lane, and every inner loop runs over the lanes so that the compiler turns it into vector instructions.
A point is a block of rows: the parameters, minus half the gradient, the Hessian's lower half, and the loss.
"""

import math

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.inference.kernels.compilation import kernel, kernel_part
from spadelab.inference.kernels.constants import TERMS_PER_PASS

# Chosen values: the descents that run side by side, the most steps in each, and the most steps back to the
# valley floor in a row.
LANES = 64
MAX_STEPS = 400
MAX_RETURNS = 3
# A descent ends when its next step is predicted to gain less than this share of the loss. A chosen value.
TOLERANCE = 1e-7
# The damping is the loss times a factor, the caution. That keeps a step below 1/√(4·caution) at any noise.
FIRST_CAUTION = 1.0
RETURN_CAUTION = 10.0
# Added to the diagonal of the Hessian, this holds a parameter at the limit of its range.
RIGID = 1e60

# The rows of the control block. PROMISE is the gain predicted for the step, and TASK the index of the point.
CAUTION, RETURNS, STEPS, PROMISE, TASK, BETTER, DAMPING, DONE, CONTROLS = range(9)


@kernel
def descend_mixture(
    curves: Floats,
    background: Floats,
    darkest: Floats,
    data: Floats,
    weights: Floats,
    rows: NDArray[np.int64],
    points: Floats,
) -> None:
    """Move each row (parameters, then loss) of `points`, in place, to a local minimum of the loss.

    Point k is fitted to `data[rows[k]]`, where `data` is (bins, modes). `curves` is (sources, modes, powers),
    in the data's units. In a mode whose `darkest` is above 0 the data are counts, whose mean is `background`
    + max(signal, `darkest`), and the loss is the deviance times `weights`, which is shaped like `data` or is
    empty for weights of 1. In a mode with 0 the data are whitened.
    """
    sources, modes, size = curves.shape[0], curves.shape[1], points.shape[1] - 1
    block = 2 * size + size * (size + 1) // 2 + 1
    state = np.zeros((CONTROLS + 2 * block + 2 * modes, LANES))
    state[-modes:] = 1.0
    control, observed = state[:CONTROLS], state[CONTROLS + 2 * block :]
    trial, best = state[CONTROLS : CONTROLS + block], state[CONTROLS + block : CONTROLS + 2 * block]
    work = np.zeros((block + 2 * size + 2, LANES))
    started, lanes = 0, min(LANES, len(rows))
    for lane in range(lanes):
        control[DONE, lane], control[TASK, lane] = 1.0, -1.0
    while True:
        for lane in range(lanes - 1, -1, -1):
            if control[DONE, lane] == 0:
                continue
            task = int(control[TASK, lane])
            if task >= 0:
                for k in range(size):
                    points[task, k] = best[k, lane]
                points[task, size] = best[block - 1, lane]
            if started == len(rows):
                lanes -= 1
                for row in range(len(state)):
                    state[row, lane] = state[row, lanes]
                continue
            for k in range(size):
                trial[k, lane] = points[started, k]
            for mode in range(modes):
                observed[mode, lane] = data[rows[started], mode]
            for mode in range(weights.shape[1]):
                observed[modes + mode, lane] = weights[rows[started], mode]
            best[block - 1, lane], control[CAUTION, lane], control[TASK, lane] = (
                np.inf,
                FIRST_CAUTION,
                started,
            )
            control[STEPS, lane] = control[PROMISE, lane] = control[RETURNS, lane] = 0.0
            started += 1
        if lanes == 0:
            return
        whole = (lanes + 15) & -16  # Whole vectors spare each loop the code for a remainder.
        _evaluate(curves, background, darkest, observed, trial, work, size, whole)
        _judge(control, trial, best, whole)
        _step(control, trial, work, sources, size, whole)


@kernel_part
def _evaluate(
    curves: Floats,
    background: Floats,
    darkest: Floats,
    observed: Floats,
    point: Floats,
    work: Floats,
    size: int,
    lanes: int,
) -> None:
    sources, modes, loss = len(curves), len(darkest), len(point) - 1
    # Rows of `work`. The Jacobian comes first; `left` has the light that reaches each source's share.
    left, value = size, size + sources
    mixed, score, weight = value + 1, value + 2, value + 3
    for row in range(size, len(point)):
        for i in range(lanes):
            point[row, i] = 0.0
    for i in range(lanes):
        work[left, i] = point[size - 1, i] if size == 2 * sources else 1.0
    for k in range(sources - 1):
        for i in range(lanes):
            work[left + k + 1, i] = work[left + k, i] * (1 - point[sources + k, i])
    for mode in range(modes):
        for k in range(sources - 1, -1, -1):
            for i in range(lanes):
                work[value, i] = work[k, i] = 0.0
            for low in range(curves.shape[2] - TERMS_PER_PASS, -1, -TERMS_PER_PASS):
                c = curves[k, mode, low:]
                terms = (c[5], c[4], c[3], c[2], c[1], c[0])
                for i in range(lanes):
                    x, height, slope = point[k, i], work[value, i], work[k, i]
                    for power in range(TERMS_PER_PASS):
                        slope = slope * x + height
                        height = height * x + terms[power]
                    work[value, i], work[k, i] = height, slope
            if k == sources - 1:
                for i in range(lanes):
                    work[mixed, i] = work[value, i]
                    work[k, i] *= work[left + k, i]
            else:
                for i in range(lanes):
                    share, contrast = point[sources + k, i], work[value, i] - work[mixed, i]
                    work[k, i] *= work[left + k, i] * share
                    work[sources + k, i] = work[left + k, i] * contrast
                    work[mixed, i] += share * contrast
        if size == 2 * sources:
            for i in range(lanes):
                work[size - 1, i] = work[mixed, i]
        if darkest[mode] > 0:
            dark, floor = background[mode], darkest[mode]
            for i in range(lanes):
                count, signal = observed[mode, i], work[left, i] * work[mixed, i]
                mean = max(signal, floor) + dark
                inverse, excess = 1 / mean, count - mean
                deviance = max(2 * (count * _log_ratio(count, mean, inverse) - excess), 0.0)
                live = observed[modes + mode, i]
                point[loss, i] += live * deviance
                # Gauss-Newton on the deviance's root. Fisher's 1/mean overshoots when counts are few.
                relative = excess * inverse
                curvature = (relative * relative + 1e-12) / (deviance + 1e-12 * mean)
                factor = 0.0 if (signal < floor) & (excess < 0) else live
                work[score, i], work[weight, i] = factor * relative, factor * curvature
        else:
            for i in range(lanes):
                residual = observed[mode, i] - work[left, i] * work[mixed, i]
                point[loss, i] += residual * residual
                work[score, i], work[weight, i] = residual, 1.0
        entry = 2 * size
        for j in range(size):
            for i in range(lanes):
                point[size + j, i] += work[j, i] * work[score, i]
            for k in range(j + 1):
                for i in range(lanes):
                    point[entry, i] += work[j, i] * work[k, i] * work[weight, i]
                entry += 1


@kernel_part
def _log_ratio(count: float, mean: float, inverse: float) -> float:
    """Return log(count/mean). Unlike math.log, this vectorises and loses no digits near a ratio of 1."""
    exponent = np.float64(count * inverse * 2**0.5 + 1e-200).view(np.int64) >> 52
    near = mean * np.int64(exponent << 52).view(np.float64)
    z = (count - near) / (count + near)
    series = 0.0
    for odd in (19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0):
        series = series * (z * z) + 1 / odd
    return float(np.int32(exponent - 1023) * math.log(2.0) + 2 * z * series)


@kernel_part
def _judge(control: Floats, trial: Floats, best: Floats, lanes: int) -> None:
    """Keep the better point, and leave in `trial` the one to step from."""
    loss = len(best) - 1
    for i in range(lanes):
        gain, returns, promise = best[loss, i] - trial[loss, i], control[RETURNS, i], control[PROMISE, i]
        better = gain > 0
        # A step along a curved valley climbs its wall. It may step back down before it is judged.
        returning = (not better) & (returns < MAX_RETURNS) & (-gain > promise)
        after_gain = 0.35 if gain > 0.3 * promise else (1.0 if returns > 0 else 2.0)
        change = after_gain if better else (1.0 if returning else 6.0)
        caution = control[CAUTION, i] * change
        control[CAUTION, i], control[BETTER, i] = caution, 1.0 if better else 0.0
        control[RETURNS, i] = returns + 1 if returning else 0.0
        control[DAMPING, i] = caution * (
            RETURN_CAUTION * trial[loss, i] if returning else min(trial[loss, i], best[loss, i])
        )
    for row in range(len(best)):
        for i in range(lanes):
            new, old = trial[row, i], best[row, i]
            kept = new if control[BETTER, i] > 0 else old
            best[row, i], trial[row, i] = kept, new if control[RETURNS, i] > 0 else kept


@kernel_part
def _step(control: Floats, point: Floats, work: Floats, sources: int, size: int, lanes: int) -> None:
    """Take a damped step. A parameter stops at the edge of the box, and the rest are solved again."""
    # Rows of `work`. The factors of LDLᵀ take the same rows as the Hessian has in a point.
    step, hold, inverse, spare = 0, size, len(point), len(point) + size
    for j in range(size):
        low, high = _walls(j, sources)
        for i in range(lanes):
            x, slope = point[j, i], point[size + j, i]
            work[hold + j, i] = RIGID if ((x <= low) & (slope < 0)) | ((x >= high) & (slope > 0)) else 0.0
            work[step + j, i] = 0.0
    for _ in range(min(size, 2)):
        for j in range(size):
            row = 2 * size + j * (j + 1) // 2
            for i in range(lanes):
                work[row + j, i] = point[row + j, i] * (1 + 1e-15) + control[DAMPING, i] + work[hold + j, i]
                work[step + j, i] = point[size + j, i] + work[hold + j, i] * work[step + j, i]
            for k in range(j):
                above = 2 * size + k * (k + 1) // 2
                for i in range(lanes):
                    work[spare + k, i] = point[row + k, i]
                for m in range(k):
                    for i in range(lanes):
                        work[spare + k, i] -= work[spare + m, i] * work[above + m, i]
                for i in range(lanes):
                    factor = work[spare + k, i] * work[inverse + k, i]
                    work[row + k, i] = factor
                    work[row + j, i] -= factor * work[spare + k, i]
                    work[step + j, i] -= factor * work[step + k, i]
            for i in range(lanes):
                work[inverse + j, i] = 1 / max(work[row + j, i], 1e-15 * point[row + j, i] + 1e-100)
        for j in range(size - 1, -1, -1):
            for i in range(lanes):
                work[step + j, i] *= work[inverse + j, i]
            for k in range(j + 1, size):
                entry = 2 * size + k * (k + 1) // 2 + j
                for i in range(lanes):
                    work[step + j, i] -= work[entry, i] * work[step + k, i]
        for j in range(size):
            low, high = _walls(j, sources)
            for i in range(lanes):
                wanted = work[step + j, i]
                allowed = min(max(wanted, low - point[j, i]), high - point[j, i])
                work[step + j, i] = allowed
                work[hold + j, i] = max(work[hold + j, i], RIGID if allowed != wanted else 0.0)
    for i in range(lanes):
        work[spare, i] = work[spare + 1, i] = 0.0
    for j in range(size):
        low, high = _walls(j, sources)
        for i in range(lanes):
            move = work[step + j, i]
            work[spare, i] += move * (point[size + j, i] + control[DAMPING, i] * move)
            work[spare + 1, i] += move * move
            point[j, i] = min(max(point[j, i] + move, low), high)
    for i in range(lanes):
        promise, loss, returning = abs(work[spare, i]), point[len(point) - 1, i], control[RETURNS, i] > 0
        # A small promise under heavy damping is a short step, not a minimum.
        settled = (promise <= TOLERANCE * loss) & (promise * control[DAMPING, i] <= TOLERANCE * loss * loss)
        steps = control[STEPS, i] + 1
        ended = (settled | (not work[spare + 1, i] > 1e-24)) & (not returning)
        control[STEPS, i], control[DONE, i] = steps, 1.0 if ended | (steps >= MAX_STEPS) else 0.0
        old = control[PROMISE, i]
        control[PROMISE, i] = old if returning else promise


@kernel_part
def _walls(parameter: int, sources: int) -> tuple[float, float]:
    return -1.0 if parameter < sources else 0.0, 1.0 if parameter < 2 * sources - 1 else 1e300
