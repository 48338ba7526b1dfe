"""The samples since the bench last came to rest."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spadelab.analysis.detectors.chain import DetectorChain, chain_of
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.traces.moving_scene import estimate_in_groups, likeliest_model, noise_despite_motion
from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import whitener
from spadelab.live.readout import Readout
from spadelab.live.recent_bins import RecentBins
from spadelab.live.solution import LiveModel, bins_merged, is_slow
from spadelab_drivers.stream import Block

AVERAGED_S = 0.2
"""The length of stream that the displayed estimate averages."""
# An interval costs ten times as much as a block's estimates, and nobody reads more numbers a second.
_READ_EVERY_S = 0.25
# An interval that takes longer, as for three sources, gets this share of the time, within the longest wait.
_READING_SHARE = 0.4
_LONGEST_WAIT_S = 3.0
_LAG_TOLD_S = 1.0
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
    chain: DetectorChain | None = None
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

    def read(self, counted: bool = True) -> Readout:
        """Return the estimate of the scene that these bins show. `counted` is as in `LiveModel.read`."""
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


def each_bin(curves: Curves, fractions: Floats, noise: Floats, model: SceneModel = PAIR) -> Floats:
    """Return the estimate of each bin, shaped (bins, parameters), for a scene that may be moving."""
    bins = np.empty((len(fractions), len(model.names)))
    for rows, found in estimate_in_groups(curves, fractions, noise, model):
        bins[rows] = found.values
    return bins


def merge_bins(fractions: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the means of each `count` consecutive bins, and the bins that are left over."""
    whole = len(fractions) // count * count
    return fractions[:whole].reshape(-1, count, fractions.shape[1]).mean(axis=1), fractions[whole:]


class SteadyWindow:
    """The estimates of the batches since the bench came to rest.

    All its bins are fitted with one noise covariance Γ, since a Γ for each batch would turn its own scatter
    into steps of d.
    """

    def __init__(self, first: Batch) -> None:
        self._first, self._end_s = first, first.start_s
        self._curves = first.model.curves_at(first.start_s, first.watts)
        self._noise = noise_despite_motion(first.fractions)
        self._white = whitener(self._curves, self._noise)
        self._merged, self._left_over = (
            bins_merged(first.model.assumed.model, first.rate_hz),
            first.fractions[:0],
        )
        self._model = likeliest_model(self._curves, first.fractions, self._noise, first.model.assumed)
        self.bins = RecentBins(first.rate_hz / self._merged, first.model.assumed)
        self.reading_s = 0.0
        """The real time that the last interval took."""
        self._recent: deque[Batch] = deque()
        self._read: tuple[Batch, Floats, Readout] | None = None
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
        self._end_s = batch.start_s + len(batch.fractions) / batch.rate_hz
        readout = self._readout(batch)
        if readout.best is not None and readout.names != self._model.names:
            # One source has come to suffice, or has ceased to.
            self._model, self.bins = readout.assumed.model, RecentBins(self.bins.rate_hz, readout.assumed)
        fractions, self._left_over = merge_bins(np.vstack([self._left_over, batch.fractions]), self._merged)
        bins = each_bin(self._curves, fractions, self._noise / self._merged, self._model)
        self.bins.add(bins + (np.nan if readout.best is None else 0 * readout.best))
        return bins, readout

    def _readout(self, batch: Batch) -> Readout:
        mean = batch.fractions.mean(axis=0)
        if self._read is not None and np.linalg.norm(self._white @ (mean - self._read[1])) > _JUMP:
            self._recent.clear()
            self._read = None
        self._recent.append(batch)
        while sum(len(each.fractions) for each in list(self._recent)[1:]) >= AVERAGED_S * batch.rate_hz:
            self._recent.popleft()
        wait_s = np.clip(self.reading_s / _READING_SHARE, _READ_EVERY_S, _LONGEST_WAIT_S)
        if self._read is None or batch.arrived - self._read[0].arrived >= wait_s:
            recent, started = Batch.joined(self._recent), time.monotonic()
            fractions = whole_periods(recent.fractions, batch.rate_hz, batch.mains_hz)
            readout, self.reading_s = self._solved(recent), time.monotonic() - started
            if self.reading_s > _LAG_TOLD_S and is_slow(batch.model.assumed.model):
                lag = f"The fit took {self.reading_s:.0f} s, so the display lags."
                readout = replace(readout, words=f"{readout.words} {lag}")
            readout = self._unless_doubted(readout, batch)
            self._read = batch, fractions.mean(axis=0), readout
        return self._read[2]

    def _solved(self, batch: Batch) -> Readout:
        last = None if self._read is None else self._read[2]
        # What is shown of a single source rests on the count, so it is counted every time.
        if last is None or last.assumed.model.count == 1 or batch.arrived - self._counted_at >= COUNT_EVERY_S:
            self._counted_at = batch.arrived
            return batch.read().shown
        return replace(batch.read(counted=False), sources=last.sources)

    def _unless_doubted(self, readout: Readout, batch: Batch) -> Readout:
        if readout.best is None:
            self._doubt = batch.start_s, readout
        elif self._doubt is not None and batch.start_s - self._doubt[0] < _DOUBT_HELD_S:
            return replace(self._doubt[1], sources=readout.sources)
        return readout
