"""The average of a scene's bins and its sampling distribution, which a test of the whole scene needs."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import DARKEST_FRACTION, Gaussian, Likelihood, Poisson
from spadelab.inference.responses.validation import as_covariance, require_bins, whitener

# NumPy draws no Poisson number above 9e18, and long before that the distribution is Gaussian.
LARGEST_POISSON_MEAN = 1e15


class Average(Protocol):
    """A scene's average with its distribution. Rows and signals are fractions, with the modes last."""

    @property
    def row(self) -> Floats:
        """The measured average, (modes,)."""

    def for_fit(self, rows: Floats) -> tuple[Likelihood, Floats]:
        """Return the likelihood with which to fit `rows`, and `rows` in its units."""

    def draw(
        self, signal: Floats, count: int, rng: np.random.Generator, darkest: float = DARKEST_FRACTION
    ) -> Floats:
        """Return simulated averages (count, modes) of this measurement, with the true mean `signal`.

        Counts are drawn with at least the fraction `darkest` in each mode.
        """

    def expected(self, signals: Floats) -> Floats:
        """Return the averages that the likelihood expects of `signals`, in the same shape."""

    def whiteners(self, signals: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Return a whitening matrix for each signal, as (signals, modes, modes).

        With `rng`, a covariance that was estimated from the bins is drawn anew, as in a repeated measurement.
        """

    def critical_rise(self, chance: float, freedom: int, loss: float = 0.0) -> float:
        """Return the rise over `loss` that noise exceeds with this `chance`, for `freedom` degrees of
        freedom.
        """


@dataclass(frozen=True, eq=False)
class AveragedFractions:
    """The `Average` of fractions with Gaussian noise. Each matrix is (modes, modes)."""

    row: Floats
    noise: Floats
    """The covariance that the bins' noise leaves in their mean."""
    systematic: Floats
    """The covariance of the errors that all bins share."""
    white: Floats
    """The whitening matrix of `noise` + `systematic`."""
    measured_from: int | None
    """The number of bins from which the noise was estimated; None if it was given."""

    @classmethod
    def of(cls, curves: Curves, bins: Floats, covariance: ArrayLike | None, systematic: Floats) -> Self:
        """Average `bins` (bins, modes). `covariance` is that of one bin, by default the sample covariance."""
        if covariance is None:
            require_bins(bins)
        one_bin = as_covariance(curves, np.cov(bins.T) if covariance is None else covariance)
        whitener(curves, one_bin)  # A systematic error must not hide a dead channel.
        noise = one_bin / len(bins)
        white = np.asarray(np.linalg.inv(np.linalg.cholesky(noise + systematic)), dtype=float)
        return cls(bins.mean(axis=0), noise, systematic, white, len(bins) if covariance is None else None)

    def for_fit(self, rows: Floats) -> tuple[Likelihood, Floats]:
        return Gaussian(self.white), rows

    def draw(
        self, signal: Floats, count: int, rng: np.random.Generator, darkest: float = DARKEST_FRACTION
    ) -> Floats:
        return np.asarray(signal + rng.standard_normal((count, len(signal))) @ np.linalg.inv(self.white).T)

    def expected(self, signals: Floats) -> Floats:
        return signals

    def whiteners(self, signals: Floats, rng: np.random.Generator | None = None) -> Floats:
        count, modes = signals.shape
        if rng is None or self.measured_from is None:
            return np.broadcast_to(self.white, (count, modes, modes))
        # Bartlett's factor of a Wishart matrix: a sample covariance, without drawing its bins.
        freedom, diagonal = self.measured_from - 1, np.arange(modes)
        factor = np.tril(rng.standard_normal((count, modes, modes)), -1)
        factor[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom - diagonal, (count, modes)))
        factor = np.linalg.cholesky(self.noise / freedom) @ factor
        return _whiteners(factor @ factor.mT + self.systematic)

    def critical_rise(self, chance: float, freedom: int, loss: float = 0.0) -> float:
        if self.measured_from is None:
            return _chi_square(chance, freedom)
        from scipy.special import fdtri

        left = self.measured_from - len(self.row) + 1
        return float(fdtri(freedom, left, 1 - chance)) * freedom * (self.measured_from - 1 + loss) / left


