"""Watches a bench's stream, and decides which samples show a scene that can be estimated."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.checks.check import Check
from spadelab.analysis.detectors.chain import AnalogChain
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.running import RunningAnalysis
from spadelab.analysis.saved.calibration import SavedCalibration, changed_since
from spadelab.analysis.saved.from_table import drift_of_table
from spadelab.analysis.saved.table_header import TableHeader
from spadelab.analysis.scene.data import SceneResult
from spadelab.arrays import Floats
from spadelab.bench.bench import Bench
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import Remedy, SpadelabError
from spadelab.formatting import fixed
from spadelab.inference.fit.estimator import estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.landscape import Landscape, loss_landscape
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import require_bins
from spadelab.live.estimator import FEWEST_BINS, LiveEstimator
from spadelab.live.readout import Condition, Readout
from spadelab.live.recent_bins import RecentBins
from spadelab.live.signals import Levels, Signals
from spadelab.live.solution import LiveModel
from spadelab.live.steady_window import Batch, whole_periods
from spadelab_drivers.stream import Block

OLDEST_S = 1.0
"""The age in real time beyond which samples are no longer shown as current. A chosen value."""
_MOST_MARKS = 500
# In w0. A chosen margin on the calibrated range, larger than drift moves a beam from its stage's position.
_BEYOND = 0.02
_ROUNDING_S = 1.0
# A single source is tested only after it has been on this long. A scan shows each source alone for less time,
# so the test does not slow it.
_LONE_AFTER_S = 1.0
_NO_LIGHT = Readout(Condition.SOURCE_OFF, "Both sources are switched on, but no light arrives.")
_STARTING = Readout(Condition.STARTING, "Preparing the estimator. The first start takes longest.")
# What a script is told to do. The console has buttons for these.
_SCRIPT_ADVICE = {
    Condition.UNCALIBRATED: "Run a plan that calibrates, or start from an earlier run.",
    Condition.STALE: "Calibrate again.",
    Condition.POOR_FIT: "Read the anchors, or calibrate again.",
}
_MOVING = Readout(Condition.MOVING, "A stage or a shutter is moving, or has only just settled.")


@dataclass(frozen=True, eq=False)
class BinLandscape:
    """The loss landscape of one live bin."""

    landscape: Landscape
    minima: list[tuple[float, float]]
    """The (d, c) of the scene's best fit and then of its rival minima, in w0."""


def _saturated(signals: Sequence[str]) -> Readout:
    return Readout(Condition.SATURATED, f"{', '.join(signals)}: {Flag.SATURATED.explanation}")


