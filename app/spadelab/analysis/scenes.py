"""One scene: its recorded fractions and references, and the result that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from spadelab.analysis.calibrations import MeasuredCalibration
from spadelab.analysis.findings import Findings
from spadelab.analysis.geometry import SOURCE_LABELS, displacement
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.curves import Curves
from spadelab.inference.estimator import estimate
from spadelab.inference.flags import Flag
from spadelab.inference.noise_model import NoiseModel, estimate_with_noise_model
from spadelab.records.steps import Step

PARAMETERS = ("d", "c", "p")
BOTH = "both"


class Missing(StrEnum):
    """Flags of a scene that has no estimate at all."""

    NO_CALIBRATION = "no_calibration"
    UNUSABLE_SAMPLES = "unusable_samples"

    @property
    def explanation(self) -> str:
        if self is Missing.NO_CALIBRATION:
            return "The calibration that this scene needs is damaged or missing."
        return "The samples hold NaN, are too few, or have no noise to weigh the modes by."


def unknown() -> Floats:
    return np.full(3, np.nan)


@dataclass(frozen=True, eq=False)
class SceneData:
    """Triples are (d, c, p)."""

    index: int
    nominal: Floats
    reference: Floats
    """From each source alone, on the quadrant and the total-power detector."""
    true: Floats
    """NaN unless simulated."""
    time_s: float
    watts: float
    fractions: Floats
    """Shaped (bins, modes)."""
    modes: tuple[str, ...]
    saturated: tuple[str, ...]
    calibration: MeasuredCalibration | None

    def columns(self, modes: Sequence[str]) -> list[int]:
        return [self.modes.index(mode) for mode in modes]


@dataclass(eq=False)
class SceneResult:
    """Triples are (d, c, p), and NaN where there is no value."""

    data: SceneData
    flags: tuple[Flag | Missing, ...]
    bins: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """The estimate of each time bin."""
    mean: Floats = field(default_factory=unknown)
    sigma: Floats = field(default_factory=unknown)
    """The scatter of the bins' estimates."""
    crb: Floats = field(default_factory=unknown)
    loss: float = np.nan
    """The mean over the bins."""
    covariance: Floats | None = None
    """Γ."""
    curves: Curves | None = None
    """Those that the estimate used: the chosen modes, corrected for drift if it was tracked."""
    low: Floats = field(default_factory=unknown)
    high: Floats = field(default_factory=unknown)
    """The 95% interval of the scene, with noise, calibration error and drift."""
    determined: tuple[bool, ...] = (False, False, False)
    """False where the interval is so wide that it says nothing."""

    def without_samples(self) -> "SceneResult":
        data = replace(self.data, fractions=np.empty((0, len(self.data.modes))))
        return replace(self, data=data, bins=np.empty((0, 3)), curves=None, covariance=None)


def read_scene(step: Step, findings: Findings) -> SceneData:
    calibration, geometry = findings.calibration, findings.geometry
    conversion = findings.conversion(step.layout, step.channels)
    (both,) = step.labelled(BOTH)
    alone = [step.labelled(label)[0] for label in SOURCE_LABELS]
    first, second = (float(conversion.total_watts(reading.volts).mean()) for reading in alone)
    x1 = x2 = np.nan
    if geometry is not None:
        x1, x2 = (
            float(frame.quadrant(displacement(reading, conversion, findings.quadrant)))
            for frame, reading in zip(geometry.sources, alone, strict=True)
        )
    reference = np.array([x2 - x1, (x1 + x2) / 2, first / (first + second)])
    p = round(reference[2], 2) if findings.p is None else findings.p
    # Offsets read after the calibration would not match the ones that its curves and its drift rest on.
    conversion = conversion if calibration is None else calibration.conversion
    true = unknown() if findings.truth_frame is None else findings.truth_frame.scene(both)
    if calibration is not None and calibration.identical:
        reference, true = _with_positive_d(reference), _with_positive_d(true)
    return SceneData(
        step.parameters["index"],
        np.array([step.parameters["d"], step.parameters["c"], p]),
        reference,
        true,
        both.time_s,
        float(conversion.total_watts(both.volts).mean()),
        conversion.fractions(both.volts),
        conversion.modes,
        tuple(conversion.saturated(both.peak_volts)),
        calibration,
    )


def _with_positive_d(scene: Floats) -> Floats:
    d, c, p = scene
    return np.array([-d, c, 1 - p]) if d < 0 else scene


def solve_scene(data: SceneData, curves: Curves | None, noise: NoiseModel | None = None) -> SceneResult:
    """The estimator gets the fractions and the curves, and nothing else about the scene."""
    flags: tuple[Flag | Missing, ...] = (Flag.SATURATED,) if data.saturated else ()
    if curves is None:
        return SceneResult(data, (*flags, Missing.NO_CALIBRATION))
    if data.calibration is not None and not curves.identical:
        curves = data.calibration.as_model(curves)
    y = data.fractions[:, data.columns(curves.modes)]
    try:
        found = estimate(curves, y) if noise is None else estimate_with_noise_model(curves, y, noise)
    except InputError:
        return SceneResult(data, (*flags, Missing.UNUSABLE_SAMPLES))
    bins = np.array([found.d, found.c, found.p])
    return SceneResult(
        data,
        (*flags, *found.flags),
        bins.T,
        bins.mean(axis=1),
        bins.std(axis=1, ddof=1),
        found.crb,
        float(found.loss.mean()),
        found.covariance,
        curves,
    )
