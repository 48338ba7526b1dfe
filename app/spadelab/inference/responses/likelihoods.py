"""How far the data of a bin are from a predicted mean, for Gaussian noise and for photon counts."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import require_photons

# A camera's read noise takes a dark mode slightly below zero. Down to this chosen value, it counts as 0.
LOWEST_COUNT = -1.0

# A chosen floor on a mode's fraction. A fitted curve cannot show that a mode is darker, and without a floor
# the shot noise would vanish with the light.
DARKEST_FRACTION = 1e-9


class Likelihood(Protocol):
    """The distribution of a bin's data, (bins, modes), about a signal in the calibration's fractions."""

    def whiten(self, signal: Floats, columns: Floats) -> Floats:
        """Return derivatives `columns` (..., modes, bins) of `signal` (bins, modes) in units of its noise."""

    def compare(self, data: Floats, signal: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loss (bins,), and the whitened residual and Jacobian (bins, modes, parameters)."""

    def as_fractions(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the data as fractions, with their exact or approximate covariance (modes, modes)."""

    def scan(self, data: Floats, signals: Floats, free_brightness: bool) -> Floats:
        """Return a score (signals, bins) that ranks `signals` for each bin as the loss does, or nearly so."""

    def for_kernel(self, coefficients: Floats, data: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return the arguments `curves`, `background`, `darkest` and `data` of `descend_mixture`."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The `Likelihood` of fractions with Gaussian noise of a fixed covariance Γ."""

    white: Floats
    """The whitening matrix W (modes, modes), with W Γ Wᵀ = 1."""

    def whiten(self, signal: Floats, columns: Floats) -> Floats:
        return self.white @ columns

    def compare(self, data: Floats, signal: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats]:
        residual = (data - signal) @ self.white.T
        return np.sum(residual**2, axis=-1), residual, self.white @ jacobian

    def as_fractions(self, data: Floats) -> tuple[Floats, Floats]:
        factor = np.linalg.inv(self.white)
        return data, factor @ factor.T

    def scan(self, data: Floats, signals: Floats, free_brightness: bool) -> Floats:
        white = signals @ self.white.T
        overlap, length = white @ self.white @ data.T, np.sum(white**2, axis=1, keepdims=True)
        return np.asarray(-overlap / np.sqrt(length) if free_brightness else length - 2 * overlap)

    def for_kernel(self, coefficients: Floats, data: Floats) -> tuple[Floats, Floats, float, Floats]:
        return self.white @ coefficients, np.zeros(len(self.white)), 0.0, data @ self.white.T


@dataclass(frozen=True, eq=False)
class Poisson:
    """The `Likelihood` of photon counts. Its loss is the deviance, which tends to χ² as the counts grow."""

    background: Floats
    """The mean background counts in a bin: one number, or one for each mode."""
    photons: float
    """The photons that enter the bench in a bin, or a first guess at them. A signal is in units of this."""

    @classmethod
    def checked(cls, curves: Curves, counts: Floats, photons: float | None, background: ArrayLike) -> Self:
        """Return the likelihood of `counts` (bins, modes), or raise InputError if they cannot be counts.

        Without `photons`, their number is guessed from the mean counts.
        """
        dark = as_background(curves, background)
        if counts.min() < LOWEST_COUNT:
            raise InputError(
                f"A photon count is {counts.min():.4g}. Give the counts without subtracting the background, "
                "and give the background separately."
            )
        if 0 < counts.max() < 1:
            raise InputError("No value reaches one photon, so these look like fractions. Give photon counts.")
        if photons is None:
            collected = float(curves.sources[0].fractions.sum(axis=1).mean())
            photons = max(float((counts - dark).sum(axis=1).mean()), 1.0) / collected
        require_photons(photons)
        return cls(dark, photons)

    def mean(self, signal: Floats) -> Floats:
        """Return the expected counts, photons·signal + background."""
        return self.photons * np.maximum(signal, DARKEST_FRACTION) + self.background

    def whiten(self, signal: Floats, columns: Floats) -> Floats:
        return np.asarray(columns * (self.photons / np.sqrt(self.mean(signal).T)))

    def compare(self, data: Floats, signal: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats]:
        counts, mean = np.maximum(data, 0), self.mean(signal)
        deviance = 2 * np.sum(
            mean - counts + counts * np.log(np.where(counts > 0, counts / mean, 1)), axis=-1
        )
        root = np.sqrt(mean)
        return deviance, (counts - mean) / root, jacobian * (self.photons / root)[..., None]

    def as_fractions(self, data: Floats) -> tuple[Floats, Floats]:
        variance = np.maximum(data.mean(axis=0), 1.0) / self.photons**2
        return (data - self.background) / self.photons, np.diag(variance)

    def scan(self, data: Floats, signals: Floats, free_brightness: bool) -> Floats:
        means = self.mean(signals)
        total, counts = means.sum(axis=1, keepdims=True), np.maximum(data, 0).T
        return np.asarray(
            np.log(total / means) @ counts if free_brightness else total - np.log(means) @ counts
        )

    def for_kernel(self, coefficients: Floats, data: Floats) -> tuple[Floats, Floats, float, Floats]:
        background = self.background + np.zeros(data.shape[1])
        return self.photons * coefficients, background, self.photons * DARKEST_FRACTION, np.maximum(data, 0)


def as_background(curves: Curves, background: ArrayLike) -> Floats:
    """Return background counts as an array, or raise InputError unless it is one number or one per mode."""
    dark = np.asarray(background, dtype=float)
    if dark.shape not in ((), (1,), (len(curves.modes),)) or not ((dark >= 0) & np.isfinite(dark)).all():
        raise InputError(
            "Give the background as counts per bin, not negative: one number, or one per mode, "
            "with a decimal point."
        )
    return dark
