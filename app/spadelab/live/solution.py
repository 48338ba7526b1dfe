"""What live samples are fitted with: the curves, their age, the drift since, and the assumptions."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.chain import Observation
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import SceneData
from spadelab.analysis.scene.solve import solve
from spadelab.arrays import Floats
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.formatting import duration
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.live.readout import Readout

AGED_AFTER_S = 120.0
"""The chosen age at which drift makes nearly all of an interval, so that anchors are worth reading."""
ASSUMED_AGE_S = 600.0
"""The age that is assumed for an undated calibration, to weight the modes for drift. A chosen value."""
# A bin's fit costs some 50 µs for three sources or with known parameters, so this rate takes 10% of a core.
_SLOW_SEARCH_HZ = 2000.0


def is_slow(model: SceneModel) -> bool:
    """Return whether a scene model has no search that is fast enough for every bin of a stream."""
    return bool(model.known) or model.count > PAIR.count


def bins_merged(model: SceneModel, rate_hz: float) -> int:
    """Return how many consecutive bins of a stream are averaged for each fit that the charts show."""
    return math.ceil(rate_hz / _SLOW_SEARCH_HZ) if is_slow(model) else 1


@dataclass(frozen=True)
class LiveModel:
    """A calibration with what is known of its drift, and what is assumed of the scene."""

    curves: Curves
    """The curves of both sources, as they were measured."""
    measured: MeasuredCalibration | None
    """The full calibration, or None for a table."""
    dated: bool = True
    """Whether the calibration's age is known on this bench's clock, so that its drift can be estimated."""
    drift: DriftModel | None = None
    """The drift model. None means that no anchor has been read."""
    changed: str = ""
    """The change to the bench since the calibration, if that is why it is not `dated`."""
    priors: UncertaintyConfig | None = None
    """The bench's stated uncertainties, which apply if there is no `drift`. None means the defaults."""
    assumed: Assumptions = field(default_factory=Assumptions)

    @property
    def fitted(self) -> Curves:
        """The curves to fit with. Sources that the modes cannot tell apart share one set."""
        return self.curves if self.measured is None else self.measured.as_model(self.curves)

    @property
    def meaning(self) -> str:
        """A sentence for the user on what the ± means, or why there is none."""
        if self.changed:
            return f"No ±, since {self.changed} after this calibration."
        if not self._has_error_bar:
            return "No ±: the calibration's age is unknown, and so is its drift."
        if not self.dated:
            return f"The calibration's age is unknown. ± assumes it is {ASSUMED_AGE_S / 60:g} minutes old."
        return "± is a 95% interval."

    @property
    def has_anchors(self) -> bool:
        """Whether anchors have been read since the calibration."""
        return self.drift is not None and bool(self.drift.visits)

    def unchecked_s(self, now_s: float) -> float | None:
        """Return the time since the calibration or the last visit to the anchors, or None if unknown."""
        if not self.dated or (calibration := self._calibration) is None:
            return None
        visits = () if self.drift is None else tuple(self.drift.visits)
        return max(now_s - max([calibration.time_s, *(v.time_s for v in visits if v.time_s <= now_s)]), 0.0)

    def scene(self, fractions: Floats, time_s: float, watts: float) -> SceneData:
        """Return the bins as scene data.

        An undated calibration is given an age of `ASSUMED_AGE_S` or more.
        """
        return SceneData.unplaced(
            fractions, self.curves.modes, self._calibration, self._aged(time_s), watts, assumed=self.assumed
        )

    def _aged(self, time_s: float) -> float:
        if (calibration := self._calibration) is None or self.dated:
            return time_s
        assumed_s = calibration.time_s + ASSUMED_AGE_S
        return max(time_s, assumed_s) if self._has_error_bar else assumed_s

    def curves_at(self, time_s: float, watts: float) -> Curves:
        """Return the curves to fit each bin with: corrected for drift, and shared by identical sources."""
        curves = self.curves if self.drift is None else self.drift.curves_at(time_s, watts)
        calibration, curves = self._calibration, curves.select(self.curves.modes)
        return curves if calibration is None else calibration.as_model(curves)

    def read(
        self,
        fractions: Floats,
        time_s: float,
        watts: float,
        counted: bool = True,
        level: Observation | None = None,
        seconds: float = np.nan,
    ) -> Readout:
        """Estimate the scene from `fractions`, shaped (bins, modes), and return what may be shown.

        With `counted`, one source is also tested against two, but only if the calibration's age is known.
        Otherwise drift would make any bright source pass for two. `level` and `seconds` are as in
        `SceneData`.
        """
        scene = replace(self.scene(fractions, time_s, watts), level=level, seconds=seconds)
        return self._read(scene, time_s, counted)

    def read_counts(
        self, volts: Floats, rate_hz: float, time_s: float, conversion: Conversion, counted: bool = True
    ) -> Readout:
        """Do as `read` for the samples (bins, channels) of a layout with counters."""
        scene = SceneData.of_samples(volts, rate_hz, self._aged(time_s), conversion, self._calibration)
        return self._read(scene.assuming(self.assumed), time_s, counted)

    def _read(self, scene: SceneData, time_s: float, counted: bool) -> Readout:
        meaning, unchecked_s = self.meaning, self.unchecked_s(time_s)
        counted = counted and unchecked_s is not None
        drift = self.drift_or_priors
        found = solve(scene, drift, curves=None if drift else self.curves, counted=counted)
        if unchecked_s is not None:
            since = "the anchors were read" if self.has_anchors else "the calibration"
            meaning = f"± is a 95% interval, with {duration(unchecked_s)} of drift since {since}."
        readout = Readout.from_best_even_if_wide(found, meaning)
        if unchecked_s is None:
            return readout.undated(self._has_error_bar)
        return readout.aged() if unchecked_s > AGED_AFTER_S else readout

    @cached_property
    def drift_or_priors(self) -> DriftModel | None:
        """`drift` if there is one, and otherwise the model that the priors alone give a full calibration."""
        if self.drift is not None or self.measured is None:
            return self.drift
        return drift_without_readings(self.measured, self.priors)

    @property
    def _calibration(self) -> MeasuredCalibration | None:
        return self.measured if self.drift is None else self.drift.calibration

    @property
    def _has_error_bar(self) -> bool:
        return not self.changed and (self.measured is not None or (self.dated and self.drift is not None))
