"""Maximum likelihood beyond the paper: one source or many, and photon counts as well as fractions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import (
    BINS_PER_PIECE,
    Flagged,
    bounds_from,
    fit_each_bin,
    require_enough_modes,
    scatter_flag,
)
from spadelab.inference.fit.estimator import (
    POOR_BIN_LOSS,
    RIVAL_MARGIN,
    RIVAL_RATIO,
    SAME_ANSWER,
    UNIFORM_SIGMA,
)
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.mixture_search import Minima, search_mixture
from spadelab.inference.fit.model_search import Problem
from spadelab.inference.parallel import in_pieces
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.curves import Curves, scene_jacobian
from spadelab.inference.responses.fisher import column_bounds
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.likelihoods import Gaussian, Likelihood, Poisson
from spadelab.inference.responses.mixture import Mixture
from spadelab.inference.responses.scene_models import SceneModel, model_with
from spadelab.inference.responses.validation import (
    as_samples,
    require_bins,
    require_finite,
    require_modes,
    whitener,
)

# A fit that finds fewer photons than this has found none. It is a chosen value, far below one photon.
NO_LIGHT = 1e-3

_FLAGS = (Flag.RIVAL_MINIMUM, Flag.POOR_FIT, Flag.EDGE, Flag.UNDETERMINED)


class Pair(NamedTuple):
    """Two sources as d and c, in w0, and p, each (bins,). `crb` (bins, 3) holds σ_d, σ_c and σ_p."""

    d: Floats
    c: Floats
    p: Floats
    crb: Floats


@dataclass(frozen=True, eq=False)
class SceneEstimate:
    """The result of `estimate_scene`.

    `positions` in w0, `weights` and their Cramér-Rao bounds are (bins, sources). `photons` and `loss` are
    (bins,).
    """

    positions: Floats
    weights: Floats
    position_crb: Floats
    weight_crb: Floats
    photons: Floats | None
    """The photons that entered the bench, as given or as fitted; None for Gaussian noise."""
    loss: Floats
    flagged: Flagged
    """For each flag that is raised, a mask (bins,) of the bins that have it."""
    pair: Pair | None
    """The same estimates as d, c and p. None unless there are two sources."""
    known: Known = field(default_factory=Known)
    """The parameters that were assumed, and not estimated."""

    @property
    def flags(self) -> tuple[Flag, ...]:
        """The flags that at least one bin has."""
        return tuple(self.flagged)


def estimate_scene(
    calibration: Curves,
    y: ArrayLike,
    sources: int = 2,
    likelihood: str = "gaussian",
    *,
    modes: Sequence[str] | None = None,
    covariance: ArrayLike | None = None,
    photons: float | None = None,
    background: ArrayLike = 0.0,
    responses: Sequence[int] | None = None,
    known: Any = None,
    detectors: Detectors = None,
    bin_s: float | None = None,
) -> SceneEstimate:
    """Estimate each source's position and weight in each row of `y` (bins, modes), with Cramér-Rao bounds.

    "gaussian" takes fractions, with `covariance` as in `estimate`. "poisson" takes counts with the mean
    photons·μ + background, and fits the photon number in each bin unless it is given. `responses` says which
    calibrated source, 0 or 1, each source behaves like. A bin in which no light is found gets NaN.

    `detectors` is a `CountingDetector`, or one for each mode, and needs the length `bin_s` of a bin in
    seconds. The counts are then raw, and photons·μ + background is what arrives before any is lost.

    `known` is as in `estimate`. One source has the parameter x, two have d, c and p, and three have x1, x2,
    x3, p1, p2 and p3.
    """
    curves = calibration if modes is None else calibration.select(modes)
    if sources < 1:
        raise InputError(f"A scene has at least one source, not {sources}.")
    require_likelihood(likelihood, photons, background, covariance, detectors)
    counters = Counters.checked(curves.modes, detectors, bin_s)
    fit_photons = likelihood == "poisson" and photons is None
    model = None
    if known := Known.of(known):
        model = replace(model_with(sources).knowing(known), free_brightness=fit_photons)
        require_enough_modes(curves.modes, model)
    else:
        require_modes(curves, unknowns=2 * sources - 1 + fit_photons)
    mixture = Mixture(curves, _responses(curves, sources, responses), fit_photons)
    data = as_samples(curves, y)
    require_finite(curves, data)
    counted = likelihood == "poisson"
    noise = (
        Poisson.checked(curves, data, photons, background, counters)
        if counted
        else _gaussian(curves, data, covariance)
    )
    if model is None:
        found, flagged = _all_unknown(mixture, noise, data)
    else:
        found, flagged = _with_known(curves, replace(model, responses=mixture.responses), noise, data)
    x, p, position_crb, weight_crb, pair_crb, brightness, loss = found
    found_photons = noise.photons * brightness if isinstance(noise, Poisson) else None
    if fit_photons and found_photons is not None:
        dark = found_photons < NO_LIGHT
        x[dark] = p[dark] = np.nan
    pair = Pair(x[:, 1] - x[:, 0], x.mean(axis=1), p[:, 0], pair_crb) if sources == 2 else None
    return SceneEstimate(x, p, position_crb, weight_crb, found_photons, loss, flagged, pair, known)


def _all_unknown(mixture: Mixture, noise: Likelihood, data: Floats) -> tuple[list[Floats], Flagged]:
    """Return the arrays of `_estimate` for all bins, and the flags."""
    pieces = in_pieces(lambda bins: _estimate(mixture, noise, data[bins]), len(data), BINS_PER_PIECE)
    *found, theta, raised = map(np.concatenate, zip(*pieces, strict=True))
    flagged = {flag: holds for flag, holds in zip(_FLAGS, raised.T, strict=True) if holds.any()}
    return found, flagged | scatter_flag(
        noise, data, mixture.free_brightness, lambda bins: mixture.signal(theta[bins])
    )


def _with_known(
    curves: Curves, model: SceneModel, noise: Likelihood, data: Floats
) -> tuple[list[Floats], Flagged]:
    """Return the arrays of `_estimate` for a model with known parameters, and the flags."""
    points, loss, covariance, flagged = fit_each_bin(Problem(curves, model, noise), data)
    size = len(model.parameters)
    linear_maps = (each[1:] - each[0] for each in model.sources(np.eye(size + 1, size, -1)))
    bounds = [bounds_from(each.T @ covariance @ each) for each in (*linear_maps, np.eye(size))]
    return [*model.sources(points[:, :-1].copy()), *bounds, points[:, -1], loss], flagged


def require_likelihood(
    likelihood: str,
    photons: float | None,
    background: ArrayLike,
    covariance: ArrayLike | None = None,
    detectors: Detectors = None,
) -> None:
    """Raise InputError for an unknown likelihood, or for an argument that belongs to the other one."""
    if likelihood not in ("gaussian", "poisson"):
        raise InputError(f"The likelihood is 'gaussian' or 'poisson', not {likelihood!r}.")
    if likelihood == "gaussian" and (photons is not None or np.any(background)):
        raise InputError("A photon number and a background belong to the Poisson likelihood. Choose that.")
    if likelihood == "gaussian" and detectors is not None:
        raise InputError("Counting detectors belong to the Poisson likelihood. Choose that, and give counts.")
    if likelihood == "poisson" and covariance is not None:
        raise InputError("Photon counts have their own variance. Leave the covariance out.")


def _responses(curves: Curves, sources: int, responses: Sequence[int] | None) -> tuple[int, ...]:
    if responses is not None and (len(responses) != sources or not set(responses) <= {0, 1}):
        raise InputError(f"Give {sources} responses, each the calibration's first source or its second.")
    if curves.identical:
        return (0,) * sources
    if responses is None and sources != 2:
        raise InputError(
            f"The calibration has two different sources and the scene has {sources}. Say which of the two "
            "each source behaves like (responses), or give the calibration of one source."
        )
    return (0, 1) if responses is None else tuple(responses)


def _gaussian(curves: Curves, data: Floats, covariance: ArrayLike | None) -> Gaussian:
    if covariance is None:
        require_bins(data)
        covariance = np.atleast_2d(np.cov(data.T))
    return Gaussian(whitener(curves, covariance))


def _estimate(mixture: Mixture, noise: Likelihood, data: Floats) -> tuple[NDArray[Any], ...]:
    found = search_mixture(mixture, noise, data)
    theta = found.theta[found.best]
    positions, weights = mixture.in_order(theta)
    brightness = mixture.split(theta)[2][:, 0]
    position_crb, weight_crb, pair_crb = _bounds(
        *_sensitivities(mixture, noise, positions, weights, brightness)
    )
    loss = found.loss[found.best]
    lower, upper = (side[: len(mixture.responses)] for side in mixture.box)
    vague = (position_crb > UNIFORM_SIGMA * (upper - lower)) | (
        weight_crb > np.minimum(weights, UNIFORM_SIGMA)
    )
    raised = [
        _has_rival(mixture, found, np.hstack([positions, weights]), np.hstack([position_crb, weight_crb])),
        loss > POOR_BIN_LOSS,
        ((positions <= lower) | (positions >= upper)).any(axis=1),
        vague.any(axis=1),
    ]
    return (
        positions,
        weights,
        position_crb,
        weight_crb,
        pair_crb,
        brightness,
        loss,
        theta,
        np.column_stack(raised),
    )


def _sensitivities(
    mixture: Mixture, noise: Likelihood, positions: Floats, weights: Floats, brightness: Floats
) -> list[Floats]:
    """Return whitened derivatives (columns, modes, bins) by position, weight and a free brightness."""
    values, slopes = (np.array([each.T for each in part]) for part in mixture.parts(positions))
    shares = weights.T[:, None]
    mixed = np.sum(values * shares, axis=0, keepdims=True)
    columns = [brightness * shares * slopes, brightness * values, mixed[: mixture.free_brightness]]
    whitened = noise.whiten((brightness * mixed[0]).T, np.concatenate(columns))
    return np.split(whitened, [len(values), 2 * len(values)])


def _bounds(by_position: Floats, by_weight: Floats, by_brightness: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each bin's bounds on the positions, on the weights, and for two sources on d, c and p."""
    sources, _, bins = by_position.shape

    def columns(by_place: Floats, dependent: int) -> Floats:
        """Return the derivatives. The `dependent` weight is 1 minus the others, so it has no column."""
        return np.concatenate(
            [by_place, np.delete(by_weight - by_weight[dependent], dependent, 0), by_brightness]
        )

    sigma = column_bounds(columns(by_position, -1), range(2 * sources - 1))
    last, pair = np.zeros((1, bins)), np.empty((0, bins))
    if sources == 2:
        by_d_and_c = np.moveaxis(scene_jacobian(by_position[0], by_position[1], by_weight[0])[..., :2], -1, 0)
        last = sigma[2:]
        pair = np.vstack([column_bounds(columns(by_d_and_c, -1), range(2)), last])
    elif sources > 2:
        last = column_bounds(columns(by_position, 0), [2 * sources - 2])
    return sigma[:sources].T, np.vstack([sigma[sources:], last]).T, pair.T


def _has_rival(mixture: Mixture, found: Minima, scenes: Floats, crb: Floats) -> NDArray[np.bool_]:
    least, best = found.loss[found.best][found.bins], found.theta[found.best][found.bins]
    # Most descents end at the best minimum itself, and need no closer look.
    elsewhere = np.abs(found.theta - best) @ np.ones(best.shape[1]) > SAME_ANSWER / 2
    close = np.flatnonzero(elsewhere & (found.loss <= RIVAL_RATIO * least + RIVAL_MARGIN))
    bins = found.bins[close]
    # A minimum inside the error bar is no rival.
    apart = np.abs(np.hstack(mixture.in_order(found.theta[close])) - scenes[bins])
    rivalled = np.zeros(len(scenes), dtype=bool)
    rivalled[bins[(apart > np.maximum(2 * crb[bins], SAME_ANSWER)).any(axis=1)]] = True
    return rivalled
