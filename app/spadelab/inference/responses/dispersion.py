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
# Once the counts are known to be unsteady, this chance decides between the causes.
CAUSE_CHANCE = 3e-4
# With fewer counts than this in a mode, a few coincidences decide its variance, and it is not tested.
FEWEST_COUNTS = 50
# Quick scatter is what is left in a block of four consecutive bins once a straight line is taken off.
_CONTRASTS = np.array([[1, -1, -1, 1], [1, -3, 3, -1]]) / np.sqrt([[4], [20]])
_BLOCK = _CONTRASTS.shape[1]
# So many blocks measure a variance to 5%. More would only take time.
MOST_BLOCKS = 500
# The scene is taken as the cause of a scatter if noise would have left this many times the fit's residuals.
# The margin is chosen wide, since with few counts a fit takes more of the noise than its linearisation does.
TOLD_APART = 2.0
# A change is smooth if less than this share of its variance is quick, as in a sine of 9 bins or more.
SMOOTH_SHARE = 0.1
# Residuals whose expected sum of squares is below this are rounding errors.
_NO_FREEDOM = 1e-6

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
        return self.exceeds(EXCESS_CHANCE)

    def exceeds(self, chance: float) -> bool:
        """Return whether the ratio is above 1.25 with a p-value below `chance`."""
        return self.ratio > TOLERATED_EXCESS and self.p_value < chance


