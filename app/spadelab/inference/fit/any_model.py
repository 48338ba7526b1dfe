"""The maximum-likelihood estimate of any scene model, for every time bin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import counted, listed
from spadelab.inference.fit.estimator import (
    POOR_BIN_LOSS,
    RIVAL_MARGIN,
    RIVAL_RATIO,
    SAME_ANSWER,
    UNIFORM_SIGMA,
    Estimate,
    Minimum,
    estimate_pair,
    misfit_limit,
)
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.minimise import Rows
from spadelab.inference.fit.model_search import Problem, distinct
from spadelab.inference.parallel import in_pieces
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.dispersion import Fitted, overdispersed
from spadelab.inference.responses.likelihoods import Gaussian, Likelihood, Poisson
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import as_samples, require_bins, require_finite, whitener

# A longer scene is shared among the cores.
BINS_PER_PIECE = 2000
# A bound beyond this, in w0 or as a share, comes from rounding alone and stands for infinity.
_NO_BOUND = 1e4
# Deviances of a few counts exceed χ² by up to a fifth, so many bins must exceed it by more to mean anything.
_MEAN_MISFIT = 2.0

Flagged = dict[Flag, NDArray[np.bool_]]


@dataclass(frozen=True, eq=False)
class ModelEstimate:
    """The result of `estimate_model`: as `Estimate`, with the k parameters of any model in one array."""

    values: Floats
    """(bins, k)"""
    loss: Floats
    covariance: Floats
    crb: Floats
    """(k,). It is 0 for a fixed parameter."""
    flags: tuple[Flag, ...]
    minima: Floats
    """(minima, k + 1): the best minimum for the scene's mean and its rivals, each with its brightness."""
    losses: Floats
    """The loss at each of `minima`."""

    @classmethod
    def of_pair(cls, found: Estimate) -> "ModelEstimate":
        """Return the same numbers as the paper's estimate has."""
        minima = np.array(found.minima)
        losses, minima[:, 3] = minima[:, 3].copy(), 1.0
        values = np.array([found.d, found.c, found.p]).T
        return cls(values, found.loss, found.covariance, found.crb, found.flags, minima, losses)

    def as_pair(self, model: SceneModel) -> Estimate:
        """Return the inverse of `of_pair`."""
        minima = tuple(map(Minimum._make, np.column_stack([self.minima[:, :3], self.losses]).tolist()))
        d, c, p = np.ascontiguousarray(self.values.T)
        return Estimate(d, c, p, self.loss, self.covariance, self.crb, self.flags, minima, model.known)


class BinFits(NamedTuple):
    """Each bin's own fit: its point (bins, k + 1), its loss, and its Cramér-Rao bounds."""

    points: Floats
    loss: Floats
    covariance: Floats
    """(bins, k, k): the inverse of the Fisher matrix."""
    flagged: Flagged


def estimate(
    calibration: Curves,
    y: ArrayLike,
    modes: Sequence[str] | None = None,
    covariance: ArrayLike | None = None,
    *,
    known: Any = None,
) -> Estimate:
    """Find the global minimum of (y − μ)ᵀ Γ⁻¹ (y − μ) for each row of `y`, the fractions of one scene.

    `y` is (bins, modes). Its columns are `modes`, by default the calibration's. Γ is `covariance`, by default
    the sample covariance of `y`. `known` gives any of d, c and p a value, or a value and its standard
    uncertainty, as in {"c": 0.0, "p": (0.5, 0.01)}.
    """
    curves = calibration if modes is None else calibration.select(modes)
    if (model := PAIR.knowing(known)).known:
        return estimate_model(curves, model, y, covariance).as_pair(model)
    return estimate_pair(curves, y, covariance)


