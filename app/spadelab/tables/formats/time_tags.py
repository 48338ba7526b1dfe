"""Reads photon arrival times from PicoQuant's .ptu files, in T2 or T3 mode."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.textfiles import expand_home

if TYPE_CHECKING:
    from ptufile import PtuFile

PTU_SIGNATURE = b"PQTTTR\0\0"
SYNC = -1
"""The channel of the sync input, whose events a T2 record holds too."""
_RECORD_BYTES = 4
# The first seven bits of a sync event, in every T2 format but the PicoHarp 300's, whose sync is channel 0.
_SYNC_CODE, _PICOHARP_T2 = 0b1000000, 0x00010203
# Decoding takes about eight times the file's size in memory.
LARGEST_PTU_BYTES = 1_000_000_000
# A chosen allowance for the rounding of the stated duration, as a factor and in seconds.
_OVERRUN, _OVERRUN_S = 1.01, 0.1

# No detector counts more photons than this within one tick. It is a chosen value.
_PILE = 8

log = logging.getLogger(__name__)


class TimeTags(NamedTuple):
    """The contents of a .ptu file."""

    channels: dict[int, Floats]
    """The sorted arrival times in seconds, for each channel that has any."""
    seconds: float
    """The time of the file's last record."""


def is_ptu(path: str | Path) -> bool:
    """Return whether `path` is named or begins like a .ptu file."""
    file = expand_home(path)
    return file.is_file() and (file.suffix.lower() == ".ptu" or _signature(file) == PTU_SIGNATURE)


def read_time_tags(path: str | Path) -> dict[int, Floats]:
    """Return the photon arrival times of a PicoQuant .ptu file, in seconds from its start, by channel.

    Channels count from 0, and one without photons is left out. The sync input of a T2 record is −1. This
    needs the extra `spadelab[ptu]`.
    """
    return read_ptu(path).channels


def read_ptu(path: str | Path) -> TimeTags:
    """Return the contents of a .ptu file, or raise InputError if it is damaged or cut short."""
    file = expand_home(path)
    if not file.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if _signature(file) != PTU_SIGNATURE:
        raise InputError(f"{path} does not begin like a PicoQuant .ptu file of time tags. Check the file.")
    if (size := file.stat().st_size) > LARGEST_PTU_BYTES:
        raise InputError(f"{path} is larger than {LARGEST_PTU_BYTES / 1e9:g} GB. Record shorter files.")
    try:
        from ptufile import PtuFile
    except ImportError:
        raise InputError(f'Reading {path} needs ptufile. Run pip install "spadelab[ptu]".') from None
    try:
        with _remarks_in_the_log(), PtuFile(file) as ptu:
            return _decoded(ptu, size)
    except (ValueError, LookupError, TypeError, OverflowError, UnboundLocalError) as error:
        # ptufile raises UnboundLocalError for a header that ends before its first tag.
        cause = "its header is incomplete" if isinstance(error, KeyError | UnboundLocalError) else error
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy or record it again.") from None


def _decoded(ptu: "PtuFile", size: int) -> TimeTags:
    held, stated = (size - ptu.record_offset) / _RECORD_BYTES, int(ptu.tags["TTResult_NumberOfRecords"])
    # A recording that was not closed states no number of records, and all that it holds are read.
    if held != (stated or int(held)):
        raise ValueError(f"it holds {held:.10g} records, and its header states {stated}")
    tick = float(ptu.tags["MeasDesc_GlobalResolution"])
    fine = float(ptu.tags["MeasDesc_Resolution"]) if ptu.is_t3 else 0.0
    if not (0 < tick < 1 and 0 <= fine < 1):
        raise ValueError("its time resolution is impossible")
    encoded = ptu.read_records()
    records = ptu.decode_records(encoded)
    events = records["channel"] >= 0
    if not ptu.is_t3 and ptu.tags["TTResultFormat_TTTRRecType"] != _PICOHARP_T2:
        # ptufile gives the sync input's events the channel 0, among that input's photons.
        records["channel"][encoded >> 25 == _SYNC_CODE] = SYNC
    records, seconds = records[events], float(records["time"].max(initial=0) * tick)
    channels = {}
    for channel in np.unique(records["channel"]).tolist():
        own = records[records["channel"] == channel]
        times = np.sort(own["time"] * tick + (own["dtime"] * fine if ptu.is_t3 else 0.0))
        # A block of zeros, as an interrupted copy leaves, decodes as photons that all come at once.
        if (own["time"][1:] < own["time"][:-1]).any() or (times[_PILE:] == times[:-_PILE]).any():
            raise ValueError(f"the times of channel {channel} do not rise")
        channels[channel] = times
    if 0 < (stopped_s := ptu.tags.get("TTResult_StopAfter", 0) / 1000) < (seconds - _OVERRUN_S) / _OVERRUN:
        raise ValueError(f"its records span {seconds:.4g} s, and its header states {stopped_s:.4g} s")
    return TimeTags(channels, seconds)


def _signature(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(PTU_SIGNATURE))


@contextmanager
def _remarks_in_the_log() -> Iterator[None]:
    """Lower ptufile's remarks to debug messages. It logs errors for the optional tags of sound files."""

    def lower(record: logging.LogRecord) -> bool:
        log.debug("ptufile: %s", record.getMessage())
        return False

    (theirs := logging.getLogger("ptufile")).addFilter(lower)
    try:
        yield
    finally:
        theirs.removeFilter(lower)
