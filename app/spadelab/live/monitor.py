"""The live view of a bench: its signal levels, and its current estimate or the reason for none."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.checks.check import Check
from spadelab.analysis.detectors.counted_bins import light_watts
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import SceneResult
from spadelab.arrays import Floats
from spadelab.bench.bench import Bench
from spadelab.errors import Remedy, SpadelabError
from spadelab.inference.fit.any_model import estimate_model
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.landscape import Landscape, loss_landscape
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import require_bins
from spadelab.live.estimator import LiveEstimator
from spadelab.live.feed import Feed, SteadyBins
from spadelab.live.in_use import CalibrationInUse
from spadelab.live.obstacles import find_obstacle
from spadelab.live.readout import Condition, Readout
from spadelab.live.recent_bins import RecentBins
from spadelab.live.signals import Levels, Signals
from spadelab.live.solution import LiveModel, is_slow
from spadelab.live.steady_window import Batch
from spadelab_drivers.stream import Block

OLDEST_S = 1.0
"""The age in real time beyond which samples are no longer shown as current. A chosen value."""
# The same for a scene model whose interval can take many seconds. Its readout says so.
_OLDEST_SLOW_S = 30.0
_MOST_MARKS = 500
_NO_LIGHT = Readout(Condition.SOURCE_OFF, "No light arrives from what is switched on.")
_STARTING = Readout(Condition.STARTING, "Preparing the estimator. The first start takes longest.")
# What a script is told to do. The console has buttons for these.
_SCRIPT_ADVICE = {
    Condition.UNCALIBRATED: "Run a plan that calibrates, or start from an earlier run.",
    Condition.STALE: "Calibrate again.",
    Condition.POOR_FIT: "Read the anchors, or calibrate again.",
    Condition.CONTRADICTED: "Check model, known and height.",
}
_FITTING = Readout(Condition.FITTING, "The first estimate of this scene is being computed.")
_MOVING = Readout(Condition.MOVING, "A stage or a shutter is moving, or has only just settled.")


@dataclass(frozen=True, eq=False)
class BinLandscape:
    """The loss landscape of one live bin."""

    landscape: Landscape
    minima: list[tuple[float, float]]
    """The (d, c) of the scene's best fit and then of its rival minima, in w0."""


def _saturated(signals: Sequence[str]) -> Readout:
    return Readout(Condition.SATURATED, f"{', '.join(signals)}: {Flag.SATURATED.explanation}")


