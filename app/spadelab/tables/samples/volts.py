"""Reads raw volts from a file of any format, and matches its columns to a bench's channels."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.signals import Channel
from spadelab.tables.hints import NO_HINTS, Hints
from spadelab.tables.reading import read_document
from spadelab.tables.samples.scenes import SampleRows, gather_scenes
from spadelab.tables.table import SCENE_COLUMNS, Table
from spadelab.tables.units import VOLTS, means_no_unit

_REMEDY = (
    "Name each channel after its signal or its input in the bench file, there or with --columns OLD=NEW. "
    "Fractions need no --bench."
)


def read_volts(path: Path, channels: Sequence[Channel], warn: Callable[[str], None]) -> dict[str, Floats]:
    """Return volts[bins, channels] for each scene, as `read_voltages` does, and pass warnings to `warn`."""
    samples = read_voltages(path, channels)
    for note in samples.notes:
        warn(note)
    return samples.scenes


def read_voltages(
    path: Path, channels: Sequence[Channel], hints: Hints = NO_HINTS, gaps: bool = False
) -> SampleRows:
    """Read volts[bins, channels] for each scene, with the file's summary and warnings.

    A column is matched by its channel's signal ("HG10"), or else by its input ("ai1"). With `gaps`, a missing
    sample becomes NaN (±inf for a code for over range) instead of raising InputError.
    """

    def find(table: Table) -> list[int]:
        by_signal = [table.find(channel.signal, units=VOLTS) for channel in channels]
        return [
            table.require(channel.signal, _input_name(channel), cure=_REMEDY) if column is None else column
            for channel, column in zip(channels, by_signal, strict=True)
        ]

    def convert(table: Table, columns: Sequence[int], values: Floats) -> str:
        for channel, column, volts in zip(channels, columns, values.T, strict=True):
            volts *= _volts_per_unit(table, column)
            # An input reads a few per cent past its nominal range, and no further.
            if (
                beyond := np.flatnonzero(np.isfinite(volts) & (np.abs(volts) > 1.2 * channel.range_volts))
            ).size:
                raise table.cell_error(
                    beyond[0],
                    column,
                    f"reaches {volts[beyond[0]]:g}, which an input of ±{channel.range_volts:g} V cannot "
                    "read. Give volts, write the unit in the header, or correct the bench's range_volts.",
                )
        scaled = [column for column in columns if _volts_per_unit(table, column) != 1]
        return f"converted from {table.unit_as_written(scaled)} to volts" if scaled else "in volts"

    signals, also_expected = (
        [channel.signal for channel in channels],
        [*SCENE_COLUMNS, *map(_input_name, channels)],
    )
    return gather_scenes(
        read_document(path, signals, hints, holds_samples=True, also_expected=also_expected),
        find,
        convert,
        gaps,
    )


def _input_name(channel: Channel) -> str:
    return f"ai{channel.input}"


def _volts_per_unit(table: Table, column: int) -> float:
    unit, name = table.units[column], table.names[column]
    if not means_no_unit(unit) and unit not in VOLTS:
        raise table.header_error(
            f"{name} is in {table.unit_as_written([column])}. With --bench, give raw volts."
        )
    if table.columns[column].holds_integers and VOLTS.get(unit, 1) == 1:
        raise table.header_error(f"{name} holds converter codes with no scale. Log it as volts.")
    return VOLTS.get(unit, 1.0)
