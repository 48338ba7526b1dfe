"""The profile likelihood of any scene model: the scenes whose loss stays below a limit.

Each parameter in turn is held at many values while the others are fitted. The search then closes in on the
outermost values that are still within the limit.
"""

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.fit.minimise import Rows
from spadelab.inference.fit.model_search import Problem

# The values first tried: these shares of a parameter's whole range, and these multiples of its linear
# half-width. With the refinements, an interval's end is found to 1/36 of a step.
_ACROSS = np.linspace(0, 1, 17)
_NEAR = np.linspace(-2, 2, 8)
_SUBDIVISION = np.arange(1, 6) / 6
_REFINEMENTS = 2
_SPREAD_STARTS = 2
_MOST_MINIMA = 3
# A parameter is held to this share of its half-width, or of its range if that is less.
_HELD_WITHIN = 1e-2


def outline(problem: Problem, y: Floats, minima: Floats, half_widths: Floats, limit: float) -> Floats:
    """Return values (n, k) that outline the scenes whose loss against `y` (modes,) is at most `limit`.

    `minima` are points, the best first, and `half_widths` (k,) those of the linearised model.
    """
    box, model = problem.box, problem.model
    held = np.array(model.fitted, dtype=np.int64)
    if not held.size:
        return minima[:1, :-1]
    low, high = _ranges(problem)
    half = np.minimum(half_widths, high - low)
    across = low[:, None] + (high - low)[:, None] * _ACROSS
    near = np.clip(minima[0, :-1, None] + half[:, None] * _NEAR, low[:, None], high[:, None])
    tried = np.hstack([across, near])[held]
    starts = np.vstack([box.free(minima[:_MOST_MINIMA]), box.starts(_SPREAD_STARTS)])
    inside = minima[problem.compare(minima, y[None])[0] <= limit]

    def within_the_limit(index: Rows, targets: Floats, starts: Floats) -> Floats:
        pull = index, targets, 1 / (_HELD_WITHIN * np.maximum(half[index], 1e-12))
        free = problem.descend(np.tile(y, (len(index), 1)), starts, pull)[0]
        points = box.points(free.reshape(-1, free.shape[-1]))[0]
        return np.asarray(
            points[(problem.compare(points, y[None])[0] <= limit) & model.admits(points[:, :-1])]
        )

    index = held.repeat(tried.shape[1])
    inside = np.vstack([inside, within_the_limit(index, tried.ravel(), np.tile(starts, (len(index), 1, 1)))])
    for _ in range(_REFINEMENTS):
        ends = np.concatenate([inside[:, held].argmin(axis=0), inside[:, held].argmax(axis=0)])
        index, outward = np.tile(held, 2), np.repeat([-1.0, 1.0], len(held))
        reached = inside[ends, index]
        # A held parameter falls a little short of its target, which is no gap.
        beyond = outward[:, None] * (np.tile(tried, (2, 1)) - reached[:, None])
        gaps = np.where(beyond > _HELD_WITHIN * half[index, None], beyond, np.inf).min(axis=1)
        targets = (
            reached[:, None] + (outward * np.where(np.isfinite(gaps), gaps, 0.0))[:, None] * _SUBDIVISION
        )
        starts = box.free(inside[ends]).repeat(len(_SUBDIVISION), axis=0)[:, None]
        inside = np.vstack(
            [inside, within_the_limit(index.repeat(len(_SUBDIVISION)), targets.ravel(), starts)]
        )
        tried = np.hstack([tried, *np.split(targets, 2)])
    return inside[:, :-1]


def _ranges(problem: Problem) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value that each parameter can have."""
    model = problem.model
    ends = np.array([problem.curves.sources[response].range for response in model.responses]).T
    low, high = np.sort(ends[:, None] * model.lengths_from_positions, axis=0).sum(axis=-1)
    shares = (0, len(model.parameters) - model.count)
    return np.pad(low, shares), np.pad(high, shares, constant_values=1.0)
