"""Reads transposed text, with a line for each channel, as LabVIEW and MATLAB often write arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import parse_number
from spadelab.tables.document import Document
from spadelab.tables.named_series import NamedSeries, add_series
from spadelab.tables.phrases import origin_of
from spadelab.tables.text.layout import SEPARATORS, is_comment, split_line, trimmed

# Chosen values: a transposed table has few lines, and each has many numbers.
_MAX_CHANNELS = 40
_MIN_BINS = 10


def transposed_separator(document: Document, lines: Sequence[str]) -> str | None:
    """Return the separator if the text that begins with `lines` is a transposed table, or else None."""
    if sum(map(bool, lines)) > _MAX_CHANNELS:
        return None
    given = document.hints.in_order
    for separator in SEPARATORS:
        rows = [trimmed(split_line(line[:2000], separator)) for line in _filled(lines)]
        long = [row for row in rows if sum(parse_number(cell) is not None for cell in row) >= _MIN_BINS]
        if not long or any(len(document.expected_columns(row)) > 1 for row in rows):
            continue
        if given and len(long) == len(given) < len(long[0]) - 1:
            return separator
        if not given and document.expected_columns(document.renamed([row[0] for row in long])):
            return separator
    return None


def add_transposed(document: Document, text: str, separator: str, part: tuple[str, str] | None) -> None:
    """Add the table in `text` to `document`. Each line is a column, and may start with its name."""
    rows = [trimmed(split_line(line, separator)) for line in _filled(text.split("\n"))]
    rows = [row for row in rows if len(row) >= _MIN_BINS]
    first = int(any(parse_number(row[0]) is None for row in rows))
    if len(lengths := sorted({len(row) for row in rows})) > 1:
        raise InputError(
            f"{origin_of(document.path, part)} has a line for each channel, but they hold {lengths[0]} to "
            f"{lengths[-1]} cells. Is it cut short? Export it again."
        )
    series = [NamedSeries(row[0] if first else "", np.array(row[first:], dtype=object)) for row in rows]
    add_series(document, part, series)
    columns = range(first + 1, lengths[0] + 1)
    document.tables[-1] = replace(document.tables[-1], lines=columns, row_word="column")


def _filled(lines: Sequence[str]) -> list[str]:
    return [line for line in lines if line.strip() and not is_comment(line)]
