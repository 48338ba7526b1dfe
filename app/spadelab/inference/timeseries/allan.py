"""The overlapping Allan deviation of a series that arrives in pieces. NaN marks a missing bin."""

from collections.abc import Sequence

import numpy as np

from spadelab.arrays import Floats

# A mean may lack this chosen share of its bins, or one short gap would rule out every long averaging time.
MOST_MISSING = 0.1
# When thinned, at least this many means start within the length of one. More would add little confidence.
LEAST_OVERLAPS = 10


def usual_lengths(bins: int) -> list[int]:
    """Return five averaging lengths a decade, in bins, up to a quarter of the series."""
    lengths = [step * 10**power for power in range(len(str(bins))) for step in (1, 2, 3, 5, 7)]
    return [length for length in lengths if length <= max(bins // 4, 1)]


class AllanSums:
    """Sums of the squared differences between adjacent means, for each averaging length in bins.

    If `thinned`, long means start at every 10th, 100th, ... bin rather than at each, which bounds the memory.
    """

    def __init__(self, lengths: Sequence[int], thinned: bool) -> None:
        self.lengths = np.array(lengths)
        self.squares, self.pairs = np.zeros(len(lengths)), np.zeros(len(lengths))
        self._strides = np.array([_stride(length) if thinned else 1 for length in lengths])
        # For each stride, the last running totals: of the values, and of the missing bins.
        self._tails = {stride: np.zeros((2, 1)) for stride in self._strides.tolist()}
        self._totals = np.zeros((2, 1))
        self._bins = 0

    def add(self, values: Floats) -> None:
        """Add the next bins of the series."""
        missing = np.isnan(values)
        totals = np.cumsum([np.where(missing, 0, values), missing], axis=1) + self._totals
        for stride, tail in self._tails.items():
            joined = np.hstack([tail, totals[:, (-self._bins - 1) % stride :: stride]])
            members = np.flatnonzero(self._strides == stride)
            for index in members:
                lag = self.lengths[index] // stride
                self._compare(int(index), lag, joined[:, max(tail.shape[1] - 2 * lag, 0) :])
            self._tails[stride] = joined[:, -2 * (self.lengths[members].max() // stride) :].copy()
        self._totals = totals[:, -1:].copy()
        self._bins += len(values)

    def _compare(self, index: int, lag: int, totals: Floats) -> None:
        if totals.shape[1] <= 2 * lag:
            return
        length, (values, missing) = float(self.lengths[index]), totals
        sums = values[lag:] - values[:-lag]
        if missing[0] != missing[-1]:
            absent = missing[lag:] - missing[:-lag]
            sums *= length / np.where(absent <= MOST_MISSING * length, length - absent, np.nan)
        steps = sums[lag:] - sums[:-lag]
        if missing[0] != missing[-1]:
            steps = steps[~np.isnan(steps)]
        self.squares[index] += np.einsum("i,i", steps, steps) / length**2
        self.pairs[index] += len(steps)

    def deviations(self) -> tuple[Floats, Floats, Floats]:
        """Return the lengths that fit in the series, their Allan deviations and their standard errors."""
        met = self.pairs > 0
        lengths, pairs = self.lengths[met].astype(float), self.pairs[met]
        deviation = np.sqrt(self.squares[met] / pairs / 2)
        # Degrees of freedom for white noise: from 2/3 of a pair at one bin, to 1.5 for each length spanned.
        freedom = np.maximum(pairs * self._strides[met] / lengths * 6 / (4 + 5 / lengths**2), 1)
        return lengths, deviation, deviation / np.sqrt(2 * freedom)


def _stride(length: int) -> int:
    stride = 1
    while length % (10 * stride) == 0 and length >= 10 * stride * LEAST_OVERLAPS:
        stride *= 10
    return stride