@dataclass(frozen=True, eq=False)
class TotalCounts:
    """The `Average` of photon counts: the events of all bins, less the background, per photon."""

    row: Floats
    law: Poisson
    """The distribution of the counts summed over the bins."""
    systematic: Floats
    """The covariance (modes, modes), in fractions, of the errors that all bins share."""

    @classmethod
    def of(cls, counts: Floats, one_bin: Poisson, systematic: Floats) -> Self:
        """Sum `counts` (bins, modes), each row of which has the distribution `one_bin`."""
        law, counts = one_bin.pooled(len(counts)), np.maximum(counts, 0)
        events = one_bin.counters.total_events(counts) if one_bin.counters else counts.sum(axis=0)
        return cls((events - law.offset) / law.photons, law, systematic)

    def for_fit(self, rows: Floats) -> tuple[Likelihood, Floats]:
        if self.systematic.any():
            # No count is known to better than one photon, even where none was seen.
            return Gaussian(self.whiteners(np.maximum(self.row, 1 / self.law.photons)[None])[0]), rows
        events = rows * self.law.photons + self.law.offset
        return self.law, self.law.counters.counts(events) if self.law.counters else events

    def draw(
        self, signal: Floats, count: int, rng: np.random.Generator, darkest: float = DARKEST_FRACTION
    ) -> Floats:
        errors = rng.multivariate_normal(0 * signal, self.systematic, count, "ignore", method="eigh")
        mean = self.law.photons * np.maximum(signal + errors, darkest) + self.law.offset
        drawn = np.minimum(mean, LARGEST_POISSON_MEAN)
        events = rng.poisson(drawn).astype(float)
        if self.law.counters:
            events = self.law.counters.blur(events, mean, rng)
        events = mean + (events - drawn) * np.sqrt(np.maximum(mean / LARGEST_POISSON_MEAN, 1))
        return np.asarray((events - self.law.offset) / self.law.photons)

    def expected(self, signals: Floats) -> Floats:
        return np.maximum(signals, DARKEST_FRACTION)

    def whiteners(self, signals: Floats, rng: np.random.Generator | None = None) -> Floats:
        variances, identity = self.law.variance(signals)[:, None] / self.law.photons**2, np.eye(len(self.row))
        if self.systematic.any():
            return _whiteners(variances * identity + self.systematic)
        return np.asarray(identity / np.sqrt(variances))

    def critical_rise(self, chance: float, freedom: int, loss: float = 0.0) -> float:
        return _chi_square(chance, freedom)


def as_systematic(curves: Curves, systematic: ArrayLike | None) -> Floats:
    """Return `systematic` as a positive semidefinite matrix (modes, modes), or zeros for None."""
    if systematic is None:
        return np.zeros((len(curves.modes),) * 2)
    matrix = as_covariance(curves, systematic, "systematic covariance")
    variances, directions = np.linalg.eigh(matrix)
    if variances[0] < -1e-9 * abs(variances[-1]):
        raise InputError("The systematic covariance has a negative variance. Give a covariance matrix.")
    return np.asarray(directions * np.maximum(variances, 0) @ directions.T)


def _chi_square(chance: float, freedom: int) -> float:
    from scipy.special import chdtri  # SciPy is slow to import, and the console starts without it.

    return float(chdtri(freedom, chance))


def _whiteners(covariances: Floats) -> Floats:
    """Return the inverse of each Cholesky factor. Substitution is several times quicker than `inv`."""
    factor = np.linalg.cholesky(covariances)
    white = np.zeros_like(covariances)
    for mode in range(factor.shape[1]):
        white[:, mode] = -np.einsum("nk,nkm->nm", factor[:, mode, :mode], white[:, :mode])
        white[:, mode, mode] = 1
        white[:, mode] /= factor[:, mode, mode, None]
    return white
