"""A stored trace. Opening it reads two of its pieces; the rest is read when it is asked for."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from spadelab.analysis.scene.conditions import Conditions, conditions_of
from spadelab.analysis.traces.joining import in_whole_bins, joined_bins
from spadelab.analysis.traces.mean import Averager, TraceMean
from spadelab.analysis.traces.overview import Overview, Summariser
from spadelab.analysis.traces.overview_file import load_overview, store_overview
from spadelab.analysis.traces.pieces import Bins, Mask, PieceSolver, TraceContext, TraceFlag
from spadelab.analysis.traces.response import Response
from spadelab.analysis.traces.text import NO_RESPONSE, overview_lines
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import counted, duration, listed
from spadelab.inference.responses.scene_models import PARAMETER_NAMES
from spadelab.inference.timeseries.stability import Stability
from spadelab.printing import printable
from spadelab.records.drive import NO_COMMANDS, Commands, Drive
from spadelab.records.fingerprints import fingerprint
from spadelab.records.traces import TraceFolder, TracePiece

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")
Progress = Callable[[float], None]
"""A callback that receives the share of the work that is done. It may raise, to cancel the work."""

_PIECES_FOR_NOISE = 8
_BINS_IN_PREVIEW = 80_000


class Trace:
    """A continuous recording, with an estimate of the scene for each bin.

    Each of `names` is an attribute: `d`, `c` and `p` for a pair, `x` for one source, `x1` to `p3` for three.
    They and `time_s` have a value for each bin, and their first use loads 8 bytes a bin for each. `pieces`
    and `overview` work in constant memory. Recorded bins of counts are joined until each has enough, and
    `rate_hz` and `bins` are then those of the joined bins.
    """

    def __init__(
        self, folder: TraceFolder, first: TracePiece, last: TracePiece, context: TraceContext
    ) -> None:
        self.path, self.index, self._files, self._context = folder.path, folder.index, folder.files, context
        self._folder = folder
        self.label = str(first.step.parameters.get("label", ""))
        self.modes = context.modes
        self.assumed = context.assumptions_of(first)
        """The scene model, its known parameters and the height."""
        self.names = self.assumed.model.names
        self.drive = Drive.of_step(first.step.parameters)
        """The motion that was commanded during the trace, or None."""
        self.started_s = first.step.started_s - first.start_s
        """The start on the bench's clock. `time_s` counts from here."""
        self._recorded_bins = last.first_bin + last.bins
        self.seconds = self._recorded_bins / first.step.rate_hz
        """The recorded time, without the gaps."""
        self.counted = any(each.counted for each in first.step.channels)
        """Whether the trace was recorded with photon counters."""
        self.joined = joined_bins([first, *self._samples()], self.seconds) if self.counted else 1
        """The number of recorded bins in each of the trace's."""
        self.rate_hz, self.bins = first.step.rate_hz / self.joined, self._recorded_bins // self.joined
        bench = context.conditions_at.get(first.calibration_s, Conditions())
        self.conditions = conditions_of(first.step, bench, _watts(first, context), 1 / self.rate_hz)
        """The power `total_uw`, the set `p`, `shift`, the bin length `bin_s`, swept keys, and `repeat`."""
        self.span_s = last.end_s
        """The time from the start to the end, gaps included."""
        self._overview: Overview | None = None
        self._preview: Overview | None = None

    def __repr__(self) -> str:
        return f"<{self.title}: {self.extent}>"

    def __str__(self) -> str:
        """Return the title and extent, with the statistics if they are cached or quick to compute."""
        later = [f"{self.title}: {self.extent}", "Call .overview() to estimate all of it."]
        return printable("\n".join(later if self.preview().partial else text_lines(self)))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def title(self) -> str:
        """The trace's number and label, as text."""
        return f"Trace {self.index}" + (f" ({self.label})" if self.label else "")

    @property
    def extent(self) -> str:
        """The trace's duration, rate and number of bins, as text."""
        length = duration(self.seconds) if self.seconds >= 10 else f"{self.seconds:.3g} s"
        if self.joined > 1:
            bins = f"{counted(self.bins, 'bin')} of {1 / self.rate_hz:.3g} s"
            return f"{length} in {bins}, each joined from {self.joined:,} recorded ones to have enough counts"
        return f"{length} at {self.rate_hz:,.6g} Hz, {counted(self.bins, 'bin')}"

    @property
    def size_bytes(self) -> int:
        """The size of the trace's files."""
        return self._folder.size_bytes

    @property
    def time_s(self) -> Floats:
        """The time of each bin. It jumps where samples were lost or the recording was interrupted."""
        return self._loaded.time_s

    @property
    def d(self) -> Floats:
        """The separation in each bin, in w0. It is NaN where there is no estimate."""
        return self._each_bin("d")

    @property
    def c(self) -> Floats:
        """The centroid in each bin, in w0. It is NaN where there is no estimate."""
        return self._each_bin("c")

    @property
    def p(self) -> Floats:
        """The imbalance in each bin. It is NaN where there is no estimate."""
        return self._each_bin("p")

    def __getattr__(self, name: str) -> Floats:
        if name in PARAMETER_NAMES:
            return self._each_bin(name)
        # This repeats the failed look-up, and so raises its own error.
        return super().__getattribute__(name)  # type: ignore[no-any-return]

    def _each_bin(self, name: str) -> Floats:
        if name not in self.names:
            raise AttributeError(self._lacks(name))
        return np.asarray(self._loaded.values[self.names.index(name)])

    def _lacks(self, name: str) -> str:
        return (
            f"{self.title} is fitted as {self.assumed.model.words}, so it has {listed(self.names)}, and no "
            f"{name!r}. To fit it otherwise, use run.assuming(model=...)."
        )

    @property
    def flagged(self) -> dict[TraceFlag, Mask]:
        """For each flag that is raised, a mask of the bins that have it."""
        return self._loaded.flagged

    @property
    def trusted(self) -> Mask:
        """A mask of the bins that have no flag."""
        return self._loaded.trusted

    @property
    def flags(self) -> tuple[TraceFlag, ...]:
        """The flags that any bin has."""
        return tuple(self.overview().flag_counts)

    @property
    def mean(self) -> TraceMean | None:
        """The time average with its interval and budget, or None if there is no estimate."""
        return self.overview().mean

    @property
    def table(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each bin."""
        import pandas

        estimates = dict(zip(self.names, self._loaded.values, strict=True))
        return pandas.DataFrame({"time_s": self.time_s, **estimates, "trusted": self.trusted})

    @cached_property
    def commands(self) -> Commands:
        """Each offset of the drive that was sent to the stages, and its time. Empty without a drive."""
        parts = [NO_COMMANDS]
        for piece in self._read(list(self._files), lambda done: None) if self.drive else ():
            if len((sent := piece.commands.later_than(parts[-1])).time_s):
                parts.append(sent)
        return Commands.joined(parts)

    def response(self, parameter: str | None = None) -> Response:
        """Return a parameter's amplitude, gain and phase against the drive. The default is the driven one."""
        if (found := self.overview().response) is None:
            raise InputError(f'{self.title} was not driven. Record it with drive = "sine" or "steps".')
        if (parameter := parameter or found.drive.of) not in self.names:
            raise InputError(self._lacks(parameter))
        if parameter not in self.overview().series:
            raise InputError(f"{parameter} is known in {self.title}, so it has no response.")
        if not found.responses:
            raise InputError(f"{self.title} has no response. {NO_RESPONSE}")
        return found.responses[parameter]

    def stability(self, parameter: str) -> Stability:
        """Return the Allan deviation and the spectrum of a parameter, such as "d".

        Unlike `spadelab.stability` of the bare series, this takes the gaps into account.
        """
        if parameter not in self.names:
            raise InputError(self._lacks(parameter))
        if (series := self.overview().series.get(parameter)) is None:
            raise InputError(
                f"{parameter} is known in {self.title}, so it has no spectrum or Allan deviation."
            )
        if (found := series.stability) is None:
            raise InputError(f"{self.title} has too few consecutive estimates. Look at its flags.")
        return found

    def pieces(self, progress: Progress = lambda done: None) -> Iterator[Bins]:
        """Yield the estimates in order, about a second at a time, in constant memory."""
        return (bins for _, bins in self._solved(self._read(list(self._files), progress)))

    def overview(self, progress: Progress = lambda done: None) -> Overview:
        """Return the statistics of the whole trace.

        They are cached beside the pieces until a file changes.
        """
        if (kept := self._kept()) is None:
            kept = self._overview = self._summarise(list(self._files), progress)
            store_overview(self.path, self._fingerprint, kept)
        return kept

    def preview(self) -> Overview:
        """Return the overview if it is cached or quick to compute, or else a `partial` one."""
        count = max(_BINS_IN_PREVIEW * len(self._files) // self._recorded_bins, 2)
        # A few pieces show nothing if they have no whole bins.
        if self._kept() is not None or count >= len(self._files) or self.bins < 2 * len(self._files):
            return self.overview()
        self._preview = self._preview or self._summarise(_spread(list(self._files), count), lambda done: None)
        return self._preview

    @property
    def is_summarised(self) -> bool:
        """Whether the overview is cached, so that it takes no time."""
        return self._kept() is not None

    def _kept(self) -> Overview | None:
        self._overview = self._overview or load_overview(self.path, self._fingerprint, self.assumed)
        if self._overview is not None:
            self._folder.adopt_damage(self._overview.damaged)
        return self._overview

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._files.values(), self._context.fingerprint, self.modes, self.assumed)

    def _summarise(self, numbers: Sequence[int], progress: Progress) -> Overview:
        partial = len(numbers) < len(self._files)
        bins_used = self.bins // (len(self._files) if partial else 1)
        summariser = Summariser(self.rate_hz, bins_used, self.span_s, self.assumed, self.drive)
        averager, unbroken = Averager(self.modes, self.assumed), False

        def read() -> Iterator[TracePiece]:
            for piece in self._read(numbers, progress):
                summariser.note_commands(piece.commands)
                yield piece

        for piece, bins in self._solved(read()):
            summariser.add(bins)
            unbroken &= not bins.after_gap
            for rows, samples in () if partial else self._solver.estimated_samples(piece, bins):
                averager.add(samples, after_gap=rows.start > 0 or not unbroken)
            unbroken = bool(np.isfinite(bins.values[0, -1]))
        overview = summariser.overview(partial=partial, damaged=tuple(self._folder.damaged))
        return replace(overview, mean=averager.mean(), problem=self._solver.problem)

    @cached_property
    def _solver(self) -> PieceSolver:
        return PieceSolver(self._context, self.assumed, self._samples(), self.joined)

    def _samples(self) -> list[TracePiece]:
        samples = map(self._folder.read, _spread(list(self._files), _PIECES_FOR_NOISE))
        return [piece for piece in samples if piece is not None]

    def _solved(self, pieces: Iterable[TracePiece]) -> Iterator[tuple[TracePiece, Bins]]:
        for piece in in_whole_bins(pieces, self.joined):
            yield piece, self._solver.solve(piece, piece.after_gap)

    def _read(self, numbers: Sequence[int], progress: Progress) -> Iterator[TracePiece]:
        expected = None
        for count, number in enumerate(numbers, 1):
            if (piece := self._folder.read(number)) is not None:
                skipped = expected is not None and piece.first_bin != expected
                yield replace(piece, after_gap=piece.after_gap or skipped)
                expected = piece.first_bin + piece.bins
            progress(count / len(numbers))

    @cached_property
    def _loaded(self) -> Bins:
        time_s, values, end = np.empty(self.bins), np.empty((len(self.names), self.bins)), 0
        flagged: dict[TraceFlag, Mask] = {}
        for bins in self.pieces():
            rows = slice(end, end := end + len(bins.time_s))
            time_s[rows], values[:, rows] = bins.time_s, bins.values
            for flag, mask in bins.flagged.items():
                if flag not in flagged:
                    flagged[flag] = np.zeros(self.bins, bool)
                flagged[flag][rows] = mask
        for message in self._folder.damaged:
            warnings.warn(message, stacklevel=4)
        return Bins(
            time_s[:end], values[:, :end], {flag: mask[:end] for flag, mask in flagged.items()}, False
        )


def text_lines(trace: Trace) -> Iterator[str]:
    """Return the statistics of the whole trace as lines of text."""
    return overview_lines(f"{trace.title}: {trace.extent}", trace.overview())


def _watts(piece: TracePiece, context: TraceContext) -> float:
    for calibration in (drift.calibration for drift in context.drifts):
        if calibration.time_s == piece.calibration_s and calibration.layout == piece.step.layout:
            return float(calibration.conversion.total_watts(piece.step.readings[0].volts).mean())
    return np.nan


def _spread(items: Sequence[T], count: int) -> list[T]:
    return [items[at] for at in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def open_traces(folders: Sequence[TraceFolder], context: TraceContext) -> list[Trace]:
    """Return the traces of which at least one piece can be read. Each folder reports its own damage."""
    ends = ((folder, folder.first(), folder.last()) for folder in folders)
    return [Trace(folder, first, last, context) for folder, first, last in ends if first and last]
