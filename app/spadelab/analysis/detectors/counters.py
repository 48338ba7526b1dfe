"""What is known of each counter's detector: from the bench file, or from a detectors step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.signals import Channel
from spadelab.inference.responses.counting_detector import CountingDetector
from spadelab.inference.responses.dispersion import count_dispersion
from spadelab.records.steps import Reading

# Chosen standard uncertainties of a data sheet's figures. Even a fast detector has a cable and a counter.
_STATED_DEAD_TIME, _LEAST_DEAD_TIME_ERROR_S = 0.1, 10e-9
_STATED_AFTERPULSING = 0.05
_MOST_AFTERPULSING = 0.9
# A measurement may overrule the data sheet, so it starts from this many times those uncertainties.
_OPEN_MINDED = 5.0
# So many bins show a variance that is twice too large.
_LONG_BINS = 100


@dataclass(frozen=True)
class KnownDetector:
    """A counter's detector, with the standard uncertainties of its figures.

    Its `dark_hz` is 0, since the dark rate is subtracted as any channel's offset is.
    """

    detector: CountingDetector
    dead_time_error_s: float
    afterpulsing_error: float = _STATED_AFTERPULSING

    @classmethod
    def stated(cls, channel: Channel) -> Self:
        """Return a counted channel's detector as the bench file states it."""
        detector = CountingDetector(channel.dead_time_s, channel.afterpulsing, channel.afterpulse_s)
        return cls(detector, max(_STATED_DEAD_TIME * channel.dead_time_s, _LEAST_DEAD_TIME_ERROR_S))

    @classmethod
    def measured(cls, channel: Channel, column: int, readings: Sequence[Reading], rate_hz: float) -> Self:
        """Fit the dead time and the afterpulsing to readings in the dark, of each source alone and of both.

        The photon rates of the two sources add, so what both together lack shows the dead time. The counts'
        variance then shows the afterpulsing. The delay of an afterpulse stays as it is stated.
        """
        from scipy.optimize import least_squares  # It is slow to import.

        stated = cls.stated(channel)
        prior = np.array([stated.detector.dead_time_s, stated.detector.afterpulsing])
        spread = np.array([_OPEN_MINDED * stated.dead_time_error_s, 2 * stated.afterpulsing_error])
        counts = [each.volts[:, column] / rate_hz for each in readings]
        bins, lit = np.array([len(each) for each in counts]), np.array([each.sources_on for each in readings])
        means = np.array([each.mean() for each in counts])
        # Successive differences keep a slow change of the light out of the variance.
        variances = np.array([np.mean(np.diff(each) ** 2) / 2 for each in counts])
        typical = np.maximum(variances, 1 / bins)
        # A variance scatters by 3σ⁴/n from differences of Gaussian counts, and by σ²/n more for few counts.
        errors = np.sqrt([typical / bins, (3 * typical**2 + typical) / bins])

        def detector_of(unknowns: Floats) -> CountingDetector:
            dead_time_s, afterpulsing = (prior + spread * unknowns[:2]).tolist()
            return CountingDetector(max(dead_time_s, 0.0), max(afterpulsing, 0.0), channel.afterpulse_s)

        def residuals(unknowns: Floats) -> Floats:
            detector, photon_hz = detector_of(unknowns), rate_hz * (unknowns[2] + lit @ unknowns[3:])
            expected = [detector.count_rate(photon_hz) / rate_hz, detector.variance(photon_hz, 1 / rate_hz)]
            return np.append((np.array([means, variances]) - expected) / errors, unknowns[:2])

        start = np.linalg.lstsq(np.column_stack([np.ones(len(lit)), lit]), means)[0].clip(1e-9)
        limits = (
            np.append(-prior / spread, np.zeros(3)),
            [np.inf, (_MOST_AFTERPULSING - prior[1]) / spread[1], *[np.inf] * 3],
        )
        fit = least_squares(residuals, np.append([1e-6, 1e-6], start), bounds=limits, x_scale="jac")
        misfit = max(2 * fit.cost / (len(fit.fun) - len(fit.x)), 1.0)
        sigma = spread * np.sqrt(misfit * np.diag(np.linalg.pinv(fit.jac.T @ fit.jac))[:2])
        return cls(detector_of(fit.x), *sigma.tolist())

    def photon_rates(self, count_hz: Floats) -> Floats:
        """Return the rates of photons and dark events in each bin of readings shaped (..., bins), in Hz.

        The correction is linear about each reading's mean, since that of a few counts would be biased. A
        reading that no steady light can give is NaN.
        """
        mean = count_hz.mean(axis=-1, keepdims=True) if count_hz.ndim else count_hz
        photon_hz = self.detector.photon_rate(mean)
        photon_hz = np.where(np.isfinite(photon_hz), photon_hz, np.nan)
        return photon_hz + (count_hz - mean) / self.detector.slope(photon_hz)

    def variance(self, photon_hz: float, seconds: float) -> tuple[float, float]:
        """Return the variance in Hz² of a mean rate that was counted for this long, and that rate.

        A reading without a count is taken to have had one.
        """
        rate = max(photon_hz, 1 / seconds)
        return float(self.detector.variance(rate, seconds) / (seconds * self.detector.slope(rate)) ** 2), rate

    def excess_variance(self, counts: Floats, bin_s: float) -> float:
        """Return the factor by which the variance of the counts' sum exceeds the model's, or else 1.

        The bins are also judged in longer groups, in which slow noise stands out. An excess counts only if
        an error of two standard uncertainties in the detector's figures would not explain it.
        """
        factors, detector = [1.0], self.detector
        noisiest = replace(
            detector,
            dead_time_s=max(detector.dead_time_s - 2 * self.dead_time_error_s, 0.0),
            afterpulsing=min(detector.afterpulsing + 2 * self.afterpulsing_error, _MOST_AFTERPULSING),
        )
        for joined in {1, max(len(counts) // _LONG_BINS, 1)} if len(counts) > 1 else ():
            sums = counts[: len(counts) // joined * joined].reshape(-1, joined).sum(axis=1)
            if count_dispersion(sums, noisiest, joined * bin_s).excessive:
                factors.append(count_dispersion(sums, detector, joined * bin_s).ratio)
        return max(factors)
