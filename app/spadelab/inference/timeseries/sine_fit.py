"""Least-squares fits of sines to an evenly sampled series that has drift and gaps.

Time runs from −1/2 to 1/2 over the series, so a frequency is in cycles per series, like the index of its
periodogram. The samples are weighted by Hann's window, which keeps drift and other lines out of a fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.
from numpy.typing import NDArray

from spadelab.arrays import Floats

# Gauss-Newton steps: their largest number, and the largest and the negligible change of frequency in cycles.
_MOST_STEPS, _LONGEST_STEP, _CONVERGED = 12, 0.3, 1e-4


@dataclass(eq=False)
class Sine:
    """The function a·sin(2π·cycles·t) + b·cos(2π·cycles·t)."""

    cycles: float
    a: float = 0.0
    b: float = 0.0

    @property
    def amplitude(self) -> float:
        """The peak amplitude."""
        return math.hypot(self.a, self.b)


class SineFit:
    """A series, less the sines that have been fitted to it. `places` rise from 0, and skip its gaps."""

    def __init__(self, places: NDArray[np.intp], values: Floats) -> None:
        self.size = size = int(places[-1]) + 1
        self.gapped = len(places) < size
        self._places, self._time = places, np.arange(size) / size - 0.5
        present = np.zeros(size)
        present[places] = 1
        self._window = np.sin(np.pi * (present.cumsum() - present / 2) / len(places)) ** 2
        self._weights = self._window * present
        self.noise_gain = float(self._weights @ self._weights)
        """The mean of `power` for white noise of unit variance."""
        self.sine_gain = float(self._weights.sum()) ** 2 / 4
        """The peak of `power` for a sine of unit amplitude."""
        self._ramp = self._time - np.average(self._time, weights=self._window)
        self._trend = np.array([self._window, self._window * self._ramp])
        self._trend /= np.array([[self._trend[0].sum()], [self._trend[1] @ self._ramp]])
        # Each gap is bridged between the means beside it, which are taken over a quarter of its length.
        before = np.flatnonzero(np.diff(places) > 1)
        beside = (places[before + 1] - places[before] + 2) // 4
        self._sides = np.column_stack([before + 1 - beside, before + 1, before + 1, before + 1 + beside])
        self._sides = self._sides.clip(0, len(places)).reshape(-1, 2)
        self._edges = np.column_stack([places[before], places[before + 1]]).ravel()
        self._missing = np.flatnonzero(present == 0)
        series = np.zeros(size)
        series[places] = values
        self._residual = self._levelled(series)

    def power(self) -> Floats:
        """Return the periodogram of the residual, at 0, 1, 2, ... cycles."""
        return np.asarray(np.abs(scipy.fft.rfft(self._window * self._residual)) ** 2)

    def leakage(self) -> Floats:
        """Return the share of a sine's power that the window and the gaps move by 0, 1, 2, ... cycles."""
        return np.asarray(np.abs(scipy.fft.rfft(self._weights)) ** 2 / (self.size * self.noise_gain))

    def strongest_near(self, cycles: int) -> Sine:
        """Return the sine, within half a cycle, from which to start a fit. It is not subtracted yet."""
        tried = cycles + np.linspace(-0.5, 0.5, 5)
        weighted = self._window * self._residual
        return Sine(float(tried[np.argmax([np.hypot(*self._waves(each) @ weighted) for each in tried])]))

    def refine(self, sines: Sequence[Sine]) -> None:
        """Fit these sines together, change them in place, and update the residual."""
        target = self._residual + self._model(sines)
        for _ in range(_MOST_STEPS):
            slopes = self._slopes(sines)
            step = (self._inverse(slopes) @ (slopes @ (self._window * self._residual))).reshape(-1, 3)
            fresh = not all(sine.amplitude for sine in sines)
            for sine, (a, b, shift) in zip(sines, step.tolist(), strict=True):
                shift = (
                    float(np.clip(shift / sine.amplitude, -_LONGEST_STEP, _LONGEST_STEP)) if sine.a else 0.0
                )
                sine.cycles, sine.a, sine.b = sine.cycles + shift, sine.a + a, sine.b + b
            self._residual = target - self._model(sines)
            if not fresh and all(abs(step[:, 2]) <= [_CONVERGED * sine.amplitude for sine in sines]):
                break

    def restore(self, sines: Sequence[Sine]) -> None:
        """Put fitted sines back into the residual."""
        self._residual = self._residual + self._model(sines)

    def covariance(self, sines: Sequence[Sine]) -> Floats:
        """Return the covariance (3, 3) of the first sine's (a, b, cycles), for noise whose `power` is 1."""
        slopes = self._slopes(sines)
        weighted = (self._inverse(slopes)[:3] @ slopes) * self._weights
        weighted[2] /= sines[0].amplitude
        return np.asarray(weighted @ weighted.T / self.noise_gain)

    def _waves(self, cycles: float) -> Floats:
        """Return the sine and the cosine, shaped (2, size). The addition theorem saves most evaluations."""
        side, turn = math.isqrt(self.size) + 1, 2 * np.pi * cycles / self.size
        coarse, fine = turn * side * np.arange(side) - np.pi * cycles, turn * np.arange(side)
        sin, cos = np.sin(coarse), np.cos(coarse)
        pairs = np.vstack([np.column_stack([sin, cos]), np.column_stack([cos, -sin])])
        return np.asarray(pairs @ np.array([np.cos(fine), np.sin(fine)])).reshape(2, -1)[:, : self.size]

    def _model(self, sines: Sequence[Sine]) -> Floats:
        total = np.zeros(self.size)
        for sine in sines:
            total += np.array([sine.a, sine.b]) @ self._waves(sine.cycles)
        return self._levelled(total)

    def _slopes(self, sines: Sequence[Sine]) -> Floats:
        """Return each sine's derivatives by a, by b, and by its frequency times its amplitude."""
        slopes = np.empty((len(sines), 3, self.size))
        for rows, sine in zip(slopes, sines, strict=True):
            rows[:2] = self._waves(sine.cycles)
            rows[2] = 2 * np.pi * np.array([-sine.b, sine.a]) / (sine.amplitude or 1) @ rows[:2] * self._time
        return slopes.reshape(-1, self.size)

    def _inverse(self, slopes: Floats) -> Floats:
        """Return the inverse of the normal matrix."""
        normal = np.column_stack([slopes @ (self._window * self._levelled(row.copy())) for row in slopes])
        return np.asarray(np.linalg.pinv(normal, 1e-12))

    def _levelled(self, series: Floats) -> Floats:
        """Bridge the gaps and remove the linear trend, in place. A hole in a drifting series would leak."""
        if self.gapped:
            sums = np.r_[0, series[self._places].cumsum()]
            means = (np.diff(sums[self._sides]) / np.diff(self._sides))[:, 0]
            series[self._missing] = np.interp(self._missing, self._edges, means)
        level, slope = self._trend @ series
        series -= level + slope * self._ramp
        return series
