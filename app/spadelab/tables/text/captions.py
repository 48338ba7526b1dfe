"""Finds rows of numbers that are not data, by a caption such as "Mean", "Gain" or "Rate" in the row."""

import numpy as np

from spadelab.arrays import Floats
from spadelab.tables.cell_parsing import is_word, parse_number
from spadelab.tables.summary_rows import is_statistic, is_summary_word
from spadelab.tables.text.layout import trimmed
from spadelab.tables.text.sections import NumberedRows, Section

# A chosen value. If more rows than this start with a word, they are taken as data.
_MAX_SETTINGS = 12


def captioned_rows(section: Section, rows: NumberedRows) -> set[int]:
    """Return the line numbers of the captioned `rows`. A scene's label or a note on a row is no caption."""
    width = len(section.header)
    # The caption has a cell of its own, before or after the others.
    found = {
        number
        for number, cells in rows
        if len(cells) > width and (is_statistic(cells[0]) or is_statistic(trimmed(cells)[-1]))
    }
    rows = [row for row in rows if row[0] not in found]
    worded = {number: cells for number, cells in rows if is_word(cells[0]) or cells[0].endswith("%")}
    short = {
        number for number, cells in worded.items() if len(trimmed(cells)) <= min(3, len(section.numeric))
    }
    if section.label == 0:
        labels = {cells[0] for number, cells in worded.items() if number not in short}
        return found | {number for number in short if worded[number][0] not in labels}
    summaries = {number: cells[0] for number, cells in worded.items() if is_statistic(cells[0])}
    # A column may say "average" of every row.
    if len(summaries) <= len(rows) / 3 or len(set(summaries.values())) == len(summaries):
        found |= summaries.keys()
    others = {number: cells for number, cells in worded.items() if number not in found}
    plain = [cells for number, cells in rows if number not in worded]
    if not others or len(others) > min(_MAX_SETTINGS, len(plain) / 2):
        return found
    if 0 in section.numeric:
        return found | {n for n, cells in others.items() if n in short or is_summary_word(cells[0])}
    measured = _values(section, plain)
    low, high = np.fmin.reduce(measured), np.fmax.reduce(measured)
    values = _values(section, list(others.values()))
    alike = (np.abs(values - (low + high) / 2) <= 2 * (high - low)).mean(axis=1) > 0.5
    alike &= np.ptp(values, axis=1) != 0
    return found | {number for number, is_data in zip(others, alike, strict=True) if not is_data}


def _values(section: Section, rows: list[list[str]]) -> Floats:
    numbers = [[parse_number(row[at]) if at < len(row) else None for at in section.numeric] for row in rows]
    return np.array(numbers, dtype=float)
