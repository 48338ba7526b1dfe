"""The summary of a trace that the console and the report show. Its size does not grow with the trace."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.traces.mean import TraceMean
from spadelab.analysis.traces.pieces import Bins, TraceFlag
from spadelab.analysis.traces.response import DriveResponse, LockIn
from spadelab.analysis.traces.running_statistics import Histogram, RunningEnvelope, RunningMoments
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.flags import Flag
from spadelab.inference.timeseries.stability import MIN_BINS, Stability, StabilityMeter
from spadelab.records.drive import Commands, Drive

_COLUMNS = 1000
# Flags on more than this chosen share of the bins cast doubt on a trace, and on its best averaging time.
_MOST_FLAGGED = 0.05


class Gap(NamedTuple):
    """A stretch of a trace that has no samples."""

    start_s: float
    seconds: float


@dataclass(frozen=True, eq=False)
class ParameterSummary:
    """The statistics of one parameter, over the bins that have an estimate, flagged or not."""

    mean: float
    sigma: float
    """The standard deviation of the bins, motion included."""
    low: Floats
    middle: Floats
    high: Floats
    """`low`, `middle` and `high` are the minimum, mean and maximum around each time. NaN in a gap."""
    histogram: Histogram
    stability: Stability | None
    """The Allan deviation and the spectrum, or None if too few bins have an estimate."""


@dataclass(frozen=True, eq=False)
class Overview:
    """The statistics of a trace, and its envelope at up to a thousand times."""

    time_s: Floats
    series: dict[str, ParameterSummary]
    """The summary of each parameter that is not known, by its name."""
    flagged_share: Floats
    """The share of the bins around each time that have a flag."""
    bins: int
    flag_counts: dict[TraceFlag, int]
    """The number of bins that have each flag."""
    gaps: tuple[Gap, ...]
    damaged: tuple[str, ...] = ()
    partial: bool = False
    """Whether it was made from only some of the pieces. Then it lists no gaps, and misses the rest."""
    mean: TraceMean | None = None
    """The time average to report, with its interval and budget. A partial overview has none."""
    assumed: Assumptions = field(default_factory=Assumptions)
    problem: str = ""
    """Why bins that have light got no estimate, if any did not."""
    flagged_bins: int = 0
    """The number of bins that have a flag, other than that the sign of d is unknown."""
    response: DriveResponse | None = None
    """The drive and the response to it, if the trace was driven."""

    @property
    def has_problems(self) -> bool:
        """Whether bins are flagged, pieces are damaged, or a flag casts doubt on the time average."""
        return bool(self.flag_counts or self.damaged or self.is_doubtful)

    @property
    def is_doubtful(self) -> bool:
        """Whether more bins are flagged than chance explains, or the time average is flagged."""
        faults = set(self.mean.flags if self.mean else ()) - {Flag.SIGN_UNKNOWN}
        return self.flagged_bins > _MOST_FLAGGED * self.bins or bool(faults)


class Summariser:
    """Builds the overview of about `bins` bins, whose times run from 0 to `span_s`, a piece at a time."""

    def __init__(
        self,
        rate_hz: float,
        bins: int,
        span_s: float,
        assumed: Assumptions | None = None,
        drive: Drive | None = None,
    ) -> None:
        self._rate_hz, self._assumed = rate_hz, assumed or Assumptions()
        model = self._assumed.model
        # A value that is known with an uncertainty draws every bin towards it, which would hide its changes.
        self._fitted = [n for n in model.fitted if model.names[n] not in model.known]
        self._names = [model.names[n] for n in self._fitted]
        self._lock_in = None if drive is None else LockIn(drive, rate_hz, self._names)
        length = max(min(round(span_s * rate_hz), 2 * bins), MIN_BINS)
        self._meters = [StabilityMeter(rate_hz, length) for _ in self._fitted]
        self._moments = [RunningMoments() for _ in self._fitted]
        self._envelope = RunningEnvelope(span_s, min(bins, _COLUMNS), len(self._fitted) + 1)
        self._flag_counts: Counter[TraceFlag] = Counter()
        self._gaps: list[Gap] = []
        self._bins, self._end_s = 0, 0.0
        self._flagged_bins = self._estimates = self._flagged_estimates = 0

    def note_commands(self, commands: Commands) -> None:
        """Take the drive's commands during the next bins."""
        if self._lock_in is not None:
            self._lock_in.note_commands(commands)

    def add(self, bins: Bins) -> None:
        """Add the next bins."""
        if bins.after_gap and self._bins:
            gap = Gap(self._end_s, float(bins.time_s[0]) - self._end_s)
            self._gaps.append(gap)
            for meter in self._meters:
                meter.skip(max(round(gap.seconds * self._rate_hz), 1))
        fitted = bins.values[self._fitted]
        for values, meter, moments in zip(fitted, self._meters, self._moments, strict=True):
            meter.add(values)
            moments.add(values)
        if self._lock_in is not None:
            self._lock_in.add(bins, fitted)
        doubts = dict(bins.flagged)
        doubts.pop(Flag.SIGN_UNKNOWN, None)
        doubtful, estimated = ~replace(bins, flagged=doubts).trusted, np.isfinite(bins.values[0])
        self._flagged_bins += int(doubtful.sum())
        self._estimates += int(estimated.sum())
        self._flagged_estimates += int((doubtful & estimated).sum())
        self._envelope.add(bins.time_s, np.vstack([fitted, ~bins.trusted]))
        self._flag_counts.update({flag: int(mask.sum()) for flag, mask in bins.flagged.items()})
        self._bins += len(bins.time_s)
        self._end_s = float(bins.time_s[-1]) + 1 / self._rate_hz

    def overview(self, *, partial: bool = False, damaged: tuple[str, ...] = ()) -> Overview:
        """Return the overview of the bins so far."""
        envelope, middle = self._envelope, self._envelope.mean
        series = {
            name: ParameterSummary(
                moments.mean,
                moments.sigma,
                envelope.low[row].copy(),
                middle[row],
                envelope.high[row].copy(),
                moments.histogram(),
                _stability(self._meters[row], self._caveat()),
            )
            for row, (name, moments) in enumerate(zip(self._names, self._moments, strict=True))
        }
        gaps = () if partial else tuple(self._gaps)
        counts = dict(self._flag_counts)
        floors = {name: each.stability.white_density for name, each in series.items() if each.stability}
        return Overview(
            envelope.time_s,
            series,
            middle[-1],
            self._bins,
            counts,
            gaps,
            damaged,
            partial,
            assumed=self._assumed,
            flagged_bins=self._flagged_bins,
            response=None if self._lock_in is None else self._lock_in.result(floors),
        )

    def _caveat(self) -> str:
        """Return why the Allan deviation gives no advice on averaging, or nothing."""
        if self._flagged_estimates > _MOST_FLAGGED * self._estimates:
            return f"{self._flagged_estimates / self._estimates:.0%} of the estimates are flagged"
        return "" if self._lock_in is None else "the scene is driven"


def _stability(meter: StabilityMeter, caveat: str) -> Stability | None:
    try:
        return replace(meter.result(), caveat=caveat)
    except InputError:
        return None  # The flags say why.
