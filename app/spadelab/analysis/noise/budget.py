"""Propagate the channels' noise to d, c and p, and compare it with the scatter that the scenes show."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.noise.channel_noise import ChannelNoise
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL

PARTS = ("converter", "detector", "shot", "other")
COLUMNS = ("total", *PARTS)
# A chosen threshold, in standard errors, above which an excess variance counts as real.
_SIGNIFICANT = 2.5
# Chance spreads a whitened sample covariance's eigenvalues up to (1 + √(modes / bins))², the Marchenko-Pastur
# edge. This chosen factor allows for the fluctuation of the largest one.
_BEYOND_CHANCE = 1.25
_TINY_WATTS_SQUARED = 1e-40


@dataclass(frozen=True, eq=False)
class NoiseBudget:
    """The standard deviation of one bin's estimate in the median scene, split by cause.

    Triples are (d, c, p), with d and c in w0. The parts add in quadrature to `total`.
    """

    total: Floats
    converter: Floats
    detector: Floats
    shot: Floats
    other: Floats
    """The part from hum, vibration, the lasers and all else. Zero if the first three explain the total."""
    by_signal: dict[str, float]
    """Each signal's share of the variance that the first three parts give d."""
    scenes: int
    """The number of scenes measured. With none, the figures are predicted from calibration and dark."""

    @property
    def largest(self) -> str:
        """The name of the part that contributes most to the scatter of d."""
        return max(PARTS, key=lambda part: getattr(self, part)[0])

    def as_json(self) -> dict[str, dict[str, float]]:
        """Return the total and each part, by parameter."""
        return {
            name: {part: float(getattr(self, part)[n]) for part in COLUMNS}
            for n, name in enumerate(PARAMETERS)
        }


