"""The data of one scene, the result that it leads to, and the fit of each of its bins."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from spadelab.analysis.bench_state import BenchState, SetUp
from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.chain import Observation, chain_of
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.conditions import REPEAT, Conditions, Origin, bench_conditions, conditions_of
from spadelab.analysis.scene.departures import Departure
from spadelab.analysis.scene.height import MeasuredHeight
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import ModelEstimate, bound_at, estimate_model
from spadelab.inference.fit.estimator import POOR_FIT_LOSS
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.noise_model import NoiseModel, estimate_with_noise_model
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.records.steps import Reading, Step

PARAMETERS = PAIR.names
BOTH = "both"
"""The label of the reading in which both sources are on."""
SCENE_KINDS = ("scene", "measure")
"""The kinds of step that record a scene: one that a scan set up, and one measured as it was found."""
BUDGET_LINES = ("noise", "calibration", "scale", "zero", "drift", "detectors", "sample")
"""The lines of a scene's uncertainty budget."""
# Recorded bins are joined until each has about this many counts, which leaves some tens in a dark mode, or
# until only so many are left to show their scatter.
_COUNTS_IN_A_BIN, _FEWEST_COUNTED_BINS = 100_000, 20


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


def unknown(model: SceneModel = PAIR) -> Floats:
    """Return NaN for each of a model's parameters, by default for (d, c, p)."""
    return np.full(len(model.parameters), np.nan)


