"""Vibration, from how a beam moves within one reading, and from one point of a sweep to the next."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from spadelab.arrays import Floats

# A reading's mean hides up to this many times the variance that its trend shows.
_HIDDEN = 2.0
SMOOTH_DEGREE = 8
"""A curve of this degree stands for a mode's response along a sweep, and for the drift during it."""
_STIFF_DEGREE = 6
_SMALLEST_SHAKE, _SHAKE_SIGMAS = 5e-5, 3.0


def off_smooth(x: Floats, series: Floats, degree: int = SMOOTH_DEGREE) -> tuple[Floats, Floats]:
    """What smooth curves leave of each column, and their slopes."""
    u, scale = (x - x.mean()) / np.ptp(x), np.ptp(x)
    fitted = polynomial.polyfit(u, series, degree)
    return series - polynomial.polyval(u, fitted).T, polynomial.polyval(
        u, polynomial.polyder(fitted)
    ).T / scale


class Shake(NamedTuple):
    """What vibration did to a sweep. The sizes are root-mean-square, in w0."""

    moves: Floats
    """By how much each point was off its place."""
    size: float
    unseen: float
    """The part that the quadrant did not see, as when a demultiplexer shakes."""
    left_in: float
    """What the smooth curves have taken up, and keep as an error of x."""
    wander: Floats
    """The quadrant's, without what was put down to vibration."""

    @classmethod
    def of(cls, x: Floats, fractions: Floats, wander: Floats) -> "Shake":
        """`fractions` are (positions, bins, modes)."""
        means = fractions.mean(axis=1)
        noise = np.diff(fractions, axis=1).var(axis=1).mean(axis=0) / (2 * fractions.shape[1]) + 1e-18
        seen = seen_by_quadrant(x, means, noise, wander)
        rest, wander = shaken_by(x + seen, means, noise), wander - seen
        if not rest.any():
            return cls(seen, float(seen.std()), 0.0, 0.0, wander)
        taken = (SMOOTH_DEGREE + 1) / len(x)
        size, unseen = np.std([rest, rest - off_smooth(x, wander)[0]], axis=1) / np.sqrt(1 - taken)
        return cls(seen + rest, float(np.hypot(seen.std(), size)), unseen, size * np.sqrt(taken), wander)


def can_be_smoothed(x: Floats) -> bool:
    return len(x) >= 2 * (SMOOTH_DEGREE + 1)


def seen_by_quadrant(x: Floats, means: Floats, variances: Floats, wander: Floats) -> Floats:
    """How far each point of a sweep was from its x, by the quadrant. Zeros unless the modes bear that out.

    A vibration that beats with the pace of the sweep looks smooth, so the modes alone cannot show it.
    """
    moves = off_smooth(x, wander, 1)[0]
    if len(x) < 2 * _STIFF_DEGREE or moves.std() < _SMALLEST_SHAKE:
        return np.zeros(len(x))
    before, after = (
        (off_smooth(each, means, _STIFF_DEGREE)[0] ** 2 / variances).sum() for each in (x, x + moves)
    )
    return np.asarray(moves * (after < before / 2))


def shaken_by(x: Floats, means: Floats, variances: Floats) -> Floats:
    """How far each point of a sweep was from its x, by the modes. Zeros unless that is clear of their noise.

    Left in, such errors would bend each mode's curve in its own way, which no position accounts for.
    """
    if not can_be_smoothed(x):
        return np.zeros(len(x))
    left, slopes = off_smooth(x, means)
    # What is not along the slopes, such as hum, is noise too, however quiet a reading is within itself.
    for _ in range(2):
        pulls = slopes / variances
        information = (pulls * slopes).sum(axis=1) + 1e-30
        moves = (pulls * left).sum(axis=1) / information
        variances = np.maximum(variances, ((left - moves[:, None] * slopes) ** 2).mean(axis=0))
    clear = (
        np.median(moves**2 * information) > _SHAKE_SIGMAS**2 and np.median(np.abs(moves)) > _SMALLEST_SHAKE
    )
    return np.asarray(moves * clear)


class Sway(NamedTuple):
    """Sums over readings, so that they add."""

    weight: float = 0.0
    trend: float = 0.0
    noise: float = 0.0

    def joined(self, other: "Sway") -> "Sway":
        return Sway(*np.add(self, other).tolist())

    @property
    def size(self) -> float:
        """The root-mean-square motion along a reading that its noise does not account for, in w0."""
        return float(np.sqrt(max(self.trend - self.noise, 0.0) / self.weight)) if self.weight else 0.0

    @property
    def over_noise(self) -> float:
        return self.trend / self.noise if self.weight else 0.0

    @property
    def variance(self) -> float:
        """Of a reading's mean position."""
        return _HIDDEN * self.size**2

    @classmethod
    def of(cls, fractions: Floats, slopes: Floats, hum: Floats) -> "Sway":
        """From one source's readings, (readings, bins, modes). `hum` is its variance in each mode."""
        _, bins, modes = fractions.shape
        if bins < 2 * modes:
            return cls()
        ramp = np.linspace(-1, 1, bins)
        trends = ramp / (bins * ramp.std()) @ fractions
        moves = np.diff(fractions, axis=1).reshape(-1, modes)
        pulls = slopes @ np.linalg.inv(moves.T @ moves / (2 * len(moves) * bins) + np.diag(hum + 1e-18))
        information = (pulls * slopes).sum(axis=1)
        trend = ((pulls * trends).sum(axis=1) ** 2 / (information + 1e-30)).sum()
        return cls(float(information.sum()), float(trend), float(len(fractions)))
