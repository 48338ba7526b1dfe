"""The live estimate as it is shown: d, c and p with their intervals, or the reason why there are none."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from spadelab.analysis.scene.data import PARAMETERS, Missing, SceneResult, unknown
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.arrays import Floats
from spadelab.errors import Remedy
from spadelab.formatting import fixed
from spadelab.inference.fit.flags import Flag

# Chosen just below the smallest share that a plan can set. Below it, the fit places a source that is absent.
_FAINTEST_SHARE = 0.015
# The chosen ratio of an interval's two sides above which it counts as asymmetric.
_LOPSIDED = 3.0
# Chance alone leaves the scatter of 100 bins within this of the bound that is drawn from them.
_BELOW_THE_BOUND = 0.85
_BEYOND_THE_EDGE = (
    "No scene within the calibrated range fits. A source is beyond it, or else the bench has changed."
)
_UNITS = (" w0", " w0", "")


class Condition(Enum):
    """The state of the live estimate. Each value is the label that the user sees."""

    GOOD = "Fit accepted"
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
    MOVING = "Moving"
    SATURATED = "Saturated"
    AMBIGUOUS = "Ambiguous fit"
    POOR_FIT = "Poor fit"
    OUT_OF_RANGE = "Out of range"
    UNDETERMINED = "Not determined"
    UNUSABLE = "Unusable samples"


_RENEW = Remedy.READ_ANCHORS | Remedy.CALIBRATE
_REMEDIES = {
    Condition.UNCALIBRATED: Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION,
    Condition.STALE: Remedy.CALIBRATE,
    Condition.UNDATED: Remedy.CALIBRATE,
    Condition.AGED: _RENEW,
    Condition.LOOSE: _RENEW,
    Condition.AMBIGUOUS: Flag.RIVAL_MINIMUM.remedy,
    Condition.POOR_FIT: Flag.POOR_FIT.remedy,
    Condition.OUT_OF_RANGE: Flag.EDGE.remedy,
    Condition.SATURATED: Flag.SATURATED.remedy,
    Condition.NO_DARK: Remedy.READ_DARK,
    Condition.WRONG_LAYOUT: Remedy.PATCH_CABLES,
    Condition.SOURCE_OFF: Remedy.SWITCH_SOURCES_ON,
}
# The most basic cause first.
_CONDITIONS: dict[Flag | Missing, Condition] = {
    Flag.SATURATED: Condition.SATURATED,
    Missing.NO_CALIBRATION: Condition.UNCALIBRATED,
    Missing.UNUSABLE_SAMPLES: Condition.UNUSABLE,
    Flag.POOR_FIT: Condition.POOR_FIT,
    Flag.EDGE: Condition.OUT_OF_RANGE,
    Flag.UNDETERMINED: Condition.UNDETERMINED,
    Flag.RIVAL_MINIMUM: Condition.AMBIGUOUS,
}


@dataclass(frozen=True, eq=False)
class Readout:
    """An estimate for display. Triples are (d, c, p), with d and c in w0.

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
    """The degrees of freedom of the fit: the number of modes less three."""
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

    @property
    def remedy(self) -> Remedy:
        """The actions at the bench that may give an estimate, or a better one."""
        return _REMEDIES.get(self.condition, Remedy.NONE) | self.error_remedy

    @property
    def d(self) -> float:
        """The best estimate of the separation in w0, or NaN."""
        return self._value(0)

    @property
    def c(self) -> float:
        """The best estimate of the centroid in w0, or NaN."""
        return self._value(1)

    @property
    def p(self) -> float:
        """The best estimate of the imbalance, or NaN."""
        return self._value(2)

    def _value(self, parameter: int) -> float:
        return np.nan if self.best is None else float(self.best[parameter])

    def __repr__(self) -> str:
        words = f"{self.condition.value}. {self.words}" + (f"\n{self.sources.words}" if self.sources else "")
        if self.best is None or self.half_width is None:
            return words
        values = (
            f"{name} = {fixed(best)}{f' ± {fixed(half)}' if np.isfinite(half) else ''}{unit}"
            if np.isfinite(best)
            else f"{name} is not determined"
            for name, best, half, unit in zip(PARAMETERS, self.best, self.half_width, _UNITS, strict=True)
        )
        return f"{', '.join(values)}\n{words}"

    @classmethod
    def from_best(cls, found: SceneResult, meaning: str) -> "Readout":
        """Return the readout of a scene's best estimate. `meaning` says what its intervals include."""
        misfit = found.misfit if np.isfinite(found.misfit) else None
        readout = cls.judged(replace(found, mean=found.best), meaning)
        budget = None if readout.best is None else UncertaintyBudget.of(found)
        return replace(readout, misfit=misfit, sources=found.sources, budget=budget)

    @classmethod
    def from_best_even_if_wide(cls, found: SceneResult, meaning: str) -> "Readout":
        """Like `from_best`, but keep the values if an interval is only wide or spans a rival minimum."""
        rival = found.faults == (Flag.RIVAL_MINIMUM,)
        if not rival and (found.faults or all(found.determined)):
            return cls.from_best(found, meaning)
        flags = tuple(flag for flag in found.flags if flag not in found.faults)
        readout = cls.from_best(replace(found, flags=flags, determined=(True,) * 3), meaning)
        if readout.best is None:
            return readout
        loose = " and ".join(
            name for name, known in zip(PARAMETERS, found.determined, strict=True) if not known
        )
        cause = "let another scene fit about as well" if rival else f"leave {loose} nearly open"
        condition = Condition.AMBIGUOUS if rival else Condition.LOOSE
        words = f"Noise and drift {cause}. {readout.words}"
        return replace(readout, condition=condition, words=words, budget=UncertaintyBudget.of(found))

    @classmethod
    def judged(cls, found: SceneResult, meaning: str) -> "Readout":
        """Return the readout of `found.mean`, or the reason for none if it is flagged or undetermined."""
        freedom, loss = len(found.data.modes) - 3, found.loss if np.isfinite(found.loss) else None
        identical = _sign_is_unknown(found)
        if (refusal := _refusal(found, identical)) is not None:
            return cls(*refusal, loss=loss, freedom=freedom)
        triples = [found.mean, found.sigma, found.low, found.high, found.crb]
        mean, sigma, low, high, crb = np.where(found.determined, triples, np.nan)
        if not freedom:
            meaning = f"With three modes any light fits, so a stale calibration would not show. {meaning}"
        words = meaning
        if identical:
            convention = "d < 0, p is the right" if found.mean[0] < 0 else "d ≥ 0, p is the left"
            words = f"The sign of d is unknown: with {convention} source's share. {meaning}"
        condition = Condition.GOOD
        if loose := [name for name, known in zip(PARAMETERS, found.determined, strict=True) if not known]:
            condition, words = Condition.PARTLY, f"Noise and drift leave {' and '.join(loose)} open. {words}"
        half_width = np.maximum(mean - low, high - mean)
        return cls(condition, words, mean, half_width, sigma, loss, freedom, identical, None, low, high, crb)

    def undated(self, keep_interval: bool) -> "Readout":
        """Return a copy marked as from a calibration of unknown age, with or without its interval."""
        if self.best is None:
            return self
        marked = replace(self, condition=Condition.UNDATED)
        if keep_interval:
            return marked
        return replace(marked, half_width=unknown(), low=unknown(), high=unknown(), budget=None)

    @property
    def lopsided(self) -> list[str]:
        """The parameters whose value lies near one end of its interval."""
        if self.best is None or self.low is None or self.high is None:
            return []
        near, far = np.sort([self.best - self.low, self.high - self.best], axis=0)
        return [name for name, each in zip(PARAMETERS, _LOPSIDED * near < far, strict=True) if each]

    @property
    def remarks(self) -> list[str]:
        """Explanations of features of these numbers that look wrong but are not."""
        remarks = []
        if lopsided := self.lopsided:
            why = "the fit worsens faster on one side"
            remarks.append(f"The interval of {' and '.join(lopsided)} is lopsided: {why}.")
        if self.sigma is not None and self.crb is not None:
            below = self.sigma < _BELOW_THE_BOUND * self.crb
            if names := [name for name, each in zip(PARAMETERS, below, strict=True) if each]:
                remarks.append(
                    f"σ of {' and '.join(names)} is below its bound: "
                    "bins stop at a limit such as d = 0, which trades scatter for bias."
                )
        return remarks


def _sign_is_unknown(found: SceneResult) -> bool:
    """Return whether the mirror scene fits as well. The mean may tell sources apart that one bin cannot."""
    calibration = found.data.calibration
    fitted = found.curves if calibration is None else calibration.curves
    return Flag.SIGN_UNKNOWN in found.flags or (fitted is not None and fitted.identical)


def _refusal(found: SceneResult, identical: bool) -> tuple[Condition, str] | None:
    if {Flag.POOR_FIT, Flag.EDGE} <= set(flags := found.faults):
        return Condition.OUT_OF_RANGE, _BEYOND_THE_EDGE
    if flags:
        flag = next((each for each in _CONDITIONS if each in flags), flags[0])
        return _CONDITIONS.get(flag, Condition.UNDETERMINED), found.problem or flag.explanation
    if min(p := found.mean[2], 1 - p) < _FAINTEST_SHARE:
        which = "one source" if identical else f"source {1 if p > 0.5 else 2}"
        return Condition.SOURCE_OFF, f"The light fits {which} alone. Check the other one."
    if not any(found.determined):
        return Condition.UNDETERMINED, "Noise and drift leave this scene open."
    return None