def _not_given() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class SceneData:
    """The recorded data of one scene. Triples are (d, c, p), with d and c in w0."""

    index: int
    nominal: Floats
    """The values that the plan set. d and c are NaN for a scene that was measured as it was found."""
    reference: Floats
    """The values from each source alone, on the quadrant and the total-power detector.

    Without those, or for a source too faint to be read alone, they are from the stages and the set powers.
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
    assumed: Assumptions = field(default_factory=Assumptions)
    true_points: Floats | None = None
    """The simulator's true (x, y, share) of each point of light, for scoring only. None on hardware."""
    seconds: float = np.nan
    """The duration of the reading, or NaN if it is not known."""
    bin_covariance: Floats | None = None
    """For counts, the covariance of one bin's fractions by the detector model. Else the bins' own is used."""
    expected_covariance: Floats | None = None
    """The covariance of one bin's fractions that other readings lead one to expect, if there are any."""
    counts: int | None = None
    """The counts in all the counters, or None if the layout has none."""
    losses: Mapping[str, float] = field(default_factory=dict)
    """For each counted mode, the share of time for which its detector was dead."""
    bin_s: float = np.nan
    """The length of one bin of `fractions` in seconds. For counts it may be several of the recorded ones."""
    conditions: Conditions = field(default_factory=Conditions)
    """Empty for samples from outside a run."""
    placed_at: tuple[float, float] | None = None
    """The d and c at which the plan had put the sources of a measured scene, if it had."""
    series_start: int | None = None
    """For a measured scene, the index of the first scene of its measure step. None in a sweep."""
    set_up: SetUp = field(default_factory=SetUp)
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def of_samples(
        cls,
        volts: Floats,
        rate_hz: float,
        time_s: float,
        conversion: Conversion,
        calibration: MeasuredCalibration | None,
    ) -> "SceneData":
        """Return a scene without a reference from its samples, shaped (bins, channels)."""
        level, fractions = chain_of(conversion).observe(volts, rate_hz), conversion.fractions(volts)
        watts = float(conversion.total_watts(volts).mean())
        data = cls.unplaced(fractions, conversion.modes, calibration, time_s, watts)
        data = replace(data, level=level, seconds=len(volts) / rate_hz, bin_s=1 / rate_hz)
        if not conversion.counted:
            return data
        counts = round(float(conversion.counts(volts, rate_hz).sum()))
        joined = max(len(volts) // max(counts // _COUNTS_IN_A_BIN, _FEWEST_COUNTED_BINS), 1)
        longer = (
            fractions[: len(volts) // joined * joined].reshape(-1, joined, fractions.shape[1]).mean(axis=1)
        )
        noise = level.covariance * len(volts) / joined
        return replace(
            data,
            fractions=longer,
            bin_covariance=noise,
            counts=counts,
            losses=conversion.losses(volts),
            bin_s=joined / rate_hz,
        )

    @classmethod
    def unplaced(
        cls,
        fractions: Floats,
        modes: Sequence[str],
        calibration: MeasuredCalibration | None = None,
        time_s: float = np.nan,
        watts: float = np.nan,
        saturated: Sequence[str] = (),
        assumed: Assumptions | None = None,
    ) -> "SceneData":
        """Return a scene without a reference, for samples from outside a run.

        With a `calibration`, the time and the total power must be given too.
        """
        triples = unknown(), unknown(), unknown()
        data = cls(0, *triples, time_s, watts, fractions, tuple(modes), tuple(saturated), calibration)
        return data.assuming(assumed or Assumptions())

    def assuming(self, assumed: Assumptions) -> "SceneData":
        """Return a copy with these assumptions, and with the flux free if the bench does not measure it."""
        calibration = self.calibration
        data = self.with_signed_d() if any(self.mirrored) else self
        data = replace(data, assumed=assumed.with_flux(calibration is None or calibration.flux_known))
        if calibration is None or not calibration.identical:
            return data
        unsigned = assumed.model.is_symmetric(calibration.as_model(calibration.curves))
        return data.with_positive_d() if unsigned else data

    def with_positive_d(self) -> "SceneData":
        """Return a copy whose reference and truth have d ≥ 0, as where the sign of d is unknown."""
        mirrored, canonical = (bool(self.reference[0] < 0), bool(self.true[0] < 0)), PAIR.canonical
        return replace(
            self, reference=canonical(self.reference), true=canonical(self.true), mirrored=mirrored
        )

    def with_signed_d(self) -> "SceneData":
        """Return a copy in which `with_positive_d` is undone."""
        pairs = zip((self.reference, self.true), self.mirrored, strict=True)
        reference, true = (PAIR.mirrored(each) if mirrored else each for each, mirrored in pairs)
        return replace(self, reference=reference, true=true, mirrored=(False, False))

    @property
    def flags(self) -> tuple[Flag, ...]:
        """The flags that the samples have whatever is fitted to them."""
        shot_noise = self.level and self.level.shot_noise
        overdispersed = shot_noise is not None and shot_noise.excess.max() > 1
        return (*[Flag.SATURATED] * bool(self.saturated), *[Flag.OVERDISPERSED] * bool(overdispersed))

    def columns(self, modes: Sequence[str]) -> list[int]:
        """Return the column of `fractions` for each of these modes."""
        return [self.modes.index(mode) for mode in modes]


@dataclass(eq=False)
class SceneResult:
    """The estimates of one scene. Report `best`, with the interval from `low` to `high`.

    An array has a value for each parameter of `model`, which for a pair are (d, c, p). Lengths are in w0, and
    a missing value is NaN.
    """

    data: SceneData
    flags: tuple[Flag | Missing, ...]
    bins: Floats = field(default_factory=_not_given)
    """The estimate of each time bin, shaped (bins, parameters)."""
    mean: Floats = field(default_factory=_not_given)
    """The mean of the bins' estimates, which is the paper's result."""
    sigma: Floats = field(default_factory=_not_given)
    """The standard deviation of the bins' estimates."""
    crb: Floats = field(default_factory=_not_given)
    """The Cramér-Rao bound on the standard deviation of one bin's estimate."""
    loss: float = np.nan
    """The loss (y − μ)ᵀ Γ⁻¹ (y − μ) at each bin's estimate, averaged over the bins."""
    covariance: Floats | None = None
    """The noise covariance Γ of one bin's fractions, shaped (modes, modes)."""
    curves: Curves | None = None
    """The curves that the estimate used: the chosen modes, corrected for drift if it was tracked."""
    low: Floats = field(default_factory=_not_given)
    high: Floats = field(default_factory=_not_given)
    """`low` and `high` are the 95% interval of `best`, which includes noise, calibration error and drift."""
    determined: tuple[bool, ...] = ()
    """For each parameter, whether the interval is valid and narrow enough to be informative."""
    best: Floats = field(default_factory=_not_given)
    """The value to report: a fit of the mean fractions, weighted by noise and systematic errors together."""
    misfit: float = np.nan
    """The loss at `best`. It follows χ² with `freedom` degrees if no error is left out."""
    problem: str = ""
    """Why there is no estimate, or no interval."""
    sources: SourceCount | None = None
    """The test of one source against two, for a scene that was measured as it was found."""
    budget: dict[str, Floats] = field(default_factory=dict)
    """For each of `BUDGET_LINES`, the standard uncertainties of `best`. They add in quadrature."""

    height: MeasuredHeight | None = None
    """The sample's distance from the horizontal axis, where the layout has HG01."""
    departures: tuple[Departure, ...] = ()
    """What would move the result if the sample were not as assumed. A scene of a scan has none."""
    lone: "SceneResult | None" = None
    """The fit of one source, where more were assumed and one suffices."""
    bound: Floats = field(default_factory=_not_given)
    """As `crb`, but for `data.expected_covariance`. Only against this does `sigma` show an efficiency."""

    def __post_init__(self) -> None:
        size = len(self.model.parameters)
        for name in ("mean", "sigma", "crb", "bound", "low", "high", "best"):
            if not len(getattr(self, name)):
                setattr(self, name, unknown(self.model))
        self.bins, self.determined = self.bins.reshape(-1, size), self.determined or (False,) * size

    @property
    def model(self) -> SceneModel:
        """The scene model that was fitted, with what was known of it."""
        return self.data.assumed.model

    @property
    def shown(self) -> "SceneResult":
        """The result to show: `lone` if there is one, since its d, c and p then mean nothing."""
        return self.lone or self

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the fit."""
        return len(self.data.modes if self.curves is None else self.curves.modes) - self.model.unknowns

    @property
    def true(self) -> Floats:
        """The simulator's true values. They are NaN on hardware, and if the sample does not fit the model."""
        model, points = self.model, self.data.true_points
        if model.count == PAIR.count:
            return self.data.true
        if points is None or len(points) != model.count:
            return unknown(model)
        x, _, shares = points[points[:, 0].argsort()].T
        return model.values(x, shares)

    @property
    def statement(self) -> list[str]:
        """Sentences on what the result assumes, and on how far a departure from that would move it."""
        measured = [] if self.height is None else [self.height.words]
        return [self.data.assumed.words, *measured, *(each.words for each in self.departures)]

    @property
    def faults(self) -> tuple[Flag | Missing, ...]:
        """The flags that cast doubt on the result. With `SIGN_UNKNOWN` alone, |d|, c and p are sound."""
        return tuple(flag for flag in self.flags if flag is not Flag.SIGN_UNKNOWN)

    def without_samples(self) -> "SceneResult":
        """Return a copy without the fractions, bins, curves and covariance, to save memory."""
        data = replace(self.data, fractions=np.empty((0, len(self.data.modes))))
        lone = self.lone and self.lone.without_samples()
        return replace(self, data=data, bins=np.empty(0), curves=None, covariance=None, lone=lone)


def references_of(step: Step) -> list[Reading]:
    """Return the reading of each source alone, if it is bright enough. Only a scan's scenes have them."""
    return (
        [each for label in SOURCE_LABELS for each in step.labelled(label)[:1]] if step.kind == "scene" else []
    )


def read_scene(step: Step, bench_state: BenchState) -> SceneData:
    """Return the data of a step of one of the `SCENE_KINDS`, given the bench state at that step."""
    calibration = bench_state.calibration
    if calibration is not None and calibration.layout != step.layout:
        calibration = None
    conversion = bench_state.conversion(step.layout, step.channels)
    (both,) = step.labelled(BOTH)
    reference = _reference(step, conversion, bench_state)
    p = round(reference[2], 2) if bench_state.p is None else bench_state.p
    # Offsets read after the calibration would not match those that its curves and its drift model used.
    conversion = conversion if calibration is None else calibration.conversion
    true = unknown() if bench_state.truth_frame is None else bench_state.truth_frame.scene(both)
    points = None if bench_state.truth_frame is None else bench_state.truth_frame.points(both)
    if points is not None and len(points) == 1 and np.isfinite(true[2]):
        true[2] = both.sources_on[0]
    data = replace(
        SceneData.of_samples(both.volts, step.rate_hz, both.time_s, conversion, calibration),
        index=operator.index(step.parameters["index"]),
        nominal=np.array([step.parameters.get("d", np.nan), step.parameters.get("c", np.nan), p], float),
        reference=reference,
        true=true,
        saturated=tuple(conversion.saturated(both.peak_volts)),
        label=step.parameters.get("label"),
        true_points=points,
    )
    conditions = conditions_of(step, bench_conditions(bench_state), data.watts, data.bin_s)
    conditions["p"] = None if np.isnan(p) else float(p)
    if step.kind == "measure" and (first := bench_state.series_start) is not None:
        # A measure step's own repeats are counted on through those of the sweep around it.
        conditions[REPEAT] = (conditions[REPEAT] - 1) * bench_state.series_length + data.index - first + 1
        placed_at = bench_state.placed_at if bench_state.placed else None
        data = replace(data, placed_at=placed_at, series_start=None if step.conditions else first)
    data = replace(data, conditions=conditions, set_up=bench_state.set_up)
    return data.assuming(Assumptions.of({**step.parameters, **step.results}))


def _reference(step: Step, conversion: Conversion, bench_state: BenchState) -> Floats:
    alone = [
        replace(each, volts=conversion.without_hum(each.volts, step.rate_hz)[0])
        for each in references_of(step)
    ]
    if not alone:
        return unknown()
    geometry, watts = bench_state.geometry, list(bench_state.watts or (np.nan, np.nan))
    x = [np.nan, np.nan]
    if geometry is not None:
        x = [frame.x(mm) for frame, mm in zip(geometry.sources, step.labelled(BOTH)[0].stage_mm, strict=True)]
    for reading in alone:
        source = reading.sources_on.index(True)
        watts[source] = float(conversion.total_watts(reading.volts).mean())
        if geometry is not None:
            x[source] = geometry.locate(reading, conversion, bench_state.quadrant)
    (x1, x2), (first, second) = x, watts
    return np.array([x2 - x1, (x1 + x2) / 2, first / (first + second)])


def solve_scene(data: SceneData, curves: Curves | None, noise: NoiseModel | None = None) -> SceneResult:
    """Estimate each bin of a scene, which is the first half of `solve.solve`. There are no intervals yet.

    The estimator gets only the fractions and the curves, never the reference or the truth.
    """
    flags = data.flags
    if curves is None:
        return SceneResult(data, (*flags, Missing.NO_CALIBRATION))
    if data.calibration is not None and not curves.identical:
        curves = data.calibration.as_model(curves)
    y = data.fractions[:, columns := data.columns(curves.modes)]
    covariance = None if data.bin_covariance is None else data.bin_covariance[np.ix_(columns, columns)]
    model = data.assumed.model
    try:
        if noise is None or not model.is_the_papers:
            found = estimate_model(curves, model, y, covariance)
        else:
            found = ModelEstimate.of_pair(estimate_with_noise_model(curves, y, noise))
    except InputError as error:
        return SceneResult(data, (*flags, Missing.UNUSABLE_SAMPLES), problem=str(error))
    # Drift alone misfits by many times the noise of a bin. The fit of the mean, which counts it, decides.
    excused = (Flag.POOR_FIT, Flag.CONTRADICTED) if found.losses[0] <= POOR_FIT_LOSS else ()
    return SceneResult(
        data,
        (*flags, *(flag for flag in found.flags if flag not in excused)),
        found.values,
        found.values.mean(axis=0),
        found.values.std(axis=0, ddof=1),
        found.crb,
        float(found.loss.mean()),
        found.covariance,
        curves,
        bound=_bound(data, curves, found.minima[0]),
    )


def _bound(data: SceneData, curves: Curves, point: Floats) -> Floats:
    model, columns = data.assumed.model, data.columns(curves.modes)
    if data.expected_covariance is None:
        return unknown(model)
    try:
        return bound_at(curves, model, point, data.expected_covariance[np.ix_(columns, columns)])
    except InputError:  # The other readings have no noise in some mode, and so give no bound.
        return unknown(model)