def estimate_model(
    curves: Curves,
    model: SceneModel,
    y: ArrayLike,
    covariance: ArrayLike | None = None,
    near: Floats | None = None,
) -> ModelEstimate:
    """Fit `model` to each row of the fractions `y`, as `estimate` fits a pair. The flags judge their mean.

    With known parameters, a bin stays in the minimum of the mean, or in that of the values `near` if more
    data have given those, unless it clearly differs.
    """
    if model.is_the_papers:
        return ModelEstimate.of_pair(estimate_pair(curves, y, covariance))
    require_enough_modes(curves.modes, model)
    samples = as_samples(curves, y)
    require_finite(curves, samples)
    if covariance is None:
        require_bins(samples)
        covariance = np.atleast_2d(np.cov(samples.T))
    problem = Problem(curves, model, Gaussian(whitener(curves, covariance)))
    mean = samples.mean(axis=0, keepdims=True)
    found = problem.search(mean)
    order = found.loss.argsort()
    points, losses = _reported(problem, found.theta[order]), found.loss[order]
    crb = bounds_from(_covariance(problem, points[:1], mean))
    kept = distinct(points[:, :-1])
    kept = kept[(kept == 0) | _are_rivals(points[kept], losses[kept], points[:1], losses[:1], crb)]
    mirrors = are_mirrors(model, points[kept], points[:1], crb)
    flagged = {
        Flag.RIVAL_MINIMUM: not mirrors[1:].all(),
        Flag.POOR_FIT: (poor := losses[0] > misfit_limit(len(curves.modes) - model.unknowns)),
        Flag.CONTRADICTED: poor and bool(model.known),
        **{flag: bool(mask[0]) for flag, mask in _limits_reached(problem, points[:1], crb).items()},
        Flag.SIGN_UNKNOWN: mirrors[1:].any(),
    }

    def fit(bins: slice) -> Floats:
        each = problem.search(y := samples[bins])
        theta, loss = each.theta[each.best], each.loss[each.best]
        if model.known:
            # Known parameters leave mirror images and exchanged sources that fit almost equally well. Noise
            # would send single bins there, so a bin stays with the mean's minimum unless it clearly differs.
            start = points[:1] if near is None else np.append(near, points[0, -1])[None]
            starts = np.tile(problem.box.free(start), (len(y), 1, 1))
            free, local = (each[:, 0] for each in problem.descend(y, starts))
            stays = local <= loss + RIVAL_MARGIN
            theta, loss = (
                np.where(stays[:, None], problem.box.points(free)[0], theta),
                np.where(stays, local, loss),
            )
        return np.column_stack([_reported(problem, theta)[:, :-1], loss])

    fits = np.append(points[0, :-1], losses[0])[None]
    if len(samples) > 1 or near is not None:
        fits = np.vstack(in_pieces(fit, len(samples), BINS_PER_PIECE))
    values = model.canonical(fits[:, :-1]) if flagged[Flag.SIGN_UNKNOWN] else fits[:, :-1]
    flags = tuple(flag for flag, holds in flagged.items() if holds)
    noise = np.array(covariance, dtype=float)
    return ModelEstimate(values, fits[:, -1], noise, crb[0], flags, points[kept], losses[kept])


def fit_each_bin(problem: Problem, data: Floats) -> BinFits:
    """Fit each row of `data` (bins, modes) as a scene of its own, with flags of its own."""
    model, freedom = problem.model, data.shape[1] - problem.model.unknowns

    def fit(bins: slice) -> tuple[NDArray[Any], ...]:
        found = problem.search(data[bins])
        every = _reported(problem, found.theta)
        points, loss = every[found.best], found.loss[found.best]
        crb = bounds_from(covariance := _covariance(problem, points, data[bins]))
        rivals = _are_rivals(every, found.loss, points[found.bins], loss[found.bins], crb[found.bins])
        mirrors = are_mirrors(model, every, points[found.bins], crb[found.bins])
        counts = (np.bincount(found.bins, rivals & each, len(points)) for each in (~mirrors, mirrors))
        return points, loss, covariance, *counts

    points, loss, covariance, rivals, mirrors = map(
        np.concatenate, zip(*in_pieces(fit, len(data), BINS_PER_PIECE), strict=True)
    )
    points[mirrors > 0, :-1] = model.canonical(points[mirrors > 0, :-1])
    poor = loss > POOR_BIN_LOSS
    # A known value that is a little wrong shows only in all the bins together.
    expected = max(freedom, 1) * len(loss)
    overall = loss.sum() > max(misfit_limit(expected), _MEAN_MISFIT * expected)
    flagged = {
        Flag.RIVAL_MINIMUM: rivals > 0,
        Flag.POOR_FIT: poor,
        Flag.CONTRADICTED: (poor | overall) & bool(model.known),
        **_limits_reached(problem, points, bounds_from(covariance)),
        Flag.SIGN_UNKNOWN: mirrors > 0,
    }

    def fitted(bins: Rows) -> tuple[Floats, Floats]:
        signal, jacobian = problem.signal(points[bins])
        return signal, jacobian @ problem.free_directions

    flagged |= scatter_flag(problem.noise, data, model.free_brightness, fitted)
    return BinFits(points, loss, covariance, {flag: mask for flag, mask in flagged.items() if mask.any()})