@dataclass(frozen=True, eq=False)
class Propagation:
    """The linear propagation of the channels' noise to d, c and p, in each of a set of scenes."""

    noise: ChannelNoise
    modes: tuple[str, ...]
    jacobians: Floats
    """The derivatives of the fractions by d, c and p, shaped (scenes, modes, 3)."""
    fractions: Floats
    """The mean fractions, shaped (scenes, modes)."""
    watts: Floats
    """The total power of each scene, in W."""
    extra: Floats
    """The covariance of the fractions beyond what the channels' noise explains, (scenes, modes, modes)."""
    unexplained: Floats
    """The variances of d, c and p that neither the channels' noise nor `extra` explains."""
    sigmas: Floats | None = None
    """The measured standard deviations of d, c and p, shaped (scenes, 3). None for a prediction."""

    @classmethod
    def measured(cls, noise: ChannelNoise, results: Sequence[SceneResult]) -> Self | None:
        """Return the propagation for measured scenes, or None if none of them has a usable scatter."""
        rows = []
        for scene in results:
            data, curves = scene.data, scene.curves
            if curves is not None and not data.saturated and np.isfinite([scene.sigma, scene.crb]).all():
                modes, y = curves.modes, data.fractions[:, data.columns(curves.modes)]
                jacobian = curves.jacobian(*scene.mean)
                rows.append((jacobian, y.mean(axis=0), data.watts, np.cov(y.T), len(y), scene.sigma))
        if not rows:
            return None
        jacobians, fractions, watts, covariances, bins, sigmas = map(np.array, zip(*rows, strict=True))
        plain = cls(noise, modes, jacobians, fractions, watts, 0 * covariances, np.zeros(3), sigmas)
        found = replace(plain, extra=_standing_out(covariances, plain._covariance(noise), bins))
        # What is too faint to stand out in one scene may still show in all of them together.
        expected = found._variances(noise)
        excess = np.average(_bound(jacobians, covariances) / expected, axis=0, weights=bins) - 1
        error = np.sqrt(2 / bins.sum() + 1 / noise.dark_bins)
        return replace(found, unexplained=expected * np.where(excess > _SIGNIFICANT * error, excess, 0))

    @classmethod
    def predicted(cls, noise: ChannelNoise, calibration: MeasuredCalibration) -> Self:
        """Return the propagation for scenes across the middle half of the calibrated range, at its powers."""
        curves, (first, second) = calibration.curves, (each.watts for each in calibration.series)
        grid = itertools.product((-0.5, -0.17, 0.17, 0.5), (-0.17, 0.17))
        d, c = curves.sources[0].half_range * np.array(list(grid)).T
        at, watts = (d, c, np.full(len(d), first / (first + second))), np.full(len(d), first + second)
        plain = cls(noise, curves.modes, curves.jacobian(*at), curves.predict(*at), watts, 0 * d, np.zeros(3))
        return replace(plain, extra=plain._of_fractions(noise.pick_up / noise.volts_per_watt**2))

    def scatter(self, noise: ChannelNoise) -> Floats:
        """Return the standard deviations of d, c and p in the median scene, for channels with this noise."""
        return np.asarray(np.median(np.sqrt(self._variances(noise)), axis=0))

    def budget(self) -> NoiseBudget:
        """Return the scatter at the present settings, split by cause."""
        noise = self.noise
        weighted = np.linalg.solve(self._covariance(noise), self.jacobians)
        response = _inverse(self.jacobians.mT @ weighted) @ weighted.mT @ self._by_watts()
        # As (part, scene, parameter, signal).
        variances = response**2 * self._channel_variances(noise)[:, :, None, :]
        shares = (variances / self._variances(noise)[..., None]).mean(axis=1)
        known, of_d = shares.sum(axis=2), shares[:, 0].sum(axis=0)
        total = self.scatter(noise) if self.sigmas is None else np.median(self.sigmas, axis=0)
        rest = 1 - known.sum(axis=0)
        converter, detector, shot, other = total * np.sqrt([*known, np.where(rest > 1e-6, rest, 0)])
        by_signal = dict(zip(noise.layout, (of_d / of_d.sum()).tolist(), strict=True))
        scenes = 0 if self.sigmas is None else len(self.sigmas)
        return NoiseBudget(total, converter, detector, shot, other, by_signal, scenes)

    def _variances(self, noise: ChannelNoise) -> Floats:
        return _bound(self.jacobians, self._covariance(noise) + self.extra) + self.unexplained

    def _covariance(self, noise: ChannelNoise) -> Floats:
        return self._of_fractions(self._channel_variances(noise).sum(axis=0))

    def _channel_variances(self, noise: ChannelNoise) -> Floats:
        signals = list(noise.layout)
        shares = np.ones((len(self.watts), len(signals)))
        shares[:, [signals.index(mode) for mode in self.modes]] = self.fractions
        return noise.variances(shares * self.watts[:, None]) + _TINY_WATTS_SQUARED

    def _of_fractions(self, channel_variances: Floats) -> Floats:
        by_watts = self._by_watts()
        return np.asarray(by_watts * channel_variances[..., None, :] @ by_watts.mT)

    def _by_watts(self) -> Floats:
        """Return the derivatives of the fractions by the signals' powers, shaped (scenes, modes, signals)."""
        signals = list(self.noise.layout)
        own = np.array([[signal == mode for signal in signals] for mode in self.modes])
        total = np.array([signal == TOTAL for signal in signals])
        return np.asarray((own - self.fractions[..., None] * total) / self.watts[:, None, None])


def _bound(jacobians: Floats, covariances: Floats) -> Floats:
    """Return the Cramér-Rao variances diag((Jᵀ Γ⁻¹ J)⁻¹), shaped (scenes, 3)."""
    information = jacobians.mT @ np.linalg.solve(covariances, jacobians)
    return np.diagonal(_inverse(information), axis1=1, axis2=2)


def _inverse(information: Floats) -> Floats:
    return np.asarray(np.linalg.pinv(information, hermitian=True))


def _standing_out(measured: Floats, expected: Floats, bins: Floats) -> Floats:
    """Return the part of each measured covariance that exceeds the expected one by more than chance."""
    root = np.linalg.cholesky(expected)
    whiten = np.linalg.inv(root)
    sizes, directions = np.linalg.eigh(whiten @ measured @ whiten.mT)
    chance = _BEYOND_CHANCE * (1 + np.sqrt(sizes.shape[1] / bins[:, None])) ** 2
    directions = root @ directions
    return np.asarray(directions * np.where(sizes > chance, sizes - 1, 0)[:, None, :] @ directions.mT)
