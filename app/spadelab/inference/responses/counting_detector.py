"""A single-photon detector with dead time, afterpulsing and dark counts: the mean and variance of its counts.

The counts are a renewal process. Photons and dark events arrive at the total rate r. After each count the
detector is dead for τ, and then waits for the next. The wait is exponential with the rate r, or with the
chance a it ends sooner, at the rate r + 1/s, because an afterpulse of mean delay s competes with the photons.
"""

from dataclasses import dataclass, fields
from math import comb
from numbers import Real
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.tag_intervals import fit_intervals

# In a bin of this many correlation times, the variance has reached its straight asymptote.
_LONG_BIN = 30.0
# Euler's method of inverting a Laplace transform. Its discretisation error is exp(−_DAMPING), 1e-8.
_DAMPING, _TERMS, _AVERAGED = 18.4, 60, 11


@dataclass(frozen=True)
class RenewalCounts:
    """The formulas of `CountingDetector`. Here its figures may be arrays, for several detectors at once."""

    dead_time_s: Floats | float
    afterpulsing: Floats | float
    afterpulse_s: Floats | float
    dark_hz: Floats | float

    def count_rate(self, photon_hz: ArrayLike) -> Floats:
        """Return the expected counts per second, with dark counts and afterpulses."""
        live = self._live_rate(self._event_rate(photon_hz))
        return live / (1 + live * self.dead_time_s)

    def photon_rate(self, count_hz: ArrayLike) -> Floats:
        """Return the photons per second that give `count_hz`: the inverse of `count_rate`.

        It is negative below the dark count rate, and infinite from one count per dead time upward.
        """
        counts = np.asarray(count_hz, dtype=float)
        blind = self.loss(counts) >= 1
        live = counts / np.where(blind, 1.0, 1 - self.loss(counts))
        # The root of s·r² + b·r − c, in the form that does not cancel for this sign of b.
        delay = self.afterpulse_s
        b, c = 1 - live * delay, live * (1 - self.afterpulsing)
        q = (np.abs(b) + np.sqrt(b**2 + 4 * delay * c)) / 2
        events = np.where(b > 0, c / q, q / np.where(b > 0, 1.0, delay))
        return np.where(blind, np.inf, events) - self.dark_hz

    def slope(self, photon_hz: ArrayLike) -> Floats:
        """Return the derivative of `count_rate`: the extra counts for each extra photon."""
        events = self._event_rate(photon_hz)
        return self._wait_moment(events, 2) * self._live_share(events) ** 2

    def loss(self, count_hz: ArrayLike) -> Floats:
        """Return the share of time for which the detector is dead, which is the share of photons it loses."""
        return cast(Floats, np.multiply(count_hz, self.dead_time_s))

    def fano_factor(self, photon_hz: ArrayLike) -> Floats:
        """Return the counts' variance over their mean, in bins much longer than the dead time and delay."""
        events = self._event_rate(photon_hz)
        return (2 * self._wait_moment(events, 2) - 1) * self._live_share(events) ** 2

    def information(self, photon_hz: ArrayLike) -> Floats:
        """Return the Fisher information of a long bin's counts, as a share of that without dead time and
        afterpulsing.
        """
        events = self._event_rate(photon_hz)
        second, x = self._wait_moment(events, 2), events * self.afterpulse_s
        return (1 - self.afterpulsing / (1 + x)) * second**2 / (2 * second - 1) * self._live_share(events)

    def variance(self, photon_hz: ArrayLike, seconds: ArrayLike) -> Floats:
        """Return the variance of the counts in a bin of `seconds`, of any length, in steady light."""
        light, span = np.maximum(photon_hz, -self.dark_hz), np.asarray(seconds, dtype=float)
        if not (span > 0).all():
            raise InputError(f"A bin must last longer than 0 s, not {span.min():g} s.")
        events, fano = self._event_rate(light), self.fano_factor(light)
        variance = np.array(fano * self.count_rate(light) * span + self._edge_variance(events))
        memory = (self.dead_time_s + self.afterpulse_s) / (1 - self.afterpulsing) / np.minimum(fano, 1)
        short = (span < _LONG_BIN * memory) & (events > 0)
        if short.any():
            every = (self.dead_time_s, self.afterpulsing, self.afterpulse_s, events, span)
            tau, a, s, r, t = (np.broadcast_to(each, short.shape)[short][:, None] for each in every)
            variance[short] = RenewalCounts(tau, a, s, 0.0)._short_bin_variance(r, t)
        return cast(Floats, variance[()])

    def _event_rate(self, photon_hz: ArrayLike) -> Floats:
        return cast(Floats, np.add(photon_hz, self.dark_hz))

    def _live_rate(self, events: Floats) -> Floats:
        """Return the counts per second of live time, which is 1 over the mean wait."""
        x = events * self.afterpulse_s
        return events * (1 + x) / (1 - self.afterpulsing + x)

    def _live_share(self, events: Floats) -> Floats:
        return 1 / (1 + self._live_rate(events) * self.dead_time_s)

    def _wait_moment(self, events: Floats, order: int) -> Floats:
        """Return the mean of (wait / mean wait)**order, divided by order!."""
        a, x = self.afterpulsing, events * self.afterpulse_s
        return ((1 - a) * (1 + x) ** order + a * x**order) / (1 - a + x) ** order

    def _edge_variance(self, events: Floats) -> Floats:
        """Return the constant in a long bin's variance, 1/6 + σ⁴/2µ⁴ − µ₃/3µ³ in the intervals' moments."""
        second, third = self._wait_moment(events, 2), self._wait_moment(events, 3)
        live = self._live_share(events)
        return 1 / 6 + (2 * second - 1) ** 2 * live**4 / 2 - (6 * third - 6 * second + 2) * live**3 / 3

    def _short_bin_variance(self, events: Floats, seconds: Floats) -> Floats:
        """Invert the variance's Laplace transform, ρ/p²·(1 + f)/(1 − f) − 2ρ²/p³.

        ρ is the count rate and f the transform of the intervals' density. The arguments are (n, 1).
        """
        k = np.arange(_TERMS + _AVERAGED + 1)
        averaging = np.array([comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
        weights = (-1.0) ** k * np.concatenate([[0.5], np.ones(_TERMS - 1), averaging[::-1].cumsum()[::-1]])
        p, r = (_DAMPING / 2 + 1j * np.pi * k) / seconds, events
        a, s, rate = self.afterpulsing, self.afterpulse_s, self.count_rate(r)
        waiting = (1 - a) * p / (r + p) + a * p * s / (1 + (r + p) * s)
        rest = waiting - np.expm1(-p * self.dead_time_s) * (1 - waiting)
        transform = rate / p**2 * (2 / rest - 1 - 2 * rate / p)
        return np.asarray(np.exp(_DAMPING / 2) / seconds[:, 0] * (transform.real @ weights))


@dataclass(frozen=True)
class CountingDetector(RenewalCounts):
    """A single-photon detector. Its methods take numbers or arrays; `photon_hz` means detected photons."""

    dead_time_s: float = 0.0
    """The non-paralysable dead time after each count, in seconds."""
    afterpulsing: float = 0.0
    """The chance, below 1, that a count arms an afterpulse. A photon that comes first cancels it."""
    afterpulse_s: float = 0.0
    """The mean of an afterpulse's exponential delay after the dead time has ended, in seconds."""
    dark_hz: float = 0.0
    """The dark counts per second, before dead time and afterpulsing."""

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise InputError(f"A detector's {name} must be one finite number, 0 or more, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.afterpulsing >= 1:
            raise InputError(
                f"Afterpulsing is a probability below 1, not {self.afterpulsing:g}. For 5%, give 0.05."
            )
        for name in ("dead_time_s", "afterpulse_s"):
            if getattr(self, name) >= 1:
                raise InputError(
                    f"A detector's {name} is in seconds, and {getattr(self, name):g} s is too long. "
                    "For 10 µs, give 10e-6."
                )

    @classmethod
    def from_time_tags(cls, tags: ArrayLike, dark_hz: float = 0.0) -> Self:
        """Return the detector that best explains one channel's arrival times in steady light, in seconds.

        Dark counts look like light, so their rate is given. Unsteady light and too few tags raise InputError,
        and a doubtful fit gives a warning.
        """
        return cls(*fit_intervals(tags), dark_hz)