def scatter_flag(noise: Likelihood, data: Floats, free_brightness: bool, fitted: Fitted) -> Flagged:
    """Return the flag of every bin if `data` are counts that are `overdispersed`, or else no flag."""
    if isinstance(noise, Poisson) and overdispersed(noise, data, free_brightness, fitted):
        return {Flag.OVERDISPERSED: np.ones(len(data), dtype=bool)}
    return {}


def require_enough_modes(modes: tuple[str, ...], model: SceneModel) -> None:
    """Raise InputError if the modes are too few for the model, and say what would be enough."""
    if (missing := model.unknowns - len(modes)) <= 0:
        return
    # Those that a lab is likeliest to know come first.
    free = [name for name in (*model.names[1:], model.names[0]) if name not in model.known]
    example = f", such as {listed(free[:missing])}" if missing < len(free) else ""
    brightness = ", the flux among them" * model.free_brightness
    raise InputError(
        f"Too few modes: {len(modes)} ({', '.join(modes)}) cannot fix the {model.unknowns} unknowns of "
        f"{model.words}{brightness}. Use at least {model.unknowns} modes, or give "
        f"{counted(missing, 'more known parameter')}{example}."
    )


def bounds_from(covariance: Floats) -> Floats:
    """Return the standard deviations (..., k) of covariances (..., k, k), infinite where nothing is known."""
    sigma = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    return np.where(sigma < _NO_BOUND, sigma, np.inf)


def bound_at(curves: Curves, model: SceneModel, point: Floats, covariance: Floats) -> Floats:
    """Return the Cramér-Rao bounds (k,) at a `point` (k + 1,) with its brightness, for Γ = `covariance`."""
    problem = Problem(curves, model, Gaussian(whitener(curves, covariance)))
    return np.asarray(bounds_from(_covariance(problem, point[None], problem.signal(point[None])[0]))[0])


def are_mirrors(model: SceneModel, points: Floats, best: Floats, sigma: Floats) -> NDArray[np.bool_]:
    """Return whether each point is the mirror image of `best`, within its standard deviations `sigma`."""
    # The sources differ a little, so a mirror minimum lies within the errors of the exact mirror image.
    near = np.maximum(SAME_ANSWER, np.sqrt(RIVAL_MARGIN) * sigma)
    images = model.mirrored(values := points[:, :-1])
    flipped = (images[:, 0] != values[:, 0]) & (values[:, 0] * best[:, 0] < 0)
    return np.asarray(flipped & (np.abs(images - best[:, :-1]) <= near).all(axis=1))


def _reported(problem: Problem, points: Floats) -> Floats:
    if not problem.is_symmetric:
        return points
    return np.hstack([problem.model.canonical(points[:, :-1]), points[:, -1:]])


def _covariance(problem: Problem, points: Floats, data: Floats) -> Floats:
    gain = problem.gain(points, data)[:, :-1]
    return np.asarray(gain @ gain.mT)


def _are_rivals(points: Floats, loss: Floats, best: Floats, least: Floats, crb: Floats) -> NDArray[np.bool_]:
    """Return whether each minimum fits about as well as the best, and lies outside its error bar."""
    apart = np.abs(points - best)[:, :-1] > np.maximum(2 * crb, SAME_ANSWER)
    return np.asarray(apart.any(axis=1) & (loss <= RIVAL_RATIO * least + RIVAL_MARGIN))


def _limits_reached(problem: Problem, points: Floats, crb: Floats) -> Flagged:
    model, values = problem.model, points[:, :-1]
    low, high = np.array([problem.curves.sources[response].range for response in model.responses]).T
    positions, shares = model.sources(values)[0], values[:, model.count :]
    movable = (model.positions_from_lengths @ model.free_directions[: model.count]).any(axis=1)
    edge = movable & (np.minimum(positions - low, high - positions) < 1e-9)
    widest = np.minimum(np.minimum(shares, 1 - shares), UNIFORM_SIGMA)
    vague = crb > np.hstack([np.broadcast_to(UNIFORM_SIGMA * (high - low), positions.shape), widest])
    unknown = [name not in model.known for name in model.names]
    return {Flag.EDGE: edge.any(axis=1), Flag.UNDETERMINED: (vague & unknown).any(axis=1)}
