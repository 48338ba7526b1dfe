"""Confidence intervals for a scene, from the profile likelihood.

The interval of a parameter spans every scene whose loss exceeds the best by less than the critical value of
χ² with one degree of freedom. Where the model is linear that is the usual ± 1.96 σ at 95%. Elsewhere the
region is a thin curved tube, or several. For the paper's pair it is traced by holding one source at each of
many positions and minimising over the other; p then follows in closed form. `profile` traces any other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import are_mirrors, estimate_model
from spadelab.inference.fit.estimator import RIVAL_MARGIN, SAME_ANSWER, misfit_limit
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.landscape import loss_in_p
from spadelab.inference.fit.model_search import Problem
from spadelab.inference.fit.profile import outline
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import Gaussian
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import as_one_bin, whitener

# The thresholds here are chosen values. An interval of a length (in w0) or of a share that is wider than
# this does not determine the parameter.
WIDEST_LENGTH, WIDEST_SHARE = 0.1, 0.3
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
    """A scene's best estimate with its confidence intervals. Each array has the model's k parameters."""

    best: Floats
    low: Floats
    high: Floats
    determined: NDArray[np.bool_]
    loss: float
    flags: tuple[Flag, ...]
    widening: float = 1.0
    """The factor on the standard deviations because the loss was too high to be chance, or else 1."""
    brightness: float = 1.0
    """The fitted factor on the whole signal, for a model that leaves it free."""

    @property
    def point(self) -> Floats:
        """`best`, followed by the brightness."""
        return np.append(self.best, self.brightness)


def best_fit(
    curves: Curves,
    mean: ArrayLike,
    covariance: ArrayLike,
    level: float = 0.95,
    *,
    alike: bool = False,
    model: SceneModel = PAIR,
) -> BestFit:
    """Return the maximum-likelihood scene for the fractions `mean` (modes,) with the total `covariance`.

    The intervals are those of `intervals`, but the profile is traced only where the likelihood is not
    Gaussian. Where the mirror scene (−d, c, 1 − p) fits about as well, the result is flagged `SIGN_UNKNOWN`
    and given with d ≥ 0. For sources that are `alike`, so is any result whose interval of d includes both
    signs.
    """
    fit = _Fit(curves, model, mean, covariance, level)
    found, best, widening = fit.found, fit.point[:-1], fit.inflation**0.5
    rivals = found.minima[1:][found.losses[1:] <= fit.loss + fit.inflation * RIVAL_MARGIN]
    mirrors = are_mirrors(model, rivals, fit.point[None], widening * found.crb)
    flags = [Flag.RIVAL_MINIMUM] * (not mirrors.all()) + [Flag.POOR_FIT] * (fit.inflation > 1)
    flags += [flag for flag in found.flags if flag in (Flag.EDGE, Flag.UNDETERMINED)]
    signed = not model.is_symmetric(curves) and "d" not in model.known
    half = None if len(rivals) or {*flags} - {Flag.POOR_FIT} else fit.linear_half_widths()
    if half is not None and not (alike and signed and half[0] > abs(best[0])):
        low, high, determined = best - half, best + half, 2 * half <= _widest(model)
    else:
        region = fit.region()
        if mirrors.any() or (alike and signed and region.values[:, 0].min() < 0 < region.values[:, 0].max()):
            region = region._replace(values=model.canonical(region.values))
            best, flags = model.canonical(best), [*flags, Flag.SIGN_UNKNOWN]
        low, high, determined = (np.array(each) for each in zip(*region.intervals(model), strict=True))
        low, high = np.minimum(low, best), np.maximum(high, best)
    flags += [Flag.CONTRADICTED] * (fit.inflation > 1 and bool(model.known))
    return BestFit(best, low, high, determined, fit.loss, tuple(flags), widening, float(fit.point[-1]))


def intervals(
    curves: Curves, mean: ArrayLike, covariance: ArrayLike, level: float = 0.95, *, known: Any = None
) -> Intervals:
    """Return the intervals at confidence `level` from a scene's mean fractions, (modes,).

    `covariance` (modes, modes) is the total covariance of that mean, not that of one bin. `known` is as in
    `estimate`. Where it leaves the sign of d open, the interval is that of |d|.
    """
    model = PAIR.knowing(known)
    fit = _Fit(curves, model, mean, covariance, level)
    region = fit.region()
    if Flag.SIGN_UNKNOWN in fit.found.flags:
        region = region._replace(values=model.canonical(region.values))
    d, c, p = region.intervals(model)
    return Intervals(d, c, p, fit.loss, fit.inflation**0.5)


class _Region(NamedTuple):
    """Points that outline the scenes whose loss is within the critical rise of the best."""

    values: Floats
    """(points, k)"""
    rivals: bool
    cut_off: bool
    """Whether the end of the calibration cuts it off, so that it may go on beyond."""

    def intervals(self, model: SceneModel) -> list[Interval]:
        return [
            _interval(self.values[:, n], widest, self.rivals, self.cut_off and n in model.fitted)
            for n, widest in enumerate(_widest(model))
        ]


class _Fit:
    """The fit of a scene's mean, and the limit on the loss that bounds its confidence region."""

    def __init__(
        self, curves: Curves, model: SceneModel, mean: ArrayLike, covariance: ArrayLike, level: float
    ) -> None:
        if not 0 < level < 1:
            raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
        self.y, self.white = as_one_bin(curves, mean), whitener(curves, covariance)
        self.problem = Problem(curves, model, Gaussian(self.white))
        found = self.found = estimate_model(curves, model, self.y, covariance)
        self.point, self.loss = found.minima[0], float(found.losses[0])
        if (
            model.is_the_papers and found.loss[0] <= self.loss
        ):  # The search of one bin may end a little lower.
            self.point, self.loss = np.append(found.values[0], 1.0), float(found.loss[0])
        freedom = len(self.y) - model.unknowns
        misfit = (freedom or model.known) and self.loss > misfit_limit(freedom)
        self.inflation = self.loss / max(freedom, 1) if misfit else 1.0
        """The misfit's factor on variances."""
        self.critical_rise = self.inflation * float(chdtri(1, 1 - level))
        """The loss at the end of an interval less that at the minimum."""

    def linear_half_widths(self) -> Floats | None:
        """Return the half-widths from the Fisher matrix, or None if the loss is not parabolic that far."""
        problem, model = self.problem, self.problem.model
        gain = problem.gain(self.point[None], self.y[None])[0]
        spread = self.critical_rise * gain[:-1] @ gain.T
        half = np.sqrt(np.diag(spread))
        steps = spread[half > 0] / half[half > 0, None]
        ends = self.point + np.vstack([steps, -steps])
        positions, shares = model.sources(ends[:, :-1])
        if (self._clearance(positions) < 0).any() or (shares < 0).any():
            return None
        rise = (problem.compare(ends, self.y[None])[0] - self.loss) / self.critical_rise
        folded = problem.is_symmetric and (model.canonical(ends[:, :-1]) != ends[:, :-1]).any()
        return None if folded or (rise < 1 / NEARLY_LINEAR).any() or (rise > NEARLY_LINEAR).any() else half

    def region(self) -> _Region:
        """Return the confidence region."""
        found, model, limit = self.found, self.problem.model, self.loss + self.critical_rise
        minima = found.minima[found.losses <= limit]
        if model.is_the_papers:
            values = self._outline_of_pair(model.sources(np.vstack([minima[:, :-1], found.values]))[0], limit)
        else:
            values = outline(self.problem, self.y, minima, found.crb * self.critical_rise**0.5, limit)
        positions = model.sources(values)[0]
        cut_off = ((self._clearance(positions) < 2e-9) & (np.ptp(positions, axis=0) > 0)).any()
        values = model.canonical(values) if self.problem.is_symmetric else values
        return _Region(values, len(minima) > 1, bool(cut_off))

    def _clearance(self, positions: Floats) -> Floats:
        """Return how far inside its calibrated range each source is, in w0, with a margin for rounding."""
        curves = self.problem.curves
        low, high = np.array([curves.sources[each].range for each in self.problem.model.responses]).T
        return np.asarray(np.minimum(positions - low, high - positions) + 1e-9)

    def _outline_of_pair(self, seeds: Floats, limit: float) -> Floats:
        curves, y, white, crb = self.problem.curves, self.y, self.white, self.found.crb
        half_width = min((crb[1] + crb[0] / 2) * self.critical_rise**0.5, 1.0)
        x1, x2 = np.hstack(
            [seeds.T, *(_trace(curves, y, white, held, seeds, half_width, limit) for held in (0, 1))]
        )
        floor, centre, stiffness = loss_in_p(curves, y, white, x1, x2)
        inside = floor + stiffness * (np.clip(centre, 0, 1) - centre) ** 2 <= limit
        p_half_width = np.sqrt((limit - floor[inside]) / stiffness[inside])
        x1, x2, p = x1[inside], x2[inside], np.clip(centre[inside] + [-p_half_width, p_half_width], 0, 1)
        return np.column_stack([np.tile(x2 - x1, 2), np.tile(x1 + x2, 2) / 2, p.ravel()])


def _widest(model: SceneModel) -> Floats:
    return np.array([WIDEST_LENGTH if each.unit else WIDEST_SHARE for each in model.parameters])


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
