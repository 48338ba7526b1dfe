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
from spadelab.live.obstacles import BOTH_OFF, find_obstacle
from spadelab.live.raw_spectrum import RecentSamples
from spadelab.live.readout import Condition, Readout
from spadelab.live.recent_bins import RecentBins
from spadelab.live.signals import Levels, Signals
from spadelab.live.snapshot import Snapshot
from spadelab.live.solution import LiveModel
from spadelab.live.steady_window import Batch
from spadelab_drivers.stream import Block

OLDEST_S = 10.0
"""The age in real time beyond which samples are no longer shown, even as delayed. A chosen value."""
# The same after the stream has reported an error.
_OLDEST_AFTER_AN_ERROR_S = 1.0
_MOST_MARKS = 500
_NO_LIGHT = Readout(Condition.SOURCE_OFF, "No light arrives from what is switched on.")
_STARTING = Readout(Condition.STARTING, "Preparing the estimator. The first start takes longest.")
# What a script is told to do. The console has buttons for these.
_SCRIPT_ADVICE = {
    Condition.UNCALIBRATED: "Run a plan that calibrates, or reuse an earlier run's calibration.",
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
        self.recent_samples = RecentSamples(bench)
        """The raw samples of the last seconds, for their spectra."""
        self._feed = Feed(self, self.estimator)

    def close(self) -> None:
        """Stop listening to the stream, and end the estimator's thread."""
        self._feed.close()
        self.recent_samples.close()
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
        oldest_s = OLDEST_S if self.bench.stream.error is None else _OLDEST_AFTER_AN_ERROR_S
        return levels if levels is not None and time.monotonic() - levels.arrived < oldest_s else None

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
        return self.snapshot().readout

    def snapshot(self) -> Snapshot:
        """Return the readout together with the levels and the shutters' states that it was judged by."""
        sources_on, levels, assumed = tuple(self.bench.sources_on), self.levels, self.assumptions()
        readout, age_s = self._refusal_or_scene(levels, assumed), 0.0
        if readout is None:
            readout, age_s = self._latest_estimate()
        if readout.scene is None and sources_on != tuple(self.bench.sources_on):
            readout, age_s = _MOVING, 0.0
        if readout.best is None and readout.scene is None:
            readout = replace(readout, assumed=assumed)
        samples_age_s = 0.0 if levels is None else self._age_s(levels.arrived)
        return Snapshot(readout, levels, sources_on, samples_age_s, age_s)

    def _age_s(self, arrived: float) -> float:
        return time.monotonic() - arrived + self.lag_s

    def _refusal_or_scene(self, levels: Levels | None, assumed: Assumptions) -> Readout | None:
        if levels is None:
            if (error := self.bench.stream.error) is None:
                return Readout(Condition.NO_SAMPLES, "Waiting for the DAQ.")
            return Readout(Condition.NO_SAMPLES, str(error), error_remedy=error.remedy)
        if levels.saturated:
            return _saturated(levels.saturated)
        if (scene := self._scene) is not None:
            return scene
        # Samples from before a shutter moved say nothing about the light that there is now.
        settled, dark = levels.sources_on == tuple(self.bench.sources_on), levels.total_uw < self.dark_uw
        if (obstacle := find_obstacle(self, assumed)) is BOTH_OFF and not dark:
            words = f"Both shutters were closed, but {levels.total_uw:.0f} µW arrives. Check the shutters."
            return Readout(Condition.UNEXPECTED_LIGHT, words) if settled else _MOVING
        if obstacle is not None:
            return obstacle
        if not self.estimator.ready:
            return _STARTING
        return (_NO_LIGHT if settled else _MOVING) if dark else None

    def _latest_estimate(self) -> tuple[Readout, float]:
        """Return the latest estimate of the scene as it now is, however late, and its age in seconds."""
        if (latest := self.estimator.latest) is None or not self._feed.is_current(latest[0]):
            return _FITTING if self._feed.is_at_rest else _MOVING, 0.0
        batch, readout = latest
        # No newer estimate is due until the next batch has been gathered.
        return readout, max(self._age_s(batch.arrived) - (batch.end_s - batch.start_s), 0.0)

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
        readout = self._scene = replace(Readout.of_stored(scene, final=False), tracked=model.has_anchors)
        fractions = calibration.conversion.fractions(volts) if data.counts is None else data.fractions
        self._feed.steady = SteadyBins(model, fractions, data.time_s, data.watts, data.bin_covariance)
        if readout.best is not None:
            self._marks = (*self._marks[-_MOST_MARKS:], (data.time_s, readout))

    def revise_scenes(self, scenes: Sequence[SceneResult]) -> None:
        """Replace the values of the recent recorded scenes with those of the run's final analysis."""
        final = {scene.data.time_s: scene for scene in scenes}
        marks = [
            (at, Readout.of_stored(final[at], final=True) if at in final else each)
            for at, each in self._marks
        ]
        self._marks = tuple((at, each) for at, each in marks if each.best is not None)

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
