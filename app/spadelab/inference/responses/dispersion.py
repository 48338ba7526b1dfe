"""Tests of whether photon counts scatter from bin to bin more than their detectors' model allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.counters import Counters
from spadelab.inference.responses.counting_detector import CountingDetector
from spadelab.inference.responses.likelihoods import Poisson

# Chosen values. A variance that exceeds the model's by less than this factor widens an error bar by under
# 12%, and is tolerated. A larger one is reported if its p-value is below the chance.
TOLERATED_EXCESS = 1.25
EXCESS_CHANCE = 1e-6
# With fewer counts than this in a mode, a few coincidences decide its variance, and it is not tested.
FEWEST_COUNTS = 50
# So many pairs of neighbouring bins measure a variance to 5%. More would only take time.
MOST_PAIRS = 1000

Fitted = Callable[[NDArray[np.int64]], tuple[Floats, Floats]]
"""Maps indices of bins to their fitted signals (bins, modes) and Jacobians (bins, modes, free parameters)."""


class Dispersion(NamedTuple):
    """The result of `count_dispersion`."""

    ratio: float
    """The counts' variance over that which the detector would have in steady light."""
    p_value: float
    """The chance of so high a ratio. It is 1 if there are too few counts to tell."""

    @property
    def excessive(self) -> bool:
        """Whether the ratio is above 1.25, and by more than chance explains."""
        return self.ratio > TOLERATED_EXCESS and self.p_value < EXCESS_CHANCE


def count_dispersion(counts: ArrayLike, detector: CountingDetector, bin_s: float) -> Dispersion:
    """Compare the scatter of one channel's `counts` (bins,) with that of its `detector` in steady light.

    One channel cannot tell changing light from a detector that is noisier than stated.
    """
    values = np.asarray(counts, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not ((values >= 0) & (values < np.inf)).all():
        raise InputError("Give one channel's counts in at least two bins, all finite and none negative.")
    noise = Poisson(np.zeros(1), 1.0, Counters.checked(["the channel"], detector, bin_s))
    noise.require_possible(["the channel"], values[:, None])
    return _steady(noise, values[:, None], free_brightness=False).dispersions()[0]


def unsteady(noise: Poisson, counts: Floats, free_brightness: bool) -> bool:
    """Return whether `counts` (bins, modes) scatter more than those of a scene that stands still.

    With `free_brightness` the flux may change from bin to bin.
    """
    return len(counts) > 1 and _steady(noise, counts, free_brightness).excessive()


def overdispersed(noise: Poisson, counts: Floats, free_brightness: bool, fitted: Fitted) -> bool:
    """Return whether `counts` (bins, modes) scatter more than their noise and a changing scene explain.

    If they are `unsteady`, the residuals of each bin's own fit are compared between neighbouring bins, which
    cancels a constant misfit. Where that fit has no degree of freedom left, the counts themselves are
    compared, so that only a scene which changes slowly is told from noise.
    """
    if not (pairs := min(len(counts) // 2, MOST_PAIRS)):
        return False
    bins = (np.arange(pairs)[:, None] * len(counts) // pairs + np.arange(2)).ravel()
    residuals = _steady(noise, counts[bins], free_brightness)
    if not residuals.excessive():
        return False
    signal, jacobian = fitted(bins)
    if jacobian.shape[2] < jacobian.shape[1]:
        residuals = _Residuals.of(noise, counts[bins], signal, jacobian)
    return residuals.between_neighbours().excessive()


class _Residuals(NamedTuple):
    """Residuals (bins, modes) in units of their noise, and what the model expects of them."""

    values: Floats
    variance: Floats
    """Their variance, which is below 1 where a fit has taken some of the noise."""
    kurtosis: Floats
    """Their excess kurtosis, which is large where counts are few."""
    testable: NDArray[np.bool_]
    """Which modes have counts enough, (modes,)."""

    @classmethod
    def of(cls, noise: Poisson, counts: Floats, signal: Floats, jacobian: Floats) -> "_Residuals":
        """Return the residuals from `signal`, less their part along the columns of `jacobian`."""
        mean, slope, variance = noise.moments(signal)
        sigma = np.sqrt(variance)
        values, left = (counts - mean) / sigma, np.ones_like(counts)
        columns = [column * slope / sigma for column in np.moveaxis(jacobian, -1, 0)]
        # The root of the rounding error: what is left of a column below this has no direction.
        negligible = [1e-16 * _dot(column, column) + 1e-300 for column in columns]
        while columns:
            column = columns.pop()
            square = _dot(column, column)
            unit = column / np.sqrt(np.where(square > negligible.pop(), square, np.inf))
            values, left = values - unit * _dot(unit, values), left - unit**2
            columns = [other - unit * _dot(unit, other) for other in columns]
        # Afterpulses make bursts of a geometric length X, and the kurtosis is E[X⁴]/E[X²] over the variance.
        a = np.array([each.afterpulsing for each in noise.counters.detectors]) if noise.counters else 0.0
        kurtosis = noise.counted * (1 + 10 * a + a**2) / (1 - a) ** 2 / variance + np.zeros_like(counts)
        testable = (counts.sum(axis=0) >= FEWEST_COUNTS) | np.logical_not(noise.counted)
        return cls(values, np.maximum(left, 0), kurtosis, testable)

    def between_neighbours(self) -> "_Residuals":
        """Return the differences within each pair of bins, divided by √2."""
        values = (self.values[::2] - self.values[1::2]) / np.sqrt(2)
        variance, kurtosis = ((each[::2] + each[1::2]) / 2 for each in (self.variance, self.kurtosis))
        return _Residuals(values, variance, kurtosis / 2, self.testable)

    def dispersions(self) -> list[Dispersion]:
        """Return each mode's dispersion, by a χ² law that is scaled to the statistic's mean and variance."""
        from scipy.special import chdtrc  # SciPy is slow to import, and the console starts without it.

        # The weights keep a single count, where hardly any was expected, from deciding the sum.
        weights = 1 / (2 + self.kurtosis)
        expected = np.einsum("bm,bm->m", weights, self.variance) + 1e-300
        ratio = np.einsum("bm,bm,bm->m", weights, self.values, self.values) / expected
        spread = np.einsum("bm,bm,bm->m", weights, self.variance, self.variance) + 1e-300
        freedom = np.maximum(2 * expected**2 / spread, 1e-9)
        testable = self.testable & (self.variance.max(axis=0) > 1e-9)
        p_values = np.where(testable, chdtrc(freedom, ratio * freedom), 1.0)
        return list(map(Dispersion, ratio.tolist(), p_values.tolist()))

    def excessive(self) -> bool:
        """Return whether any mode scatters too much."""
        return any(each.excessive for each in self.dispersions())


def _steady(noise: Poisson, counts: Floats, free_brightness: bool) -> _Residuals:
    """Return the residuals from the mean scene, which with `free_brightness` has each bin's own flux."""
    signal = noise.as_fractions(counts.mean(axis=0, keepdims=True))[0]
    jacobian = np.empty((*signal.shape, 0))
    if free_brightness:
        signal = np.maximum(signal, 0)
        # The least-squares flux, with the weights of the mean scene.
        _, slope, variance = noise.moments(signal)
        weights = (signal * slope**2 / variance)[0]
        flux = noise.as_fractions(counts)[0] @ weights / (signal[0] @ weights + 1e-300)
        signal, jacobian = flux[:, None] * signal, signal[..., None]
    residuals = _Residuals.of(noise, counts, signal, jacobian)
    return residuals._replace(variance=residuals.variance * (1 - 1 / len(counts)))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("bm,bm->b", first, second)[:, None])
