"""Reads TDMS files, as LabVIEW and NI-DAQmx log them."""

import io
import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.hints import NO_HINTS
from spadelab.tables.named_series import NamedSeries, add_series
from spadelab.tables.phrases import listing
from spadelab.textfiles import expand_home

# A chosen limit that bounds the memory which a TDMS file can take.
LARGEST_TDMS_BYTES = 1_000_000_000

# From the TDMS format: the bytes of a segment's lead-in, and the flag for big-endian numbers in it.
_LEAD_IN, _BIG_ENDIAN = 28, 1 << 6
_UNIT_PROPERTIES = ("unit_string", "ni_unitdescription", "unit", "units")
# LabVIEW's time stamp of zero, which a waveform in relative time has.
_NO_TIME = np.datetime64("1904-01-01")


@dataclass(frozen=True)
class TdmsChannel:
    """A numeric channel. `values` are scaled as the file prescribes, and `unit` is empty if it gives none."""

    name: str
    unit: str
    values: Floats
    holds_integers: bool


@dataclass(frozen=True)
class Recording:
    """The numeric channels of a TDMS file, by the name of their group."""

    groups: dict[str, list[TdmsChannel]]
    cut_short: bool
    """Whether the logger stopped in the middle of a write. The complete samples were read."""


def is_tdms(path: Path) -> bool:
    """Return whether a file is TDMS, by its first bytes or its extension."""
    if not (file := expand_home(path)).is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) in (b"TDSm", b"TDSh") or file.suffix.lower() == ".tdms"


def read_tdms(path: Path) -> Recording:
    """Read the numeric channels of every group that has any."""
    document = Document(path, (), NO_HINTS)
    groups = {
        name: [
            TdmsChannel(
                each.name, each.unit, np.asarray(each.values, dtype=float), each.values.dtype.kind != "f"
            )
            for each in channels
            if each.values.dtype.kind in "iuf" and len(each.values)
        ]
        for name, channels in _groups(document).items()
    }
    return Recording({name: traces for name, traces in groups.items() if traces}, document.cut_short)


def add_tdms(document: Document) -> None:
    """Add each group to `document` as a table. A group in which an expected channel is empty is left out."""
    lacking = []
    for name, channels in _merged_groups(document, _groups(document)).items():
        filled = [each for each in channels if len(each.values)]
        empty = [each.name for each in channels if not len(each.values)]
        if not document.selects(name):
            continue
        if missing := [empty[at] for at in document.expected_columns(document.renamed(empty))]:
            lacking.append(f"{document.path}, group {name} has no samples of {listing(missing)}")
        elif filled and len(document.hints.in_order or filled) == len(filled):
            add_series(document, ("group", name), filled, logged=True)
        elif filled and not document.tables:
            lacking.append(
                f"{document.path}, group {name} has {len(filled)} channels, not one for each name given"
            )
        else:
            document.skipped.append(f"the group {name}")
    if lacking and not document.tables:
        cause = "The file was cut short" if document.cut_short else "Check what the logger wrote"
        raise InputError(f"{lacking[0]}. {cause}.")
    document.notes += [f"{each}, so it is left out." for each in lacking]


def _merged_groups(document: Document, groups: dict[str, list[NamedSeries]]) -> dict[str, list[NamedSeries]]:
    """Merge groups that each hold some of the expected channels, as with a group for each device."""
    if document.hints.in_order or document.hints.sheet:
        return groups
    shares = {}
    for name, channels in groups.items():
        is_signal = len(channels) == 1 and document.expected_columns([name])
        own = [replace(channels[0], name=name)] if is_signal else channels
        if wanted := document.expected_columns(document.renamed([each.name for each in own])):
            shares[name] = own, [own[at] for at in wanted]
    signals = [each for _, wanted_series in shares.values() for each in wanted_series]
    are_distinct = len({column_key(each.name) for each in signals}) == len(signals)
    if len(shares) < 2 or not are_distinct or len({len(each.values) for each in signals}) > 1:
        return groups
    whole = {"+".join(shares): [each for own, _ in shares.values() for each in own]}
    return whole | {name: channels for name, channels in groups.items() if name not in shares}


