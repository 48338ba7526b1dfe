"""Reads and writes traces, the continuous recordings of a scene.

Each trace is a folder under `traces/` in the run. It holds numbered pieces of about a second each, in the
file format of a step.
"""

import errno
import math
import os
import re
import shutil
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spadelab.errors import InputError, Remedy
from spadelab.records.drive import NO_COMMANDS, Commands
from spadelab.records.durable import PART_SUFFIX, discard, write_once
from spadelab.records.steps import DamagedStep, Step, encode_step, read_step
from spadelab.records.writer import ConcurrentWriter, DiskFault, RunWriter

TRACES = "traces"
COMMANDS = "commands"
"""The key, in a piece's results, of a drive's commands: `time_s` from the piece's start, and `offset`."""
PIECE_S = 1.0
"""The nominal duration of a piece."""
# A chosen limit that keeps a piece small at high rates.
_MAX_BINS_PER_PIECE = 200_000
# With a 24-bit mantissa, rounding stays far below a 16-bit converter's noise, even in a mean of 1000 samples.
_STORED_AS = np.float32
# The approximate size of a piece's file without its samples.
_HEADER_BYTES = 5200
# Reading this many takes about a tenth of a second.
_PIECES_CHECKED_ON_OPENING = 60
_NUMBER = re.compile(r"[0-9]{1,9}")


def bins_per_piece(rate_hz: float) -> int:
    """Return the nominal number of time bins in one piece, at `rate_hz` bins per second."""
    return min(max(round(PIECE_S * rate_hz), 1), _MAX_BINS_PER_PIECE)


def trace_bytes(seconds: float, rate_hz: float, channels: int) -> int:
    """Return the approximate size on disk of a trace of this duration."""
    bins = round(seconds * rate_hz)
    pieces = math.ceil(bins / bins_per_piece(rate_hz))
    return bins * channels * np.dtype(_STORED_AS).itemsize + pieces * _HEADER_BYTES


@dataclass(frozen=True)
class TracePiece:
    """Consecutive time bins of a trace, and their position in it."""

    step: Step
    """The samples, as a step with one reading."""
    first_bin: int
    """The number of bins in the trace before this piece."""
    start_s: float
    """The start on the trace's own time axis, which begins at 0 and includes the gaps."""
    after_gap: bool
    """Whether the recording was interrupted between the previous piece and this one."""
    calibration_s: float | None
    """The time of the calibration that applies to the piece, which identifies that calibration."""

    @property
    def bins(self) -> int:
        """The number of time bins in the piece."""
        return len(self.step.readings[0].volts)

    @property
    def end_s(self) -> float:
        """The end on the trace's own time axis."""
        return self.start_s + self.bins / self.step.rate_hz

    @property
    def commands(self) -> Commands:
        """The commands of a drive that were in force during the piece. The first may precede it."""
        if (sent := self.step.results.get(COMMANDS)) is None:
            return NO_COMMANDS
        return Commands(self.start_s + np.array(sent["time_s"], float), np.array(sent["offset"], float))


_POSITION_KEYS = ("first_bin", "start_s", "after_gap", "calibration_s")


def read_piece(path: Path) -> TracePiece:
    """Read one piece. Raises `DamagedStep` if the file is damaged or is not a piece of a trace."""
    step = read_step(path)
    first_bin, start_s = step.results.get("first_bin"), step.results.get("start_s")
    placed = isinstance(first_bin, int) and isinstance(start_s, int | float) and 0 <= start_s < math.inf
    has_samples = len(step.readings) == 1 and len(step.readings[0].volts) > 0
    if not (placed and has_samples and step.results.keys() >= set(_POSITION_KEYS)):
        raise DamagedStep(f"{path.name} is not a piece of a trace, and was left out.")
    return TracePiece(step, **{name: step.results[name] for name in _POSITION_KEYS})


class StoredExtent(NamedTuple):
    """How much of a trace had been stored when one of its steps finished."""

    bins: int = 0
    pieces: int = 0
    """The number of pieces, or zero in runs of earlier releases, which did not record it."""


def stored_extents(steps: Iterable[Step | None]) -> dict[int, StoredExtent]:
    """Return what the last of these steps of each trace says was stored, by the trace's index."""
    stored = {}
    for step in steps:
        if step is not None and step.kind == "trace":
            index, *counts = (
                step.parameters.get("index"),
                *(step.results.get(n, 0) for n in StoredExtent._fields),
            )
            if isinstance(index, int) and all(isinstance(count, int) for count in counts):
                stored[index] = StoredExtent(*counts)
    return stored


