"""The data of one scene, the result that it leads to, and the fit of each of its bins."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.geometry import SOURCE_LABELS, displacement
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.chain import AnalogChain, Observation
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.noise_model import NoiseModel, estimate_with_noise_model
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR
from spadelab.records.steps import Reading, Step

PARAMETERS = tuple(each.name for each in PAIR.parameters)
BOTH = "both"
"""The label of the reading in which both sources are on."""
SCENE_KINDS = ("scene", "measure")
"""The kinds of step that record a scene: one that a scan set up, and one measured as it was found."""
BUDGET_LINES = ("noise", "calibration", "scale", "zero", "drift", "detectors", "sample")
"""The lines of a scene's uncertainty budget."""


class Missing(StrEnum):
    """Flags of a scene that lacks its estimate, or its interval."""

    NO_CALIBRATION = "no_calibration"
    UNUSABLE_SAMPLES = "unusable_samples"
    NO_INTERVAL = "no_interval"

    @property
    def explanation(self) -> str:
        """What the flag means, as a sentence for the user."""
        if self is Missing.NO_CALIBRATION:
            return "The calibration that this scene needs is damaged or missing."
        if self is Missing.NO_INTERVAL:
            return "Its uncertainty could not be computed, so there is no value to report."
        return "The samples hold NaN, are too few, or have no noise to weight the modes by."


def unknown() -> Floats:
    """Return a (d, c, p) of NaN."""
    return np.full(3, np.nan)


@dataclass(frozen=True, eq=False)
class SceneData:
    """The recorded data of one scene. Triples are (d, c, p), with d and c in w0."""

    index: int
    nominal: Floats
    """The values that the plan set. d and c are NaN for a scene that was measured as it was found."""
    reference: Floats
    """The values from each source alone, on the quadrant and the total-power detector.

    They are NaN unless a scan set up the scene.
    """
    true: Floats
    """The simulator's true values, for scoring only. They are NaN on hardware."""
    time_s: float
    """The time of the reading, on the bench's clock."""
    watts: float
    """The mean total power in W."""
    fractions: Floats
    """Each mode's power over the total, shaped (bins, modes)."""
    modes: tuple[str, ...]
    saturated: tuple[str, ...]
    """The signals that saturated."""
    calibration: MeasuredCalibration | None
    label: str | None = None
    """The name of a scene that was measured as it was found. None for a scene of a scan."""
    level: Observation | None = None
    """The mean of `fractions` with any hum removed, and its covariance. None outside a run."""
    mirrored: tuple[bool, bool] = (False, False)
    """Whether `reference` and `true` were mirrored to give d ≥ 0, as they are for identical sources."""

    @classmethod
    def unplaced(
        cls,
        fractions: Floats,
        modes: Sequence[str],
        calibration: MeasuredCalibration | None = None,
        time_s: float = np.nan,
        watts: float = np.nan,
        saturated: Sequence[str] = (),
    ) -> "SceneData":
        """Return a scene without a reference, for samples from outside a run.

        With a `calibration`, the time and the total power must be given too.
        """
        triples = unknown(), unknown(), unknown()
        return cls(0, *triples, time_s, watts, fractions, tuple(modes), tuple(saturated), calibration)

    def with_positive_d(self) -> "SceneData":
        """Return a copy whose reference and truth have d ≥ 0, as where the sign of d is unknown."""
        mirrored = bool(self.reference[0] < 0), bool(self.true[0] < 0)
        return replace(
            self, reference=PAIR.canonical(self.reference), true=PAIR.canonical(self.true), mirrored=mirrored
        )

    def with_signed_d(self) -> "SceneData":
        """Return a copy in which `with_positive_d` is undone."""
        pairs = zip((self.reference, self.true), self.mirrored, strict=True)
        reference, true = (PAIR.mirrored(each) if mirrored else each for each, mirrored in pairs)
        return replace(self, reference=reference, true=true, mirrored=(False, False))

    def columns(self, modes: Sequence[str]) -> list[int]:
        """Return the column of `fractions` for each of these modes."""
        return [self.modes.index(mode) for mode in modes]