def _groups(document: Document) -> dict[str, list[NamedSeries]]:
    from nptdms import TdmsFile

    path, file = document.path, expand_home(document.path)
    if (size := file.stat().st_size) > LARGEST_TDMS_BYTES:
        raise InputError(f"{path} is larger than {LARGEST_TDMS_BYTES / 1e6:g} MB. Split the recording.")
    # Given a stream, npTDMS does not trust a stale index file beside the data.
    with file.open("rb") as stream, _captured_log() as complaints:
        if stream.read(4) == b"TDSh":
            raise InputError(f"{path} is only the index of a TDMS file. Name the .tdms file beside it.")
        whole, cut = _readable_bytes(stream, size)
        stream.seek(0)
        try:
            if not whole:
                raise ValueError(
                    "it was cut short before its first samples" if cut == "header" else "no TDMS header"
                )
            tdms = TdmsFile.read(stream if whole == size else io.BytesIO(stream.read(whole)))
            groups = _all_series(document, tdms)
        # npTDMS reports a damaged file by whatever exception its parser happens to meet.
        except Exception as error:
            raise InputError(
                f"{path} is not a readable TDMS file ({error}). Copy or export it again."
            ) from error
    if scaling := next((each for each in complaints if "scal" in each.casefold()), None):
        raise InputError(f"{path} has a scale that cannot be applied ({scaling}). Export it scaled.")
    if not any(len(each.values) for channels in groups.values() for each in channels):
        cause = "It was cut short before them." if cut else "Check that the logger wrote to this file."
        raise InputError(f"{path} holds no samples. {cause}")
    document.remarks |= {key.casefold(): str(value) for key, value in tdms.properties.items()}
    if cut:
        document.cut_short = True
        lost = (
            f" Its last {size - whole} bytes, from byte {whole}, cannot be read, and what they held is lost."
        )
        document.notes.append(
            f"{path} was cut short while it was written{', or is damaged' * (cut == 'tag')}; "
            f"only its whole samples are used.{lost * (whole < size)}"
        )
    return groups


def _all_series(document: Document, tdms: Any) -> dict[str, list[NamedSeries]]:
    channels = [channel for group in tdms.groups() for channel in group.channels()]
    wanted = [
        channels[at] for at in document.expected_columns(document.renamed([each.name for each in channels]))
    ]
    for owner in (tdms, *tdms.groups(), *wanted):
        for key, value in owner.properties.items():
            if key.casefold() not in _UNIT_PROPERTIES or owner not in wanted:
                document.note_length_unit(f"the property {key}", str(value))
    stamps = [_time_stamp(channel) for channel in wanted or channels]
    # Time stamps can be compared only if every channel has one.
    origin = None if any(stamp is None for stamp in stamps) else next(iter(stamps), None)
    return {group.name: [_series(each, origin) for each in group.channels()] for group in tdms.groups()}


def _time_stamp(channel: Any) -> Any:
    stamp = channel.properties.get("wf_start_time")
    return stamp if isinstance(stamp, np.datetime64) and stamp != _NO_TIME else None


def _series(channel: Any, origin: Any) -> NamedSeries:
    properties = {key.casefold(): value for key, value in channel.properties.items()}
    unit = next((str(properties[key]) for key in _UNIT_PROPERTIES if properties.get(key)), "")
    step, start = (
        float(value) if isinstance(value := properties.get(key), int | float) else None
        for key in ("wf_increment", "wf_start_offset")
    )
    if origin is not None and (stamp := _time_stamp(channel)) is not None:
        start = (start or 0.0) + float((stamp - origin) / np.timedelta64(1, "s"))
    elif start is None and step is not None:
        start = 0.0
    values = np.asarray(channel[:]) if len(channel) else np.empty(0)
    return NamedSeries(channel.name, values, unit, step, start)


def _readable_bytes(stream: BinaryIO, size: int) -> tuple[int, str]:
    """Return how many bytes can be read, and where the file breaks off: "tag", "header", "data" or "".

    npTDMS silently ignores a truncated header, and rejects the whole file for a damaged tag.
    """
    at = 0
    while at < size:
        stream.seek(at)
        lead_in = stream.read(_LEAD_IN)
        if not b"TDSm".startswith(lead_in[:4]):
            return at, "tag"
        if len(lead_in) < _LEAD_IN:
            return at, "header"
        length, header = struct.unpack(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in[12:])
        if at + _LEAD_IN + header > size or header > length:
            return at, "header"
        at += _LEAD_IN + length
    return size, "data" if at > size else ""


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    """Collect the messages that npTDMS would print on standard error, so that the caller can word its own."""
    from nptdms.log import log_manager

    messages: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    for logger in (loggers := list(log_manager.loggers.values())):
        logger.addFilter(hold)
    try:
        yield messages
    finally:
        for logger in loggers:
            logger.removeFilter(hold)
