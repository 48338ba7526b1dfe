"""Stretches of a trace in which the scene is at rest. Each is fitted as a measured scene is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from spadelab.analysis.detectors.chain import Observation, ShotNoise, chain_of
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.posterior import SystematicError
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import Missing, SceneData, SceneResult
from spadelab.analysis.scene.interval import MeanFit, Systematics, add_best
from spadelab.analysis.scene.solve import add_count, likeliest
from spadelab.arrays import Floats
from spadelab.inference.fit.estimator import MISFIT_CHANCE
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import SceneModel

# In w0, and in p. Light that is averaged over a motion of this size shifts d by at most about as much, and
# by 1e-5 w0 where d is 0.1 w0.
_LARGEST_MOTION = 1e-3
# Chosen well below the time in which a rate of drift changes, so that one state describes the stretch.
_LONGEST_S = 60.0
# A chosen bound on the work for a scene that keeps moving: a block has at most eight parts.
_MOST_CUTS = 3


@dataclass(frozen=True, eq=False)
class Samples:
    """Consecutive bins of a trace that all have an estimate."""

    drift: DriftModel
    start_s: float
    """The start on the bench's clock."""
    rate_hz: float
    volts: Floats
    """The recorded bins, shaped (bins, channels). Several bins of counts may share one estimate."""
    values: Floats
    """Each bin's estimate, shaped (parameters, bins)."""

    @property
    def bins(self) -> int:
        """The number of estimates."""
        return int(self.values.shape[1])

    @property
    def end_s(self) -> float:
        """The end on the bench's clock."""
        return self.start_s + len(self.volts) / self.rate_hz

    def joined(self, later: Self) -> Self:
        """Return these samples followed by the later ones."""
        volts, values = np.vstack([self.volts, later.volts]), np.hstack([self.values, later.values])
        return replace(self, volts=volts, values=values)

    def cut_at_moves(self, fewest: int, cuts: int = _MOST_CUTS) -> Iterator[Self]:
        """Yield these samples in parts of at least `fewest` bins, cut where the scene jumps or travels.

        A cut is made where it explains the most of a parameter's variance, if that is over half of it.
        """
        count, variances = self.bins, self.values.var(axis=1)
        before, moves = np.arange(fewest, count - fewest + 1), variances > _LARGEST_MOTION**2
        if cuts and len(before) and moves.any():
            sums = np.cumsum(self.values - self.values.mean(axis=1, keepdims=True), axis=1)[moves]
            explained = (sums[:, before - 1] ** 2 / variances[moves, None]).max(0) / (
                before * (count - before)
            )
            if explained.max() > 0.5:
                at = int(before[explained.argmax()])
                for part in (self._part(0, at), self._part(at, count)):
                    yield from part.cut_at_moves(fewest, cuts - 1)
                return
        yield self

    def _part(self, first: int, end: int) -> Self:
        joined = len(self.volts) // self.bins
        start_s, volts = (
            self.start_s + first * joined / self.rate_hz,
            self.volts[first * joined : end * joined],
        )
        return replace(self, start_s=start_s, volts=volts, values=self.values[:, first:end])


class Stretch:
    """Consecutive blocks of samples that show one scene. Only the mean of each block is kept."""

    def __init__(self, first: Samples, modes: Sequence[str]) -> None:
        self._drift, self._start_s, self._end_s = first.drift, first.start_s, first.end_s
        self._chain = chain_of(first.drift.calibration.conversion, modes)
        self._counts = [first.bins]
        self._levels = [self._chain.observe(first.volts, first.rate_hz)]
        self._scenes, self._motions = [first.values.mean(axis=1)], [_motion(first.values)]

    @property
    def bins(self) -> int:
        """The number of bins so far."""
        return sum(self._counts)

    def extend(self, later: "Stretch") -> bool:
        """Take in the block that follows, unless the scene has moved, and return whether it was taken."""
        if later._drift is not self._drift or later._end_s - self._start_s > _LONGEST_S:
            return False
        if np.abs(later._scenes[0] - self._scenes[0]).max() > _LARGEST_MOTION:
            # In faint light, noise alone moves the estimates that far.
            first, other = self._levels[0], later._levels[0]
            step = other.mean - first.mean
            chi_square = step @ np.linalg.pinv(first.covariance + other.covariance, hermitian=True) @ step
            if chi_square > chdtri(len(step), MISFIT_CHANCE):
                return False
        self._end_s = later._end_s
        self._counts += later._counts
        self._levels += later._levels
        self._scenes += later._scenes
        self._motions += later._motions
        return True

    def solve(self, assumed: Assumptions, with_departures: bool) -> SceneResult:
        """Return the best estimate, interval, budget and flags, given the bench's state at the middle."""
        drift, modes, time_s = self._drift, self._chain.modes, (self._start_s + self._end_s) / 2
        weights = np.array(self._counts) / self.bins
        level, mean = pooled(self._levels, weights), weights @ np.array(self._scenes)
        data = SceneData.unplaced(np.empty((0, len(modes))), modes, drift.calibration, time_s, level.watts)
        # Only a scene with a label is given its departures.
        data = replace(data, level=level, label="" if with_departures else None)
        motion = np.tensordot(weights, self._motions, 1)
        fits = {}
        try:
            posterior = drift.at(time_s, level.watts)
            curves = drift.calibration.as_model(posterior.curves.select(modes))
            for each in assumed.alternatives():
                scene = SceneResult(data.assuming(each), (), mean=mean, curves=curves)
                blur = _blur(posterior.curves, scene.model, mean, motion)
                if scene.model.free_brightness:
                    blur *= level.mean.sum() / scene.model.signal(curves, mean).sum()
                errors, priors = _with_blur(posterior.error, blur), drift.response.layout.priors
                fits[scene] = MeanFit.of(scene.data, posterior.curves, modes, errors, priors)
                add_best(scene, fits[scene])
            scene = likeliest(list(fits))
            if scene.model.count == 1 and scene.budget:
                add_count(scene, fits[scene], drift.calibration.p or 0.5)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            scene = SceneResult(data.assuming(assumed), (Missing.NO_INTERVAL,), problem=str(error))
        times_s = (self._start_s, time_s, self._end_s)
        scene.flags = (*scene.flags, *(flag for each in times_s for flag in drift.flags_at(each)))
        return scene