@dataclass(eq=False)
class SceneResult:
    """The estimates of one scene. Report `best`, with the interval from `low` to `high`.

    Triples are (d, c, p), with d and c in w0, and are NaN where there is no value.
    """

    data: SceneData
    flags: tuple[Flag | Missing, ...]
    bins: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """The estimate of each time bin, shaped (bins, 3)."""
    mean: Floats = field(default_factory=unknown)
    """The mean of the bins' estimates, which is the paper's result."""
    sigma: Floats = field(default_factory=unknown)
    """The standard deviation of the bins' estimates."""
    crb: Floats = field(default_factory=unknown)
    """The Cramér-Rao bound on the standard deviation of one bin's estimate."""
    loss: float = np.nan
    """The loss (y − μ)ᵀ Γ⁻¹ (y − μ) at each bin's estimate, averaged over the bins."""
    covariance: Floats | None = None
    """The noise covariance Γ of one bin's fractions, shaped (modes, modes)."""
    curves: Curves | None = None
    """The curves that the estimate used: the chosen modes, corrected for drift if it was tracked."""
    low: Floats = field(default_factory=unknown)
    high: Floats = field(default_factory=unknown)
    """`low` and `high` are the 95% interval of `best`, which includes noise, calibration error and drift."""
    determined: tuple[bool, ...] = (False, False, False)
    """For d, c and p, whether the interval is valid and narrow enough to be informative."""
    best: Floats = field(default_factory=unknown)
    """The value to report: a fit of the mean fractions, weighted by noise and systematic errors together."""
    misfit: float = np.nan
    """The loss at `best`. It follows χ² with (modes − 3) degrees of freedom if no error is left out."""
    problem: str = ""
    """Why there is no estimate, or no interval."""
    sources: SourceCount | None = None
    """The test of one source against two, for a scene that was measured as it was found."""
    budget: dict[str, Floats] = field(default_factory=dict)
    """For each of `BUDGET_LINES`, the standard uncertainties of `best`. They add in quadrature."""

    @property
    def faults(self) -> tuple[Flag | Missing, ...]:
        """The flags that cast doubt on the result. With `SIGN_UNKNOWN` alone, |d|, c and p are sound."""
        return tuple(flag for flag in self.flags if flag is not Flag.SIGN_UNKNOWN)

    def without_samples(self) -> "SceneResult":
        """Return a copy without the fractions, bins, curves and covariance, to save memory."""
        data = replace(self.data, fractions=np.empty((0, len(self.data.modes))))
        return replace(self, data=data, bins=np.empty((0, 3)), curves=None, covariance=None)


def references_of(step: Step) -> list[Reading]:
    """Return the reading of each source alone. Only the scenes of a scan have them."""
    return [step.labelled(label)[0] for label in SOURCE_LABELS] if step.kind == "scene" else []


def read_scene(step: Step, bench_state: BenchState) -> SceneData:
    """Return the data of a step of one of the `SCENE_KINDS`, given the bench state at that step."""
    calibration = bench_state.calibration
    conversion = bench_state.conversion(step.layout, step.channels)
    (both,) = step.labelled(BOTH)
    reference = _reference(step, conversion, bench_state)
    p = round(reference[2], 2) if bench_state.p is None else bench_state.p
    # Offsets read after the calibration would not match those that its curves and its drift model used.
    conversion = conversion if calibration is None else calibration.conversion
    true = unknown() if bench_state.truth_frame is None else bench_state.truth_frame.scene(both)
    if step.kind == "measure" and (lone := step.parameters.get("source")):
        true[2] = lone == 1 if np.isfinite(true[2]) else np.nan
    data = SceneData(
        operator.index(step.parameters["index"]),
        np.array([step.parameters.get("d", np.nan), step.parameters.get("c", np.nan), p], float),
        reference,
        true,
        both.time_s,
        float(conversion.total_watts(both.volts).mean()),
        conversion.fractions(both.volts),
        conversion.modes,
        tuple(conversion.saturated(both.peak_volts)),
        calibration,
        step.parameters.get("label"),
        AnalogChain(conversion).observe(both.volts, step.rate_hz),
    )
    return data.with_positive_d() if calibration is not None and calibration.identical else data


def _reference(step: Step, conversion: Conversion, bench_state: BenchState) -> Floats:
    alone = [
        replace(each, volts=conversion.without_hum(each.volts, step.rate_hz)[0])
        for each in references_of(step)
    ]
    if not alone:
        return unknown()
    first, second = (float(conversion.total_watts(reading.volts).mean()) for reading in alone)
    x1 = x2 = np.nan
    if (geometry := bench_state.geometry) is not None:
        x1, x2 = (
            float(frame.quadrant(displacement(reading, conversion, bench_state.quadrant)))
            for frame, reading in zip(geometry.sources, alone, strict=True)
        )
    return np.array([x2 - x1, (x1 + x2) / 2, first / (first + second)])


def solve_scene(data: SceneData, curves: Curves | None, noise: NoiseModel | None = None) -> SceneResult:
    """Estimate each bin of a scene, which is the first half of `solve.solve`. There are no intervals yet.

    The estimator gets only the fractions and the curves, never the reference or the truth.
    """
    flags: tuple[Flag | Missing, ...] = (Flag.SATURATED,) if data.saturated else ()
    if curves is None:
        return SceneResult(data, (*flags, Missing.NO_CALIBRATION))
    if data.calibration is not None and not curves.identical:
        curves = data.calibration.as_model(curves)
    y = data.fractions[:, data.columns(curves.modes)]
    try:
        found = estimate(curves, y) if noise is None else estimate_with_noise_model(curves, y, noise)
    except InputError as error:
        return SceneResult(data, (*flags, Missing.UNUSABLE_SAMPLES), problem=str(error))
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
