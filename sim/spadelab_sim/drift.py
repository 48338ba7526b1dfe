"""Smooth random processes. Each depends only on seed and time, so a resumed run continues the same drift."""

import numpy as np

from spadelab_sim.optics import Floats

_PERIODS_S = (20.0, 20_000.0)
_WAVES = 40
_FLUCTUATION_PERIODS_S = (10.0, 1000.0)
_FLUCTUATION_WAVES = 12
_KNOTS_PER_PERIOD = 100


def mean_sine(rate: Floats | float, phase: Floats | float, start_s: float, end_s: float) -> Floats:
    """Return the mean of sin(rate·t + phase) from t = `start_s` to `end_s`, with `rate` in rad/s."""
    middle = np.sin(rate * (start_s + end_s) / 2 + phase)
    return np.asarray(middle * np.sinc(rate * (end_s - start_s) / (2 * np.pi)))


class Wander:
    """`count` independent smooth random walks, which start at 0 and change by 1 (rms) in a minute.

    Each is a sum of sinusoids with random phases, periods from 20 s to 20,000 s, and amplitudes proportional
    to √period.
    """

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        edges = np.linspace(np.log(_PERIODS_S[0]), np.log(_PERIODS_S[1]), _WAVES + 1)
        periods = np.exp(rng.uniform(edges[:-1], edges[1:], (count, _WAVES)))
        self._rates = 2 * np.pi / periods
        self._phases = rng.uniform(0, 2 * np.pi, periods.shape)
        amplitudes = np.sqrt(periods)
        minute_variance = (amplitudes**2 * (1 - np.cos(60 * self._rates))).sum(axis=1, keepdims=True)
        self._amplitudes = amplitudes / np.sqrt(minute_variance)
        self._start = (self._amplitudes * np.sin(self._phases)).sum(axis=1)

    def at(self, time_s: float) -> Floats:
        """Return the values of the walks at `time_s`, with shape (count,)."""
        waves = self._amplitudes * np.sin(self._rates * time_s + self._phases)
        return np.asarray(waves.sum(axis=1) - self._start)


class Fluctuation:
    """A stationary random process with mean 0 and rms 1.

    It is a sum of `waves` equal sinusoids, spread evenly in log(period) between the shortest and the longest
    of `periods_s`, so its power spectrum is 1/f there.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        periods_s: tuple[float, float] = _FLUCTUATION_PERIODS_S,
        waves: int = _FLUCTUATION_WAVES,
    ) -> None:
        shortest, longest = np.log(periods_s)
        edges = np.linspace(shortest, longest, waves + 1)
        self._knot_s = periods_s[0] / _KNOTS_PER_PERIOD
        self._rates = 2 * np.pi / np.exp(rng.uniform(edges[:-1], edges[1:]))
        self._phases = rng.uniform(0, 2 * np.pi, waves)
        self._amplitudes = np.full(waves, np.sqrt(2 / waves))

    def along(self, times: Floats) -> Floats:
        """Return the values at ascending `times`, in seconds."""
        return self._sum(times, self._amplitudes, self._phases + np.pi / 2)

    def integral_along(self, times: Floats) -> Floats:
        """Return the time integral of the process, in seconds and up to a constant, at ascending `times`."""
        return self._sum(times, self._amplitudes / self._rates, self._phases)

    def mean(self, start_s: float, end_s: float) -> float:
        """Return the mean of the process between two times."""
        return float(self._amplitudes @ mean_sine(self._rates, self._phases + np.pi / 2, start_s, end_s))

    def _sum(self, times: Floats, amplitudes: Floats, phases: Floats) -> Floats:
        knots = self._knot_s * np.arange(times[0] // self._knot_s, times[-1] // self._knot_s + 2)
        return np.asarray(np.interp(times, knots, np.sin(knots[:, None] * self._rates + phases) @ amplitudes))
