"""Confidence intervals for a scene, from the profile likelihood.

The interval of a parameter spans every scene whose loss is within χ²₁ of the best. Where the model is linear
that is the usual ± 1.96 σ. Elsewhere the region is a thin curved tube, or several. It is traced by holding
one source on each of many lines and descending with the other; p then follows in closed form.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import RIVAL_MARGIN, SAME_ANSWER, Estimate, estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.landscape import loss_in_p
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import as_one_bin, whitener

# Wider than this, an interval of d, c (in w0) or p does not determine it.
WIDEST = (0.1, 0.1, 0.3)
# A misfit that chance gives less often than this shows that the covariance is too small.
MISFIT_CHANCE = 1e-3
# One rarer than this is no longer a matter of width.
POOR_FIT_CHANCE = 1e-7
# The likelihood counts as Gaussian if it rises within this factor of a parabola, at the intervals' ends.
NEARLY_LINEAR = 1.25

_LINES = np.linspace(-1, 1, 33)
_STARTS = np.linspace(-1, 1, 5)
_SUBDIVISION = np.arange(1, 6) / 6
_REFINEMENTS = 3
_ACROSS = 0.998 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 11))


class Interval(NamedTuple):
    low: float
    high: float
    determined: bool


class Intervals(NamedTuple):
    d: Interval
    c: Interval
    p: Interval
    loss: float
    """The loss at the best fit, which follows χ² with (modes − 3) degrees if the covariance is right."""
    widening: float
    """The factor put on the standard deviations because that loss was too high to be chance; else 1."""


class BestFit(NamedTuple):
    """Triples are (d, c, p)."""

    best: Floats
    low: Floats
    high: Floats
    determined: NDArray[np.bool_]
    loss: float
    flags: tuple[Flag, ...]

    def reaching(self, best: Floats) -> "BestFit":
        """With another value to quote, which the intervals then take in."""
        low, high, flags = np.minimum(self.low, best), np.maximum(self.high, best), self.flags
        if np.max([self.low - low, high - self.high]) > SAME_ANSWER and Flag.RIVAL_MINIMUM not in flags:
            flags = (Flag.RIVAL_MINIMUM, *flags)
        return self._replace(best=best, low=low, high=high, flags=flags)


def best_fit(curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float = 0.95) -> BestFit:
    """The likeliest scene under the total covariance of its mean, with the intervals of `intervals`.

    The profile is traced only where the likelihood is not Gaussian.
    """
    y, white, fit, inflation, allowance = _fit(curves, mean, covariance, level)
    own = (fit.d[0], fit.c[0], fit.p[0], fit.loss[0])
    *scene, loss = min(own, fit.minima[0], key=lambda each: each[3])
    best, freedom = np.array(scene), len(y) - 3
    flags: list[Flag] = [flag for flag in fit.flags if flag in (Flag.EDGE, Flag.UNDETERMINED)]
    if freedom and loss > chdtri(freedom, POOR_FIT_CHANCE):
        flags.insert(0, Flag.POOR_FIT)
    if any(rival.loss <= loss + inflation * RIVAL_MARGIN for rival in fit.minima[1:]):
        flags.insert(0, Flag.RIVAL_MINIMUM)
    reach = None if {*flags} - {Flag.POOR_FIT} else _linear_reach(curves, y, white, best, loss, allowance)
    if reach is not None:
        return BestFit(best, best - reach, best + reach, 2 * reach <= WIDEST, float(loss), tuple(flags))
    profile = _profile(curves, y, white, fit, inflation, allowance)
    low, high, determined = (np.array(each) for each in zip(*profile[:3], strict=True))
    return BestFit(best, np.minimum(low, best), np.maximum(high, best), determined, float(loss), tuple(flags))


def _linear_reach(
    curves: Curves, y: Floats, white: Floats, best: Floats, loss: float, allowance: float
) -> Floats | None:
    """The intervals' half-widths, unless the loss at their ends belies a parabola."""
    _, strengths, directions = np.linalg.svd(white @ curves.jacobian(*best), full_matrices=False)
    if strengths[-1] < 1e-8 * strengths[0]:
        return None
    spread = allowance * (directions.T / strengths**2) @ directions
    reach = np.sqrt(np.diag(spread))
    d, c, p = (best + np.vstack([spread, -spread]) / np.tile(reach, 2)[:, None]).T
    rise = np.sum(((y - curves.predict(d, c, p)) @ white.T) ** 2, axis=1) - loss
    inside = curves.sources[0].covers(c - d / 2) & curves.sources[1].covers(c + d / 2) & (p > 0) & (p < 1)
    parabolic = (rise > allowance / NEARLY_LINEAR) & (rise < allowance * NEARLY_LINEAR)
    return reach if (inside & parabolic).all() and not (curves.identical and d.min() < 0) else None


def intervals(curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float = 0.95) -> Intervals:
    """Intervals from a scene's mean fractions and the total covariance of that mean."""
    return _profile(curves, *_fit(curves, mean, covariance, level))


def _fit(
    curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float
) -> tuple[Floats, Floats, Estimate, float, float]:
    """The mean, its whitener, its fit, the factor that a misfit puts on variances, and the loss allowed."""
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
    y, white = as_one_bin(curves, mean), whitener(curves, covariance)
    fit = estimate(curves, y, covariance=covariance)
    best = min(float(fit.loss[0]), fit.minima[0].loss)
    freedom = len(y) - 3
    inflation = best / freedom if freedom and best > chdtri(freedom, MISFIT_CHANCE) else 1.0
    return y, white, fit, inflation, inflation * float(chdtri(1, 1 - level))


