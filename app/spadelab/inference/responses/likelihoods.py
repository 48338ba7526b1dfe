"""How far the data of a bin are from a predicted mean, for Gaussian noise and for photon counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.counters import Counters
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import require_photons

# A camera's read noise takes a dark mode slightly below zero. Down to this chosen value, it counts as 0.
LOWEST_COUNT = -1.0

# A chosen floor on a mode's fraction. A fitted curve cannot show that a mode is darker, and without a floor
# the shot noise would vanish with the light.
DARKEST_FRACTION = 1e-9

_UNWEIGHTED = np.empty((0, 0))


class KernelArguments(NamedTuple):
    """The first arguments of `descend_mixture`, which describes them."""

    curves: Floats
    background: Floats
    darkest: Floats
    data: Floats
    weights: Floats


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

    def for_kernel(self, coefficients: Floats, data: Floats) -> KernelArguments:
        """Return the curves' `coefficients` (sources, modes, powers) and `data` as the kernel takes them."""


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

    def for_kernel(self, coefficients: Floats, data: Floats) -> KernelArguments:
        zeros = np.zeros(len(self.white))
        return KernelArguments(self.white @ coefficients, zeros, zeros, data @ self.white.T, _UNWEIGHTED)


@dataclass(frozen=True, eq=False)
class Poisson:
    """The `Likelihood` of photon counts. Its loss is the deviance, which tends to χ² as the counts grow.

    The data are the counts as they were recorded. `counters.py` says how real detectors enter.
    """

    background: Floats
    """The mean background in a bin, apart from the `counters`' dark counts: one number, or one per mode."""
    photons: float
    """The photons that enter the bench in a bin, or a first guess at them. A signal is in units of this."""
    counters: Counters | None = None
    """The detectors, or None for ideal ones."""

    @classmethod
    def checked(
        cls,
        curves: Curves,
        counts: Floats,
        photons: float | None,
        background: ArrayLike,
        counters: Counters | None = None,
    ) -> Self:
        """Return the likelihood of `counts` (bins, modes), or raise InputError if they cannot be counts.

        Without `photons`, their number is guessed from the mean counts.
        """
        law = cls(as_background(curves, background), 1.0, counters)
        law.require_possible(curves.modes, counts)
        if photons is None:
            collected = float(curves.sources[0].fractions.sum(axis=1).mean())
            photons = max(float(law.fractions(counts.mean(axis=0)).sum()), 1.0) / collected
        require_photons(photons)
        return replace(law, photons=photons)

    def require_possible(self, modes: Sequence[str], counts: Floats) -> None:
        """Raise InputError unless these detectors can have recorded `counts` (bins, modes)."""
        if counts.min() < LOWEST_COUNT:
            raise InputError(
                f"A photon count is {counts.min():.4g}. Give the counts without subtracting the background, "
                "and give the background separately."
            )
        if 0 < counts.max() < 1:
            raise InputError("No value reaches one photon, so these look like fractions. Give photon counts.")
        if self.counters and (beyond := counts.max(axis=0) > self.counters.most_counts).any():
            mode = int(beyond.argmax())
            raise InputError(
                f"With a dead time of {self.counters.detectors[mode].dead_time_s:.3g} s, {modes[mode]} "
                f"cannot count {counts[:, mode].max():.6g} in a bin of {self.counters.bin_s:.3g} s. Check "
                "both times, and give the raw counts of each bin, not rates or corrected counts."
            )

    @cached_property
    def offset(self) -> Floats:
        """The events in a bin without a signal. It broadcasts against (modes,)."""
        return self.background + (self.counters.dark if self.counters else 0.0)

    def pooled(self, bins: int) -> Self:
        """Return the likelihood of the sum of so many consecutive bins."""
        counters = self.counters and self.counters.pooled(bins)
        return replace(
            self, background=self.background * bins, photons=self.photons * bins, counters=counters
        )

    def mean(self, signal: Floats) -> Floats:
        """Return the expected events, photons·signal + background. Ideal detectors count just these."""
        return self.photons * np.maximum(signal, DARKEST_FRACTION) + self.offset

    def fractions(self, data: Floats) -> Floats:
        """Return the signal whose mean counts are `data`."""
        events = self.counters.events(np.maximum(data, 0)) if self.counters else data
        return (events - self.offset) / self.photons

    def variance(self, signal: Floats) -> Floats:
        """Return the variance of the events that are inferred from a bin's counts."""
        return (mean := self.mean(signal)) / self._weight(mean)

    def moments(self, signal: Floats) -> tuple[Floats, Floats | float, Floats]:
        """Return the mean of the recorded counts, its derivative by `signal`, and their variance."""
        events, counters = self.mean(signal), self.counters
        if counters is None:
            return events, self.photons, events
        return counters.counts(events), self.photons * counters.slope(events), counters.variance(events)

    def whiten(self, signal: Floats, columns: Floats) -> Floats:
        return np.asarray(columns * (self.photons / np.sqrt(self.variance(signal))).T)

    def compare(self, data: Floats, signal: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats]:
        (events, weight), mean = self._observed(data), self.mean(signal)
        root, ratio = np.sqrt(mean / weight), events / mean
        deviance = 2 * weight * (mean - events + events * np.log(np.where(ratio > 0, ratio, 1)))
        return deviance.sum(axis=-1), (events - mean) / root, jacobian * (self.photons / root)[..., None]

    def as_fractions(self, data: Floats) -> tuple[Floats, Floats]:
        fractions = self.fractions(data)
        mean = np.maximum(fractions.mean(axis=0) * self.photons + self.offset, 1.0)
        return fractions, np.diag(mean / self._weight(mean) / self.photons**2)

    def scan(self, data: Floats, signals: Floats, free_brightness: bool) -> Floats:
        (events, weight), means = self._observed(data), self.mean(signals)
        total, counts = means.sum(axis=1, keepdims=True), (weight * events).T
        if self.counters:
            total = means @ np.transpose(weight)
        return np.asarray(
            (np.log(total) * counts.sum(axis=0) if free_brightness else total) - np.log(means) @ counts
        )

    def for_kernel(self, coefficients: Floats, data: Floats) -> KernelArguments:
        (events, weight), zeros = self._observed(data), np.zeros(data.shape[1])
        weights = np.ascontiguousarray(weight) if self.counters else _UNWEIGHTED
        darkest = self.photons * DARKEST_FRACTION + zeros
        return KernelArguments(self.photons * coefficients, self.offset + zeros, darkest, events, weights)

    def _observed(self, data: Floats) -> tuple[Floats, Floats | float]:
        """Return the events that the counts `data` show, and their weights."""
        events = np.maximum(data, 0)
        if self.counters:
            events = self.counters.events(events)
        return events, self._weight(events)

    def _weight(self, events: Floats) -> Floats | float:
        return self.counters.weight(events) if self.counters else 1.0


def as_background(curves: Curves, background: ArrayLike) -> Floats:
    """Return background counts as an array, or raise InputError unless it is one number or one per mode."""
    dark = np.asarray(background, dtype=float)
    if dark.shape not in ((), (1,), (len(curves.modes),)) or not ((dark >= 0) & np.isfinite(dark)).all():
        raise InputError(
            "Give the background as counts per bin, not negative: one number, or one per mode, "
            "with a decimal point."
        )
    return dark