class Live(CalibrationInUse):
    """The live view of one bench: its signal levels, its current estimate and the calibration in use.

    The stream's reading thread feeds it. Any thread may read it, and nothing here calls a device.
    """

    def __init__(self, bench: Bench, bench_state: BenchState) -> None:
        super().__init__(bench, bench_state)
        self.estimator = LiveEstimator()
        self._marks: tuple[tuple[float, Readout], ...] = ()
        self._scene: Readout | None = None
        self._feed = Feed(self, self.estimator)

    def close(self) -> None:
        """Stop listening to the stream, and end the estimator's thread."""
        self._feed.close()
        self.estimator.close()

    @property
    def signals(self) -> Signals:
        """The recent levels of the signals in the stream's layout."""
        return self._feed.signals

    @property
    def lag_s(self) -> float:
        """How far the samples are behind the bench's clock, in seconds."""
        return self._feed.lag_s

    @property
    def levels(self) -> Levels | None:
        """The levels of the latest block, or None if no samples are arriving."""
        levels = self.signals.levels
        return levels if levels is not None and time.monotonic() - levels.arrived < OLDEST_S else None

    @property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the analysis that is being followed."""
        return () if (analysis := self.analysis) is None else analysis.checks

    def recent_bins(self) -> RecentBins | None:
        """Return the recent estimates of the scene at rest in the stream, or None if it has no estimate."""
        window, readout = self.estimator.window, self.readout()
        return window.bins if window and readout.best is not None and readout.scene is None else None

    def reset_counts(self) -> None:
        """Discard the photons that the estimate has accumulated, and begin to count again."""
        self._feed.start_again()

    def readout(self) -> Readout:
        """Return the current estimate, or the reason why there is none. This does not wait for a fit."""
        assumed = self.assumptions()
        readout = self._readout(assumed)
        return (
            readout
            if readout.best is not None or readout.scene is not None
            else replace(readout, assumed=assumed)
        )

    def _readout(self, assumed: Assumptions) -> Readout:
        if (levels := self.levels) is None:
            if (error := self.bench.stream.error) is None:
                return Readout(Condition.NO_SAMPLES, "Waiting for the DAQ.")
            return Readout(Condition.NO_SAMPLES, str(error), error_remedy=error.remedy)
        if levels.saturated:
            return _saturated(levels.saturated)
        if (scene := self._scene) is not None:
            return scene
        if (obstacle := find_obstacle(self, assumed)) is not None:
            return obstacle
        if not self.estimator.ready:
            return _STARTING
        if levels.total_uw < self.dark_uw:
            return _NO_LIGHT
        latest, window = self.estimator.latest, self.estimator.window
        if latest is None or not self._feed.is_current(latest[0]):
            return _FITTING if self._feed.is_at_rest else _MOVING
        # The next batch has to be gathered and, if its interval is due, to wait for that.
        waits_s = len(latest[0].fractions) / latest[0].rate_hz + 2 * (window.reading_s if window else 0.0)
        if time.monotonic() - latest[0].arrived > max(
            OLDEST_S + waits_s, is_slow(assumed.model) * _OLDEST_SLOW_S
        ):
            return Readout(Condition.NO_SAMPLES, "The estimator is behind the stream.")
        return latest[1]

    def whole_bins(self, bins: int) -> int:
        """Return `bins`, rounded up to whole periods of the mains if the dark reading shows hum."""
        hum = self.scene_conversion().hum
        return bins if hum is None else hum.whole_bins(bins, self.bench.stream.rate_hz)

    def estimate(
        self, block: Block, model: str | None = None, known: Any = None, height: float | None = None
    ) -> Readout:
        """Estimate the scene in a recorded block, on this thread. The keys are as in `assumptions`.

        Raise SpadelabError if there is no value.
        """
        assumed = self.assumptions(model, known, height)
        readout = find_obstacle(self, assumed) or self._read(block, assumed)
        if readout.best is None:
            raise SpadelabError(
                f"{readout!r} {_SCRIPT_ADVICE.get(readout.condition, '')}".strip(), remedy=readout.remedy
            )
        return readout

    def _read(self, block: Block, assumed: Assumptions) -> Readout:
        model, conversion = self.model, self.scene_conversion()
        assert model is not None
        if saturated := conversion.saturated(block.peak_volts):
            return _saturated(saturated)
        watts = light_watts(conversion, block.volts)
        if not 1e6 * watts.min() > self.dark_uw:
            return _NO_LIGHT
        batch = Batch.of(replace(model, assumed=assumed), conversion, block)
        require_bins(batch.fractions)
        return batch.read()

    def hold_scene(self, scene: SceneResult, volts: Floats, drift: DriftModel) -> None:
        """Show a recorded scene in place of the stream, since in a scan both sources are on only briefly."""
        data, calibration = scene.data, drift.calibration
        model = LiveModel(calibration.curves, calibration, True, drift, assumed=data.assumed)
        readout = self._scene = replace(
            Readout.from_best(scene, model.meaning).shown,
            scene=data.index,
            reference=data.reference if data.label is None else None,
            tracked=model.has_anchors,
            label=data.label,
        )
        fractions = calibration.conversion.fractions(volts) if data.counts is None else data.fractions
        self._feed.steady = SteadyBins(model, fractions, data.time_s, data.watts, data.bin_covariance)
        if readout.best is not None:
            self._marks = (*self._marks[-_MOST_MARKS:], (data.time_s, readout))

    def release_scene(self) -> None:
        """Go back to showing the stream."""
        self._scene = None

    def recent_scenes(self, since_s: float, model: SceneModel) -> tuple[Floats, Floats]:
        """Return the times of the recorded scenes of this kind since `since_s` that had a value, and those.

        The values are the best estimate and the two ends of its interval, shaped (scenes, 3, parameters).
        """
        marks = [(at, each) for at, each in self._marks if at >= since_s and each.names == model.names]
        values = np.array([(each.best, each.low, each.high) for _, each in marks])
        return np.array([at for at, _ in marks]), values.reshape(len(marks), 3, len(model.names))

    def landscape(self) -> BinLandscape:
        """Return the landscape of the last bin of a scene at rest.

        This fits, so keep it off the GUI thread.
        """
        steady = self._feed.steady
        if steady is None or steady.model.curves is not self.curves:
            raise SpadelabError(
                "There is no scene to map yet. Calibrate, and switch both sources on.",
                remedy=Remedy.CALIBRATE | Remedy.SWITCH_SOURCES_ON,
            )
        model, fractions, time_s, watts, covariance = steady
        if (pair := model.assumed.model).name != PAIR.name:
            raise SpadelabError(f"The landscape maps d and c of a pair, but the model is {pair.words}.")
        curves = model.curves_at(time_s, watts)
        found = estimate_model(curves, pair, fractions, covariance)
        brightness, p = found.minima[0, -1], pair.known.fixed.get("p")
        landscape = loss_landscape(curves, fractions[-1] / brightness, found.covariance / brightness**2, p)
        return BinLandscape(landscape, [(d, c) for d, c in found.minima[:, :2].tolist()])
