"""What the live estimate may claim: three numbers, or else the reason why there are none."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from spadelab.analysis.scenes import Missing, SceneResult
from spadelab.arrays import Floats
from spadelab.inference.flags import Flag

# Below the smallest share that a plan can set. The fit then places a source that is not there.
_FAINTEST_SHARE = 0.015
# Two standard deviations of one bin, squared.
_PLAIN_MISFIT = 4.0


class Condition(Enum):
    GOOD = "Fit accepted"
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
    """Triples are (d, c, p). They are None unless the condition is good, so that none can be shown."""

    condition: Condition
    words: str
    mean: Floats | None = None
    sigma: Floats | None = None
    """The scatter of one bin."""
    crb: Floats | None = None
    loss: float | None = None
    """The mean over the bins, which is `freedom` if the calibration is exact."""
    freedom: int = 0
    scene: int | None = None
    """The index of the recorded scene that this is, if it is not the stream."""

    @classmethod
    def judged(
        cls,
        flags: Sequence[Flag | Missing],
        triples: tuple[Floats, Floats, Floats],
        loss: float,
        modes: int,
        scene: int | None = None,
    ) -> "Readout":
        mean, sigma, crb = triples
        fit = loss if np.isfinite(loss) else None
        if flags:
            flag = next((each for each in _CONDITIONS if each in flags), flags[0])
            condition = _CONDITIONS.get(flag, Condition.UNDETERMINED)
            return cls(condition, flag.explanation, loss=fit, freedom=modes - 3, scene=scene)
        if min(mean[2], 1 - mean[2]) < _FAINTEST_SHARE:
            words = f"The light fits source {1 if mean[2] > 0.5 else 2} alone. Check the other one."
            return cls(Condition.SOURCE_OFF, words, loss=fit, freedom=modes - 3, scene=scene)
        words = "± is the scatter of one bin. It leaves out drift since the calibration."
        if loss > modes - 3 + _PLAIN_MISFIT:
            words = "± is the scatter of one bin. χ² shows drift, so the error may be several times that."
        if modes == 3:
            words = "With three modes any light fits, so a stale calibration would not show."
        return cls(Condition.GOOD, words, mean, sigma, crb, fit, modes - 3, scene)

    @classmethod
    def of_scene(cls, scene: SceneResult) -> "Readout":
        triples = scene.mean, scene.sigma, scene.crb
        return cls.judged(scene.flags, triples, scene.loss, len(scene.data.modes), scene.data.index)
