"""The one path from a scene's samples to its estimates, intervals and flags."""

from collections.abc import Sequence

import numpy as np

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.posterior import Posterior
from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.scene.data import SceneData, SceneResult, solve_scene
from spadelab.analysis.scene.interval import MeanFit, add_best, constant_error
from spadelab.analysis.scene.source_count import SourceCount, count_sources
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.noise_model import NoiseModel
from spadelab.inference.responses.curves import Curves

_SPOIL_THE_COUNT = (Flag.SATURATED, Flag.STEP_CHANGE, Flag.UNSTEADY)


def solve(
    data: SceneData,
    drift: DriftModel | None = None,
    *,
    curves: Curves | None = None,
    modes: Sequence[str] | None = None,
    noise: NoiseModel | None = None,
    intervals: bool = True,
    counted: bool = False,
) -> SceneResult:
    """Estimate each bin as in the paper and, with `intervals`, the scene as a whole.

    Without `drift`, nothing has been read since the scene's calibration. `curves` replace the drift model's
    for the bins, or stand for a calibration that is only a table. The sources are `counted` in any scene that
    has a label.
    """
    if drift is None and data.calibration is not None:
        drift = drift_without_readings(data.calibration)
    posterior = None
    if drift is not None:
        if intervals or drift.visits:
            posterior = drift.at(data.time_s, data.watts)
        curves = curves or (posterior.curves if posterior and drift.visits else drift.calibration.curves)
    if curves is not None:
        curves = curves.select(modes or [mode for mode in curves.modes if mode in data.modes])
    scene = solve_scene(data, curves, noise)
    if not intervals or scene.curves is None or scene.covariance is None:
        return scene
    if drift is None or posterior is None:
        # Nothing is known of the drift, so averaging the bins is given no credit.
        unknown = constant_error(scene.curves, "drift", scene.covariance)
        add_best(scene, MeanFit.of(data, scene.curves, scene.curves.modes, unknown))
    else:
        _add_interval(scene, scene.curves.modes, drift, posterior, counted or data.label is not None)
    return scene


def _add_interval(
    scene: SceneResult, modes: tuple[str, ...], drift: DriftModel, posterior: Posterior, counted: bool
) -> None:
    time_s = scene.data.time_s
    problem = MeanFit.of(scene.data, posterior.curves, modes, posterior.error)
    add_best(scene, problem)
    contradicted = [Flag.STEP_CHANGE] * drift.is_contradicted(time_s, posterior.state)
    scene.flags = tuple(dict.fromkeys([*scene.flags, *drift.flags_at(time_s), *contradicted]))
    if counted and (spoilt := [flag for flag in scene.flags if flag in _SPOIL_THE_COUNT]):
        scene.sources = SourceCount(None, why_not=spoilt[0].explanation)
    elif counted:
        near = scene.best if np.isfinite(scene.best).all() else scene.mean
        scene.sources = count_sources(problem.curves, problem.measured, near, drift.calibration.p or 0.5)
