"""The summary of a trace that the console and the report show. Its size does not grow with the trace."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.traces.mean import TraceMean
from spadelab.analysis.traces.pieces import Bins, TraceFlag
from spadelab.analysis.traces.running_statistics import Histogram, RunningEnvelope, RunningMoments
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.flags import Flag
from spadelab.inference.timeseries.stability import MIN_BINS, Stability, StabilityMeter

_COLUMNS = 1000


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

    @property
    def has_problems(self) -> bool:
        """Whether bins are flagged, pieces are damaged, or a flag casts doubt on the time average."""
        faults = set(self.mean.flags if self.mean else ()) - {Flag.SIGN_UNKNOWN}
        return bool(self.flag_counts or self.damaged or faults)


class Summariser:
    """Builds the overview of about `bins` bins, whose times run from 0 to `span_s`, a piece at a time."""

    def __init__(self, rate_hz: float, bins: int, span_s: float, assumed: Assumptions | None = None) -> None:
        self._rate_hz, self._assumed = rate_hz, assumed or Assumptions()
        model = self._assumed.model
        # A value that is known with an uncertainty draws every bin towards it, which would hide its changes.
        self._fitted = [n for n in model.fitted if model.names[n] not in model.known]
        # No average and no spectral segment spans a gap this long, so longer gaps are shortened to it.
        self._longest_gap = bins // 4 + 1
        length = max(min(round(span_s * rate_hz), 2 * bins), MIN_BINS)
        self._meters = [StabilityMeter(rate_hz, length) for _ in self._fitted]
        self._moments = [RunningMoments() for _ in self._fitted]
        self._envelope = RunningEnvelope(span_s, min(bins, _COLUMNS), len(self._fitted) + 1)
        self._flag_counts: Counter[TraceFlag] = Counter()
        self._gaps: list[Gap] = []
        self._bins, self._end_s = 0, 0.0

    def add(self, bins: Bins) -> None:
        """Add the next bins."""
        if bins.after_gap and self._bins:
            gap = Gap(self._end_s, float(bins.time_s[0]) - self._end_s)
            self._gaps.append(gap)
            for meter in self._meters:
                meter.skip(min(max(round(gap.seconds * self._rate_hz), 1), self._longest_gap))
        fitted = bins.values[self._fitted]
        for values, meter, moments in zip(fitted, self._meters, self._moments, strict=True):
            meter.add(values)
            moments.add(values)
        self._envelope.add(bins.time_s, np.vstack([fitted, ~bins.trusted]))
        self._flag_counts.update({flag: int(mask.sum()) for flag, mask in bins.flagged.items()})
        self._bins += len(bins.time_s)
        self._end_s = float(bins.time_s[-1]) + 1 / self._rate_hz

    def overview(self, *, partial: bool = False, damaged: tuple[str, ...] = ()) -> Overview:
        """Return the overview of the bins so far."""
        envelope, middle = self._envelope, self._envelope.mean
        names = [self._assumed.model.names[n] for n in self._fitted]
        series = {
            name: ParameterSummary(
                moments.mean,
                moments.sigma,
                envelope.low[row].copy(),
                middle[row],
                envelope.high[row].copy(),
                moments.histogram(),
                _stability(self._meters[row]),
            )
            for row, (name, moments) in enumerate(zip(names, self._moments, strict=True))
        }
        gaps = () if partial else tuple(self._gaps)
        counts = dict(self._flag_counts)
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
        )


def _stability(meter: StabilityMeter) -> Stability | None:
    try:
        return meter.result()
    except InputError:
        return None  # The flags say why.
