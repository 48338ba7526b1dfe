"""Confidence intervals for a scene, from the profile likelihood.

The interval of a parameter spans every scene whose loss exceeds the best by less than the critical value of
χ² with one degree of freedom. Where the model is linear that is the usual ± 1.96 σ at 95%. Elsewhere the
region is a thin curved tube, or several. It is traced by holding one source at each of many positions and
minimising over the other; p then follows in closed form.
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
from spadelab.inference.responses.scene_models import PAIR
from spadelab.inference.responses.validation import as_one_bin, whitener

# The thresholds here are chosen values. An interval of d, c (in w0) or p that is wider than this does not
# determine the parameter.
WIDEST = (0.1, 0.1, 0.3)
# A loss with a p-value below this is flagged as a poor fit, and its intervals are widened.
MISFIT_CHANCE = 1e-3
# The likelihood counts as Gaussian if the loss at the intervals' ends is within this factor of a parabola.
NEARLY_LINEAR = 1.25

_LINES = np.linspace(-1, 1, 33)
_STARTS = np.linspace(-1, 1, 5)
_SUBDIVISION = np.arange(1, 6) / 6
_REFINEMENTS = 3
_ACROSS = 0.998 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 11))


class Interval(NamedTuple):
    """The confidence interval of one parameter."""

    low: float
    high: float
    determined: bool
    """False if it is too wide, is split between rival minima, or is cut off by the end of the calibration."""


class Intervals(NamedTuple):
    """The confidence intervals of d and c, in w0, and of p."""

    d: Interval
    c: Interval
    p: Interval
    loss: float
    """The loss at the best fit, which follows χ² with (modes − 3) degrees if the covariance is right."""
    widening: float
    """The factor on the standard deviations: √(loss/degrees of freedom) after a significant misfit, else 1.
    """


class BestFit(NamedTuple):
    """A scene's best estimate with its confidence intervals. Each array is (3,), for d, c and p."""

    best: Floats
    low: Floats
    high: Floats
    determined: NDArray[np.bool_]
    loss: float
    flags: tuple[Flag, ...]
    widening: float = 1.0
    """The factor on the standard deviations because the loss was too high to be chance, or else 1."""


def best_fit(
    curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float = 0.95, *, alike: bool = False
) -> BestFit:
    """Return the maximum-likelihood scene for the fractions `mean` (modes,) with the total `covariance`.

    The intervals are those of `intervals`, but the profile is traced only where the likelihood is not
    Gaussian. Where the mirror scene (−d, c, 1 − p) fits about as well, the result is flagged `SIGN_UNKNOWN`
    and given with d ≥ 0. For sources that are `alike`, so is any result whose interval of d includes both
    signs.
    """
    y, white, fit, inflation, critical_rise = _fit(curves, mean, covariance, level)
    own = (fit.d[0], fit.c[0], fit.p[0], fit.loss[0])
    *scene, loss = min(own, fit.minima[0], key=lambda each: each[3])
    best, widening = np.array(scene), inflation**0.5
    rivals = [np.array(each[:3]) for each in fit.minima[1:] if each.loss <= loss + inflation * RIVAL_MARGIN]
    # The sources differ a little, so a mirror minimum lies within the errors of the exact mirror image.
    near = np.maximum(SAME_ANSWER, np.sqrt(RIVAL_MARGIN) * widening * fit.crb)
    mirrors = [
        each[0] * best[0] < 0 and (np.abs(PAIR.mirrored(each) - best) <= near).all() for each in rivals
    ]
    flags = [Flag.RIVAL_MINIMUM] * (not all(mirrors)) + [Flag.POOR_FIT] * (inflation > 1)
    flags += [flag for flag in fit.flags if flag in (Flag.EDGE, Flag.UNDETERMINED)]
    if not (rivals or {*flags} - {Flag.POOR_FIT}):
        half = _linear_half_widths(curves, y, white, best, loss, critical_rise)
        if half is not None and not (alike and half[0] > abs(best[0])):
            return BestFit(
                best, best - half, best + half, 2 * half <= WIDEST, float(loss), tuple(flags), widening
            )
    region = _region(curves, y, white, fit, critical_rise)
    if any(mirrors) or (alike and not curves.identical and region.d.min() < 0 < region.d.max()):
        region, best, flags = region.with_positive_d(), PAIR.canonical(best), [*flags, Flag.SIGN_UNKNOWN]
    low, high, determined = (np.array(each) for each in zip(*region.intervals(), strict=True))
    low, high = np.minimum(low, best), np.maximum(high, best)
    return BestFit(best, low, high, determined, float(loss), tuple(flags), widening)


