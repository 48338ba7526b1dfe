"""The samples since the bench last came to rest."""

import copy
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spadelab.analysis.detectors.chain import AnalogChain, chain_of
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counted_bins import bins_to_join, merge_bins
from spadelab.analysis.traces.moving_scene import (
    estimate_in_groups,
    likeliest_model,
    noise_despite_motion,
    noise_with_counters,
)
from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import whitener
from spadelab.live.accumulation import Accumulation
from spadelab.live.readout import Readout
from spadelab.live.recent_bins import RecentBins
from spadelab.live.solution import LiveModel, bins_merged, is_slow
from spadelab_drivers.stream import Block

AVERAGED_S = 0.2
"""The length of stream that the displayed estimate averages, unless another is chosen."""
MOST_AVERAGED_BINS = 100_000
"""The limit on that length in bins, which is also the most that one recorded scene may have."""
# An interval costs ten times as much as a block's estimates, and nobody reads more numbers a second.
_READ_EVERY_S = 0.25
# An interval that takes longer, as for three sources, gets this share of the time, within the longest wait.
_READING_SHARE = 0.4
_LONGEST_WAIT_S = 3.0
# Enough bins for their scatter, to 5%. The interval comes from the mean of all of them.
_BINS_FOR_SCATTER = 200
COUNT_EVERY_S = 1.0
"""The time between two tests of one source against two."""
# A chosen threshold, in standard deviations of one bin. A larger change of the mean is a new scene, which is
# estimated at once.
_JUMP = 4.0
# A chosen limit on the relative change of power, beyond which the noise covariance is measured again.
_SAME_POWER_WITHIN = 0.1
# How long a refusal stays on display, so that a fit on the verge of a flag does not flicker into numbers.
_DOUBT_HELD_S = 0.5
# A chosen limit on a bin of counts in the charts, so that they move even in very faint light.
_LONGEST_BIN_S = 2.0


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive bins of the stream, with what the estimator needs to fit them."""

    model: LiveModel
    fractions: Floats
    """The mode fractions, shaped (bins, modes)."""
    watts: float
    start_s: float
    rate_hz: float
    epoch: int | None
    """A count of the changes to the bench, or None while one is under way."""
    arrived: float
    """When the batch was made, by `time.monotonic`."""
    mains_hz: float | None = None
    """The mains frequency, if the dark reading shows hum."""
    volts: Floats | None = None
    """The samples that `fractions` came from, shaped (bins, channels)."""
    chain: AnalogChain | None = None
    """The detectors, which turn `volts` into a mean without hum, as for a recorded scene."""

    @classmethod
    def of(
        cls,
        model: LiveModel,
        conversion: Conversion,
        block: Block,
        epoch: int | None = None,
        *,
        first: int = 0,
    ) -> "Batch":
        """Return the batch of a block's bins, from the bin `first` on."""
        volts, modes = block.volts[first:], model.curves.modes
        return cls(
            model,
            conversion.fractions(volts, modes),
            watts=float(conversion.total_watts(block.volts).mean()),
            start_s=block.start_s + first / block.rate_hz,
            rate_hz=block.rate_hz,
            epoch=epoch,
            arrived=time.monotonic(),
            mains_hz=None if conversion.hum is None else conversion.hum.mains_hz,
            volts=volts,
            chain=chain_of(conversion, modes),
        )

    @staticmethod
    def joined(batches: Sequence["Batch"]) -> "Batch":
        """Return consecutive batches as one."""
        volts = [each.volts for each in batches if each.volts is not None]
        return replace(
            batches[-1],
            fractions=np.vstack([each.fractions for each in batches]),
            start_s=batches[0].start_s,
            volts=np.vstack(volts) if volts else None,
        )

    @property
    def counters(self) -> Conversion | None:
        """The conversion of `volts` if the layout has counters, or else None."""
        return self.chain.conversion if self.chain is not None and self.chain.conversion.counted else None

    @property
    def end_s(self) -> float:
        """The end on the bench's clock."""
        return self.start_s + len(self.fractions) / self.rate_hz

    def noise(self) -> Floats:
        """Return the noise covariance Γ of one bin, even if the scene moves."""
        if self.counters is None or self.volts is None:
            return noise_despite_motion(self.fractions)
        return noise_with_counters(self.counters, self.model.curves.modes, self.volts, self.rate_hz)

    def bins_merged(self) -> int:
        """Return how many consecutive bins are averaged for each fit that the charts show."""
        if self.counters is None or self.volts is None:
            return bins_merged(self.model.assumed.model, self.rate_hz)
        enough = bins_to_join(self.counters, self.volts, self.rate_hz, _LONGEST_BIN_S)
        return max(enough, bins_merged(self.model.assumed.model, self.rate_hz))

    def read(self, counted: bool = True) -> Readout:
        """Return the estimate of the scene that these bins show. `counted` is as in `LiveModel.read`."""
        if self.counters is not None and self.volts is not None:
            return self.model.read_counts(self.volts, self.rate_hz, self.end_s, self.counters, counted)
        level = (
            None if self.chain is None or self.volts is None else self.chain.observe(self.volts, self.rate_hz)
        )
        fractions = whole_periods(self.fractions, self.rate_hz, self.mains_hz)
        if level is not None and is_slow(self.model.assumed.model):
            fractions = fractions[:: max(len(fractions) // _BINS_FOR_SCATTER, 1)]
        seconds, watts = len(self.fractions) / self.rate_hz, self.watts if level is None else level.watts
        return self.model.read(fractions, self.start_s + seconds, watts, counted, level, seconds)


def whole_periods(fractions: Floats, rate_hz: float, mains_hz: float | None) -> Floats:
    """Return the last bins that span whole periods of the mains, or all of them if they span none."""
    period = 1.0 if mains_hz is None else rate_hz / mains_hz
    return fractions[-round((len(fractions) + 0.5) // period * period) :]


def each_bin(
    curves: Curves, fractions: Floats, noise: Floats, model: SceneModel = PAIR, near: Floats | None = None
) -> Floats:
    """Return the estimate of each bin, shaped (bins, parameters), for a scene that may be moving."""
    bins = np.empty((len(fractions), len(model.names)))
    for rows, found in estimate_in_groups(curves, fractions, noise, model, near) if len(bins) else ():
        bins[rows] = found.values
    return bins


class SteadyWindow:
    """The estimates of the batches since the bench came to rest.

    All its bins are fitted with one noise covariance Γ, since a Γ for each batch would turn its own scatter
    into steps of d.
    """

    def __init__(self, first: Batch) -> None:
        self.averaged_s = AVERAGED_S
        """The length of stream to average. It may be changed between batches."""
        self.newest_read = first
        """The last batch that the present readout rests on."""
        self._first, self._end_s = first, first.start_s
        self._curves = first.model.curves_at(first.start_s, first.watts)
        self._noise = first.noise()
        self._white = whitener(self._curves, self._noise)
        self._merged, self._left_over = first.bins_merged(), first.fractions[:0]
        merged = min(self._merged, len(first.fractions))
        self._model = likeliest_model(
            self._curves, merge_bins(first.fractions, merged)[0], self._noise / merged, first.model.assumed
        )
        self.bins = RecentBins(first.rate_hz / self._merged, first.model.assumed)
        self.reading_s = 0.0
        """The real time that the last interval took."""
        self._recent: deque[Batch] = deque()
        self._read: Readout | None = None
        self._mean = first.fractions.mean(axis=0)
        self._doubt: tuple[float, Readout] | None = None
        self._counted_at = -np.inf

    def goes_on_with(self, batch: Batch) -> bool:
        """Return whether a batch follows without a gap, with the same model, epoch and power."""
        first = self._first
        same_power = abs(batch.watts - first.watts) < _SAME_POWER_WITHIN * first.watts
        # A backlog that was dropped leaves a gap, which would put a step into the spectrum.
        unbroken = abs(batch.start_s - self._end_s) < 1 / batch.rate_hz
        return same_power and unbroken and (batch.model, batch.epoch) == (first.model, first.epoch)

    def add(self, batch: Batch) -> tuple[Floats, Readout]:
        """Return the estimates of the batch's bins, at the rate of `self.bins`, and the readout to show."""
        self._end_s = batch.end_s
        readout = self._readout(batch)
        if readout.best is not None and readout.names != self._model.names:
            # One source has come to suffice, or has ceased to.
            self._model, self.bins = readout.assumed.model, RecentBins(self.bins.rate_hz, readout.assumed)
        fractions, self._left_over = merge_bins(np.vstack([self._left_over, batch.fractions]), self._merged)
        # A batch of counts has too few photons to choose between a scene and its mirror image.
        whole = batch.counters is not None and readout.best is not None and np.isfinite(readout.best).all()
        bins = each_bin(
            self._curves, fractions, self._noise / self._merged, self._model, readout.best if whole else None
        )
        self.bins.add(bins + (np.nan if readout.best is None else 0 * readout.best))
        return bins, readout

    def skip(self, batch: Batch) -> None:
        """Take a batch into the average, but save the time of fitting its bins and of a new readout."""
        self._end_s, self._left_over = batch.end_s, self._left_over[:0]
        self.bins.clear()
        self._gather(batch)

    @property
    def bins_end_s(self) -> float:
        """The time at which the last bin that has been estimated ends."""
        return self._end_s - len(self._left_over) / self._first.rate_hz

    def _gather(self, batch: Batch) -> None:
        """Take a batch into what the next readout averages, and forget the readout if the scene jumped."""
        mean = batch.fractions.mean(axis=0)
        if np.linalg.norm(self._white @ (mean - self._mean)) > _JUMP:
            self._recent.clear()
            self._read, self._mean = None, mean
        self._recent.append(batch)
        wanted = min(round(self.averaged_s * batch.rate_hz), MOST_AVERAGED_BINS)
        spare = sum(len(each.fractions) for each in self._recent) - wanted
        while len(self._recent) > 1 and spare >= len(self._recent[0].fractions):
            spare -= len(self._recent.popleft().fractions)

    def _gathered(self) -> Batch:
        return Batch.joined(self._recent)

    def _readout(self, batch: Batch) -> Readout:
        self._gather(batch)
        wait_s = np.clip(self.reading_s / _READING_SHARE, _READ_EVERY_S, _LONGEST_WAIT_S)
        if self._read is None or batch.arrived - self.newest_read.arrived >= wait_s:
            recent, started = self._gathered(), time.monotonic()
            readout, self.reading_s = self._solved(recent), time.monotonic() - started
            self._mean = whole_periods(recent.fractions, batch.rate_hz, batch.mains_hz).mean(axis=0)
            self._read, self.newest_read = self._unless_doubted(readout, batch), batch
        return self._read

    def _solved(self, batch: Batch) -> Readout:
        last, due = self._read, batch.arrived - self._counted_at >= COUNT_EVERY_S
        # What is shown of a single source rests on the count, so it is counted every time. Otherwise the last
        # count is kept for a while, but only beside a fit of the same outcome.
        if last is not None and last.assumed.model.count > 1 and not due:
            readout = batch.read(counted=False)
            if readout.condition is last.condition:
                return replace(readout, sources=last.sources)
        self._counted_at = batch.arrived
        return batch.read().shown

    def _unless_doubted(self, readout: Readout, batch: Batch) -> Readout:
        if readout.best is None:
            self._doubt = batch.start_s, readout
        elif self._doubt is not None and batch.start_s - self._doubt[0] < _DOUBT_HELD_S:
            return self._doubt[1]
        return readout


class CountingWindow(SteadyWindow):
    """A window on a layout with counters. Its readout rests on all the photons since the scene changed."""

    def __init__(self, first: Batch) -> None:
        super().__init__(first)
        assert first.counters is not None
        # The long bins average any hum away, and are too slow to follow it.
        self._conversion = copy.copy(first.counters)
        self._conversion.hum = None
        self._photons = Accumulation(self._conversion, first.rate_hz)
        self._last = first

    def goes_on_with(self, batch: Batch) -> bool:
        """Return whether a batch shows the same scene, with the same model. A gap only loses its photons."""
        first = self._first
        return (batch.model, batch.epoch, batch.rate_hz) == (first.model, first.epoch, first.rate_hz)

    def add(self, batch: Batch) -> tuple[Floats, Readout]:
        """Do as `SteadyWindow.add`. There may be no bin yet, since one can be longer than a batch."""
        if abs(batch.start_s - self._end_s) >= 1 / batch.rate_hz:
            self.bins.clear()
            self._left_over = self._left_over[:0]
        # The shot noise of a mode follows its light, and the first batch had few counts to show that.
        share = min((batch.end_s - batch.start_s) / _LONGEST_BIN_S, 1.0)
        self._noise = self._noise + share * (batch.noise() - self._noise)
        return super().add(batch)

    def _gather(self, batch: Batch) -> None:
        assert batch.volts is not None
        self._last = batch
        self._photons.add(batch.volts)
        if self._photons.has_changed():
            self._photons, self._read = Accumulation(self._conversion, batch.rate_hz), None
            self._photons.add(batch.volts)
            self._noise = batch.noise()

    def _gathered(self) -> Batch:
        volts, rate_hz, modes = self._photons.volts, self._photons.rate_hz, self._curves.modes
        return replace(
            self._last,
            fractions=self._conversion.fractions(volts, modes),
            start_s=self._last.end_s - len(volts) / rate_hz,
            rate_hz=rate_hz,
            mains_hz=None,
            volts=volts,
            chain=chain_of(self._conversion, modes),
        )