class TraceFolder:
    """Read access to one trace, as it was when this object was made. Pieces are read on demand."""

    def __init__(self, path: Path, stored: StoredExtent | None = None) -> None:
        self.path, self.index, self.stored = path, int(path.name), stored or StoredExtent()
        self.files = _pieces_in(path)
        """The path of each piece, by its number. A skipped number means a missing file."""
        if len(self.files) <= (last := max(self.files, default=-1)):
            # A listing made while files arrive can show one and miss the one before it.
            self.files = {number: file for number, file in _pieces_in(path).items() if number <= last}
        self._found: dict[str, None] = {}

    def read(self, number: int) -> TracePiece | None:
        """Return that piece, or None if it is damaged, which `damaged` then reports."""
        try:
            return read_piece(self.files[number])
        except DamagedStep as error:
            self.note_damage(str(error))
            return None

    def note_damage(self, message: str) -> None:
        """Add a message to `damaged`."""
        self._found[f"Trace {self.index}: {message}"] = None

    def adopt_damage(self, messages: Iterable[str]) -> None:
        """Add the `damaged` messages from an earlier pass over the same files."""
        self._found |= dict.fromkeys(messages)

    @property
    def damaged(self) -> list[str]:
        """A message for the pieces that are missing, and one for each that has been found damaged."""
        return list(dict.fromkeys([*self._shortfall, *tuple(self._found)]))

    def first(self) -> TracePiece | None:
        """Return the first undamaged piece, if there is one."""
        return next(filter(None, map(self.read, self.files)), None)

    def last(self) -> TracePiece | None:
        """Return the last undamaged piece, if there is one."""
        return next(filter(None, map(self.read, reversed(self.files))), None)

    @property
    def size_bytes(self) -> int:
        """The total size of the pieces on disk."""
        return sum(path.stat().st_size for path in self.files.values())

    @cached_property
    def _shortfall(self) -> list[str]:
        count = max(max(self.files, default=-1) + 1, self.stored.pieces)
        last = self.last()
        reached = 0 if last is None else last.first_bin + last.bins
        lacks = []
        if missing := count - len(self.files):
            lacks.append(f"lacks {missing:,} of its {count:,} pieces")
        if reached < self.stored.bins:
            lacks.append(f"ends after {reached:,} of the {self.stored.bins:,} bins that were stored")
        advice = f"Restore {TRACES}/{self.path.name} from a copy."
        return [f"Trace {self.index} {', and '.join(lacks)}. {advice}"] if lacks else []


def _pieces_in(folder: Path) -> dict[int, Path]:
    found = (each for each in folder.glob("*.h5") if _NUMBER.fullmatch(each.stem))
    return dict(sorted((int(each.stem), each) for each in found))


def _folder_of(run: Path, index: int) -> Path:
    return run / TRACES / f"{index:03d}"


def trace_folders(run: Path, steps: Iterable[Step] = ()) -> list[TraceFolder]:
    """Return the traces on disk, and also those that the run's `steps` stored but whose folder is gone."""
    stored = stored_extents(steps)
    paths = {index: _folder_of(run, index) for index in stored}
    on_disk = (path for path in (run / TRACES).glob("*") if _NUMBER.fullmatch(path.name) and path.is_dir())
    paths |= {int(path.name): path for path in on_disk}
    return [TraceFolder(path, stored.get(index)) for index, path in sorted(paths.items())]


def check_pieces(folders: Iterable[TraceFolder], every: bool = False) -> None:
    """Read pieces, so that damage shows in each folder's `damaged`.

    Unless `every` is set, only the smallest files are read, since a truncated file is among them.
    """
    pieces = [(folder, number) for folder in folders for number in folder.files]
    if not every:
        pieces.sort(key=lambda piece: piece[0].files[piece[1]].stat().st_size)
        del pieces[_PIECES_CHECKED_ON_OPENING:]
    for folder, number in pieces:
        folder.read(number)


def last_piece(run: Path) -> Step | None:
    """Return the step of the last readable piece of the run's traces, or None if there is none."""
    pieces = (folder.last() for folder in reversed(trace_folders(run)))
    return next((piece.step for piece in pieces if piece is not None), None)


