"""The paper's maximum-likelihood estimate of d, c and p, for every time bin of a scene."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from spadelab.arrays import Floats
from spadelab.inference.fit.flags import Flag
from spadelab.inference.parallel import in_pieces
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.validation import (
    as_covariance,
    as_samples,
    require_bins,
    require_finite,
    require_modes,
    singular_noise,
)

# The thresholds here are chosen values. A loss with a p-value below this is flagged as a poor fit.
MISFIT_CHANCE = 1e-3
# The same for a bin that is judged alone, which among millions must not be flagged by chance: (6 σ)².
POOR_BIN_LOSS = 36.0
# The same for the bins of a run, whose drift is judged by the fit of the mean: (20 σ)². Ordinary drift
# leaves a loss of 10 to 200.
POOR_FIT_LOSS = 400.0
# Another minimum is a rival if its loss is below RIVAL_RATIO × the best + RIVAL_MARGIN, which is (3 σ)². The
# limit grows with the best loss because a misfit may as well have favoured the wrong minimum.
RIVAL_RATIO = 3.0
RIVAL_MARGIN = 9.0
# No bin falls into a minimum that is this many σ further from the mean than the best one.
RIVAL_SIGMAS = 10.0
# Minima closer than this, in w0 or in p, are the same answer.
SAME_ANSWER = 0.01
# The standard deviation of a uniform distribution, as a share of its range: the error of a blind guess.
UNIFORM_SIGMA = 12**-0.5
# A longer scene is shared among the cores.
BINS_PER_PIECE = 25_000


class Minimum(NamedTuple):
    """A local minimum of the loss of a scene's mean fractions. d and c are in w0."""

    d: float
    c: float
    p: float
    loss: float


@dataclass(slots=True, eq=False)
class Estimate:
    """The result of `estimate`. `d` and `c`, in w0, `p` and `loss` are each (bins,)."""

    d: Floats
    c: Floats
    p: Floats
    loss: Floats
    covariance: Floats
    """Γ (modes, modes), the covariance of the fractions of one bin."""
    crb: Floats
    """The Cramér-Rao bounds σ_d, σ_c and σ_p of one bin at the best minimum; infinite if undetermined."""
    flags: tuple[Flag, ...]
    minima: tuple[Minimum, ...]
    """The best minimum for the scene's mean, then its rivals."""
    known: Known = field(default_factory=Known)
    """The parameters that were assumed, and not estimated."""


def estimate_pair(curves: Curves, y: ArrayLike, covariance: ArrayLike | None = None) -> Estimate:
    """Return what `spadelab.estimate` does with nothing known, by the compiled search."""
    require_modes(curves, unknowns=3)
    samples = as_samples(curves, y)
    noise = np.empty((samples.shape[1],) * 2) if covariance is None else as_covariance(curves, covariance)
    if covariance is None:
        require_bins(samples)
    if len(samples) <= BINS_PER_PIECE:
        out, found = _search(curves, samples, noise, measure=covariance is None)
    else:
        require_finite(curves, samples)
        noise = np.cov(samples.T) if covariance is None else noise
        found = _search(curves, samples.mean(axis=0, keepdims=True), noise)[1]
        out = np.hstack(
            in_pieces(lambda bins: _search(curves, samples[bins], noise)[0], len(samples), BINS_PER_PIECE)
        )
    minima = _competing(found.tolist(), out[:3])
    crb = found[0, 4:]
    return Estimate(out[0], out[1], out[2], out[3], noise, crb, _flags(curves, minima, crb), minima)


def misfit_limit(freedom: int) -> float:
    """Return the loss that marks a poor fit. A fit without freedom has a loss only where it meets a limit."""
    return float(chdtri(max(freedom, 1), MISFIT_CHANCE))


def _search(curves: Curves, samples: Floats, noise: Floats, measure: bool = False) -> tuple[Floats, Floats]:
    from spadelab.inference.kernels.search import NOT_FINITE, SINGULAR, search  # numba is slow to import.

    out = np.empty((4, len(samples)))
    status, found = search(*curves.packed, curves.identical, samples, noise, measure, out)
    if status == NOT_FINITE:
        require_finite(curves, samples)
    if status in (NOT_FINITE, SINGULAR):
        raise singular_noise(curves, noise)
    return out, found


def _competing(found: list[list[float]], bins: Floats) -> tuple[Minimum, ...]:
    """Return the best minimum and its rivals, which fit about as well or are nearer to some of the `bins`."""
    best = Minimum(*found[0][:4])
    minima = [best]
    limit = RIVAL_RATIO * best.loss + RIVAL_MARGIN
    for row in found[1:]:
        rival = Minimum(*row[:4])
        if rival.loss > limit and rival.loss**0.5 > best.loss**0.5 + RIVAL_SIGMAS:
            break
        if all(max(abs(rival[i] - known[i]) for i in range(3)) > SAME_ANSWER for known in minima) and (
            rival.loss <= limit or (_distances(bins, rival) < _distances(bins, best)).any()
        ):
            minima.append(rival)
    return tuple(minima)


def _distances(bins: Floats, minimum: Minimum) -> Floats:
    return np.asarray(np.linalg.norm(bins.T - minimum[:3], axis=1))


def _flags(curves: Curves, minima: tuple[Minimum, ...], crb: Floats) -> tuple[Flag, ...]:
    d, c, p, loss = minima[0]
    sigma_d, sigma_c, sigma_p = crb.tolist()
    (low1, high1), (low2, high2) = curves.sources[0].range, curves.sources[1].range
    clearance = min(c - d / 2 - low1, high1 - c + d / 2, c + d / 2 - low2, high2 - c - d / 2)
    flags = []
    if len(minima) > 1:
        flags.append(Flag.RIVAL_MINIMUM)
    if loss > misfit_limit(len(curves.modes) - 3):
        flags.append(Flag.POOR_FIT)
    if clearance < min(sigma_c + sigma_d / 2, SAME_ANSWER) + 1e-9:
        flags.append(Flag.EDGE)
    if sigma_p > min(p, 1 - p, UNIFORM_SIGMA) or sigma_d > (high1 - low1) * UNIFORM_SIGMA:
        flags.append(Flag.UNDETERMINED)
    return tuple(flags)
