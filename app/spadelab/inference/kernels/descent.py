"""Local minimisation of the two-source loss, from many starting points side by side.

Curves and data are whitened, and positions are scaled to [−1, 1]. The model is linear in p, so p is solved
for at every point and the search is over the two positions: Gauss-Newton within a trust radius. The loss has
long curved valleys. A step that leaves the valley floor may therefore return to it before it is accepted or
rejected.

Each descent occupies a lane, as in a vector register. The state is one flat array with a row of LANES numbers
per quantity. The loops over lanes have no branch that stores, so that the compiler turns them into vector
instructions.
"""

import math

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.inference.kernels.compilation import kernel, kernel_part
from spadelab.inference.kernels.constants import TERMS_PER_PASS

# Chosen values: the descents that run side by side, the most steps in each, the first trust radius in scaled
# position, and the most steps back to the valley floor in a row.
LANES = 32
MAX_STEPS = 100
FIRST_RADIUS = 0.3
MAX_RETURNS = 3
# A descent ends when its next step is predicted to gain less than this times min(loss, 1). A loss of 1e-4 is
# a distance of 0.01 σ.
TOLERANCE = 1e-4

# Offsets of the rows of the state. First the trial point, and sums over modes of products there: r is the
# residual, e the difference between the sources' responses, a and b their weighted slopes, and y the data
# less the second source's response.
X1, X2, P, EE, EY, RR, RA, RB, AA, AB, BB, EA, EB = range(0, 13 * LANES, LANES)
# The best point so far with minus half its gradient and its Gauss-Newton matrix, and the state of the step.
# STRIDE is the step's length and PROMISE its predicted gain.
BEST_X1, BEST_X2, BEST_P, BEST_LOSS, G1, G2, H11, H12, H22 = range(13 * LANES, 22 * LANES, LANES)
RADIUS, STRIDE, PROMISE, RETURNS, STEPS, DONE, STATE_SIZE = range(22 * LANES, 29 * LANES, LANES)
# The rows that each mode has: the data, and each source's response and slope.
Y, A, A_SLOPE, B, B_SLOPE, MODE_SIZE = range(0, 6 * LANES, LANES)


@kernel
def descend(
    curves: Floats, targets: Floats, rows: NDArray[np.int64], points: Floats, goal: float, x1_free: float
) -> None:
    """Move each row (x₁, x₂, p, loss) of `points`, in place, to a local minimum of the loss.

    `curves` holds polynomial coefficients (2, modes, powers). Point k is fitted to `targets[rows[k]]`, where
    `targets` is (bins, modes). A descent stops early at a loss of `goal`. `x1_free` is 1, or 0 to hold x₁
    where it starts.
    """
    modes = curves.shape[1]
    state = np.zeros(STATE_SIZE)
    per_mode = np.zeros((modes, MODE_SIZE))
    tasks = np.empty(LANES, np.int64)
    for lane in range(LANES):
        tasks[lane] = -1
    started = running = 0
    while True:
        for lane in range(len(tasks)):
            task = tasks[lane]
            if task >= 0:
                if state[DONE + lane] == 0 and state[BEST_LOSS + lane] > goal:
                    continue
                for column in range(4):
                    points[task, column] = state[BEST_X1 + column * LANES + lane]
                tasks[lane] = -1
                running -= 1
            if started < len(rows):
                state[X1 + lane] = points[started, 0]
                state[X2 + lane] = points[started, 1]
                state[BEST_LOSS + lane] = np.inf
                state[RADIUS + lane] = FIRST_RADIUS
                state[STRIDE + lane] = state[PROMISE + lane] = state[STEPS + lane] = 0.0
                for mode in range(modes):
                    per_mode[mode, Y + lane] = targets[rows[started], mode]
                tasks[lane] = started
                started += 1
                running += 1
        if running == 0:
            return
        _evaluate(curves, state, per_mode, len(tasks), x1_free)
        _step(state, len(tasks))


descend_part = kernel_part(descend)
"""`descend` for other kernels to call."""


@kernel_part
def keep_best(points: Floats, rows: NDArray[np.int64], out: Floats) -> None:
    """Copy point k into column `rows[k]` of `out` (4, bins) if its loss is lower than the one there."""
    for k in range(len(rows)):
        if points[k, 3] < out[3, rows[k]]:
            for column in range(4):
                out[column, rows[k]] = points[k, column]


@kernel_part
def _evaluate(curves: Floats, state: Floats, per_mode: Floats, lanes: int, x1_free: float) -> None:
    for i in range(EE, BEST_X1):
        state[i] = 0.0
    for mode in range(len(per_mode)):
        row = per_mode[mode]
        for i in range(A, MODE_SIZE):
            row[i] = 0.0
        for source in range(2):
            x = state[source * LANES :]
            out = row[A + source * (B - A) :]
            for low in range(curves.shape[2] - TERMS_PER_PASS, -1, -TERMS_PER_PASS):
                c = curves[source, mode, low:]
                terms = (c[5], c[4], c[3], c[2], c[1], c[0])
                for i in range(lanes):
                    value, slope = out[i], out[LANES + i]
                    for k in range(TERMS_PER_PASS):
                        slope = slope * x[i] + value
                        value = value * x[i] + terms[k]
                    out[i], out[LANES + i] = value, slope
        for i in range(lanes):
            e = row[A + i] - row[B + i]
            state[EE + i] += e * e
            state[EY + i] += e * (row[Y + i] - row[B + i])
    for i in range(lanes):
        state[P + i] = min(max(state[EY + i] / (state[EE + i] + 1e-300), 0.0), 1.0)
    for mode in range(len(per_mode)):
        row = per_mode[mode]
        for i in range(lanes):
            p = state[P + i]
            e = row[A + i] - row[B + i]
            r = row[Y + i] - row[B + i] - p * e
            a, b = x1_free * p * row[A_SLOPE + i], (1 - p) * row[B_SLOPE + i]
            state[RR + i] += r * r
            state[RA + i] += r * a
            state[RB + i] += r * b
            state[AA + i] += a * a
            state[AB + i] += a * b
            state[BB + i] += b * b
            state[EA + i] += e * a
            state[EB + i] += e * b