def count_dispersion(counts: ArrayLike, detector: CountingDetector, bin_s: float) -> Dispersion:
    """Compare the scatter of one channel's `counts` (bins,) with that of its `detector` in steady light.

    One channel cannot tell changing light from a detector that is noisier than stated.
    """
    values = np.asarray(counts, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not ((values >= 0) & (values < np.inf)).all():
        raise InputError("Give one channel's counts in at least two bins, all finite and none negative.")
    noise = Poisson(np.zeros(1), 1.0, Counters.of(["the channel"], detector, bin_s))
    noise.require_possible(["the channel"], values[:, None])
    return _steady(noise, values[:, None], free_brightness=False).dispersions()[0]


def unsteady(noise: Poisson, counts: Floats, free_brightness: bool) -> bool:
    """Return whether `counts` (bins, modes) scatter more than those of a scene that stands still.

    With `free_brightness` the flux may change from bin to bin.
    """
    return len(counts) > 1 and _steady(noise, counts, free_brightness).excessive()


def overdispersed(noise: Poisson, counts: Floats, free_brightness: bool, fitted: Fitted) -> bool:
    """Return whether `counts` (bins, modes) scatter more than their noise and a changing scene explain.

    Counts that are `unsteady` only smoothly are put down to the scene. A scatter from one bin to the next is
    put down to it only if each bin's own fit removes much more of it than it would of noise. So a scene that
    jumps counts as noise where the modes to spare are too few or too dark to show otherwise.
    """
    if not (blocks := min(len(counts) // _BLOCK, MOST_BLOCKS)):
        return False
    bins = (np.arange(blocks)[:, None] * len(counts) // blocks + np.arange(_BLOCK)).ravel()
    counts = counts[bins]
    if not (steady := _steady(noise, counts, free_brightness)).excessive():
        return False
    local = counts.reshape(blocks, _BLOCK, -1).mean(axis=1).repeat(_BLOCK, axis=0)
    quick = _about(noise, counts, local, free_brightness).quick()
    if not quick.excessive(CAUSE_CHANCE):
        return False
    # The contrasts also cancel a constant misfit, which is no scatter.
    left = _Residuals.of(noise, counts, *fitted(bins)).quick()
    ratios, overall = (np.array([each.ratio for each in part.dispersions()[:-1]]) for part in (quick, steady))
    rough = (ratios - 1) @ quick.testable > SMOOTH_SHARE * ((overall - 1) @ quick.testable)
    return left.excessive(CAUSE_CHANCE) or bool(rough and left.could_have(ratios))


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
        a = noise.counters.afterpulsing if noise.counters else 0.0
        kurtosis = (1 + 10 * a + a**2) / (1 - a) ** 2 / variance + np.zeros_like(counts)
        testable = counts.sum(axis=0) >= FEWEST_COUNTS
        return cls(values, np.maximum(left, 0), kurtosis, testable)

    def quick(self) -> "_Residuals":
        """Return the `_CONTRASTS` of each block of bins."""
        modes = len(self.testable)
        values, variance, kurtosis = (
            (_CONTRASTS**power @ each.reshape(-1, _BLOCK, modes)).reshape(-1, modes)
            for power, each in ((1, self.values), (2, self.variance), (4, self.kurtosis))
        )
        return _Residuals(values, variance, kurtosis, self.testable)

    def dispersions(self) -> list[Dispersion]:
        """Return the dispersion of each mode, and last that of all modes together."""
        from scipy.special import chdtrc  # SciPy is slow to import, and the console starts without it.

        found, expected, freedom = self._sums()
        ratio = found / expected
        testable = np.append(self.testable, self.testable.any()) & (expected > _NO_FREEDOM)
        p_values = np.where(testable, chdtrc(freedom, ratio * freedom), 1.0)
        return list(map(Dispersion, ratio.tolist(), p_values.tolist()))

    def excessive(self, chance: float = EXCESS_CHANCE) -> bool:
        """Return whether any mode scatters too much, or all together do."""
        return any(each.exceeds(chance) for each in self.dispersions())

    def could_have(self, ratios: Floats) -> bool:
        """Return whether noise of `ratios` times each mode's variance could have left these residuals."""
        from scipy.special import chdtr

        found, expected, freedom = self._sums()
        if expected[-1] <= _NO_FREEDOM:
            return True
        share = max(found[-1], expected[-1]) / (expected[:-1] * self.testable @ np.maximum(ratios, 1))
        return bool(share * TOLD_APART > 1 or chdtr(freedom[-1], share * freedom[-1]) > CAUSE_CHANCE)

    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """Return the weighted sums of squares, their means, and the degrees of freedom of a matching χ² law.

        Each is (modes + 1,), and ends with that of all testable modes together.
        """
        # The weights keep a single count, where hardly any was expected, from deciding the sum.
        weights = 1 / (2 + self.kurtosis)
        found = np.einsum("bm,bm,bm->m", weights, self.values, self.values)
        expected = np.einsum("bm,bm->m", weights, self.variance) + 1e-100
        spread = np.einsum("bm,bm,bm->m", weights, self.variance, self.variance) + 1e-100
        found, expected = (np.append(each, each @ self.testable + 1e-100) for each in (found, expected))
        # A fit correlates the modes' residuals, which makes the variance of their total equal to its mean.
        return found, expected, 2 * expected**2 / np.append(spread, expected[-1])


def _steady(noise: Poisson, counts: Floats, free_brightness: bool) -> _Residuals:
    """Return the residuals from the mean of all bins."""
    residuals = _about(noise, counts, counts.mean(axis=0, keepdims=True), free_brightness)
    return residuals._replace(variance=residuals.variance * (1 - 1 / len(counts)))


def _about(noise: Poisson, counts: Floats, mean: Floats, free_brightness: bool) -> _Residuals:
    """Return the residuals from the scene with the counts `mean`, at each bin's own flux if that is free."""
    signal = noise.fractions(mean)
    if not free_brightness:
        return _Residuals.of(noise, counts, signal, np.empty((*signal.shape, 0)))
    signal = np.maximum(signal, 0)
    _, slope, variance = noise.moments(signal)
    weights = signal * slope**2 / variance
    flux = _dot(weights, noise.fractions(counts)) / (_dot(weights, signal) + 1e-300)
    return _Residuals.of(noise, counts, flux * signal, signal[..., None])


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("bm,bm->b", first, second)[:, None])
