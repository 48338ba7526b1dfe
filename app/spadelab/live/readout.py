"""The live estimate as it is shown: the parameters with their intervals, or the reason why there are none."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import Missing, SceneResult, unknown
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.arrays import Floats
from spadelab.errors import Remedy
from spadelab.formatting import duration, fixed, listed
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR, PARAMETER_NAMES

# A chosen share below which a source is faint. It is then shown with more digits, and only if its interval
# excludes zero: the fit gives an absent source a small share too, and a position that means nothing.
_FAINT_SHARE = 0.015
# Nearer to zero than this, the end of a share's interval is zero but for rounding.
_NO_SHARE = 1e-9
# The chosen ratio of an interval's two sides above which it counts as asymmetric.
_LOPSIDED = 3.0
# Chance alone leaves the scatter of 100 bins within this of the bound that is drawn from them.
_BELOW_THE_BOUND = 0.85
_BEYOND_THE_EDGE = (
    "No scene within the calibrated range fits. A source is beyond it, or else the bench has changed."
)
_EXCESS_SCATTER = "The counts scatter more than those of steady light, and the interval is widened for it."
_TOO_FAINT = "One source alone fits poorly, but any second one is too faint for d and c to be determined."
_ONE_SUFFICES = "The light fits one source alone. If there should be more, check them."


class Condition(Enum):
    """The state of the live estimate. Each value is the label that the user sees."""

    GOOD = "Fit accepted"
    LONE = "One source suffices"
    PARTLY = "Partly determined"
    AGED = "Widened by drift"
    LOOSE = "Barely determined"
    UNDATED = "Drift unknown"
    NO_SAMPLES = "No samples"
    STARTING = "Starting"
    UNCALIBRATED = "Not calibrated"
    STALE = "Stale calibration"
    NO_DARK = "No dark offsets"
    WRONG_LAYOUT = "Wrong layout"
    SOURCE_OFF = "A source is off"
    SOURCES_UNKNOWN = "Shutters unknown"
    UNEXPECTED_LIGHT = "Unexpected light"
    MOVING = "Moving"
    FITTING = "Fitting"
    SATURATED = "Saturated"
    AMBIGUOUS = "Ambiguous fit"
    POOR_FIT = "Poor fit"
    CONTRADICTED = "Assumption contradicted"
    TOO_FEW_MODES = "Too few modes"
    OUT_OF_RANGE = "Out of range"
    UNDETERMINED = "Not determined"
    UNUSABLE = "Unusable samples"
    OVERDISPERSED = "Excess scatter"


_RENEW = Remedy.READ_ANCHORS | Remedy.CALIBRATE
_REMEDIES = {
    Condition.UNCALIBRATED: Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION,
    Condition.STALE: Remedy.CALIBRATE,
    Condition.UNDATED: Remedy.CALIBRATE,
    Condition.AGED: _RENEW,
    Condition.LOOSE: _RENEW,
    Condition.AMBIGUOUS: Flag.RIVAL_MINIMUM.remedy,
    Condition.POOR_FIT: Flag.POOR_FIT.remedy,
    Condition.CONTRADICTED: _RENEW,
    Condition.OUT_OF_RANGE: Flag.EDGE.remedy,
    Condition.SATURATED: Flag.SATURATED.remedy,
    Condition.NO_DARK: Remedy.READ_DARK,
    Condition.WRONG_LAYOUT: Remedy.PATCH_CABLES,
    Condition.SOURCE_OFF: Remedy.SWITCH_SOURCES_ON,
    Condition.SOURCES_UNKNOWN: Remedy.SWITCH_SOURCES_ON,
    Condition.UNEXPECTED_LIGHT: Remedy.CHECK_DEVICES,
}
# The most basic cause first.
_CONDITIONS: dict[Flag | Missing, Condition] = {
    Flag.SATURATED: Condition.SATURATED,
    Missing.NO_CALIBRATION: Condition.UNCALIBRATED,
    Missing.UNUSABLE_SAMPLES: Condition.UNUSABLE,
    Flag.CONTRADICTED: Condition.CONTRADICTED,
    Flag.POOR_FIT: Condition.POOR_FIT,
    Flag.EDGE: Condition.OUT_OF_RANGE,
    Flag.UNDETERMINED: Condition.UNDETERMINED,
    Flag.RIVAL_MINIMUM: Condition.AMBIGUOUS,
    Flag.OVERDISPERSED: Condition.OVERDISPERSED,
}


@dataclass(frozen=True, eq=False)
class Readout:
    """An estimate for display. An array has a value for each of `names`, with lengths in w0.

    Each parameter's best estimate is also an attribute: `d`, `c`, `p`, `x`, or `x1` to `p3`.
    A value that may not be reported is None or NaN, so that it cannot be shown by mistake.
    """

    condition: Condition
    words: str
    """The explanation for the user."""
    best: Floats | None = None
    """The best estimate, or None if no value may be reported."""
    half_width: Floats | None = None
    """The distance from `best` to the farther end of each 95% interval."""
    sigma: Floats | None = None
    """The standard deviation of one bin's estimate."""
    loss: float | None = None
    """The mean loss of the bins, which is about `freedom` if the calibration is exact."""
    freedom: int = 0
    """The degrees of freedom of the fit: the number of modes less the number of unknowns."""
    identical: bool = False
    """Whether the sign of d is unknown, so that the sources are told apart only as left and right."""
    scene: int | None = None
    """The index of the recorded scene that this shows, or None for the stream."""
    low: Floats | None = None
    high: Floats | None = None
    """`low` and `high` are the ends of the 95% interval."""
    crb: Floats | None = None
    """The Cramér-Rao bound on `sigma`."""
    reference: Floats | None = None
    """The reference of a scene that a scan set up."""
    tracked: bool = False
    """Whether anchors have corrected the curves."""
    label: str | None = None
    """The name of a scene that was measured as it was found."""
    misfit: float | None = None
    """The χ² of the best estimate, which is about `freedom` if noise and drift explain the residuals."""
    sources: SourceCount | None = None
    """The test of one source against two. It may have an answer where d, c and p have none."""

    @property
    def mean(self) -> Floats | None:
        """The earlier name of `best`. It is not the mean of the bins."""
        return self.best

    @property
    def reach(self) -> Floats | None:
        """The earlier name of `half_width`."""
        return self.half_width

    error_remedy: Remedy = Remedy.NONE
    """The remedy of the error that prevents an estimate, if an error does."""
    budget: UncertaintyBudget | None = None
    """The uncertainty budget of `best`, or None if it has no interval."""
    assumed: Assumptions = field(default_factory=Assumptions)
    """What is assumed of the scene."""
    lone: "Readout | None" = None
    """The readout of one source, where more were assumed and have values, but one suffices."""
    counts: int | None = None
    """The counts, of all counters together, that the estimate rests on. None without counters."""
    seconds: float = np.nan
    """The duration of the samples that the estimate rests on."""

    @property
    def exposure(self) -> str:
        """The number of photons and their time as text, or "" without counters."""
        if self.counts is None:
            return ""
        time = duration(self.seconds) if self.seconds >= 10 else f"{self.seconds:.2g} s"
        return f"{self.counts:,} photons counted in {time}"

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, which for a pair are d, c and p."""
        return self.assumed.model.names

    @property
    def shown(self) -> "Readout":
        """The readout to show: `lone` if there is one."""
        return self.lone or self

    @property
    def remedy(self) -> Remedy:
        """The actions at the bench that may give an estimate, or a better one."""
        return _REMEDIES.get(self.condition, Remedy.NONE) | self.error_remedy

    @property
    def d(self) -> float:
        """The best estimate of the separation in w0, or NaN."""
        return self._value("d")

    @property
    def c(self) -> float:
        """The best estimate of the centroid in w0, or NaN."""
        return self._value("c")

    @property
    def p(self) -> float:
        """The best estimate of the imbalance, or NaN."""
        return self._value("p")

    def __getattr__(self, name: str) -> float:
        if name in PARAMETER_NAMES:
            return self._value(name)
        # This repeats the failed look-up, and so raises its own error.
        return super().__getattribute__(name)  # type: ignore[no-any-return]

    def _value(self, name: str) -> float:
        if self.best is None or name not in self.names:
            return np.nan if self.lone is None else self.lone._value(name)
        return float(self.best[self.names.index(name)])

    def decimals(self, parameter: int) -> int:
        """Return four decimals, or for a faint source's share as many as show its uncertainty."""
        if self.best is None or self.half_width is None or parameter < self.assumed.model.count:
            return 4
        if not 0 < (share := min(self.best[parameter], 1 - self.best[parameter])) < _FAINT_SHARE:
            return 4
        return int(np.clip(1 - np.floor(np.log10(np.fmin(self.half_width[parameter] or share, share))), 4, 8))

    def __repr__(self) -> str:
        words = f"{self.condition.value}. {self.words}" + (f"\n{self.sources.words}" if self.sources else "")
        words += f"\n{self.exposure}." * bool(self.exposure)
        if self.best is None or self.half_width is None:
            return words
        values = []
        for n, (name, unit, _) in enumerate(self.assumed.model.parameters):
            best, half = (fixed(each[n], self.decimals(n)) for each in (self.best, self.half_width))
            error = f" ± {half}" if self.half_width[n] > 0 else ""
            value = f"{name} = {best}{error} {unit}".strip() + " (known)" * (
                n not in self.assumed.model.fitted
            )
            values.append(value if np.isfinite(self.best[n]) else f"{name} is not determined")
        lone = "" if self.lone is None else f"\nAs one source: {repr(self.lone).splitlines()[0]}"
        return f"{', '.join(values)}{lone}\n{words}\n{self.assumed.words}"

    @classmethod
    def from_best(cls, found: SceneResult, meaning: str) -> "Readout":
        """Return the readout of a scene's best estimate. `meaning` says what its intervals include."""
        return _with_lone(cls._of_best, found, meaning)

    @classmethod
    def of_stored(cls, scene: SceneResult, final: bool) -> "Readout":
        """Return the readout of a recorded scene. Unless it is `final`, it is marked as provisional."""
        data, readout = scene.data, cls.from_best(scene, "± is a 95% interval.").shown
        return replace(
            readout,
            words=readout.words if final else f"Provisional. {readout.words}",
            scene=data.index,
            reference=data.reference if data.label is None else None,
            label=data.label,
        )

    @classmethod
    def from_best_even_if_wide(cls, found: SceneResult, meaning: str) -> "Readout":
        """Like `from_best`, but keep the values if an interval is only wide or spans a rival minimum."""
        return _with_lone(cls._even_if_wide, found, meaning)

    @classmethod
    def _of_best(cls, found: SceneResult, meaning: str) -> "Readout":
        misfit = found.misfit if np.isfinite(found.misfit) else None
        readout = cls.judged(replace(found, mean=found.best), meaning)
        budget = None if readout.best is None else UncertaintyBudget.of(found)
        seconds = found.data.seconds
        readout = replace(readout, misfit=misfit, sources=found.sources, budget=budget, seconds=seconds)
        if (counts := found.data.counts) is None:
            return readout
        # Bins of counts are joined to suit their number, so their scatter says nothing by itself.
        return replace(readout, counts=counts, sigma=None, crb=None)

    @classmethod
    def _even_if_wide(cls, found: SceneResult, meaning: str) -> "Readout":
        if Flag.OVERDISPERSED in found.flags:
            others = tuple(flag for flag in found.flags if flag is not Flag.OVERDISPERSED)
            readout = cls._even_if_wide(replace(found, flags=others), meaning)
            words = f"{_EXCESS_SCATTER} {readout.words}"
            condition = Condition.OVERDISPERSED if readout.condition is Condition.GOOD else readout.condition
            return readout if readout.best is None else replace(readout, condition=condition, words=words)
        rival = found.faults == (Flag.RIVAL_MINIMUM,)
        if not rival and (found.faults or all(found.determined)):
            return cls._of_best(found, meaning)
        flags = tuple(flag for flag in found.flags if flag not in found.faults)
        readout = cls._of_best(replace(found, flags=flags, determined=(True,) * len(found.best)), meaning)
        if readout.best is None:
            return readout
        cause = (
            "let another scene fit about as well" if rival else f"leave {_undetermined(found)} nearly open"
        )
        condition = Condition.AMBIGUOUS if rival else Condition.LOOSE
        words = f"Noise and drift {cause}. {readout.words}"
        return replace(readout, condition=condition, words=words, budget=UncertaintyBudget.of(found))

    @classmethod
    def judged(cls, found: SceneResult, meaning: str) -> "Readout":
        """Return the readout of `found.mean`, or the reason for none if it is flagged or undetermined."""
        freedom, loss = found.freedom, found.loss if np.isfinite(found.loss) else None
        identical, assumed = _sign_is_unknown(found), found.data.assumed
        if (refusal := _refusal(found, identical)) is not None:
            return cls(*refusal, loss=loss, freedom=freedom, assumed=assumed)
        arrays = [found.mean, found.sigma, found.low, found.high, found.crb]
        mean, sigma, low, high, crb = np.where(found.determined, arrays, np.nan)
        if not freedom:
            meaning = (
                f"With no mode to spare any light fits, so a stale calibration would not show. {meaning}"
            )
        words = meaning
        if identical:
            convention = "d < 0, p is the right" if found.mean[0] < 0 else "d ≥ 0, p is the left"
            words = f"The sign of d is unknown: with {convention} source's share. {meaning}"
        condition = Condition.GOOD
        if loose := _undetermined(found):
            condition, words = Condition.PARTLY, f"Noise and drift leave {loose} open. {words}"
        half_width = np.maximum(mean - low, high - mean)
        figures = mean, half_width, sigma, loss, freedom, identical, None, low, high, crb
        return cls(condition, words, *figures, assumed=assumed)

    def aged(self) -> "Readout":
        """Return a copy that is marked as widened by drift, unless its condition says more."""
        return replace(self, condition=Condition.AGED) if self.condition is Condition.GOOD else self

    def undated(self, keep_interval: bool) -> "Readout":
        """Return a copy marked as from a calibration of unknown age, with or without its interval."""
        if self.best is None:
            return self
        marked = replace(self, condition=Condition.UNDATED)
        if keep_interval:
            return marked
        none = unknown(self.assumed.model)
        return replace(marked, half_width=none, low=none, high=none, budget=None)

    @property
    def lopsided(self) -> list[str]:
        """The parameters whose value lies near one end of its interval."""
        if self.best is None or self.low is None or self.high is None:
            return []
        near, far = np.sort([self.best - self.low, self.high - self.best], axis=0)
        return [name for name, each in zip(self.names, _LOPSIDED * near < far, strict=True) if each]

    @property
    def remarks(self) -> list[str]:
        """Explanations of features of these numbers that look wrong but are not."""
        remarks = []
        if lopsided := self.lopsided:
            why = "the fit worsens faster on one side"
            remarks.append(f"The interval of {listed(lopsided)} is lopsided: {why}.")
        if self.sigma is not None and self.crb is not None:
            # A known value is the same in every bin, so its uncertainty is in the bound and not in σ.
            below = (self.sigma < _BELOW_THE_BOUND * self.crb) & (not self.assumed.model.priors[1].any())
            if names := [name for name, each in zip(self.names, below, strict=True) if each]:
                remarks.append(
                    f"σ of {listed(names)} is below its bound: "
                    "bins stop at a limit such as d = 0, which trades scatter for bias."
                )
        return remarks