def _linear_half_widths(
    curves: Curves, y: Floats, white: Floats, best: Floats, loss: float, critical_rise: float
) -> Floats | None:
    """Return the half-widths (3,) from the Fisher matrix, or None if the loss is not parabolic that far."""
    _, strengths, directions = np.linalg.svd(white @ curves.jacobian(*best), full_matrices=False)
    if strengths[-1] < 1e-8 * strengths[0]:
        return None
    spread = critical_rise * (directions.T / strengths**2) @ directions
    half_width = np.sqrt(np.diag(spread))
    d, c, p = (best + np.vstack([spread, -spread]) / np.tile(half_width, 2)[:, None]).T
    rise = np.sum(((y - curves.predict(d, c, p)) @ white.T) ** 2, axis=1) - loss
    inside = curves.sources[0].covers(c - d / 2) & curves.sources[1].covers(c + d / 2) & (p > 0) & (p < 1)
    parabolic = (rise > critical_rise / NEARLY_LINEAR) & (rise < critical_rise * NEARLY_LINEAR)
    return half_width if (inside & parabolic).all() and not (curves.identical and d.min() < 0) else None


def intervals(curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float = 0.95) -> Intervals:
    """Return the intervals at confidence `level` from a scene's mean fractions, (modes,).

    `covariance` (modes, modes) is the total covariance of that mean, not that of one bin.
    """
    y, white, fit, inflation, critical_rise = _fit(curves, mean, covariance, level)
    d, c, p = _region(curves, y, white, fit, critical_rise).intervals()
    return Intervals(d, c, p, min(float(fit.loss[0]), fit.minima[0].loss), inflation**0.5)


def _fit(
    curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float
) -> tuple[Floats, Floats, Estimate, float, float]:
    """Return the mean, its whitener, its fit, the misfit's factor on variances, and the critical rise.

    The critical rise is the loss at the end of an interval less that at the minimum.
    """
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
    y, white = as_one_bin(curves, mean), whitener(curves, covariance)
    fit = estimate(curves, y, covariance=covariance)
    best = min(float(fit.loss[0]), fit.minima[0].loss)
    freedom = len(y) - 3
    inflation = best / freedom if freedom and best > chdtri(freedom, MISFIT_CHANCE) else 1.0
    return y, white, fit, inflation, inflation * float(chdtri(1, 1 - level))


class _Region(NamedTuple):
    """Points that outline the scenes whose loss is within the critical rise of the best."""

    d: Floats
    c: Floats
    p: Floats
    """Shaped (2, points): the least and the largest p at each point."""
    rivals: bool
    cut_off: bool
    """Whether the end of the calibration cuts it off, so that it may go on beyond."""

    def with_positive_d(self) -> "_Region":
        return self._replace(d=np.abs(self.d), p=np.where(self.d < 0, 1 - self.p, self.p))

    def intervals(self) -> list[Interval]:
        values = zip((self.d, self.c, self.p.ravel()), WIDEST, strict=True)
        return [_interval(each, widest, self.rivals, self.cut_off) for each, widest in values]


def _region(curves: Curves, y: Floats, white: Floats, fit: Estimate, critical_rise: float) -> _Region:
    best = min(float(fit.loss[0]), fit.minima[0].loss)
    limit = best + critical_rise
    minima = [(c - d / 2, c + d / 2) for d, c, _, loss in fit.minima if loss <= limit]
    seeds = np.array([*minima, (fit.c[0] - fit.d[0] / 2, fit.c[0] + fit.d[0] / 2)])
    half_width = min((fit.crb[1] + fit.crb[0] / 2) * critical_rise**0.5, 1.0)
    x1, x2 = np.hstack(
        [seeds.T, *(_trace(curves, y, white, held, seeds, half_width, limit) for held in (0, 1))]
    )

    floor, centre, stiffness = loss_in_p(curves, y, white, x1, x2)
    inside = floor + stiffness * (np.clip(centre, 0, 1) - centre) ** 2 <= limit
    p_half_width = np.sqrt((limit - floor[inside]) / stiffness[inside])
    x1, x2, p = x1[inside], x2[inside], np.clip(centre[inside] + [-p_half_width, p_half_width], 0, 1)
    cut_off = any(
        min(x.min() - source.range[0], source.range[1] - x.max()) < 1e-9
        for x, source in zip((x1, x2), curves.sources, strict=True)
    )
    region = _Region(x2 - x1, (x1 + x2) / 2, p, len(minima) > 1, cut_off)
    return region.with_positive_d() if curves.identical else region


def _interval(values: Floats, widest: float, rivals: bool, cut_off: bool) -> Interval:
    low, high = float(values.min()), float(values.max())
    split = rivals and np.diff(np.sort(values)).max() > max((high - low) / 3, SAME_ANSWER)
    return Interval(low, high, not (cut_off or split or high - low > widest))


def _trace(
    curves: Curves, y: Floats, white: Floats, held: int, seeds: Floats, half_width: float, limit: float
) -> Floats:
    """Return positions (2, points) in and around the region where the loss is at most `limit`.

    They lie on lines along which the source `held` does not move.
    """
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

    near = np.clip(seeds[0, 0] + _LINES * (half_width / half[0]), -1, 1)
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