@kernel_part
def _step(state: Floats, lanes: int) -> None:
    """Accept or reject the trial point, and choose the next."""
    for i in range(lanes):
        x1, x2, p, loss = state[X1 + i], state[X2 + i], state[P + i], state[RR + i]
        g1, g2, ea, eb = state[RA + i], state[RB + i], state[EA + i], state[EB + i]
        follows = (1.0 if p * (1 - p) > 0 else 0.0) / (state[EE + i] + 1e-300)
        h11 = state[AA + i] - follows * ea * ea
        h12 = state[AB + i] - follows * ea * eb
        h22 = state[BB + i] - follows * eb * eb

        best, radius, stride = state[BEST_LOSS + i], state[RADIUS + i], state[STRIDE + i]
        promise, returns = state[PROMISE + i], state[RETURNS + i]
        better = loss < best
        gain_across = (g1 * g1 + g2 * g2) / (h11 + h22 + 1e-300)
        returning = (loss >= best) & (returns < MAX_RETURNS) & (gain_across > 0.8 * (loss - best))
        as_promised = best - loss + (0.0 if returns == 0 else gain_across) > 0.3 * promise
        kept = max(radius, 2 * stride) if as_promised else 0.5 * stride
        radius = kept if better else (radius if returning else 0.3 * stride)

        old = (state[BEST_X1 + i], state[BEST_X2 + i], state[BEST_P + i])
        old_g1, old_g2 = state[G1 + i], state[G2 + i]
        old_h11, old_h12, old_h22 = state[H11 + i], state[H12 + i], state[H22 + i]
        best = loss if better else best
        state[BEST_LOSS + i] = best
        state[BEST_X1 + i] = x1 if better else old[0]
        state[BEST_X2 + i] = x2 if better else old[1]
        state[BEST_P + i] = p if better else old[2]
        state[G1 + i] = g1 if better else old_g1
        state[G2 + i] = g2 if better else old_g2
        state[H11 + i] = h11 if better else old_h11
        state[H12 + i] = h12 if better else old_h12
        state[H22 + i] = h22 if better else old_h22
        onward = better | returning
        x1, x2 = x1 if onward else old[0], x2 if onward else old[1]
        g1, g2 = g1 if onward else old_g1, g2 if onward else old_g2
        h11, h22 = max(h11 if onward else old_h11, 1e-150), max(h22 if onward else old_h22, 1e-150)
        h12 = h12 if onward else old_h12

        # Along the Hessian's eigenvectors, across the valley and along it, the step is limited separately.
        stiff = (h11 + h22) / 2 + math.sqrt((h11 - h22) * (h11 - h22) / 4 + h12 * h12)
        soft = max(h11 + h22 - stiff, 1e-15 * stiff)
        v1, v2 = (stiff - h22 if h11 >= h22 else h12) + 1e-150, h12 if h11 >= h22 else stiff - h11
        norm = 1 / math.sqrt(v1 * v1 + v2 * v2)
        v1, v2 = v1 * norm, v2 * norm
        across = min(max((g1 * v1 + g2 * v2) / stiff, -radius), radius)
        limit_along = 0.0 if returning else radius
        along = min(max((g2 * v1 - g1 * v2) / soft, -limit_along), limit_along)
        low1, high1, low2, high2 = -1 - x1, 1 - x1, -1 - x2, 1 - x2
        s1 = min(max(across * v1 - along * v2, low1), high1)
        s2 = min(max(across * v2 + along * v1, low2), high2)

        # Where the range cuts one position's step short, the other position makes up for it.
        t1 = min(max((g1 - h12 * s2) / h11, max(low1, -radius)), min(high1, radius))
        t2 = min(max((g2 - h12 * s1) / h22, max(low2, -radius)), min(high2, radius))
        gain1 = (t1 - s1) * (2 * (g1 - h12 * s2) - h11 * (t1 + s1))
        gain2 = (t2 - s2) * (2 * (g2 - h12 * s1) - h22 * (t2 + s2))
        s1 = t1 if (gain1 > gain2) & (gain1 > 0) else s1
        s2 = t2 if (gain2 >= gain1) & (gain2 > 0) else s2
        gain = s1 * (2 * g1 - h11 * s1 - 2 * h12 * s2) + s2 * (2 * g2 - h22 * s2)

        state[X1 + i], state[X2 + i], state[RADIUS + i] = x1 + s1, x2 + s2, radius
        state[STRIDE + i] = stride if returning else max(abs(s1), abs(s2))
        state[PROMISE + i] = promise if returning else gain
        state[RETURNS + i] = returns + 1 if returning else 0.0
        steps = state[STEPS + i] + 1
        state[STEPS + i] = steps
        settled = (abs(gain) <= TOLERANCE * min(best, 1.0)) | (max(abs(s1), abs(s2)) < 1e-12)
        state[DONE + i] = 1.0 if (settled & (not returning)) | (steps >= MAX_STEPS) else 0.0