def pooled(levels: Sequence[Observation], weights: Floats) -> Observation:
    """Return the weighted mean of consecutive observations. The weights add up to 1.

    Noise that is slower than one observation shows only in their scatter. In each direction in which that
    scatter is beyond chance, it gives the variance of the mean (the method of batch means). A steady
    trend is taken out first, since it cancels about the middle.
    """
    means = np.array([each.mean for each in levels])
    mean, covariance = weights @ means, np.tensordot(weights**2, [each.covariance for each in levels], 1)
    if (freedom := len(levels) - 2) > 0:
        from_middle = np.cumsum(weights) - weights / 2 - 0.5
        trend = np.outer(from_middle, weights * from_middle @ means) / (weights @ from_middle**2)
        variances, directions = np.linalg.eigh(covariance)
        root = directions * np.sqrt(np.maximum(variances, 0.0))
        white = np.sqrt(weights)[:, None] * (means - mean - trend) @ np.linalg.pinv(root).T
        ratios, directions = np.linalg.eigh(white.T @ white / freedom)
        # Chance alone spreads the eigenvalues of a sample covariance up to this edge (Marchenko-Pastur).
        edge = (1 + np.sqrt(len(mean) / freedom)) ** 2
        scaled = root @ directions * np.sqrt(np.where(ratios > edge, ratios, 1.0))
        covariance = scaled @ scaled.T
    watts, shot_noise = float(weights @ [each.watts for each in levels]), None
    if counted := [each.shot_noise for each in levels if each.shot_noise is not None]:
        per_fraction, least, excess = np.swapaxes(counted, 0, 1)
        # One count in the whole is a smaller fraction than one in a part.
        shot_noise = ShotNoise(
            weights**2 @ per_fraction, (weights[:, None] ** 2 * least).min(0), weights @ excess
        )
    return Observation(mean, covariance, watts, shot_noise)


def _motion(values: Floats) -> Floats:
    """Return the covariance (k, k) of the scene's own motion, or zeros if it is less than the bins' noise.

    It is the lag-1 autocovariance of the bins' estimates, to which white noise adds nothing.
    """
    changes = values - values[:, :1]  # Exactly zero for a fixed parameter, whose mean may be rounded.
    centred = changes - changes.mean(axis=1, keepdims=True)
    lagged = centred[:, 1:] @ centred[:, :-1].T / centred.shape[1]
    moves = (np.diag(lagged) > centred.var(axis=1) / 2).any()
    return np.asarray((lagged + lagged.T) / 2 if moves else np.zeros_like(lagged))


def _blur(curves: Curves, model: SceneModel, scene: Floats, motion: Floats) -> Floats:
    """Return the mean fractions of a scene that moves with this covariance, less those of its mean."""
    variances, directions = np.linalg.eigh(motion)
    steps = (directions * np.sqrt(np.maximum(variances, 0.0))).T
    moved = model.signal(curves, np.vstack([scene + steps, scene - steps]))
    return np.asarray((moved - model.signal(curves, scene)).sum(axis=0) / 2)


def _with_blur(systematics: Systematics, blur: Floats) -> Systematics:
    """Return the systematics with `blur` as one more standard uncertainty, on the noise line.

    It is not subtracted, since hum and a slow detector look like motion too.
    """

    def error(positions: Floats, shares: Floats, responses: Sequence[int]) -> SystematicError:
        known = systematics(positions, shares, responses)

        def split(gain: Floats) -> dict[str, Floats]:
            lines = known.split(gain)
            return lines | {"noise": lines["noise"] + (gain @ blur) ** 2}

        return known._replace(covariance=known.covariance + np.outer(blur, blur), split=split)

    return error
