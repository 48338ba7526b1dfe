"""Levenberg-Marquardt within a box, on many problems at once, in NumPy for a loss that has no kernel."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats

Rows = NDArray[np.int64]
Objective = Callable[[Floats, Rows], tuple[Floats, Floats, Floats]]
"""Maps parameters (problems, parameters) and their data rows to the loss, minus half its gradient, and the
Fisher matrix.
"""

# Chosen values, with the meanings that they have in kernels/descent.py. The batches limit the memory used.
MAX_STEPS = 200
MAX_RETURNS = 2
TOLERANCE = 1e-7
PROBLEMS_PER_BATCH = 20_000


def minimise(objective: Objective, starts: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Descend from `starts` (rows, starts, parameters) within the limits `lower` and `upper`.

    Returns the minima in the same shape and their losses (rows, starts), each row's best first.
    """
    bins, count, size = starts.shape
    theta, loss = starts.reshape(bins * count, size).copy(), np.empty(bins * count)
    for first in range(0, len(loss), PROBLEMS_PER_BATCH):
        batch = np.arange(first, min(first + PROBLEMS_PER_BATCH, len(loss)))
        theta[batch], loss[batch] = _descend(objective, theta[batch], batch // count, lower, upper)
    order = loss.reshape(bins, count).argsort(axis=1) + count * np.arange(bins)[:, None]
    return theta[order], loss[order]


def _descend(
    objective: Objective, starts: Floats, rows: Rows, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    theta = np.clip(starts, lower, upper)
    loss, slope, fisher = objective(theta, rows)
    damping = 1e-4 * np.trace(fisher, axis1=1, axis2=2)
    active = np.arange(len(theta))
    for _ in range(MAX_STEPS):
        trial = _step(theta[active], slope[active], fisher[active], damping[active], lower, upper)
        outcome = objective(trial, rows[active])
        for _ in range(MAX_RETURNS):
            # A step along a curved valley climbs its wall. Step back down before judging it.
            high = np.flatnonzero(outcome[0] > loss[active])
            if not len(high):
                break
            strong = 100 * damping[active[high]]
            trial[high] = _step(trial[high], outcome[1][high], outcome[2][high], strong, lower, upper)
            for whole, part in zip(outcome, objective(trial[high], rows[active[high]]), strict=True):
                whole[high] = part
        gain = loss[active] - outcome[0]
        better = gain > 0
        for whole, part in zip((theta, loss, slope, fisher), (trial, *outcome), strict=True):
            whole[active[better]] = part[better]
        damping[active] *= np.where(better, 0.1, 5.0)
        # A small gain under heavy damping is a short step, not a minimum.
        free = damping[active] < 1e-2
        settled = (np.abs(gain) <= TOLERANCE * np.minimum(np.abs(loss[active]), 1)) & (free | ~better)
        active = active[~settled]
        if not len(active):
            break
    return theta, loss


def _step(
    theta: Floats, slope: Floats, fisher: Floats, damping: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Take a damped step. A parameter stops at the edge of the box, and the rest are solved again."""
    least = 1e-15 * np.trace(fisher, axis1=1, axis2=2) + 1e-100
    identity = np.eye(theta.shape[1])
    matrix = fisher + np.maximum(damping, least)[:, None, None] * identity
    held = ((theta <= lower) & (slope < 0)) | ((theta >= upper) & (slope > 0))
    target = theta
    for _ in range(2):
        system = np.where(held[:, :, None], identity, matrix)
        moved = theta + np.linalg.solve(system, np.where(held, target - theta, slope)[..., None])[..., 0]
        target = np.clip(moved, lower, upper)
        if np.array_equal(target, moved):
            break
        held = held | (target != moved)
    return target