class TraceWriter:
    """Appends to the traces of a run. Other threads may read `label`, `seconds` and `size_bytes`."""

    def __init__(self, run: RunWriter) -> None:
        self._run = run
        self._path: Path | None = None
        self._last: TracePiece | None = None
        self.pieces = 0
        """The number of pieces in the current trace, which is also the number of the next piece."""
        self._held_back: deque[tuple[Path, bytes]] = deque()
        self.label = ""
        self.bins = self.size_bytes = 0
        self.seconds = 0.0
        """The recorded duration of the current trace, without its gaps."""
        self.taken_over = False
        """Whether the current trace already had pieces on disk, as after a resume."""

    @property
    def origin_s(self) -> float | None:
        """The current trace's time 0 on the bench's clock, or None while it has no piece."""
        return None if self._last is None else self._last.step.started_s - self._last.start_s

    def begin(self, index: int, label: str) -> None:
        """Start the trace with this index, or continue it after the pieces that it already has."""
        self._flush()
        path = _folder_of(self._run.folder.path, index)
        if path == self._path:
            return
        folder = TraceFolder(path, stored_extents([self._run.folder.last_step("trace")]).get(index))
        for draft in path.glob(f"*{PART_SUFFIX}"):
            discard(draft)
        self._path, self.pieces = path, max(folder.files, default=-1) + 1
        self.label, self.size_bytes, self.taken_over = label, folder.size_bytes, bool(folder.files)
        self._advance_to(folder.last())
        if self.bins < folder.stored.bins:
            # Lost pieces keep their bins and their numbers, so that the loss shows and they can be restored.
            self.bins, self.pieces = folder.stored.bins, max(folder.stored.pieces, self.pieces + 1)

    def append(self, step: Step, *, after_gap: bool, calibration_s: float | None) -> None:
        """Store a step with one reading as the next piece.

        If the write fails, `DiskFault` is raised, and the piece is kept and written later.
        """
        assert self._path is not None
        last, start_s = self._last, self.bins / step.rate_hz
        if last is not None:
            # The computer's clock may be set back, or lag the converter's; a gap is at least one bin.
            gap_s = max(step.started_s - last.step.finished_s, 1 / step.rate_hz)
            start_s = last.end_s + (gap_s if after_gap else 0.0)
        piece = TracePiece(step, self.bins, start_s, after_gap and last is not None, calibration_s)
        position = {name: getattr(piece, name) for name in _POSITION_KEYS}
        content = encode_step(replace(step, results={**step.results, **position}), _STORED_AS)
        self._held_back.append((self._path / f"{self.pieces:06d}.h5", content))
        self.pieces += 1
        self.size_bytes += len(content)
        self._advance_to(piece)
        self._flush()

    def spare_bytes(self, min_free_mb: float) -> float:
        """Return how many bytes may be written before the drive's free space falls to `min_free_mb`."""
        self._run.require_space(0.0)
        return shutil.disk_usage(self._run.folder.path).free - 1e6 * min_free_mb

    def require_room(self, size_bytes: int, min_free_mb: float) -> None:
        """Raise `InputError` if writing `size_bytes` would leave less than `min_free_mb` free."""
        if size_bytes > (spare := self.spare_bytes(min_free_mb)):
            raise InputError(
                f"The trace needs {size_bytes / 1e6:,.0f} MB, but the drive of {self._run.folder.path} has "
                f"{max(spare, 0) / 1e6:,.0f} MB to spare above safety.min_free_mb. Free some space and "
                "resume the run, or record for fewer seconds or at a lower rate_hz.",
                remedy=Remedy.EDIT_PLAN | Remedy.SET_UP_BENCH,
            )

    def require_space(self, min_free_mb: float) -> None:
        """Raise `DiskFault` unless the drive has more than `min_free_mb` free now."""
        self._run.require_space(min_free_mb)

    def close(self) -> list[str]:
        """Try once more to write any unwritten pieces. Return a message if they are lost."""
        try:
            self._flush()
        except (DiskFault, ConcurrentWriter) as fault:
            return [f"The last {PIECE_S:g} s or less of the trace could not be stored. {fault}"]
        return []

    def _advance_to(self, piece: TracePiece | None) -> None:
        self._last = piece
        self.bins = 0 if piece is None else piece.first_bin + piece.bins
        self.seconds = 0.0 if piece is None else self.bins / piece.step.rate_hz

    def _flush(self) -> None:
        while self._held_back:
            path, content = self._held_back[0]
            try:
                if self._run.rehearse_full_disk():
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                # The run's own folder is never created here: if it is missing, its drive is gone.
                for folder in (path.parent.parent, path.parent):
                    folder.mkdir(exist_ok=True)
                write_once(path, content)
            except OSError as error:
                if isinstance(error, FileExistsError) and path.exists():
                    raise ConcurrentWriter(self._run.folder.path, path) from None
                problem = f"a piece of the trace cannot be written ({error.strerror})"
                raise DiskFault(self._run.folder.path, problem) from error
            self._held_back.popleft()
