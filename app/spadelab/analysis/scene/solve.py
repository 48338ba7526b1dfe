"""The one way from a scene's samples to its estimate, flags and intervals."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.drift_margin import with_caution
from spadelab.analysis.scene.data import SceneData, SceneResult, solve_scene
from spadelab.analysis.scene.interval import (
    Allowance,
    FrameError,
    add_best,
    frame_error,
    mean_and_covariance,
    mismatch,
    take_in_mean,
)
from spadelab.analysis.scene.source_count import SourceCount, count_sources
from spadelab.arrays import Floats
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
    """Each bin as in the paper and, with `intervals`, the best estimate of the scene as a whole.

    Without `drift`, no anchor has been visited since the scene's calibration. `curves` stand in for the
    drift model's, or for a calibration that is only a table. The sources are `counted` in any labelled scene.
    """
    if drift is None and data.calibration is not None:
        drift = DriftModel(data.calibration)
    if curves is None and drift is not None:
        curves = drift.curves_at(data.time_s, data.watts)
    if curves is not None:
        curves = curves.select(modes or [mode for mode in curves.modes if mode in data.modes])
    scene = solve_scene(data, curves, noise)
    if intervals and curves is not None:
        add_interval(scene, curves, drift, counted or data.label is not None)
    return scene


def add_interval(
    scene: SceneResult, both: Curves, drift: DriftModel | None = None, counted: bool = False
) -> None:
    """The second half of `solve`. `both` are the two sources' own curves, in the scene's modes."""
    data, curves, noise = scene.data, scene.curves, scene.covariance
    if curves is None or noise is None:
        return
    if data.calibration is None:
        # Nothing is known of the drift, so averaging the bins is given no credit.
        add_best(scene, lambda _: Allowance(noise), lambda _: FrameError())
        return
    model = drift or DriftModel(data.calibration)
    if np.isnan(data.nominal[0]):
        model = with_caution(model)
    columns = [model.calibration.curves.modes.index(mode) for mode in curves.modes]

    chosen, calibration, witnessed = np.ix_(columns, columns), model.calibration, model.witnessed

    def allowance(at: Floats, typical: bool = False) -> Allowance:
        bias, unsure = witnessed.sums.distortion(calibration, at, data.watts)
        covariance = (model.covariance(data.time_s, data.watts, at, typical) + unsure)[chosen]
        return Allowance(covariance + mismatch(both, at) if curves.identical else covariance, bias[columns])

    def frame(at: Floats) -> FrameError:
        variance, bias = frame_error(at, calibration) ** 2, np.zeros(3)
        sway = calibration.sway.variance if witnessed.sway is None else witnessed.sway
        first, second = (series.shake for series in calibration.series)
        # Beams that shake alike move c alone.
        variance[:2] += (first - second) ** 2, max(sway, (first**2 + second**2) / 2)
        if witnessed.ruler is not None:
            bias[:2], sigma = witnessed.ruler.error(model.placed_s(data.time_s), *at[:2])
            variance[:2] += sigma**2
        return FrameError(np.sqrt(variance), bias)

    add_best(scene, allowance, frame, partial(allowance, typical=True) if witnessed.by_references else None)
    scene.flags = (*scene.flags, *model.flags_at(data.time_s))
    if not model.visits and np.isfinite(data.nominal[0]):
        take_in_mean(scene)
    if counted and (spoilt := [flag for flag in scene.flags if flag in _SPOIL_THE_COUNT]):
        scene.sources = SourceCount(None, why_not=spoilt[0].explanation)
    elif counted:
        measured = partial(mean_and_covariance, scene, allowance)
        near = scene.best if np.isfinite(scene.best).all() else scene.mean
        scene.sources = count_sources(curves, measured, near, calibration.p or 0.5)