def _with_lone(read: Callable[[SceneResult, str], Readout], found: SceneResult, meaning: str) -> Readout:
    """Return a scene's readout with that of one source if one suffices, or that alone if it has no values."""
    readout = read(found, meaning)
    if found.lone is None or (lone := read(found.lone, meaning)).best is None:
        return readout
    if lone.condition is Condition.GOOD:
        lone = replace(lone, condition=Condition.LONE, words=f"{_ONE_SUFFICES} {lone.words}")
    return lone if readout.best is None else replace(readout, lone=lone)


def _undetermined(found: SceneResult) -> str:
    return listed(
        [name for name, known in zip(found.model.names, found.determined, strict=True) if not known]
    )


def _sign_is_unknown(found: SceneResult) -> bool:
    """Return whether the mirror scene fits as well. The mean may tell sources apart that one bin cannot."""
    calibration = found.data.calibration
    fitted = found.curves if calibration is None else calibration.curves
    has_sign = found.model.name == PAIR.name and "d" not in found.model.known
    alike = has_sign and fitted is not None and fitted.identical and found.model.is_symmetric(fitted)
    return Flag.SIGN_UNKNOWN in found.flags or alike


def _refusal(found: SceneResult, identical: bool) -> tuple[Condition, str] | None:
    if {Flag.POOR_FIT, Flag.EDGE} <= set(flags := found.faults) and Flag.CONTRADICTED not in flags:
        return Condition.OUT_OF_RANGE, _BEYOND_THE_EDGE
    if flags:
        flag = next((each for each in _CONDITIONS if each in flags), flags[0])
        return _CONDITIONS.get(flag, Condition.UNDETERMINED), found.problem or flag.explanation
    if found.model.name == PAIR.name and "d" not in found.model.known:
        p, least = found.mean[2], min(found.low[2], 1 - found.high[2])
        if min(p, 1 - p) < _FAINT_SHARE and not least > _NO_SHARE:
            if found.sources is not None and found.sources.sources not in (None, 1):
                return Condition.UNDETERMINED, _TOO_FAINT
            which = "one source" if identical else f"source {1 if p > 0.5 else 2}"
            return Condition.SOURCE_OFF, f"The light fits {which} alone. Check the other one."
    if (fitted := found.model.fitted) and not any(found.determined[n] for n in fitted):
        return Condition.UNDETERMINED, "Noise and drift leave this scene open."
    return None
