"""What live samples are solved against: the curves, their age, and the drift since."""

from dataclasses import dataclass, replace

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.scene.data import SceneData
from spadelab.analysis.scene.solve import add_interval, solve
from spadelab.arrays import Floats
from spadelab.formatting import duration
from spadelab.inference.responses.curves import Curves
from spadelab.live.readout import Condition, Readout

AGED_AFTER_S = 120.0
"""By then drift makes nearly all of an interval, and a visit to the anchors is worth its few seconds."""
ASSUMED_AGE_S = 600.0
"""Of a calibration whose age is unknown. The modes are weighed as if it had drifted for this long."""


@dataclass(frozen=True)
class LiveModel:
    curves: Curves
    """Of both sources, as they were measured."""
    measured: MeasuredCalibration | None
    """None for a table."""
    dated: bool = True
    """Whether the bench's clock tells how far it may have drifted."""
    drift: DriftModel | None = None
    """Without it, no anchor has been visited."""
    changed: str = ""
    """What has been done to the bench since, if that is why it is not `dated`."""

    @property
    def fitted(self) -> Curves:
        """Sources that the modes cannot tell apart share one set of curves."""
        return self.curves if self.measured is None else self.measured.as_model(self.curves)

    @property
    def meaning(self) -> str:
        """What the intervals take in."""
        if self.changed:
            return f"No ±, since {self.changed} after this calibration."
        if not self._has_error_bar:
            return "No ±: the calibration's age is unknown, and so is its drift."
        if not self.dated:
            return f"The calibration's age is unknown. ± holds if it is {ASSUMED_AGE_S / 60:g} minutes old."
        return "± is a 95% interval."

    @property
    def has_anchors(self) -> bool:
        return self.drift is not None and bool(self.drift.visits)

    def unchecked_s(self, now_s: float) -> float | None:
        """How long the bench has drifted since the calibration or the last visit to the anchors, if known."""
        if not self.dated or (calibration := self._calibration) is None:
            return None
        visits = () if self.drift is None else tuple(self.drift.visits)
        return max(now_s - max([calibration.time_s, *(v.time_s for v in visits if v.time_s <= now_s)]), 0.0)

    def scene(self, fractions: Floats, time_s: float, watts: float) -> SceneData:
        calibration = self._calibration
        if calibration is not None and not self.dated:
            assumed_s = calibration.time_s + ASSUMED_AGE_S
            time_s = max(time_s, assumed_s) if self._has_error_bar else assumed_s
        return SceneData.unplaced(fractions, self.curves.modes, calibration, time_s, watts)

    def curves_at(self, time_s: float, watts: float) -> Curves:
        """As each bin is fitted: corrected by the anchors, and shared by identical sources."""
        curves = self.curves if self.drift is None else self.drift.curves_at(time_s, watts)
        calibration, curves = self._calibration, curves.select(self.curves.modes)
        return curves if calibration is None else calibration.as_model(curves)

    def read(self, fractions: Floats, time_s: float, watts: float, counted: bool = True) -> Readout:
        """The sources are `counted` only if the drift is known, or any bright one would pass for two."""
        meaning, unchecked_s = self.meaning, self.unchecked_s(time_s)
        curves, counted = self.curves if self.drift is None else None, counted and unchecked_s is not None
        found = solve(self.scene(fractions, time_s, watts), self.drift, curves=curves, counted=counted)
        if unchecked_s is not None:
            since = "the anchors were read" if self.has_anchors else "the calibration"
            meaning = f"± is a 95% interval, with {duration(unchecked_s)} of drift since {since}."
        if unchecked_s is None:
            return Readout.from_best(found, meaning).undated(self._has_error_bar)
        readout = Readout.from_best_even_if_wide(found, meaning)
        aged = readout.condition is Condition.GOOD and unchecked_s > AGED_AFTER_S
        return replace(readout, condition=Condition.AGED) if aged else readout

    @property
    def _calibration(self) -> MeasuredCalibration | None:
        return self.measured if self.drift is None else self.drift.calibration

    @property
    def _has_error_bar(self) -> bool:
        return not self.changed and (self.measured is not None or (self.dated and self.drift is not None))


add_live_intervals = add_interval
"""Its name in earlier releases."""
