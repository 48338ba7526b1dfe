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


class Evidence(NamedTuple):
    """For each source, two sums whose difference is twice the log-likelihood's derivative by ln θ."""

    seen: Floats
    """θ·Σ rᵀ·Q·r: the sum of the squared, normalised disturbances that the readings show."""
    expected: Floats
    """θ·Σ tr(N·Q): what that sum is expected to be, and so the number of effective observations."""


class Tally:
    """Adds up the evidence along the smoother's backward pass."""

    def __init__(self, layout: StateLayout, smoother: Smoother) -> None:
        self._layout, self._smoother = layout, smoother
        self._white = np.zeros((2, len(layout.sources)))
        self._walk, self._rate = np.zeros((2, 2, layout.levels, layout.levels))
        self._smooth_walk = np.zeros_like(self._walk)

    def add(self, number: int, noise: Gaussian, adjoint: Gaussian) -> None:
        """Take in what `Smoother.backward` yields for one update."""
        update, layout = self._smoother.updates[number], self._layout
        shown = (
            (noise.mean @ update.white) ** 2,
            np.sum(noise.covariance @ update.white * update.white, axis=0),
        )
        for total, each in zip(self._white, shown, strict=True):
            total += np.bincount(update.white_sources, each, len(total))
        if update.elapsed_s <= 0:
            return
        r, n, levels = adjoint.mean, adjoint.covariance, slice(layout.levels)
        self._walk[0] += np.outer(r[levels], update.elapsed_s * r[levels])
        self._walk[1] += update.elapsed_s * n[levels, levels]
        transitions = self._smoother.dynamics.transitions(update.elapsed_s)
        for total, each in zip((self._rate, self._smooth_walk), transitions, strict=True):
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
        sums = self._white.copy()
        by_part = {Part.WALK: self._walk, Part.RATE: self._rate, Part.SMOOTH_WALK: self._smooth_walk}
        for number, source in enumerate(self._layout.sources):
            if source.loading is not None:
                sums[:, number] = np.sum(by_part[source.part] @ source.loading * source.loading, axis=(1, 2))
        return Evidence(*np.maximum(sums * self._smoother.sizes, 0.0))


def improved(layout: StateLayout, sizes: Floats, evidence: Evidence, span_s: float) -> Floats:
    """Return the next sizes of MacKay's fixed-point iteration, with a scaled inverse-χ² prior on each.

    A rate that held steady for a minute says little about the next ten. So where readings that span `span_s`
    argue for a persistent rate below its prior, they count for no more than one observation per
    `rate_time_s`.
    """
    priors, (seen, expected) = layout.prior_sizes, evidence
    is_rate = np.array([each.part is Part.RATE for each in layout.sources])
    most = span_s / layout.priors.rate_time_s
    weight = np.where(
        is_rate & (sizes * seen < priors * expected), most / np.maximum(expected, most + 1e-12), 1.0
    )
    return np.asarray((weight * sizes * seen + PRIOR_WEIGHT * priors) / (weight * expected + PRIOR_WEIGHT))
