"""A run's Cramér-Rao bounds against d: from its measured noise, and for shot noise alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.chain import FREE_FLUX
from spadelab.analysis.paper import identical
from spadelab.analysis.results.groups import Group
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import demultiplexer_count
from spadelab.arrays import Floats
from spadelab.inference.fit.noise_model import NoiseModel
from spadelab.inference.limits.bounds import (
    direct_imaging_bound,
    gaussian_bound,
    quantum_bound,
    shot_noise_bound,
)
from spadelab.inference.limits.ensemble import PAPER_C, PAPER_P, Band, Span, ensemble_band
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import SceneModel

PAPER_PHOTONS = 1e11
SUPPLEMENT_P = (0.05, 0.5)
_SEPARATIONS = np.linspace(0.01, 0.3, 30)
_LINE_POINTS = 60
_OVERHANG = 0.003  # In w0, so that a single scene has a line too.
# In w0. A chosen limit on how far a calibration must extend on both sides of the axis.
_LEAST_HALF_RANGE = 0.01


@dataclass(frozen=True, eq=False)
class BoundLine:
    """The Cramér-Rao bound against d, at one centroid."""

    c: float
    """The centroid that was set, in w0."""
    d: Floats
    sigma: Floats
    """The bounds (σ_d, σ_c, σ_p) at each `d`. They are NaN if fixed, and beyond the calibration."""


def noise_bound_lines(group: Group, independent: bool = False) -> list[BoundLine]:
    """Return the bound at each centroid of a group, with Γ regressed on the d and c that were set.

    Γ is that of the scenes' own bins or, if `independent`, the one that other readings lead one to expect.
    Scenes that differ in what is known have lines of their own.
    """
    models = dict.fromkeys(scene.model for scene in group.scenes)
    alike = ((model, [scene for scene in group.scenes if scene.model == model]) for model in models)
    return [line for model, scenes in alike for line in _lines(scenes, model, independent)]


def _covariance(scene: SceneResult, independent: bool) -> Floats | None:
    if not independent:
        return scene.covariance
    if scene.curves is None or scene.data.expected_covariance is None or np.isnan(scene.bound).all():
        return None
    columns = scene.data.columns(scene.curves.modes)
    return scene.data.expected_covariance[np.ix_(columns, columns)]


def _lines(scenes: Sequence[SceneResult], model: SceneModel, independent: bool) -> list[BoundLine]:
    usable = [
        (scene.data, scene.curves, covariance)
        for scene in scenes
        if scene.curves is not None
        and (covariance := _covariance(scene, independent)) is not None
        and np.isfinite(scene.data.reference).all()
    ]
    if not usable:
        return []
    nominal, reference = np.array([(data.nominal, data.reference) for data, _, _ in usable]).swapaxes(0, 1)
    # Two separations say nothing of a curvature between them, and a parabola would invent one.
    degree = 1 if len(np.unique(nominal[:, 0])) == 2 else 2
    noise = NoiseModel.fit(nominal[:, 0], nominal[:, 1], [each for _, _, each in usable], degree)
    lines = []
    for nominal_c in np.unique(nominal[:, 1]).tolist():
        column = np.flatnonzero(nominal[:, 1] == nominal_c)
        curves, separations = usable[column[len(column) // 2]][1], reference[column, 0]
        d = np.linspace(separations.min() - _OVERHANG, separations.max() + _OVERHANG, _LINE_POINTS)
        _, c, p = reference[column].mean(axis=0)
        inside = curves.sources[0].covers(c - d / 2) & curves.sources[1].covers(c + d / 2)
        sigma = np.full((len(d), 3), np.nan)
        at, expected = (d[inside], c, np.clip(p, 0, 1)), noise(d, nominal_c)[inside]
        if model.free_brightness:
            signal = curves.predict(*at)
            expected = expected + FREE_FLUX**2 * signal[:, :, None] * signal[:, None]
        sigma[inside] = gaussian_bound(curves, *at, expected, known=model.known)
        sigma[:, [name not in model.fitted_names for name in model.names]] = np.nan
        lines.append(BoundLine(nominal_c, d, sigma))
    return lines


@dataclass(frozen=True, eq=False)
class ShotNoiseBands:
    """The shot-noise bounds against d, as bands over the ranges `c` and `p`.

    `distinguishable` and `identical` use the measured curves, and are keyed by the number of demultiplexers.
    """

    c: Span
    p: Span
    distinguishable: dict[int, Band]
    identical: dict[int, Band]
    quantum: Band
    direct_imaging: Band
    """The bound of direct imaging. Like `quantum`, it is for ideal identical sources."""


def shot_noise_bands(
    calibrations: Sequence[MeasuredCalibration],
    mode_sets: Sequence[Sequence[str]],
    photons: float = PAPER_PHOTONS,
    p: Span = PAPER_P,
    known: Known | None = None,
) -> ShotNoiseBands | None:
    """Return the bands over the paper's range of scenes, shrunk to fit a shorter calibration.

    Return None if the calibration does not span the axis. The `known` parameters are known in each scene, at
    that scene's own value.
    """
    # A faint source's curves are noisy, and their noise would pass for a difference between the sources.
    both = max(calibrations, key=lambda each: min(series.watts for series in each.series)).curves
    single = identical.curves_of(*identical.brightest_series(calibrations))
    half_range = min(min(-source.range[0], source.range[1]) for source in (*both.sources, *single.sources))
    if half_range < _LEAST_HALF_RANGE:
        return None
    scale = min(1.0, half_range / (PAPER_C[1] + _SEPARATIONS[-1] / 2))
    c = (scale * PAPER_C[0], scale * PAPER_C[1])
    over_scenes = partial(ensemble_band, d=scale * _SEPARATIONS, c=c, p=p, known=known or None)

    def measured(curves: Curves) -> dict[int, Band]:
        # The first set is the bench as it stands. The second is that bench without its beam splitter.
        return {
            demultiplexer_count(modes): over_scenes(
                partial(shot_noise_bound, photons=photons, calibration=curves.select(modes), demultiplexers=n)
            )
            for modes, n in zip(mode_sets, (2, 1), strict=False)
        }

    # Ideal bounds are the same wherever the centroid is, so one place will do.
    ideal = (
        over_scenes(partial(bound, photons=photons), c=(0.0, 0.0))
        for bound in (quantum_bound, direct_imaging_bound)
    )
    return ShotNoiseBands(c, p, measured(both), measured(single), *ideal)
