"""Takes the blocks of a bench's stream, and hands the usable samples to the estimator."""

from typing import NamedTuple

import numpy as np

from spadelab.analysis.detectors.counted_bins import light_watts
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT
from spadelab.live.estimator import FEWEST_BINS, LiveEstimator
from spadelab.live.in_use import CalibrationInUse
from spadelab.live.obstacles import find_obstacle
from spadelab.live.signals import Signals
from spadelab.live.solution import LiveModel, is_slow
from spadelab.live.steady_window import Batch
from spadelab_drivers.stream import Block

# A single source is estimated only after it has been on this long. A scan shows each source alone for less
# time, so that fit does not slow it.
_LONE_AFTER_S = 1.0
# A slow search costs some 30 ms before its first bin, so it is given batches of this length. So are counts.
_SLOW_BATCH_S = 0.25


class SteadyBins(NamedTuple):
    """Bins of a scene at rest, with the model, the time and the total power that they are fitted with."""

    model: LiveModel
    fractions: Floats
    """The mode fractions, shaped (bins, modes)."""
    time_s: float
    watts: float
    covariance: Floats | None = None
    """For counts, the covariance of one bin by the detector model. Else the bins' own is used."""

    @classmethod
    def of(cls, batch: Batch) -> "SteadyBins":
        """Return a batch's bins, or for counts their mean as one bin."""
        if batch.counters is None:
            return cls(batch.model, batch.fractions, batch.start_s, batch.watts)
        mean, noise = batch.fractions.mean(axis=0, keepdims=True), batch.noise() / len(batch.fractions)
        return cls(batch.model, mean, batch.start_s, batch.watts, noise)


class Feed:
    """Listens to a bench's stream on its reading thread, and feeds the signal levels and the estimator."""

    def __init__(self, in_use: CalibrationInUse, estimator: LiveEstimator) -> None:
        self._in_use, self._estimator = in_use, estimator
        bench = in_use.bench
        self.signals = Signals(bench.layout, in_use.conversion(bench.layout), in_use.dark_uw)
        self.lag_s = 0.0
        self.steady: SteadyBins | None = None
        """The latest bins of a scene at rest."""
        self._pose: object = None
        self._epoch, self._changed_s = 0, -np.inf
        self._sources_on, self._switched_s = tuple(bench.sources_on), -np.inf
        self._steady_epoch: int | None = None
        self._joining: Batch | None = None
        bench.block_listeners.append(self._take)

    def close(self) -> None:
        """Stop listening to the stream."""
        self._in_use.bench.block_listeners.remove(self._take)

    def start_again(self) -> None:
        """Begin a new epoch with the next block, which discards what has been averaged."""
        self._pose = None

    def is_current(self, batch: Batch) -> bool:
        """Return whether the bench was at rest for this batch, and has not changed since."""
        return batch.epoch == self._epoch and not self._has_changed()

    @property
    def is_at_rest(self) -> bool:
        """Whether the estimator has been given bins of the scene as it now is."""
        return self._steady_epoch == self._epoch and not self._has_changed()

    def _present_pose(self) -> object:
        bench = self._in_use.bench
        moves = tuple(axis.changes for axis in bench.axes)
        scene = moves, bench.sample_in_beam(), self._in_use.assumptions()
        return tuple(bench.sources_on), bench.layout, bench.patched, self._in_use.curves, scene

    def _has_changed(self) -> bool:
        return self._present_pose() != self._pose

    def _sources_during(self, block: Block) -> tuple[bool | None, ...] | None:
        """Return the sources' states, or None if the block began before the shutters had reached them."""
        bench = self._in_use.bench
        if (sources_on := tuple(bench.sources_on)) != self._sources_on:
            self._sources_on, self._switched_s = sources_on, block.time_s
        switch_s = max(source.switch_s for source in bench.config.both_sources)
        return sources_on if block.start_s - block.doubt_s > self._switched_s + switch_s else None

    def _take(self, layout: str, block: Block) -> None:
        """Take a block from the stream.

        Any change to the bench starts a new epoch, so no average spans it.
        """
        self.lag_s, start_s = block.time_s - block.end_s, block.start_s
        conversion = self._in_use.conversion(layout)
        if self.signals.layout != layout:
            self.signals = Signals(layout, conversion, self._in_use.dark_uw)
        self.signals.add(block, start_s, conversion, self._sources_during(block))
        overloaded = bool(conversion.saturated(block.peak_volts))
        if self._has_changed() or overloaded or block.after_gap:
            self._pose, self._changed_s = self._present_pose(), block.time_s
            self._epoch += 1
        model = self._in_use.model if self._estimator.started and self._estimator.ready else None
        lone = not all(self._in_use.bench.sources_on)
        too_soon = lone and start_s <= self._changed_s + _LONE_AFTER_S
        if (
            model is None
            or layout != MEASUREMENT
            or overloaded
            or too_soon
            or find_obstacle(self._in_use, model.assumed) is not None
        ):
            self._joining = None
            return
        config = self._in_use.bench.config
        settling_s = max(config.motion.settle_s, *(source.switch_s for source in config.both_sources))
        at_rest = start_s - block.doubt_s > self._changed_s + settling_s
        if at_rest or not lone:
            self._pass_on(model, block, at_rest)

    def _pass_on(self, model: LiveModel, block: Block, at_rest: bool) -> None:
        """Convert a block's lit bins to fractions, and hand them to the estimator once there are enough."""
        conversion, measured = self._in_use.scene_conversion(), model.measured
        least_watts = 1e-6 * self._in_use.dark_uw
        if not at_rest and measured is not None:
            # A shutter may still be opening.
            each = [series.watts for series in measured.series]
            least_watts = sum(each) - min(each) / 10
        dark = np.flatnonzero(~(light_watts(conversion, block.volts) > least_watts))
        first = int(dark[-1]) + 1 if len(dark) else 0
        if first and at_rest:
            self._epoch, self._changed_s, at_rest = self._epoch + 1, block.time_s, False
        if first == len(block.volts):
            self._joining = None
            return
        epoch = self._epoch if at_rest else None
        batch = Batch.of(model, conversion, block, epoch, first=first)
        earlier = self._joining
        if earlier is not None and not first and (earlier.model, earlier.epoch) == (model, epoch):
            batch = Batch.joined([earlier, batch])
        slow = is_slow(model.assumed.model) or bool(conversion.counted)
        fewest = max(FEWEST_BINS, slow * _SLOW_BATCH_S * batch.rate_hz)
        self._joining = batch if len(batch.fractions) < fewest else None
        if self._joining is None:
            self._estimator.add(batch)
            if at_rest:
                self._steady_epoch = epoch
                self.steady = SteadyBins.of(batch)
