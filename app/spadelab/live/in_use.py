"""Which calibration, drift model, dark offsets and assumptions apply to a bench's samples at present."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.running import RunningAnalysis
from spadelab.analysis.saved.calibration import SavedCalibration, changed_since
from spadelab.analysis.saved.from_table import drift_of_table
from spadelab.analysis.saved.table_header import TableHeader
from spadelab.analysis.scene.assumptions import Assumptions, default_height
from spadelab.bench.bench import Bench
from spadelab.bench.config import MEASUREMENT
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SINGLE
from spadelab.live.solution import LiveModel

_ROUNDING_S = 1.0


class CalibrationInUse:
    """The calibration that a bench's samples are read with: the bench's own, or one that was loaded."""

    def __init__(self, bench: Bench, bench_state: BenchState) -> None:
        self.bench, self.bench_state = bench, bench_state
        self.analysis: RunningAnalysis | None = None
        """The analysis that is being followed. It is only read here, never changed."""
        self.saved: SavedCalibration | None = None
        """A loaded calibration, which is used in place of the bench state's."""
        self._table: tuple[SavedCalibration, DriftModel] | None = None
        self.chosen: dict[str, Any] = {}
        """The `model`, `known` and `height` that the user chose, as the keys of a step. Set by `assume`."""
        self.of_the_step: dict[str, Any] = {}
        """Those keys of a step that is recording the stream. They replace `chosen` while it lasts."""

    def assume(self, model: str = PAIR.name, known: Any = None, height: float | None = None) -> None:
        """Fit the stream with these assumptions from now on. Raise InputError for bad ones.

        They are as the keys of a measure step. Without `height`, it depends on who placed the scene.
        """
        checked = Assumptions().changed(model, known, height)
        keys = {"model": model, "known": checked.model.known.as_json()}
        self.chosen = keys if height is None else keys | {"height": checked.height}

    def step_keys(self, chosen: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the keys of a step that records what is in the beam, by default as it is `chosen`.

        With one source switched on, a pair is taken to be that source alone.
        """
        keys, on = dict(self.chosen if chosen is None else chosen), [*map(bool, self.bench.sources_on)]
        if sum(on) == 1:
            keys["source"] = on.index(True) + 1
            if chosen is None and keys.get("model", PAIR.name) == PAIR.name:
                keys |= {"model": SINGLE.name, "known": {}}
        return keys

    def assumptions(
        self, model: str | None = None, known: Any = None, height: float | None = None
    ) -> Assumptions:
        """Return the assumptions in use, changed as by `Assumptions.changed`."""
        keys = self.of_the_step or self.step_keys(None if model is None and not known else self.chosen)
        if isinstance(keys.get("height", ""), str):
            keys = keys | {"height": default_height(self.bench_state.placed and not keys.get("prompt"))}
        flux_known = (
            self.bench.config.has_total if (measured := self.measured) is None else measured.flux_known
        )
        return Assumptions.of(keys).changed(model, known, height).with_flux(flux_known)

    def follow(self, analysis: RunningAnalysis) -> None:
        """Take the bench state, drift and checks from this analysis from now on."""
        self.analysis, self.bench_state = analysis, analysis.bench_state

    @property
    def measured(self) -> MeasuredCalibration | None:
        """The calibration in use, or None if there is none or it is only a table."""
        return self.bench_state.calibration if (saved := self.saved) is None else saved.measured

    @property
    def curves(self) -> Curves | None:
        """The curves of the calibration in use, with no correction for drift, or None."""
        calibration = self.saved or self.bench_state.calibration
        return None if calibration is None else calibration.curves

    @property
    def model(self) -> LiveModel | None:
        """The calibration in use with its drift model and assumptions, or None if there is no valid one."""
        model = self._calibrated_model()
        return model and replace(model, assumed=self.assumptions())

    def _calibrated_model(self) -> LiveModel | None:
        if (saved := self.saved) is not None:
            return self._model_of(saved)
        if (measured := self.bench_state.calibration) is None:
            return None
        drifts = () if (analysis := self.analysis) is None else analysis.drifts[-1:]
        drift = next((each for each in drifts if each.calibration is measured), None)
        return LiveModel(measured.curves, measured, True, drift, priors=self.bench.config.uncertainty)

    @property
    def can_record(self) -> bool:
        """Whether the bench has a valid calibration of its own. A run cannot use one that is only loaded."""
        return self.bench_state.calibration is not None

    @property
    def can_renew(self) -> bool:
        """Whether the calibration in use is the bench's own, so that its anchors can be read."""
        return self.saved is None and self.bench_state.calibration is not None

    def stamp(self) -> TableHeader:
        """Return the table header of the calibration in use."""
        if (saved := self.saved) is not None:
            return saved.stamp
        if (
            (model := self.model) is None
            or model.measured is None
            or (drift := model.drift_or_priors) is None
        ):
            return TableHeader()
        bench = self.bench
        age = timedelta(seconds=bench.clock.now() - model.measured.time_s)
        return TableHeader.of(drift, bench.config.name, bench.seed, datetime.now().astimezone() - age)

    @property
    def dark_uw(self) -> float:
        """The total power in µW below which the bench counts as dark."""
        return self.bench.config.safety.dark_below_uw

    def conversion(self, layout: str) -> Conversion:
        """Return the conversion of a layout's volts to watts, with the latest dark offsets."""
        return self.bench_state.conversion(layout, self.bench.config.channels(layout))

    def scene_conversion(self) -> Conversion:
        """Return the conversion with the calibration's offsets or, for a loaded one, newer ones if any.

        Counters always keep the calibration's conversion, which has their efficiencies and dead times.
        """
        measured = self.measured
        if measured is not None and measured.conversion.counted:
            return measured.conversion
        if measured is None or (self.saved is not None and self.bench_state.has_dark(MEASUREMENT)):
            return self.conversion(MEASUREMENT)
        return measured.conversion

    def _model_of(self, saved: SavedCalibration) -> LiveModel:
        time_s = saved.stamp.time_s if saved.measured is None else saved.measured.time_s
        same_clock = saved.stamp.origin == self.bench.origin
        dated = same_clock and time_s is not None and time_s <= self.bench.clock.now() + _ROUNDING_S
        changed = changed_since(self.bench_state, time_s) if dated and time_s is not None else ""
        dated, priors = dated and not changed, self.bench.config.uncertainty
        if saved.measured is not None:
            return LiveModel(
                saved.curves, saved.measured, dated, saved.drift if dated else None, changed, priors
            )
        if (table := self._table) is None or table[0] is not saved:
            drift = drift_of_table(saved.curves, saved.stamp, self.conversion(MEASUREMENT), priors)
            table = self._table = saved, drift
        return LiveModel(saved.curves, None, dated, table[1], changed)
