"""A scene's best estimate and its 95% intervals, from all that is unsure: noise, curves, drift and ruler."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.position_reference import ONE_DRAW
from spadelab.analysis.scene.data import Missing, SceneResult
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import SAME_ANSWER, estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.intervals import WIDEST, BestFit, best_fit
from spadelab.inference.responses.curves import Curves

LEVEL = 0.95
_Z = NormalDist().inv_cdf((1 + LEVEL) / 2)
_MOST_ROUNDS = 3


class Allowance(NamedTuple):
    """What stands between a scene's mean fractions and its curves, other than their noise."""

    covariance: Floats
    bias: Floats | float = 0.0


class FrameError(NamedTuple):
    """What the ruler itself is off by, in d, c and p."""

    sigma: Floats | float = 0.0
    bias: Floats | float = 0.0


def add_best(
    scene: SceneResult,
    allowance: Callable[[Floats], Allowance],
    frame: Callable[[Floats], FrameError],
    weighing: Callable[[Floats], Allowance] | None = None,
) -> None:
    """The functions take the (d, c, p) at which they are wanted. The flags become those of the best fit.

    With `weighing`, that gives the value, and `allowance` only its interval and its flags.
    """
    if scene.curves is None or scene.covariance is None:
        return
    try:
        fit = _settled_fit(scene, scene.curves, allowance)
        if weighing is not None:
            mean, covariance = mean_and_covariance(scene, weighing, scene.mean)
            fit = fit.with_best(np.array(estimate(scene.curves, mean, covariance=covariance).minima[0][:3]))
    except InputError as error:
        scene.flags, scene.problem = (*scene.flags, Missing.NO_INTERVAL), str(error)
        return
    # What only drift leaves open is no fault of the data, and `determined` says which parameter it is.
    found = [flag for flag in fit.flags if flag is not Flag.UNDETERMINED or flag in scene.flags]
    scene.flags = (*(flag for flag in scene.flags if flag is Flag.SATURATED), *found)
    scene.misfit = fit.loss
    ruler = frame(fit.best)
    scene.best = fit.best - ruler.bias
    believable = not {Flag.SATURATED, Flag.EDGE} & set(scene.flags)
    scene.determined = tuple((believable & fit.determined).tolist())
    below, above = np.hypot([fit.best - fit.low, fit.high - fit.best], _Z * ruler.sigma)
    _set_interval(scene, scene.best - below, scene.best + above)


def add_intervals(scene: SceneResult, calibration: MeasuredCalibration, drift_covariance: Floats) -> None:
    """`drift_covariance` is what drift leaves unknown in the mean fractions of the scene's modes."""
    add_best(
        scene, lambda _: Allowance(drift_covariance), lambda at: FrameError(frame_error(at, calibration))
    )
    take_in_mean(scene)


def take_in_mean(scene: SceneResult) -> None:
    """For the paper's method, whose result is the mean of the bins: the interval reaches that far too."""
    if np.isfinite(scene.best).all():
        reach = _Z * scene.sigma / np.sqrt(len(scene.bins))
        _set_interval(
            scene, np.minimum(scene.low, scene.mean - reach), np.maximum(scene.high, scene.mean + reach)
        )


def _set_interval(scene: SceneResult, low: Floats, high: Floats) -> None:
    low[2], high[2] = max(low[2], 0), min(high[2], 1)
    scene.low, scene.high = low, high
    scene.determined = tuple((np.array(scene.determined) & (high - low <= WIDEST)).tolist())


def mean_and_covariance(
    scene: SceneResult, allowance: Callable[[Floats], Allowance], at: Floats
) -> tuple[Floats, Floats]:
    """The scene's mean fractions, and all that is unsure between them and the curves at this (d, c, p)."""
    data, curves, noise = scene.data, scene.curves, scene.covariance
    assert curves is not None
    assert noise is not None
    columns = data.columns(curves.modes)
    if data.level is None:
        mean, of_mean = data.fractions[:, columns].mean(axis=0), noise / len(data.fractions)
    else:
        mean, of_mean = data.level.mean[columns], data.level.covariance[np.ix_(columns, columns)]
    unsure, bins = allowance(at), len(data.fractions)
    # Noise that is measured from the same few bins seems smallest just where the fit then leans on it.
    of_mean = of_mean * (bins - 1) / max(bins - len(columns) - 2, 1)
    total = of_mean + curves.prediction_covariance(*at) + unsure.covariance
    return mean - unsure.bias, (total + total.T) / 2


def _settled_fit(scene: SceneResult, curves: Curves, allowance: Callable[[Floats], Allowance]) -> BestFit:
    """What is unsure depends on where the sources are, so a fit that ends elsewhere is made again."""
    at = scene.mean
    for _ in range(_MOST_ROUNDS):
        fit = best_fit(curves, *mean_and_covariance(scene, allowance, at), LEVEL)
        if np.abs(fit.best - at).max() < SAME_ANSWER:
            break
        at = fit.best
    return fit


def frame_error(scene: Floats, calibration: MeasuredCalibration) -> Floats:
    """Of the scale of w0, and of each beam's place along its calibration."""
    (d, c, _), geometry = scene, calibration.geometry
    place = float(np.linalg.norm([series.position_error for series in calibration.series]))
    # The two stages' scales may err alike or each in its own way.
    halves = np.array([1, 0.5, 0])
    scales = np.maximum([each.scale_error for each in geometry.sources] or 0.0, geometry.scale_error)
    first, second = scales * np.array([c - d / 2, c + d / 2])
    reach = np.maximum(np.hypot(first, second) * halves, np.abs([second - first, (first + second) / 2, 0]))
    return np.asarray(np.hypot(ONE_DRAW * reach, place * halves))


def mismatch(curves: Curves, scene: Floats) -> Floats:
    """The covariance that comes of using one source's curves for both, whichever of them the other is."""
    d, c, p = scene
    x = np.array([c - d / 2, c + d / 2])
    errors = np.array([[p], [1 - p]]) * (curves.response(0, x) - curves.response(1, x))
    return np.asarray(errors.T @ errors)