def _profile(
    curves: Curves, y: Floats, white: Floats, fit: Estimate, inflation: float, allowance: float
) -> Intervals:
    best = min(float(fit.loss[0]), fit.minima[0].loss)
    limit = best + allowance
    minima = [(c - d / 2, c + d / 2) for d, c, _, loss in fit.minima if loss <= limit]
    seeds = np.array([*minima, (fit.c[0] - fit.d[0] / 2, fit.c[0] + fit.d[0] / 2)])
    reach = min((fit.crb[1] + fit.crb[0] / 2) * allowance**0.5, 1.0)
    x1, x2 = np.hstack([seeds.T, *(_trace(curves, y, white, held, seeds, reach, limit) for held in (0, 1))])

    floor, centre, stiffness = loss_in_p(curves, y, white, x1, x2)
    inside = floor + stiffness * (np.clip(centre, 0, 1) - centre) ** 2 <= limit
    half_width = np.sqrt((limit - floor[inside]) / stiffness[inside])
    x1, x2, p = x1[inside], x2[inside], np.clip(centre[inside] + [-half_width, half_width], 0, 1)
    d = x2 - x1
    if curves.identical:
        d, p = np.abs(d), np.where(d < 0, 1 - p, p)

    # A region that the end of the calibration cuts off may go on beyond it.
    cut_off = any(
        min(x.min() - source.range[0], source.range[1] - x.max()) < 1e-9
        for x, source in zip((x1, x2), curves.sources, strict=True)
    )
    rivals = len(minima) > 1
    return Intervals(
        _interval(d, WIDEST[0], rivals, cut_off),
        _interval((x1 + x2) / 2, WIDEST[1], rivals, cut_off),
        _interval(p.ravel(), WIDEST[2], rivals, cut_off),
        best,
        inflation**0.5,
    )


def _interval(values: Floats, widest: float, rivals: bool, cut_off: bool) -> Interval:
    low, high = float(values.min()), float(values.max())
    split = rivals and np.diff(np.sort(values)).max() > max((high - low) / 3, SAME_ANSWER)
    return Interval(low, high, not (cut_off or split or high - low > widest))


def _trace(
    curves: Curves, y: Floats, white: Floats, held: int, seeds: Floats, reach: float, limit: float
) -> Floats:
    """Pairs of positions, (2, points), in and around the region, on lines that hold one source still."""
    from spadelab.inference.kernels.descent import descend  # numba is slow to import.

    order = [held, 1 - held]
    coefficients, ranges = (array[order] for array in curves.packed)
    middle, half = ranges.mean(axis=1), (ranges[:, 1] - ranges[:, 0]) / 2
    seeds = (seeds[:, order] - middle) / half
    starts = np.concatenate([seeds[:-1, 1], _STARTS])
    model, target = white @ coefficients, (white @ y)[None]

    def floors(lines: Floats) -> Floats:
        points = np.zeros((len(lines), len(starts), 4))
        points[..., 0], points[..., 1] = lines[:, None], starts
        descend(model, target, np.zeros(points.size // 4, np.int64), points.reshape(-1, 4), -1.0, 0.0)
        return points

    near = np.clip(seeds[0, 0] + _LINES * (reach / half[0]), -1, 1)
    points = floors(np.unique(np.concatenate([_LINES, near, seeds[:, 0]])))
    for _ in range(_REFINEMENTS):
        lines, reached = points[:, 0, 0], points[..., 3] <= limit
        crossed = points[..., 3].min(axis=1) <= limit
        if not crossed.any():
            break
        # Look closer where the region ends, and beside the lines on which d, c or p is at an extreme.
        still, moving = (points[reached, :2] * half + middle).T
        values = np.stack([np.abs(moving - still), moving + still, points[reached, 2]])
        extreme = np.nonzero(reached)[0][np.concatenate([values.argmin(axis=1), values.argmax(axis=1)])]
        gaps = np.concatenate([np.flatnonzero(crossed[1:] != crossed[:-1]), extreme - 1, extreme])
        gaps = np.unique(np.clip(gaps, 0, len(lines) - 2))
        finer = lines[gaps, None] + (lines[gaps + 1] - lines[gaps])[:, None] * _SUBDIVISION
        points = np.concatenate([points, floors(finer.ravel())])
        points = points[points[:, 0, 0].argsort()]

    # Most starts on a line reach the same floor.
    points = np.take_along_axis(points, points[..., 1:2].argsort(axis=1), axis=1)
    new = np.diff(points[..., 1], axis=1, prepend=-2) > 1e-4
    points = points[new & (points[..., 3] <= limit)]
    still, moving = (points[:, :2] * half + middle).T
    slope = (1 - points[:, 2:3]) * curves.slope(1 - held, moving) @ white.T
    contrast = (curves.response(held, still) - curves.response(1 - held, moving)) @ white.T
    # The tube's half width, if p follows the moving source and if it is at 0 or 1 and cannot.
    rigid = np.sum(slope**2, axis=1)
    yielding = rigid - np.sum(slope * contrast, axis=1) ** 2 / (np.sum(contrast**2, axis=1) + 1e-100)
    stiffness = np.where(points[:, 2] > 0, yielding, rigid)
    width = np.minimum(np.sqrt((limit - points[:, 3]) / np.maximum(stiffness, 1e-100)), half[1])
    across = np.clip(moving[:, None] + width[:, None] * _ACROSS, *ranges[1])
    return np.stack([still.repeat(len(_ACROSS)), across.ravel()])[order]
