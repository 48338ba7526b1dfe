"""The detector chain: from a reading's raw samples to an observation of the mode fractions, with its noise.

A new kind of detector is a new class that satisfies `DetectorChain`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.mean_covariance import covariance_of_mean
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X
from spadelab.bench.uncertainty_config import UncertaintyConfig

# The relative standard deviation of a flux that is left free: far more than the modes' sum changes near the
# axis, and small enough to keep a covariance well conditioned.
FREE_FLUX = 0.1
_DEFAULT_PRIORS = UncertaintyConfig()


class ShotNoise(NamedTuple):
    """How each variance of an observation follows the expected value. All are 0 for a photodiode."""

    per_fraction: Floats
    """The variance's derivative by the expected value."""
    least: Floats
    """The variance of one count."""
    excess: Floats
    """The factor by which the counts scatter more than their model allows, which the variance includes."""


class Observation(NamedTuple):
    """The mean of one reading. Its likelihood is Gaussian, with the covariance of `covariance_at`."""

    mean: Floats
    """The fraction of the light in each mode, then the quadrant's X/SUM if that was asked for."""
    covariance: Floats
    """The covariance of `mean` that the reading's own noise gives it."""
    watts: float
    """The total power."""
    shot_noise: ShotNoise | None = None
    """None if no mode is counted."""

    def covariance_at(self, expected: Floats) -> Floats:
        """Return the covariance if the modes' expected fractions are these, and not the measured ones.

        Weighting counts by their own variance would favour those that fell short.
        """
        if self.shot_noise is None:
            return self.covariance
        count, covariance = len(expected), self.covariance.copy()
        per_fraction, least = (each[:count] for each in self.shot_noise[:2])
        own = np.diag(covariance)[:count] + per_fraction * (expected - self.mean[:count])
        covariance[range(count), range(count)] = np.maximum(own, least)
        return covariance

    def select(self, columns: list[int]) -> "Observation":
        """Return the observation of some of the modes."""
        shot_noise = self.shot_noise and ShotNoise(*(each[columns] for each in self.shot_noise))
        return Observation(
            self.mean[columns], self.covariance[np.ix_(columns, columns)], self.watts, shot_noise
        )


class Sensitivity(NamedTuple):
    """How fractions change with the detectors' states: (..., modes, modes + 1), with the total's last."""

    offset: Floats
    """Per volt of offset."""
    nonlinearity: Floats
    """Per unit of ε, for a detector that reads v·(1 − ε·v/full scale)."""


class DetectorChain(Protocol):
    """What the measurement model needs to know of a layout's detectors."""

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes, in the order of an observation's `mean`."""

    def observe(self, samples: Floats, rate_hz: float | None, quadrant: bool = False) -> Observation:
        """Return the observation that samples shaped (bins, channels) make."""

    def sensitivity(self, fractions: Floats, watts: Floats | float) -> Sensitivity:
        """Return the sensitivity of fractions shaped (..., modes), at total powers shaped (...)."""

    def free_flux(self, fractions: Floats) -> Floats:
        """Return the covariance that frees a factor on fractions (modes,), or 0 if the flux is known."""

    def relative_flux(self, watts: Floats) -> Floats:
        """Return the factor that refers each reading of a sweep to one power, given their total powers."""

    def saturated(self, peaks: Floats) -> Sequence[str]:
        """Return the signals whose largest sample, one for each channel, reaches the detector's limit."""


