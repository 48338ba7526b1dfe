"""Propagate the channels' noise to a scene's parameters, and compare it with their observed scatter."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.noise.counting_noise import CountingNoise, Noise
from spadelab.analysis.noise.expected import channel_variances, fractions_by_watts
from spadelab.analysis.scene.data import SceneResult
from spadelab.arrays import Floats
from spadelab.inference.responses.scene_models import PAIR, SceneModel

PARTS = ("converter", "detector", "shot", "other")
COLUMNS = ("total", *PARTS)
# A chosen threshold, in standard errors, above which an excess variance counts as real.
_SIGNIFICANT = 2.5
# Chance spreads a whitened sample covariance's eigenvalues up to (1 + √(modes / bins))², the Marchenko-Pastur
# edge. This chosen factor allows for the fluctuation of the largest one.
_BEYOND_CHANCE = 1.25


@dataclass(frozen=True, eq=False)
class NoiseBudget:
    """The standard deviation of one bin's estimate in the median scene, split by cause.

    An array has a value for each of `names`, with lengths in w0. The parts add in quadrature to `total`.
    With counters, the bin is one second long.
    """

    total: Floats
    converter: Floats
    detector: Floats
    shot: Floats
    other: Floats
    """The part from hum, vibration, the lasers and all else. Zero if the rest explain the total."""
    by_signal: dict[str, float]
    """Each signal's share of the variance that all parts but `other` give the first parameter."""
    scenes: int
    """The number of scenes measured. With none, the figures are predicted from calibration and dark."""
    model: SceneModel = PAIR
    """The model of those scenes, with what is known of them."""
    of_counters: dict[str, Floats] = field(default_factory=dict)
    """The parts "dark", "afterpulsing" and "dead_time". It is empty without counters."""
    condition: str = ""
    """The conditions of those scenes in words, if the run has others too."""

    @property
    def columns(self) -> dict[str, Floats]:
        """The total and then each part, by name."""
        *first, (last, other) = ((name, getattr(self, name)) for name in COLUMNS)
        return dict(first) | self.of_counters | {last: other}

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are measured. Advice aims at the first, which for a pair is d."""
        return self.model.unknown_names

    @property
    def largest(self) -> str:
        """The name of the part that contributes most to the scatter of the first parameter."""
        _, *parts = columns = self.columns
        return max(parts, key=lambda part: columns[part][0])

    def as_json(self) -> dict[str, dict[str, float]]:
        """Return the total and each part, by parameter."""
        return {
            name: {part: float(values[n]) for part, values in self.columns.items()}
            for n, name in enumerate(self.names)
        }


@dataclass(frozen=True, eq=False)
class Propagation:
    """The linear propagation of the channels' noise to the measured parameters of scenes of one model."""

    noise: Noise
    modes: tuple[str, ...]
    jacobians: Floats
    """The derivatives of the fractions by the model's parameters, shaped (scenes, modes, parameters)."""
    fractions: Floats
    """The mean fractions, shaped (scenes, modes)."""
    watts: Floats
    """The total power of each scene, in W."""
    extra: Floats
    """The covariance of the fractions beyond what the channels' noise explains, (scenes, modes, modes)."""
    unexplained: Floats
    """The variances of the measured parameters that neither the channels' noise nor `extra` explains."""
    sigmas: Floats | None = None
    """The measured standard deviations, shaped (scenes, measured parameters). None if a model gives them."""
    model: SceneModel = PAIR
    scenes: int = 0
    """The number of scenes measured."""
    condition: str = ""

    @classmethod
    def measured(cls, noise: Noise, results: Sequence[SceneResult]) -> Self | None:
        """Return the propagation for measured scenes, or None if none of them has a usable scatter.

        Scenes of different models cannot be pooled, so the commonest kind is used, or else the latest.
        """
        kinds: dict[object, list[SceneResult]] = {}
        for fit in (scene.shown for scene in reversed(results)):
            usable = not fit.data.saturated and np.isfinite([fit.sigma, fit.crb]).all()
            if usable and fit.model.unknown_names:
                kinds.setdefault((fit.model.fitted_names, *fit.model.priors[1].tolist()), []).append(fit)
        scenes, rows = max(kinds.values(), key=len, default=[]), []
        for scene in scenes:
            data, curves, model = scene.data, scene.curves, scene.model
            if curves is not None:
                modes, y = curves.modes, data.fractions[:, data.columns(curves.modes)]
                sigma = scene.sigma[[model.names.index(name) for name in model.unknown_names]]
                at, covariance = scene.mean, np.atleast_2d(np.cov(y.T))
                if isinstance(noise, CountingNoise):
                    # The mean of faint bins' estimates is biased.
                    at = scene.best if np.isfinite(scene.best).all() else at
                    covariance *= data.bin_s
                jacobian = model.jacobian(curves, at)
                if model.free_brightness:
                    jacobian *= y.mean(axis=0).sum() / model.signal(curves, at).sum()
                rows.append((jacobian, y.mean(axis=0), data.watts, covariance, len(y), sigma))
        if not rows:
            return None
        jacobians, fractions, watts, covariances, bins, sigmas = map(np.array, zip(*rows, strict=True))
        plain = cls(noise, modes, jacobians, fractions, watts, 0 * covariances, np.zeros(1), model=model)
        found = replace(
            plain, extra=_standing_out(covariances, plain._covariance(noise), bins), scenes=len(rows)
        )
        if isinstance(noise, CountingNoise):
            # The detector model gives the scatter far more precisely than a scene's few bins do.
            return found
        # What is too faint to stand out in one scene may still show in all of them together.
        expected = found._variances(noise)
        excess = np.average(found._propagated(covariances) / expected, axis=0, weights=bins) - 1
        error = np.sqrt(2 / bins.sum() + 1 / noise.dark_bins)
        unexplained = expected * np.where(excess > _SIGNIFICANT * error, excess, 0)
        return replace(found, unexplained=unexplained, sigmas=sigmas)

    @classmethod
    def predicted(cls, noise: Noise, calibration: MeasuredCalibration) -> Self:
        """Return the propagation for scenes across the middle half of the calibrated range, at its powers.

        They are pairs. Where the modes are too few for d, c and p, p is taken as known, and then c too.
        """
        curves, (first, second) = calibration.curves, (each.watts for each in calibration.series)
        grid = itertools.product((-0.5, -0.17, 0.17, 0.5), (-0.17, 0.17))
        d, c = curves.sources[0].half_range * np.array(list(grid)).T
        at, watts = (d, c, np.full(len(d), first / (first + second))), np.full(len(d), first + second)
        pair = replace(PAIR, free_brightness=not calibration.flux_known)
        # Only the names of the known parameters matter here, and not their values.
        model = pair.knowing(dict.fromkeys(("p", "c")[: max(pair.unknowns - len(curves.modes), 0)], 0.0))
        jacobians, fractions = curves.jacobian(*at), curves.predict(*at)
        plain = cls(noise, curves.modes, jacobians, fractions, watts, 0 * d, np.zeros(1), model=model)
        return replace(plain, extra=plain._of_fractions(noise.pick_up_watts2))

    def scatter(self, noise: Noise) -> Floats:
        """Return the standard deviations in the median scene, for channels with this noise."""
        return np.asarray(np.median(np.sqrt(self._variances(noise)), axis=0))

    def budget(self) -> NoiseBudget:
        """Return the scatter at the present settings, split by cause."""
        noise = self.noise
        response = self._gain(self._covariance(noise)) @ self._by_watts()
        # As (part, scene, parameter, signal).
        variances = response**2 * self._channel_variances(noise)[:, :, None, :]
        shares = (variances / self._variances(noise)[..., None]).mean(axis=1)
        known, of_first = shares.sum(axis=2), shares[:, 0].sum(axis=0)
        total = self.scatter(noise) if self.sigmas is None else np.median(self.sigmas, axis=0)
        rest = 1 - known.sum(axis=0)
        # Rounding leaves a trace of a part that is absent.
        parts = np.array([*np.where(known > 1e-12, known, 0), np.where(rest > 1e-6, rest, 0)])
        converter, detector, shot, *more, other = total * np.sqrt(parts)
        of_counters = dict(zip(noise.parts[3:], more, strict=True))
        by_signal = dict(zip(noise.layout, (of_first / of_first.sum()).tolist(), strict=True))
        return NoiseBudget(
            total,
            converter,
            detector,
            shot,
            other,
            by_signal,
            self.scenes,
            self.model,
            of_counters,
            self.condition,
        )

    def _variances(self, noise: Noise) -> Floats:
        return self._propagated(self._covariance(noise) + self.extra) + self.unexplained

    def _propagated(self, covariances: Floats) -> Floats:
        """Return the variances of the fit. With nothing known, they are the bound diag((Jᵀ Γ⁻¹ J)⁻¹)."""
        gain = self._gain(covariances)
        return np.asarray(np.sum(gain @ covariances * gain, axis=2))

    def _gain(self, covariances: Floats) -> Floats:
        """Return how the fit moves with the fractions, shaped (scenes, measured parameters, modes)."""
        model, jacobians = self.model, self.jacobians @ self.model.free_directions
        free = model.free_directions
        if model.free_brightness:
            jacobians = np.concatenate([jacobians, self.fractions[..., None]], axis=-1)
            free = np.pad(free, ((0, 0), (0, 1)))
        weighted = np.linalg.solve(covariances, jacobians)
        information = jacobians.mT @ weighted + free.T * model.priors[1] ** 2 @ free
        measured = free[[model.names.index(name) for name in model.unknown_names]]
        return np.asarray(measured @ np.linalg.pinv(information, hermitian=True) @ weighted.mT)

    def _covariance(self, noise: Noise) -> Floats:
        return self._of_fractions(self._channel_variances(noise).sum(axis=0))

    def _channel_variances(self, noise: Noise) -> Floats:
        return channel_variances(noise, self.modes, self.fractions, self.watts)

    def _of_fractions(self, channel_variances: Floats) -> Floats:
        by_watts = self._by_watts()
        return np.asarray(by_watts * channel_variances[..., None, :] @ by_watts.mT)

    def _by_watts(self) -> Floats:
        return fractions_by_watts(self.noise, self.modes, self.fractions, self.watts)


def _standing_out(measured: Floats, expected: Floats, bins: Floats) -> Floats:
    """Return the part of each measured covariance that exceeds the expected one by more than chance."""
    root = np.linalg.cholesky(expected)
    whiten = np.linalg.inv(root)
    sizes, directions = np.linalg.eigh(whiten @ measured @ whiten.mT)
    chance = _BEYOND_CHANCE * (1 + np.sqrt(sizes.shape[1] / bins[:, None])) ** 2
    directions = root @ directions
    return np.asarray(directions * np.where(sizes > chance, sizes - 1, 0)[:, None, :] @ directions.mT)