class Live:
    """The live view of one bench: its signal levels, its current estimate and the calibration in use.

    The stream's reading thread feeds it. Any thread may read it, and nothing here calls a device.
    """

    def __init__(self, bench: Bench, bench_state: BenchState) -> None:
        self.bench, self.bench_state = bench, bench_state
        self.analysis: RunningAnalysis | None = None
        """The analysis that is being followed. It is only read here, never changed."""
        self.saved: SavedCalibration | None = None
        """A loaded calibration, which is used in place of the bench state's."""
        self.signals = Signals(bench.layout, self._conversion(bench.layout), self._dark_uw)
        self.estimator = LiveEstimator()
        self._marks = np.empty((0, 13))
        self.lag_s = 0.0
        """How far the samples are behind the bench's clock."""
        self._scene: Readout | None = None
        self._steady: tuple[LiveModel, Floats, float, float] | None = None
        self._pose: object = None
        self._table: tuple[SavedCalibration, DriftModel] | None = None
        self._epoch, self._changed_s = 0, -np.inf
        self._joining: Batch | None = None
        bench.block_listeners.append(self._take)

    def follow(self, analysis: RunningAnalysis) -> None:
        """Take the bench state, drift and checks from this analysis from now on."""
        self.analysis, self.bench_state = analysis, analysis.bench_state

    def close(self) -> None:
        """Stop listening to the stream, and end the estimator's thread."""
        self.bench.block_listeners.remove(self._take)
        self.estimator.close()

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
        """The calibration in use with its drift model, or None if there is no valid calibration."""
        if (saved := self.saved) is not None:
            return self._model_of(saved)
        if (measured := self.bench_state.calibration) is None:
            return None
        drifts = () if (analysis := self.analysis) is None else analysis.drifts[-1:]
        drift = next((each for each in drifts if each.calibration is measured), None)
        return LiveModel(measured.curves, measured, True, drift)

    @property
    def levels(self) -> Levels | None:
        """The levels of the latest block, or None if no samples are arriving."""
        levels = self.signals.levels
        return levels if levels is not None and time.monotonic() - levels.arrived < OLDEST_S else None

    @property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the analysis that is being followed."""
        return () if (analysis := self.analysis) is None else analysis.checks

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
        if (model := self.model) is None or model.measured is None:
            return TableHeader()
        drift, bench = model.drift or drift_without_readings(model.measured), self.bench
        age = timedelta(seconds=bench.clock.now() - model.measured.time_s)
        return TableHeader.of(drift, bench.config.name, bench.seed, datetime.now().astimezone() - age)

    def recent_bins(self) -> RecentBins | None:
        """Return the recent estimates of the scene at rest in the stream, or None if it has no estimate."""
        window, readout = self.estimator.window, self.readout()
        return window.bins if window and readout.best is not None and readout.scene is None else None

    def readout(self) -> Readout:
        """Return the current estimate, or the reason why there is none. This does not wait for a fit."""
        if (levels := self.levels) is None:
            if (error := self.bench.stream.error) is None:
                return Readout(Condition.NO_SAMPLES, "Waiting for the DAQ.")
            return Readout(Condition.NO_SAMPLES, str(error), error_remedy=error.remedy)
        if levels.saturated:
            return _saturated(levels.saturated)
        if (scene := self._scene) is not None:
            return scene
        if (obstacle := self._obstacle()) is not None:
            return self._with_the_count(obstacle)
        if not self.estimator.ready:
            return _STARTING
        if levels.total_uw < self._dark_uw:
            return _NO_LIGHT
        latest = self.estimator.latest
        if latest is None or latest[0].epoch != self._epoch or self._has_changed():
            return _MOVING
        if time.monotonic() - latest[0].arrived > OLDEST_S + FEWEST_BINS / latest[0].rate_hz:
            return Readout(Condition.NO_SAMPLES, "The estimator is behind the stream.")
        return latest[1]

    def _with_the_count(self, obstacle: Readout) -> Readout:
        latest = self.estimator.latest
        if latest is None or not latest[0].lone or latest[0].epoch != self._epoch or self._has_changed():
            return obstacle
        return replace(obstacle, sources=latest[1].sources)

    def _has_one_source_on(self, obstacle: Readout) -> bool:
        return obstacle.condition is Condition.SOURCE_OFF and sum(map(bool, self.bench.sources_on)) == 1

    def whole_bins(self, bins: int) -> int:
        """Return `bins`, rounded up to whole periods of the mains if the dark reading shows hum."""
        hum = self._scene_conversion().hum
        return bins if hum is None else hum.whole_bins(bins, self.bench.stream.rate_hz)

    def estimate(self, block: Block) -> Readout:
        """Estimate the scene in a recorded block, on this thread.

        Raise SpadelabError if there is no value.
        """
        readout = self._obstacle() or self._read(block)
        if self._has_one_source_on(readout):
            readout = replace(readout, sources=self._read(block).sources)
        if readout.best is None:
            raise SpadelabError(
                f"{readout!r} {_SCRIPT_ADVICE.get(readout.condition, '')}".strip(), remedy=readout.remedy
            )
        return readout

    def _read(self, block: Block) -> Readout:
        model, conversion = self.model, self._scene_conversion()
        assert model is not None
        if saturated := conversion.saturated(block.peak_volts):
            return _saturated(saturated)
        watts = conversion.total_watts(block.volts)
        if not 1e6 * watts.min() > self._dark_uw:
            return _NO_LIGHT
        fractions = conversion.fractions(block.volts, model.curves.modes)
        require_bins(fractions)
        fractions = whole_periods(fractions, block.rate_hz, self._mains_hz())
        level = AnalogChain(conversion, model.curves.modes).observe(block.volts, block.rate_hz)
        return model.read(fractions, block.end_s, level.watts, level=level)

    def hold_scene(self, scene: SceneResult, volts: Floats, drift: DriftModel) -> None:
        """Show a recorded scene in place of the stream, since in a scan both sources are on only briefly."""
        data, calibration = scene.data, drift.calibration
        model = LiveModel(calibration.curves, calibration, True, drift)
        readout = self._scene = replace(
            Readout.from_best(scene, model.meaning),
            scene=data.index,
            reference=data.reference if data.label is None else None,
            tracked=model.has_anchors,
            label=data.label,
        )
        self._steady = model, calibration.conversion.fractions(volts), data.time_s, data.watts
        if readout.best is not None and readout.low is not None and readout.high is not None:
            mark = [data.time_s, *readout.best, *np.asarray(readout.half_width), *readout.low, *readout.high]
            self._marks = np.vstack([self._marks[-_MOST_MARKS:], mark])

    def release_scene(self) -> None:
        """Go back to showing the stream."""
        self._scene = None

    def recent_scenes(self, since_s: float) -> Floats:
        """Return a row for each recorded scene since `since_s` that had a value, shaped (scenes, 13).

        The columns are the time, and then (d, c, p) of the best estimate, half-width, low end and high end.
        """
        marks = self._marks
        return marks[marks[:, 0] >= since_s]

    def landscape(self) -> BinLandscape:
        """Return the landscape of the last bin of a scene at rest.

        This fits, so keep it off the GUI thread.
        """
        steady = self._steady
        if steady is None or steady[0].curves is not self.curves:
            raise SpadelabError(
                "There is no scene to map yet. Calibrate, and switch both sources on.",
                remedy=Remedy.CALIBRATE | Remedy.SWITCH_SOURCES_ON,
            )
        model, fractions, time_s, watts = steady
        curves = model.curves_at(time_s, watts)
        found = estimate(curves, fractions)
        minima = [(each.d, each.c) for each in found.minima]
        return BinLandscape(loss_landscape(curves, fractions[-1], found.covariance), minima)

    @property
    def _dark_uw(self) -> float:
        return self.bench.config.safety.dark_below_uw

    def _conversion(self, layout: str) -> Conversion:
        return self.bench_state.conversion(layout, self.bench.config.channels(layout))

    def _scene_conversion(self) -> Conversion:
        """Return the conversion with the calibration's offsets or, for a loaded one, newer ones if any."""
        measured = self.measured
        if measured is None or (self.saved is not None and self.bench_state.has_dark(MEASUREMENT)):
            return self._conversion(MEASUREMENT)
        return measured.conversion

    def _obstacle(self) -> Readout | None:
        """Return why the bench's present state allows no estimate, or None if it allows one."""
        bench, bench_state = self.bench, self.bench_state
        if self.curves is None:
            if bench_state.last_calibration is None:
                return Readout(Condition.UNCALIBRATED, "There is no estimate until the bench is calibrated.")
            return Readout(Condition.STALE, f"It is no longer valid, since {bench_state.stale_because}.")
        if bench.layout != MEASUREMENT:
            return Readout(Condition.WRONG_LAYOUT, f"The cables follow {bench.layout}, not {MEASUREMENT}.")
        if bench.patched != MEASUREMENT:
            return Readout(
                Condition.WRONG_LAYOUT, f"Confirm that the cables follow the layout {MEASUREMENT}."
            )
        if self.measured is None and not bench_state.has_dark(MEASUREMENT):
            return Readout(Condition.NO_DARK, "A calibration table has no dark offsets. Read them first.")
        if off := [str(number) for number, on in enumerate(bench.sources_on, 1) if not on]:
            which = "Both sources are" if len(off) == 2 else f"Source {off[0]} is"
            return Readout(Condition.SOURCE_OFF, f"{which} off. A scene needs both.")
        return self._out_of_range()

    def _out_of_range(self) -> Readout | None:
        """Tell from the stages if a source is beyond its curves. A fit would only come out poor."""
        curves, measured = self.curves, self.measured
        geometry = self.bench_state.geometry if measured is None else measured.geometry
        if curves is None or geometry is None:
            return None
        for n, (axis, frame) in enumerate(zip(self.bench.axes, geometry.sources, strict=True)):
            if (state := axis.last_state) is None or not state.referenced:
                continue
            x, (low, high) = frame.x(state.position_mm), curves.sources[n].range
            if not low - _BEYOND <= x <= high + _BEYOND:
                words = (
                    f"Source {n + 1} is at {fixed(x, 2)} w0, and was calibrated from {fixed(low, 2)} to "
                    f"{fixed(high, 2)} w0. Move it back, or calibrate a wider range."
                )
                return Readout(Condition.OUT_OF_RANGE, words)
        return None

    def _model_of(self, saved: SavedCalibration) -> LiveModel:
        time_s = saved.stamp.time_s if saved.measured is None else saved.measured.time_s
        same_clock = saved.stamp.origin == self.bench.origin
        dated = same_clock and time_s is not None and time_s <= self.bench.clock.now() + _ROUNDING_S
        changed = changed_since(self.bench_state, time_s) if dated and time_s is not None else ""
        dated = dated and not changed
        if saved.measured is not None:
            return LiveModel(saved.curves, saved.measured, dated, saved.drift if dated else None, changed)
        if (table := self._table) is None or table[0] is not saved:
            drift = drift_of_table(
                saved.curves, saved.stamp, self._conversion(MEASUREMENT), self.bench.config.uncertainty
            )
            table = self._table = saved, drift
        return LiveModel(saved.curves, None, dated, table[1], changed)

    def _mains_hz(self) -> float | None:
        return None if (hum := self._scene_conversion().hum) is None else hum.mains_hz

    def _present_pose(self) -> object:
        bench = self.bench
        moves = tuple(axis.changes for axis in bench.axes)
        return tuple(bench.sources_on), bench.layout, bench.patched, self.curves, moves

    def _has_changed(self) -> bool:
        return self._present_pose() != self._pose

    def _take(self, layout: str, block: Block) -> None:
        """Take a block from the stream.

        Any change to the bench starts a new epoch, so no average spans it.
        """
        self.lag_s, start_s = block.time_s - block.end_s, block.start_s
        conversion = self._conversion(layout)
        if self.signals.layout != layout:
            self.signals = Signals(layout, conversion, self._dark_uw)
        self.signals.add(block, start_s, conversion)
        overloaded = bool(conversion.saturated(block.peak_volts))
        if self._has_changed() or overloaded or block.after_gap:
            self._pose, self._changed_s = self._present_pose(), block.time_s
            self._epoch += 1
        model = self.model if self.estimator.started and self.estimator.ready else None
        obstacle = None if model is None else self._obstacle()
        lone = (
            obstacle is not None
            and self._has_one_source_on(obstacle)
            and start_s > self._changed_s + _LONE_AFTER_S
        )
        if model is None or layout != MEASUREMENT or overloaded or (obstacle is not None and not lone):
            self._joining = None
            return
        config = self.bench.config
        settling_s = max(config.motion.settle_s, *self._switching_s())
        at_rest = start_s - block.doubt_s > self._changed_s + settling_s
        if at_rest or not lone:
            self._pass_on(model, block, start_s, at_rest, lone)

    def _switching_s(self) -> list[float]:
        return [source.switch_s for source in self.bench.config.both_sources]

    def _pass_on(self, model: LiveModel, block: Block, start_s: float, at_rest: bool, lone: bool) -> None:
        """Convert a block's lit bins to fractions, and hand them to the estimator once there are enough."""
        conversion, measured = self._scene_conversion(), model.measured
        least_watts = 1e-6 * self._dark_uw
        if not at_rest and measured is not None:
            # A shutter may still be opening.
            each = [series.watts for series in measured.series]
            least_watts = sum(each) - min(each) / 10
        total = conversion.total_watts(block.volts)
        dark = np.flatnonzero(~(total > least_watts))
        first = int(dark[-1]) + 1 if len(dark) else 0
        if first and at_rest:
            self._epoch, self._changed_s, at_rest = self._epoch + 1, block.time_s, False
        fractions = conversion.fractions(block.volts[first:], model.curves.modes)
        start_s += first / block.rate_hz
        epoch = self._epoch if at_rest else None
        watts, now = float(total.mean()), time.monotonic()
        batch = Batch(model, fractions, watts, start_s, block.rate_hz, epoch, now, self._mains_hz(), lone)
        batch = replace(batch, volts=block.volts[first:], chain=AnalogChain(conversion, model.curves.modes))
        earlier = self._joining
        if earlier is not None and not first and (earlier.model, earlier.epoch) == (model, epoch):
            batch = Batch.joined([earlier, batch])
        self._joining = batch if len(batch.fractions) < FEWEST_BINS else None
        if self._joining is None:
            self.estimator.add(batch)
            if at_rest and not lone:
                self._steady = model, batch.fractions, batch.start_s, batch.watts