class AnalogChain:
    """Photodiodes on the DAQ's analog inputs, each divided by the total power."""

    def __init__(self, conversion: Conversion, modes: Sequence[str] | None = None) -> None:
        self.conversion, self.modes = conversion, conversion.modes if modes is None else tuple(modes)
        # Without a total-power detector the last column is a placeholder, to which nothing is sensitive.
        self._columns = [
            conversion.column(signal) for signal in (*self.modes, next(iter(conversion.reference)))
        ]
        self._volts_per_watt = conversion.volts_per_watt[self._columns]
        self._full_scale = np.array([conversion.channels[each].saturation_volts for each in self._columns])

    def observe(self, samples: Floats, rate_hz: float | None, quadrant: bool = False) -> Observation:
        """Return the observation that volts shaped (bins, channels) make. Any hum is fitted and removed."""
        conversion = self.conversion
        volts, hum_variances = conversion.without_hum(samples, rate_hz)
        bins, watts = conversion.fractions(volts, self.modes), float(conversion.total_watts(volts).mean())
        if quadrant:
            across, total = (conversion.light_volts(volts, each) for each in (QUADRANT_X, QUADRANT_SUM))
            bins = np.column_stack([bins, across / total])
        mean, covariance, count = bins.mean(axis=0), covariance_of_mean(bins), len(self.modes)
        if hum_variances.any():
            by_offset = self.sensitivity(mean[:count], watts).offset
            covariance[:count, :count] += (by_offset * hum_variances[self._columns]) @ by_offset.T
            if quadrant:
                covariance[-1, -1] += hum_variances[conversion.column(QUADRANT_X)] / total.mean() ** 2
        return Observation(mean, covariance, watts)

    def sensitivity(self, fractions: Floats, watts: Floats | float) -> Sensitivity:
        """Return the sensitivity of fractions shaped (..., modes), at total powers shaped (...)."""
        count = len(self.modes)
        volts_per_fraction = self._volts_per_watt * np.asarray(watts)[..., None]
        shares = np.ones((*fractions.shape[:-1], count + 1))
        shares[..., :count] = fractions
        by_share = np.empty((*fractions.shape, count + 1))
        by_share[..., :count], by_share[..., count] = np.eye(count), -fractions * self.conversion.has_total
        return Sensitivity(
            by_share / volts_per_fraction[..., None, :],
            -by_share * (shares**2 * volts_per_fraction / self._full_scale)[..., None, :],
        )

    def free_flux(self, fractions: Floats) -> Floats:
        """Return the covariance that frees a factor on fractions (modes,), or 0 if the flux is known."""
        return np.outer(fractions, fractions) * (0.0 if self.conversion.has_total else FREE_FLUX**2)

    def relative_flux(self, watts: Floats) -> Floats:
        """Return the factor that refers each reading of a sweep to one power, given their total powers."""
        return self.conversion.relative_flux(watts)

    def saturated(self, peaks: Floats) -> Sequence[str]:
        """Return the signals whose peak volts, one for each channel, reach the detector's limit."""
        return self.conversion.saturated(peaks)


class CountingChain(AnalogChain):
    """A layout with photon counters, and perhaps photodiodes. Counts have their detector model's noise.

    A counter's offset is its dark rate, in counts per second. Its nonlinearity is the error of its dead time,
    in a unit that makes that error's uncertainty equal to the prior `nonlinearity`.
    """

    def __init__(self, conversion: Conversion, modes: Sequence[str] | None, nonlinearity: float) -> None:
        super().__init__(conversion, modes)
        self._counted = {
            n: conversion.counted[column]
            for n, column in enumerate(self._columns[:-1])
            if column in conversion.counted
        }
        for n, known in self._counted.items():
            self._full_scale[n] = nonlinearity / known.dead_time_error_s

    def observe(self, samples: Floats, rate_hz: float | None, quadrant: bool = False) -> Observation:
        """Return the observation that samples shaped (bins, channels) make, at `rate_hz` bins per second."""
        assert rate_hz is not None
        mean, covariance, watts, _ = super().observe(samples, rate_hz, quadrant)
        shot_noise, seconds = ShotNoise(*np.zeros((3, len(mean)))), len(samples) / rate_hz
        for n, known in self._counted.items():
            column, hz_per_fraction = self._columns[n], self._volts_per_watt[n] * watts
            variance, rate = known.variance(
                mean[n] * hz_per_fraction + self.conversion.dark_volts[column], seconds
            )
            shot_noise.excess[n] = known.excess_variance(samples[:, column] / rate_hz, 1 / rate_hz)
            variance *= shot_noise.excess[n]
            covariance[n] = covariance[:, n] = 0.0
            covariance[n, n] = variance / hz_per_fraction**2
            shot_noise.per_fraction[n] = variance / rate / hz_per_fraction
            shot_noise.least[n] = covariance[n, n] / (rate * seconds)
        return Observation(mean, covariance, watts, shot_noise)


def chain_of(
    conversion: Conversion, modes: Sequence[str] | None = None, priors: UncertaintyConfig | None = None
) -> AnalogChain:
    """Return the detector chain of a layout, for these modes or all. Only `sensitivity` uses `priors`."""
    if not conversion.counted:
        return AnalogChain(conversion, modes)
    return CountingChain(conversion, modes, (priors or _DEFAULT_PRIORS).nonlinearity)
