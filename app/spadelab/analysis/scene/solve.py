"""The one path from a scene's samples to its estimates, intervals and flags."""

from collections.abc import Sequence

import numpy as np

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import SceneData, SceneResult, solve_scene
from spadelab.analysis.scene.interval import MeanFit, add_best, constant_error
from spadelab.analysis.scene.source_count import SourceCount, count_sources
from spadelab.inference.fit.estimator import MISFIT_CHANCE, RIVAL_MARGIN
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.noise_model import NoiseModel
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import SINGLE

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

    def fit(assumed: Assumptions) -> tuple[SceneResult, MeanFit | None]:
        scene = solve_scene(data if assumed is data.assumed else data.assuming(assumed), curves, noise)
        if not intervals or scene.curves is None or scene.covariance is None:
            return scene, None
        if drift is None or posterior is None:
            # Nothing is known of the drift, so averaging the bins is given no credit.
            unknown = constant_error(scene.curves, "drift", scene.covariance)
            add_best(scene, MeanFit.of(scene.data, scene.curves, scene.curves.modes, unknown))
            return scene, None
        priors = drift.response.layout.priors
        problem = MeanFit.of(scene.data, posterior.curves, scene.curves.modes, posterior.error, priors)
        add_best(scene, problem)
        contradicted = [Flag.STEP_CHANGE] * drift.is_contradicted(data.time_s, posterior.state)
        scene.flags = tuple(dict.fromkeys([*scene.flags, *drift.flags_at(data.time_s), *contradicted]))
        return scene, problem

    def likeliest_fit(assumed: Assumptions) -> tuple[SceneResult, MeanFit | None]:
        fits = dict(map(fit, assumed.alternatives()))
        return (scene := likeliest(list(fits))), fits[scene]

    scene, problem = likeliest_fit(data.assumed)
    if problem is not None and drift is not None and (counted or data.label is not None):
        add_count(scene, problem, drift.calibration.p or 0.5)
        if scene.sources and scene.sources.sources == 1 and scene.model.count > 1 and not scene.model.known:
            scene.lone = likeliest_fit(data.assumed.changed(SINGLE.name))[0]
            scene.lone.sources = scene.sources
    return scene


def likeliest(scenes: Sequence[SceneResult]) -> SceneResult:
    """Return the one of `Assumptions.alternatives` that fits best.

    Its interval is widened to take in those of the others that fit about as well.
    """
    losses = [each.loss if np.isnan(each.misfit) else each.misfit for each in scenes]
    best = scenes[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]
    for other in scenes:
        if other.misfit < best.misfit + RIVAL_MARGIN:
            best.low, best.high = np.minimum(best.low, other.low), np.maximum(best.high, other.high)
    return best


def add_count(scene: SceneResult, problem: MeanFit, p: float) -> None:
    """Give a fitted scene its count of sources, and flag a single source that the count rejects."""
    if spoilt := [flag for flag in scene.flags if flag in _SPOIL_THE_COUNT]:
        scene.sources = SourceCount(None, why_not=spoilt[0].explanation)
        return
    near = scene.best if np.isfinite(scene.best).all() else scene.mean
    joules = scene.data.watts * scene.data.seconds
    count = scene.sources = count_sources(problem.curves, problem.measured_as, scene.model, near, p, joules)
    # At the test's own level, one sound result in twenty would be flagged.
    if scene.model.count == 1 and count.p_value is not None and count.p_value <= MISFIT_CHANCE:
        scene.flags = tuple(dict.fromkeys([*scene.flags, Flag.CONTRADICTED]))
