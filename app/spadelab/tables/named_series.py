"""Joins named one-dimensional arrays, as binary formats store them, into a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, split_unit
from spadelab.tables.channel_timing import MATCHED_BY_ROW
from spadelab.tables.digit_grouping import DigitGrouping
from spadelab.tables.document import Document
from spadelab.tables.phrases import origin_of
from spadelab.tables.table import LABEL_KEYS, Column, Rows, Table
from spadelab.tables.units import VOLTS, is_physical, normalised_text

# A chosen value. Logged channels whose lengths are in a smaller ratio are taken to have different rates.
_MIN_LENGTH_RATIO = 0.6


@dataclass(frozen=True)
class NamedSeries:
    """One channel or variable of a file: its values, (samples,), which may be numbers or text."""

    name: str
    values: NDArray[Any]
    unit: str = ""
    step: float | None = None
    """The time between samples in s, if the file states it."""
    start: float | None = None
    """The time of the first sample in s, from any origin that the channels share."""


def add_series(
    document: Document,
    part: tuple[str, str] | None,
    series: Sequence[NamedSeries],
    logged: bool = False,
    named: bool = False,
) -> None:
    """Add a table to `document` that has one column for each of `series`.

    `part` is the kind and name of their group or variable. `logged` says that a logger wrote them block by
    block, so their lengths may differ a little. `named` says that the user's names are applied already.
    Channels that cannot be matched in time raise InputError.
    """
    origin = origin_of(document.path, part)
    names = [each.name for each in series]
    names, units = (
        (names, [split_unit(name)[1] for name in names]) if named else document.names_and_units(names, origin)
    )
    wanted = document.expected_columns(names)
    series = _without_grouping(document, origin, series, names)
    _refuse_different_rates(origin, [series[at] for at in wanted])
    series = _aligned(document, origin, series, wanted)
    length = (
        _common_length(document, origin, [series[at] for at in wanted], logged)
        if wanted
        else len(series[0].values)
    )
    for at, each in enumerate(series):
        stated = normalised_text(each.unit).strip("()[]")
        own = split_unit(each.name)[1]
        if at in wanted and names[at] == each.name and _units_contradict(own, stated):
            raise InputError(
                f"{origin}: the name {each.name} and the unit {each.unit} contradict each other. Say which "
                f'is right, as in "{each.name}={split_unit(each.name)[0]} ({each.unit})" among the '
                "columns."
            )
        units[at] = units[at] or stated
    columns = Rows([_column(origin, each, length, at in wanted) for at, each in enumerate(series)])
    word, first = ("sample", 0) if logged else ("row", 1)
    document.tables.append(
        Table(document.path, 0, names, units, columns, range(first, first + length), part, word)
    )


def _units_contradict(one: str, other: str) -> bool:
    return one in VOLTS and is_physical(other) and VOLTS[one] != VOLTS.get(other)


def _without_grouping(
    document: Document, origin: str, series: Sequence[NamedSeries], names: Sequence[str]
) -> list[NamedSeries]:
    """Return the series with the thousands separators removed from numbers that are stored as text."""
    texts = {
        at: [as_text(value) for value in series[at].values.tolist()]
        for at in document.expected_columns(names)
        if series[at].values.dtype.kind in "USO" and column_key(names[at]) not in LABEL_KEYS
    }
    plain = DigitGrouping(document, origin).without_separators(texts)
    return [
        replace(each, values=np.array(plain[at], dtype=object)) if at in plain else each
        for at, each in enumerate(series)
    ]


def _refuse_different_rates(origin: str, series: Sequence[NamedSeries]) -> None:
    steps = [each.step for each in series if each.step]
    if steps and not np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        raise InputError(
            f"{origin}: the channels were sampled every {min(steps):g} to {max(steps):g} s, so they cannot "
            "be matched in time. Log them in one task."
        )


def _aligned(
    document: Document, origin: str, series: Sequence[NamedSeries], wanted: list[int]
) -> Sequence[NamedSeries]:
    """Return the series, with those at the indices `wanted` cut to the time span that they all cover."""
    starts = {at: start for at in wanted if (start := series[at].start) is not None}
    if len(set(starts.values())) < 2:
        return series
    early, late = min(starts, key=starts.__getitem__), max(starts, key=starts.__getitem__)
    finding = (
        f"{origin}: {series[late].name} starts {starts[late] - starts[early]:g} s after {series[early].name}"
    )
    if not (step := next((series[at].step for at in starts if series[at].step), None)):
        document.notes.append(f"{finding}, {MATCHED_BY_ROW}")
        return series
    skipped = {at: round((starts[late] - start) / step) for at, start in starts.items()}
    if not any(skipped.values()):
        return series
    shared = min(len(series[at].values) - count for at, count in skipped.items())
    # A calibration's rows may belong together whatever their time stamps say, so they are never shifted.
    if shared <= 0 or len(starts) < len(wanted) or not document.holds_samples:
        raise InputError(f"{finding}, so the channels cannot be matched in time. Log them in one task.")
    document.notes.append(
        f"{finding}. The channels are aligned, and the {shared} samples that they share are used."
    )
    return [
        replace(each, values=each.values[skipped[at] :][:shared]) if at in skipped else each
        for at, each in enumerate(series)
    ]


def _common_length(document: Document, origin: str, series: Sequence[NamedSeries], logged: bool) -> int:
    shortest, longest = min(series, key=lambda s: len(s.values)), max(series, key=lambda s: len(s.values))
    least, most = len(shortest.values), len(longest.values)
    steps = [each.step for each in series if each.step]
    if least < most:
        # A logger that is stopped between two channels leaves some a block short.
        if not (
            logged and (document.cut_short or len(steps) == len(series) or least > _MIN_LENGTH_RATIO * most)
        ):
            raise InputError(
                f"{origin}: the channels have {least} to {most} samples ({shortest.name} and "
                f"{longest.name}), so they cannot be matched in time. Log them in one task."
            )
        document.notes.append(
            f"{origin}: {shortest.name} ends after {least} samples, so the last {most - least} of "
            f"{longest.name} are left out."
        )
    return least


def _column(origin: str, series: NamedSeries, length: int, wanted: bool) -> Column:
    values = series.values[:length]
    if values.dtype.kind == "c" and wanted:
        raise InputError(f"{origin}: {series.name} is complex. Give powers, not amplitudes.")
    if len(values) < length or values.dtype.kind not in "biufUSO":
        return Column.unread(length)
    if values.dtype.kind in "USO":
        return Column.of_text([as_text(value) for value in values.tolist()])
    return Column(np.ascontiguousarray(values, dtype=float), holds_integers=values.dtype.kind != "f")


def as_text(value: object) -> str:
    """Return a value as text without surrounding spaces. Bytes are decoded as UTF-8."""
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()
