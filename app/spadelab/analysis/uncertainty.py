"""A scene's 95% intervals, with noise, calibration error and drift."""

from statistics import NormalDist

import numpy as np

from spadelab.analysis.calibrations import MeasuredCalibration
from spadelab.analysis.scenes import SceneResult
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.flags import Flag
from spadelab.inference.intervals import WIDEST, intervals

LEVEL = 0.95
_Z = NormalDist().inv_cdf((1 + LEVEL) / 2)
# Within this factor of their linear predictions, the profile and the bins' scatter count as Gaussian.
_NEARLY_LINEAR = 1.25


def add_intervals(scene: SceneResult, calibration: MeasuredCalibration, drift_covariance: Floats) -> None:
    """`drift_covariance` is what drift leaves unknown in the mean fractions of the scene's modes."""
    curves, noise = scene.curves, scene.covariance
    if curves is None or noise is None:
        return
    fractions = scene.data.fractions[:, scene.data.columns(curves.modes)]
    total = noise / len(fractions) + curves.prediction_covariance(*scene.mean) + drift_covariance
    try:
        profile = intervals(curves, fractions.mean(axis=0), total, LEVEL)
    except InputError:
        return
    low, high, determined = (np.array(each) for each in zip(*profile[:3], strict=True))
    jacobian = curves.jacobian(*scene.mean)
    best_sigma = _propagated(jacobian, total, total) * profile.widening
    with np.errstate(divide="ignore", invalid="ignore"):
        departures = np.abs(np.log([(high - low) / (2 * _Z * best_sigma), scene.sigma / scene.crb]))
    if determined.all() and not scene.flags and (departures < np.log(_NEARLY_LINEAR)).all():
        # The paper's estimate weighs the modes by noise alone, so drift costs it more than the profile.
        reach = _Z * profile.widening * _propagated(jacobian, noise, total)
        # Where the model curves, the mean of the bins' estimates is not the estimate of their mean.
        centre = scene.mean + _gain(jacobian, noise) @ (fractions.mean(axis=0) - curves.predict(*scene.mean))
        low, high = centre - reach, centre + reach
    below, above = np.maximum(scene.mean - low, 0), np.maximum(high - scene.mean, 0)
    frame = _Z * _frame_error(scene.mean, calibration)
    scene.low, scene.high = scene.mean - np.hypot(below, frame), scene.mean + np.hypot(above, frame)
    scene.low[2], scene.high[2] = max(scene.low[2], 0), min(scene.high[2], 1)
    believable = not {Flag.SATURATED, Flag.EDGE} & set(scene.flags)
    scene.determined = tuple((believable & determined & (scene.high - scene.low <= WIDEST)).tolist())


def _gain(jacobian: Floats, weighed_by: Floats) -> Floats:
    white = np.linalg.inv(np.linalg.cholesky(weighed_by))
    return np.asarray(np.linalg.pinv(white @ jacobian) @ white)


def _propagated(jacobian: Floats, weighed_by: Floats, covariance: Floats) -> Floats:
    """The errors of a linear fit that weighs its data by one covariance while they have another."""
    gain = _gain(jacobian, weighed_by)
    return np.asarray(np.sqrt(np.abs(np.diag(gain @ covariance @ gain.T))))


def _frame_error(scene: Floats, calibration: MeasuredCalibration) -> Floats:
    """What the ruler itself is off by: the scale of w0, and each beam's place along its calibration."""
    d, c, _ = scene
    place = float(np.linalg.norm([series.position_error for series in calibration.series]))
    scale = calibration.geometry.scale_error * np.hypot(c - d / 2, c + d / 2)
    return np.asarray(np.hypot(scale, place) * np.array([1, 0.5, 0]))
