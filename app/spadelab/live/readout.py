"""What the live estimate may claim: three numbers, or else the reason why there are none."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from spadelab.analysis.scene.data import PARAMETERS, Missing, SceneResult, unknown
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.arrays import Floats
from spadelab.errors import Remedy
from spadelab.formatting import fixed
from spadelab.inference.fit.flags import Flag

# Below the smallest share that a plan can set. The fit then places a source that is not there.
_FAINTEST_SHARE = 0.015
_LOPSIDED = 3.0
# Chance alone leaves the scatter of 100 bins within this of the bound that is drawn from them.
_BELOW_THE_BOUND = 0.85
_BEYOND_THE_EDGE = (
    "No scene within the calibrated range fits. A source is beyond it, or else the bench has changed."
)
_UNITS = (" w0", " w0", "")


class Condition(Enum):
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
    """Triples are (d, c, p). What may not be claimed is None or NaN, so that it cannot be shown."""

    condition: Condition
    words: str
    mean: Floats | None = None
    reach: Floats | None = None
    """To the farther end of the 95% interval."""
    sigma: Floats | None = None
    """The scatter of one bin."""
    loss: float | None = None
    """The mean over the bins, which is `freedom` if the calibration is exact."""
    freedom: int = 0
    identical: bool = False
    """Whether the sources are told apart only as left and right."""
    scene: int | None = None
    """The index of the recorded scene that this is, if it is not the stream."""
    low: Floats | None = None
    high: Floats | None = None
    crb: Floats | None = None
    reference: Floats | None = None
    """Of a scene that a scan placed."""
    tracked: bool = False
    """Whether anchors have corrected the curves."""
    label: str | None = None
    """Of a scene that was measured as it was found."""
    misfit: float | None = None
    """The χ² of the best estimate, which is about `freedom` if noise and drift explain what is left."""
    sources: SourceCount | None = None
    """One or two. This may be known where d, c and p are not."""

    @property
    def best(self) -> Floats | None:
        """The best estimate of (d, c, p), or None if no value may be reported."""
        return self.mean

    @property
    def half_width(self) -> Floats | None:
        """The distance from `best` to the farther end of each 95% interval."""
        return self.reach

    error_remedy: Remedy = Remedy.NONE
    """The remedy of the error that prevents an estimate, if an error does."""

    @property
    def remedy(self) -> Remedy:
        """The actions at the bench that may give an estimate, or a better one."""
        return _REMEDIES.get(self.condition, Remedy.NONE) | self.error_remedy

    @property
    def d(self) -> float:
        return self._value(0)

    @property
    def c(self) -> float:
        return self._value(1)

    @property
    def p(self) -> float:
        return self._value(2)

    def _value(self, parameter: int) -> float:
        return np.nan if self.best is None else float(self.best[parameter])

    def __repr__(self) -> str:
        words = f"{self.condition.value}. {self.words}" + (f"\n{self.sources.words}" if self.sources else "")
        if self.best is None or self.half_width is None:
            return words
        values = (
            f"{name} = {fixed(mean)}{f' ± {fixed(reach)}' if np.isfinite(reach) else ''}{unit}"
            if np.isfinite(mean)
            else f"{name} is not determined"
            for name, mean, reach, unit in zip(PARAMETERS, self.best, self.half_width, _UNITS, strict=True)
        )
        return f"{', '.join(values)}\n{words}"

    @classmethod
    def from_best(cls, found: SceneResult, meaning: str) -> "Readout":
        """The best estimate of a scene that has its intervals. `meaning` says what they take in."""
        misfit = found.misfit if np.isfinite(found.misfit) else None
        return replace(
            cls.judged(replace(found, mean=found.best), meaning), misfit=misfit, sources=found.sources
        )

    @classmethod
    def from_best_even_if_wide(cls, found: SceneResult, meaning: str) -> "Readout":
        """As `from_best`, but an interval that has merely grown wide, or spans a rival, is shown as it is."""
        rival = found.flags == (Flag.RIVAL_MINIMUM,)
        if not rival and (found.flags or all(found.determined)):
            return cls.from_best(found, meaning)
        readout = cls.from_best(replace(found, flags=(), determined=(True,) * 3), meaning)
        if readout.best is None:
            return readout
        loose = " and ".join(
            name for name, known in zip(PARAMETERS, found.determined, strict=True) if not known
        )
        cause = "let another scene fit about as well" if rival else f"leave {loose} nearly open"
        condition = Condition.AMBIGUOUS if rival else Condition.LOOSE
        return replace(readout, condition=condition, words=f"Noise and drift {cause}. {readout.words}")

    @classmethod
    def judged(cls, found: SceneResult, meaning: str) -> "Readout":
        """As `from_best`, for the mean of the bins."""
        freedom, loss = len(found.data.modes) - 3, found.loss if np.isfinite(found.loss) else None
        fitted = found.curves or found.data.calibration
        identical = fitted is not None and fitted.identical
        if (refusal := _refusal(found, identical)) is not None:
            return cls(*refusal, loss=loss, freedom=freedom)
        triples = [found.mean, found.sigma, found.low, found.high, found.crb]
        mean, sigma, low, high, crb = np.where(found.determined, triples, np.nan)
        if not freedom:
            meaning = f"With three modes any light fits, so a stale calibration would not show. {meaning}"
        words = ("Identical sources: d ≥ 0, and p is the left one's share. " if identical else "") + meaning
        condition = Condition.GOOD
        if loose := [name for name, known in zip(PARAMETERS, found.determined, strict=True) if not known]:
            condition, words = Condition.PARTLY, f"Noise and drift leave {' and '.join(loose)} open. {words}"
        reach = np.maximum(mean - low, high - mean)
        return cls(condition, words, mean, reach, sigma, loss, freedom, identical, None, low, high, crb)

    def undated(self, keep_interval: bool) -> "Readout":
        """From a calibration that may have drifted by any amount."""
        if self.best is None:
            return self
        marked = replace(self, condition=Condition.UNDATED)
        return marked if keep_interval else replace(marked, reach=unknown(), low=unknown(), high=unknown())

    @property
    def lopsided(self) -> list[str]:
        """The parameters whose value lies near one end of its interval."""
        if self.best is None or self.low is None or self.high is None:
            return []
        near, far = np.sort([self.best - self.low, self.high - self.best], axis=0)
        return [name for name, each in zip(PARAMETERS, _LOPSIDED * near < far, strict=True) if each]

    @property
    def remarks(self) -> list[str]:
        """What looks wrong in these numbers, and is not."""
        remarks = []
        if lopsided := self.lopsided:
            why = (
                "without anchors it reaches to the paper's mean of the bins too"
                if self.reference is not None and not self.tracked
                else "the fit worsens faster on one side"
            )
            remarks.append(f"The interval of {' and '.join(lopsided)} is lopsided: {why}.")
        if self.sigma is not None and self.crb is not None:
            below = self.sigma < _BELOW_THE_BOUND * self.crb
            if names := [name for name, each in zip(PARAMETERS, below, strict=True) if each]:
                remarks.append(
                    f"σ of {' and '.join(names)} is below its bound: "
                    "bins stop at a limit such as d = 0, which trades scatter for bias."
                )
        return remarks


def _refusal(found: SceneResult, identical: bool) -> tuple[Condition, str] | None:
    if {Flag.POOR_FIT, Flag.EDGE} <= set(flags := found.flags):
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
