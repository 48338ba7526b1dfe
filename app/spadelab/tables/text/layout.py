"""Finds the header and the separator of a text table, and splits its lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import (
    column_key,
    is_word,
    parse_number,
    split_cell,
)

SEPARATORS = ("\t", ";", ",", "|", " ")
# Chosen limits that bound the search for the header: the lines above it, the rows of an instrument's settings
# below it, and the characters of a line.
_LONGEST_PREAMBLE = 1000
_LONGEST_SETTINGS = 40
_LONGEST_HEADER = 20_000
# Spreadsheet errors begin with # too, and must be reported rather than skipped.
_COMMENT = re.compile(r"""\s*(```|"?#(?!N/A|NV\b|[A-Z/0]+[!?]|#{2,}\s*[,;\t]\s*[-\d]))""")
_HEADER_MARK = re.compile(r"^\s*(#+|%|//)\s*((columns?|fields|header|format)\s*[:=]\s*)?", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^\s()\[\]]*[)\]])?)')
_LETTER = re.compile(r"[^\W\deE]")


@dataclass(frozen=True)
class Layout:
    """The column separator of a text table, and its header. The separator " " means any white space."""

    separator: str
    header: list[str]
    header_line: int
    """The line number of the header, counted from 1."""


def find_layout(lines: Sequence[str], expected: Collection[str]) -> Layout | None:
    """Return the layout of the most likely header, or None if no line names an `expected` column.

    Candidates are ranked by whether numbers follow them, whether their width fits those numbers, and how many
    expected columns they name.
    """
    keys = {column_key(name) for name in expected}
    best: tuple[tuple[bool, bool, int], Layout] | None = None
    first_data = end = _LONGEST_PREAMBLE
    for index, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        if index >= end:
            break
        for own_separator, header in header_readings(line):
            named = [at for at, name in enumerate(header) if column_key(name) in keys]
            if not named or (own_separator == " " and _has_other_separator(lines, index)):
                continue
            separator, data_index, cells = _rows_below(lines, index, own_separator, header, named)
            fits = len(cells) == len(header) or len(trimmed(cells)) == len(trimmed(header))
            rank = (bool(cells), fits or len(named) > 2, len({column_key(header[at]) for at in named}))
            if best is not None:
                # Below the first numbers, a header that names no more is a repeat.
                rival = rank[2] > best[0][2] + 1 and rank[0] if index > first_data else rank > best[0]
                if not (rival or (rank == best[0] and best[1].header_line <= index < first_data)):
                    continue
            best = rank, Layout(separator, header, index + 1)
            if cells:
                settings = 0 if 0 in named else _rows_of_settings(lines, data_index, separator)
                first_data = data_index + settings
                end = first_data + _LONGEST_SETTINGS if len(named) > 2 else _LONGEST_PREAMBLE
    return None if best is None else _with_row_numbers(best[1], lines, keys)


def _has_other_separator(lines: Sequence[str], index: int) -> bool:
    """Return whether a tab, semicolon or comma splits this line and the next two into equally many cells."""
    texts = [line[:_LONGEST_HEADER] for line in lines[index : index + 3]]
    widths = ({text.count(separator) for text in texts} for separator in "\t;,")
    return any(len(each) == 1 and min(each) > 1 for each in widths)


def _rows_below(
    lines: Sequence[str], index: int, separator: str, header: list[str], named: list[int]
) -> tuple[str, int, list[str]]:
    """Return the separator of the rows below a header, and the index and cells of the first one.

    The separator may differ from the header's: numpy.savetxt uses spaces, whatever header it is given.
    """
    own = separator, *_first_numbers(lines, index + 1, separator, named)
    if own[2] or len(named) < 3:
        return own
    others = ((each, *_first_numbers(lines, index + 1, each, named)) for each in SEPARATORS)
    return next((each for each in others if len(each[2]) == len(header)), own)


def _with_row_numbers(layout: Layout, lines: Sequence[str], keys: set[str]) -> Layout:
    """Add an unnamed first column if the rows are numbered, as R and pandas print them."""
    below = lines[layout.header_line : layout.header_line + 10]
    rows = [split_line(line[:_LONGEST_HEADER], layout.separator) for line in below]
    is_counted = len(rows) > 2 and all(
        len(trimmed(row)) == len(layout.header) + 1 and row[0] == str(number)
        for number, row in enumerate(rows, start=int(rows[0][:1] == ["1"]))
    )
    if is_counted and layout.separator in " \t" and column_key(layout.header[0]) in keys:
        return replace(layout, header=["", *layout.header])
    return layout


def find_numbers(lines: Sequence[str], width: int) -> Layout | None:
    """Return a layout found from the rows of numbers alone, or None.

    It serves when the user names the columns. Rows of `width` cells are preferred. Without a header, the
    names are empty and `header_line` is the line before the first row.
    """
    found = []
    for separator in SEPARATORS:
        rows = [split_line(line[:_LONGEST_HEADER], separator) for line in lines[:_LONGEST_PREAMBLE]]
        counts = [sum(parse_number(cell) is not None for cell in cells) for cells in rows]
        usual = Counter(count for count in counts if count).most_common(1)
        if not usual:
            continue
        first = counts.index(usual[0][0])
        if is_word(rows[first][0]):
            first += _rows_of_settings(lines, first, separator)
        if first >= len(rows):
            continue
        size = len(trimmed(rows[first]))
        # Some scopes write their settings beside the first rows.
        while first and counts[first - 1] > usual[0][0] and len(trimmed(rows[first - 1])) == size:
            first -= 1
        top = first
        while top and first - top < 3 and len(rows[top - 1]) >= size > 1 and counts[top - 1] < usual[0][0]:
            top -= 1
        above = [at for at in range(top, first) if len(trimmed(rows[at])) >= size]
        header = rows[above[0]] if above else [""] * size
        layout = Layout(separator, header, above[0] + 1 if above else first)
        found.append(((size == width, usual[0][0] == size, usual[0][0]), layout))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def header_readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each separator, with the column names that it would split `line` into."""
    if _LETTER.search(line):
        # A leading # is either a comment mark or the name of a column of row numbers.
        for text in dict.fromkeys([_HEADER_MARK.sub("", line), line]):
            for separator in SEPARATORS:
                yield separator, split_line(text[:_LONGEST_HEADER], separator)


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without quotation marks and surrounding spaces."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Return `cells` without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def split_rows(lines: Sequence[str], layout: Layout, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row below the header, except comments and empty rows."""
    body = ("" if is_comment(line) else line for line in islice(lines, layout.header_line, None))
    return numbered_rows(body, layout.header_line + 1, layout.separator, origin)


def is_comment(line: str) -> bool:
    """Return whether a line starts with # or a Markdown fence, but not with an error such as #N/A."""
    return _COMMENT.match(line) is not None


def numbered_rows(
    lines: Iterable[str], first: int, separator: str, origin: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number, counted from `first`, and the cells of each row that is not empty.

    An unclosed quotation mark raises InputError, which names the table as `origin`.
    """
    if separator == " ":
        for number, line in enumerate(lines, first):
            if cells := split_line(line, " ") if '"' in line or "(" in line or "[" in line else line.split():
                yield number, cells
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for row in reader:
            following = first + reader.line_num
            # A note may span lines, but one that swallows whole rows is a stray quote.
            if following > number + 1 and _swallows_rows(row, separator):
                raise csv.Error
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
            number = following
    except csv.Error:
        raise InputError(
            f'{origin}, line {number}: a quotation mark (") is not closed on its row. Close or remove it.'
        ) from None


def _rows_of_settings(lines: Sequence[str], start: int, separator: str) -> int:
    """Return how many lines from the index `start` are an instrument's settings, such as Range or Offset."""
    seen: set[str] = set()
    for count, line in enumerate(lines[start : start + _LONGEST_SETTINGS]):
        cells = trimmed(split_line(line[:_LONGEST_HEADER], separator))
        if cells and not is_word(cells[0]):
            return count
        if cells and cells[0] in seen:
            break
        seen.update(cells[:1])
    return 0


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner_lines = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(sum(parse_number(cell) is not None for cell in cells) >= 2 for cells in inner_lines)


def _first_numbers(
    lines: Sequence[str], start: int, separator: str, named: list[int]
) -> tuple[int, list[str]]:
    """Return the index and cells of the first nearby row with a number in one of the columns `named`.

    A few other rows, such as one of units, may precede it. If there is none, the result is (start, []).
    """
    window = enumerate(lines[start : start + _LONGEST_PREAMBLE], start)
    tried = 0
    for index, line in window:
        if not line.strip(" \t,;"):
            continue
        cells = split_line(line[:_LONGEST_HEADER], separator)
        numbers = sum(parse_number(split_cell(cells[at])[0]) is not None for at in named if at < len(cells))
        # A label may start with #, as a comment does.
        if numbers >= (2 if is_comment(line) else 1):
            return index, cells
        if (tried := tried + (not is_comment(line))) == 4:
            break
    return start, []
