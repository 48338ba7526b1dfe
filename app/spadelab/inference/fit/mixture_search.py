"""The global search for any number of sources: where each bin's descents start, and what they find."""

from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.fit.estimator import SAME_ANSWER, estimate_pair
from spadelab.inference.fit.minimise import Rows
from spadelab.inference.responses.likelihoods import Gaussian, Likelihood
from spadelab.inference.responses.mixture import Mixture

# The numbers of starting points are chosen values, which trade speed against the risk of missing a minimum.
SCAN_POINTS = 48
STARTS_FOR_MEAN = 64
MINIMA_OF_MEAN = 4
# Bins get starts of their own too, as the scene may move from one to the next.
STARTS_FOR_BIN = 6


class Minima(NamedTuple):
    """The end points of all descents, sorted by bin. Every bin has at least one.

    `bins` and `loss` are (descents,), and `theta` is (descents, parameters).
    """

    bins: Rows
    theta: Floats
    loss: Floats
    best: Rows
    """For each bin, the index of its descent with the lowest loss."""


def search_mixture(mixture: Mixture, noise: Likelihood, data: Floats) -> Minima:
    """Fit `mixture` to each row of `data` (bins, modes) from several starts, and return all minima."""
    bins, starts = (_dips if len(mixture.responses) == 1 else _starts)(mixture, noise, data)
    if mixture.free_brightness:
        light = np.abs(data) @ np.ones(data.shape[1]) + 1e-100
        starts[:, -1] *= (light / light.mean())[bins]
    theta, loss = _descend(mixture, noise, data, bins, starts)
    least = np.minimum.reduceat(loss, np.flatnonzero(np.diff(bins, prepend=-1)))
    lowest = np.flatnonzero(loss == least[bins])
    return Minima(bins, theta, loss, lowest[np.diff(bins[lowest], prepend=-1) > 0])


def _descend(
    mixture: Mixture, noise: Likelihood, data: Floats, bins: Rows, starts: Floats
) -> tuple[Floats, Floats]:
    from spadelab.inference.kernels.mixture_descent import descend_mixture  # numba is slow to import.

    coefficients, ranges = (array[list(mixture.responses)] for array in mixture.curves.packed)
    points = np.empty((len(starts), starts.shape[1] + 1))
    points[:, :-1] = starts
    for k, (low, high) in enumerate(ranges):
        points[:, k] = np.clip((2 * points[:, k] - low - high) / (high - low), -1, 1)
    descend_mixture(*noise.for_kernel(coefficients, data), bins, points)
    for k, (low, high) in enumerate(ranges):
        points[:, k] = (low * (1 - points[:, k]) + high * (1 + points[:, k])) / 2
    return points[:, :-1], points[:, -1]


def _dips(mixture: Mixture, noise: Likelihood, data: Floats) -> tuple[Rows, Floats]:
    """Return the bins and starts for one source: every local minimum of a scan of the range.

    The deepest is approached from both sides, since a dark mode's null can split it in two.
    """
    source = mixture.curves.sources[mixture.responses[0]]
    places = np.linspace(*source.range, SCAN_POINTS)
    scan = noise.scan(data, source.response(places), mixture.free_brightness)
    falls = scan[1:] < scan[:-1]
    dips = np.ones(scan.shape, dtype=bool)
    dips[1:] = falls
    dips[:-1] &= ~falls
    deepest, each = scan.argmin(axis=0), np.arange(len(data))
    dips[deepest, each] = False
    dips[np.maximum(deepest - 1, 0), each] = dips[np.minimum(deepest + 1, SCAN_POINTS - 1), each] = True
    bins, at = np.divmod(np.flatnonzero(dips.T), SCAN_POINTS)
    starts = np.ones((len(bins), 1 + mixture.free_brightness))
    starts[:, 0] = places[at]
    return bins, starts


def _starts(mixture: Mixture, noise: Likelihood, data: Floats) -> tuple[Rows, Floats]:
    """Return the bins and starts for several sources.

    They are the best minima of the bins' mean, points spread over the box, and for a pair `estimate`'s
    answer.
    """
    mean, spread = data.mean(axis=0, keepdims=True), mixture.starts(STARTS_FOR_MEAN)
    theta, loss = _descend(mixture, noise, mean, np.zeros(len(spread), np.int64), spread)
    theta = theta[loss.argsort()]
    scenes = np.hstack(mixture.in_order(theta))
    by_quantity = np.ascontiguousarray(scenes.T)
    alike = (np.abs(by_quantity[:, None] - by_quantity[..., None]) < SAME_ANSWER).all(axis=0)
    shared = theta[alike.argmax(axis=1) == np.arange(len(theta))][:MINIMA_OF_MEAN]
    pair = mixture.responses == (0, 0 if mixture.curves.identical else 1)
    if not (pair and isinstance(noise, Gaussian) and not mixture.free_brightness):
        shared = np.vstack([shared, mixture.starts(STARTS_FOR_BIN)])
    starts = np.ones((len(data), pair + len(shared), shared.shape[1]))
    starts[:, pair:] = shared
    if pair:
        fractions, covariance = noise.as_fractions(data)
        fit = estimate_pair(mixture.curves, fractions, covariance=covariance)
        starts[:, 0, :3] = np.column_stack([fit.c - fit.d / 2, fit.c + fit.d / 2, fit.p])
    return np.arange(len(data), dtype=np.int64).repeat(starts.shape[1]), starts.reshape(-1, starts.shape[2])
