"""The paper's maximum-likelihood estimate of d, c and p, for every time bin of a scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.inference.fit.flags import Flag
from spadelab.inference.parallel import in_pieces
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import (
    as_covariance,
    as_samples,
    require_bins,
    require_finite,
    require_modes,
    singular_noise,
)

# Ordinary drift leaves the scene's mean with a loss of 10 to 200. This is a misfit of 20 σ of one bin.
POOR_FIT_LOSS = 400.0
# The misfit may as well have favoured the wrong minimum, so a rival's loss is judged against it.
RIVAL_RATIO = 3.0
RIVAL_MARGIN = 9.0
# A minimum this many σ further from the mean than the best one is out of any bin's reach.
BIN_REACH = 10.0
# Minima closer than this, in w0 or in p, are the same answer.
SAME_ANSWER = 0.01
# A blind guess has this standard deviation, as a share of the range.
EVEN_GUESS = 12**-0.5
# A longer scene is shared among the cores.
BINS_PER_PIECE = 25_000


class Minimum(NamedTuple):
    d: float
    c: float
    p: float
    loss: float


@dataclass(slots=True, eq=False)
class Estimate:
    d: Floats
    c: Floats
    p: Floats
    loss: Floats
    covariance: Floats
    """Γ, the covariance of one bin."""
    crb: Floats
    """σ_d, σ_c and σ_p of one bin at the best minimum; infinite where the data say nothing."""
    flags: tuple[Flag, ...]
    minima: tuple[Minimum, ...]
    """The best minimum for the scene's mean, then its rivals."""


def estimate(
    calibration: Curves, y: ArrayLike, modes: Sequence[str] | None = None, covariance: ArrayLike | None = None
) -> Estimate:
    """Find the global minimum of (y − μ)ᵀ Γ⁻¹ (y − μ) for each row of `y`, the fractions of one scene.

    The columns of `y` are `modes`, by default the calibration's. Γ is `covariance`, by default that of `y`.
    """
    curves = calibration if modes is None else calibration.select(modes)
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
    """A rival fits the mean about as well as the best minimum, or has drawn some of the `bins` to itself."""
    best = Minimum(*found[0][:4])
    minima = [best]
    limit = RIVAL_RATIO * best.loss + RIVAL_MARGIN
    for row in found[1:]:
        rival = Minimum(*row[:4])
        if rival.loss > limit and rival.loss**0.5 > best.loss**0.5 + BIN_REACH:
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
    if loss > POOR_FIT_LOSS:
        flags.append(Flag.POOR_FIT)
    if clearance < min(sigma_c + sigma_d / 2, SAME_ANSWER) + 1e-9:
        flags.append(Flag.EDGE)
    if sigma_p > min(p, 1 - p, EVEN_GUESS) or sigma_d > (high1 - low1) * EVEN_GUESS:
        flags.append(Flag.UNDETERMINED)
    return tuple(flags)
