"""Emulate two identical sources from the calibration sweep of one, as the paper's supplement does."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.calibration.measured import CurvesFrom, MeasuredCalibration
from spadelab.analysis.scene.conditions import Conditions
from spadelab.analysis.scene.data import SceneData
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves

SEPARATIONS = np.linspace(0.05, 0.3, 5)
CENTROIDS = np.linspace(-0.07, 0.07, 5)
IMBALANCES = (0.1, 0.3, 0.5)
# Chosen so that the signal levels are nearly those of the point itself.
_NEIGHBOURS = 4


def brightest_series(calibrations: Sequence[MeasuredCalibration]) -> tuple[MeasuredCalibration, int]:
    """Return the calibration and the index of the source whose sweep had the most power.

    A fraction's noise falls with power, so that sweep's noise is the closest to a scene's.
    """
    if not calibrations:
        raise InputError("Identical sources are emulated from a calibration, and this run has none yet.")
    pairs = itertools.product(calibrations, (0, 1))
    swept = [(each, n) for each, n in pairs if each.series[n].curves_from is not CurvesFrom.OTHER_SOURCE]
    return max(swept, key=lambda pair: pair[0].series[pair[1]].watts)


def curves_of(calibration: MeasuredCalibration, source: int) -> Curves:
    """Return one source's curves as the model of two identical sources."""
    return Curves(calibration.curves.modes, [calibration.curves.sources[source]])


def emulate(calibration: MeasuredCalibration, source: int) -> Iterator[SceneData]:
    """Yield the scenes of the paper's grid, each mixed from the two nearest points of the sweep.

    Scenes beyond the sweep, or with both sources at the same point, are left out.
    """
    series = calibration.series[source]
    means = series.fractions.mean(axis=1)
    residuals = series.fractions - means[:, None]
    for index, (p, c, d) in enumerate(itertools.product(IMBALANCES, CENTROIDS, SEPARATIONS)):
        wanted = np.array([c - d / 2, c + d / 2])
        pair = np.abs(series.x[:, None] - wanted).argmin(axis=0)
        if pair[0] == pair[1] or not calibration.curves.sources[source].covers(wanted).all():
            continue
        reference, true = (
            np.array([x[1] - x[0], x.mean(), p]) for x in (series.x[pair], series.true_x[pair])
        )
        yield SceneData(
            index,
            np.array([d, c, p]),
            reference,
            np.where(np.isnan(true[0]), np.nan, true),
            float(series.time_s[pair].mean()),
            series.watts,
            np.array([p, 1 - p]) @ means[pair] + residuals[pair].sum(axis=0),
            calibration.curves.modes,
            (),
            calibration,
            expected_covariance=_noise_beside(residuals, pair),
            conditions=Conditions({"p": p}),
        )


def _noise_beside(residuals: Floats, pair: NDArray[np.intp]) -> Floats | None:
    """Return the covariance of the two points' summed residuals, as the points next to them show it."""
    others = np.setdiff1d(np.arange(len(residuals)), pair)
    if not len(others):
        return None
    nearest = (others[np.abs(others - at).argsort()[:_NEIGHBOURS]] for at in pair)
    return np.asarray(sum(np.atleast_2d(np.cov(np.concatenate(residuals[rows]).T)) for rows in nearest))


def roughness(curves: Curves, p: float) -> Floats:
    """Return the covariance, (modes, modes), that an emulated scene gets from its two points' residuals."""
    return np.asarray((p**2 + (1 - p) ** 2) * np.cov(curves.sources[0].residuals.T))
