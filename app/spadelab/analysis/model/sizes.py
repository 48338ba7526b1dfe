"""Fits the size of each source of noise to a run, by marginal likelihood.

For a source with variance θ and covariance θ·Q, the derivative of the log-likelihood is ½·Σ tr((r·rᵀ − N)·Q),
summed over the smoother's adjoints (Koopman and Shephard, 1992). So one pass gives it for every source.
"""

from typing import NamedTuple

import numpy as np

from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.smoother import Smoother
from spadelab.analysis.model.states import Part, StateLayout
from spadelab.arrays import Floats

PRIOR_WEIGHT = 1.0
"""Each prior counts as this many observations. A size that no reading shows stays at its prior."""
_DRIFT_PARTS = (Part.WALK, Part.RATE, Part.SMOOTH_WALK)
# A chosen number of iterations that need no pass over the readings, and so cost next to nothing.
_ITERATIONS = 30


class Evidence(NamedTuple):
    """For each source, two sums whose difference is twice the log-likelihood's derivative by ln θ."""

    whole: Floats
    """(2, sources). The first row is θ·Σ rᵀ·Q·r, the sum of the squared, normalised disturbances.

    The second is θ·Σ tr(N·Q): what that sum is expected to be, and so the number of effective observations.
    """
    long_term: Floats
    """The same from the drift before the updates that are not short-term."""


class Tally:
    """Adds up the evidence along the smoother's backward pass."""

    def __init__(self, layout: StateLayout, smoother: Smoother) -> None:
        self._layout, self._smoother = layout, smoother
        self._white = np.zeros((2, len(layout.sources)))
        self._drift = np.zeros((2, len(_DRIFT_PARTS), 2, layout.levels, layout.levels))

    def add(self, number: int, noise: Gaussian, adjoint: Gaussian, short_term: bool = False) -> None:
        """Take in what `Smoother.backward` yields for one update, which may closely follow the one before."""
        update, layout = self._smoother.updates[number], self._layout
        white, count = update.white, len(layout.sources)
        self._white[0] += np.bincount(update.white_sources, (noise.mean @ white) ** 2, count)
        self._white[1] += np.bincount(update.white_sources, (noise.covariance @ white * white).sum(0), count)
        if update.elapsed_s <= 0:
            return
        r, n, levels = adjoint.mean, adjoint.covariance, slice(layout.levels)
        walk, *rates = self._drift[int(short_term)]
        walk[0] += np.outer(r[levels], update.elapsed_s * r[levels])
        walk[1] += update.elapsed_s * n[levels, levels]
        transitions = self._smoother.dynamics.transitions(update.elapsed_s)
        for total, each in zip(rates, transitions, strict=True):
            # Only the symmetric part counts in the trace, so the two cross terms are one.
            pair = np.array([r[each.levels], r[each.rates]])
            weights = [[each.level_variance, 2 * each.cross_covariance], [0.0, each.rate_variance]]
            total[0, each.levels, each.levels] += pair.T @ (weights @ pair)
            total[1, each.levels, each.levels] += (
                each.level_variance * n[each.levels, each.levels]
                + 2 * each.cross_covariance * n[each.levels, each.rates]
                + each.rate_variance * n[each.rates, each.rates]
            )

    def evidence(self) -> Evidence:
        """Return the evidence of all the updates that were added."""
        drift = np.zeros((2, *self._white.shape))
        for number, source in enumerate(self._layout.sources):
            if (loading := source.loading) is not None:
                sums = self._drift[:, _DRIFT_PARTS.index(source.part)]
                drift[..., number] = np.sum(sums @ loading * loading, axis=(-2, -1))
        sizes = self._smoother.sizes
        return Evidence(sizes * (self._white + drift.sum(axis=0)), sizes * drift[0])


def improved(layout: StateLayout, sizes: Floats, evidence: Evidence, span_s: float) -> Floats:
    """Return the next sizes of MacKay's fixed-point iteration, with a scaled inverse-χ² prior on each.

    Any reading can raise a size. But a bench that is steady for a moment may still drift over minutes, so
    only the long-term evidence can lower a drift below its prior. For a persistent rate, that evidence counts
    as at most one observation for each `rate_time_s` of the readings' span.
    """
    priors, parts = layout.prior_sizes, np.array([each.part for each in layout.sources])

    def fitted(seen: Floats, expected: Floats) -> Floats:
        return np.asarray((sizes * seen + PRIOR_WEIGHT * priors) / (expected + PRIOR_WEIGHT))

    whole, long_term = np.maximum(evidence, 0.0)
    most = np.where(parts == Part.RATE, span_s / layout.priors.rate_time_s, np.inf)
    long_term *= np.minimum(1.0, most / np.maximum(long_term[1], 1e-12))
    drifts = np.array([each.loading is not None for each in layout.sources])
    return np.asarray(np.maximum(fitted(*whole), drifts * np.minimum(fitted(*long_term), priors)))


def fitted_nonlinearity(layout: StateLayout, state: Gaussian, variance: float) -> float:
    """Return the variance of the detectors' nonlinearities that fits best, and at least that of their prior.

    `state` is the filter's last, from a pass that assumed `variance`. The iteration is that of `improved`.
    All the detectors share one variance, so one that is far from linear casts doubt on the untested ones.
    """
    indices, prior = layout.nonlinearity, layout.priors.nonlinearity**2
    variances, directions = np.linalg.eigh(state.covariance[np.ix_(indices, indices)])
    variances, means, fitted = variances.clip(0.0, variance), state.mean[indices] @ directions, variance
    for _ in range(_ITERATIONS):
        # Another prior multiplies each component's mean and variance by this.
        factors = 1 / (1 + variances * (1 / fitted - 1 / variance))
        seen, expected = np.sum((factors * means) ** 2), np.sum(1 - factors * variances / fitted)
        fitted = max(float((seen + PRIOR_WEIGHT * prior) / (expected + PRIOR_WEIGHT)), prior)
    return fitted
