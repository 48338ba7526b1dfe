"""Turns lines of text, as people and instruments save them, into tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import is_unit, is_word, parse_number, split_cell
from spadelab.tables.digit_grouping import DigitGrouping
from spadelab.tables.document import Document
from spadelab.tables.hints import NO_HINTS
from spadelab.tables.missing_values import marks_no_value
from spadelab.tables.phrases import listing, numbered, origin_of
from spadelab.tables.table import Table as Table
from spadelab.tables.text.captions import captioned_rows
from spadelab.tables.text.layout import (
    Layout,
    find_layout,
    find_numbers,
    header_readings,
    is_comment,
    numbered_rows,
    split_line,
    trimmed,
)
from spadelab.tables.text.preamble import read_preamble, units_stated
from spadelab.tables.text.sections import NumberedRows, Section, join_sections
from spadelab.tables.text.transposed import add_transposed, transposed_separator
from spadelab.textfiles import text_pieces

# A chosen limit that bounds the memory which a text file can take.
LARGEST_TABLE_BYTES = 200_000_000

_DECIMAL = re.compile(r"\d[.,]\d+")
# The number of characters that are collected before the header is looked for.
_FIRST_PIECE = 500_000
# Lines that the fast parser rejects are tried again in blocks of this size.
_BLOCK_LINES = 200
_MARKUP = {
    "HTML or XML": re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE),
    "JSON": re.compile(r'\s*(\[\s*)?(\{\s*("|$)|\[$)'),
}


class NoHeader(InputError):
    """The text holds no table with the expected columns."""


def read_table(path: str | Path, expected: Sequence[str]) -> Table:
    """Read a text file that holds one table. Its header must have at least one of the `expected` names."""
    document = Document(Path(path), expected, NO_HINTS)
    add_text(document, text_pieces(path, LARGEST_TABLE_BYTES))
    table, *others = document.tables
    if others:
        raise others[0].header_error("the columns or their units change here. Split the file.")
    return replace(table, rows=list(table.rows), lines=list(map(int, table.lines)))


def add_text(document: Document, pieces: Iterable[str], part: tuple[str, str] | None = None) -> None:
    """Add the tables in a text to `document`.

    `pieces` are consecutive parts of the text that end at line ends. `part` is their sheet, if any.
    """
    reader: _Reader | None = None
    first, batches = 1, _batches(pieces)
    for text, is_last in batches:
        lines = text.split("\n")
        open_ended = lines[-1] != ""
        if not open_ended:
            lines.pop()
        if reader is None:
            if separator := transposed_separator(document, lines):
                add_transposed(document, text + "".join(rest for rest, _ in batches), separator, part)
                return
            reader = _Reader(document, part, lines)
            top = reader.layout.header_line
            reader.add(lines[top:], top + 1, open_ended)
        elif is_last:
            reader.add(lines, first, open_ended)
        else:
            reader.add_quickly(lines, first)
        first += len(lines)
    assert reader is not None
    reader.finish()


def _batches(pieces: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Yield the text in batches, each with whether it is the last.

    The first is long enough to hold the header. A batch that would end inside quotation marks is extended by
    one piece.
    """
    held, started, waited = "", False, False
    for piece in pieces:
        if not held or not piece.endswith("\n") or (not started and len(held) < _FIRST_PIECE):
            held += piece
        elif not waited and held.count('"') % 2:
            held, waited = held + piece, True
        else:
            yield held, False
            held, started, waited = piece, True, False
    yield held, True


class _Reader:
    """Sorts the lines below a header into data, further headers, rows of units, and text."""

    def __init__(self, document: Document, part: tuple[str, str] | None, lines: list[str]) -> None:
        self.document, self.part = document, part
        self.origin, self.word = origin_of(document.path, part), "line" if part is None else "row"
        self.layout = self._find_header(lines)
        self.grouping = DigitGrouping(document, self.origin, self.layout.separator)
        self.sections = [Section(document, part, self.layout, self.grouping)]
        self.text_lines: list[int] = []
        self.repeats: list[int] = []
        self.other_names: list[str] = []
        """The header of the current rows, if it names other channels than the table's."""
        self.other_rows: list[int] = []
        self._title: list[str] = []
        self.stated_units = read_preamble(document, self.sections[0], lines[: self.layout.header_line])

    def _find_header(self, lines: list[str]) -> Layout:
        document = self.document
        filled = next(((number, line) for number, line in enumerate(lines, 1) if line.strip()), None)
        if filled is None:
            raise NoHeader(f"{self.origin} is empty. Export the table again.")
        names = document.hints.in_order
        layout = find_layout(
            lines,
            [
                *document.expected,
                *document.also_expected,
                *document.hints.renames,
                *["X_Value"] * bool(names),
            ],
        )
        if names and (layout is None or len(layout.header) < len(names)):
            layout = find_numbers(lines, len(names))
        if layout is None:
            raise NoHeader(self._why_no_header(lines, *filled))
        return layout

    def _why_no_header(self, lines: list[str], number: int, line: str) -> str:
        if markup := next((kind for kind, start in _MARKUP.items() if start.match(line)), None):
            return f"{self.origin} is {markup}, not a table. Save it as CSV."
        option, names = self.document.naming_example().split(" ", 1)
        layout = find_numbers(lines, 0)
        if layout is not None and any(layout.header):
            return (
                f"{self.origin}, {self.word} {layout.header_line}: no line names any of the columns {names} "
                f"(found: {listing(trimmed(layout.header))[:300]}). Rename them, there or with {option} "
                "OLD=NEW,OLD=NEW."
            )
        return (
            f"{self.origin}, {self.word} {number}: the file begins with {line[:80]!r}, and no line names any "
            "of the columns. Put a header of column names above the numbers, or name them in their order, "
            f"as in {option} {names}."
        )

    def add_quickly(self, lines: list[str], first: int) -> None:
        """Add `lines` with the fast parser, and pass only the blocks with an irregular row to `add`."""
        if not (self.other_names or self._title) and self.sections[-1].add_uniform(lines, first):
            return
        if len(lines) <= _BLOCK_LINES or any(line.count('"') % 2 for line in lines):
            self.add(lines, first, open_ended=False)
            return
        for start in range(0, len(lines), _BLOCK_LINES):
            self.add_quickly(lines[start : start + _BLOCK_LINES], first + start)

    def add(self, lines: list[str], first: int, open_ended: bool) -> None:
        """Classify and add `lines`, numbered from `first`.

        `open_ended` says that the last one has no line ending.
        """
        rows: NumberedRows = []
        body = (self._uncommented(line) if is_comment(line) else line for line in lines)
        for number, cells in numbered_rows(body, first, self.layout.separator, self.origin):
            section = self.sections[-1]
            if self._title:
                self._look_under_title(cells)
            if any(
                parse_number(split_cell(cells[at])[0]) is not None
                for at in section.numeric
                if at < len(cells)
            ) or self._has_only_marks(cells, on_top=not (rows or section.length)):
                self._take(rows, number, cells)
            elif header := self._as_header(cells):
                self._flush(rows, open_ended=False)
                self._start_section(header, number)
            elif not self.other_names and section.is_row_of_units(cells, not (rows or section.length)):
                self._take_units(rows, number, cells)
            elif self._is_gap(cells):
                self._take(rows, number, cells)
            else:
                self._leave_out(number, cells)
                self._title = trimmed(cells) if rows or section.length else []
        self._flush(rows, open_ended and bool(rows) and rows[-1][0] == first + len(lines) - 1)

    def _take(self, rows: NumberedRows, number: int, cells: list[str]) -> None:
        if self.other_names:
            self.other_rows.append(number)
        else:
            rows.append((number, cells))

    def _start_section(self, header: list[str], number: int) -> None:
        self.other_names = []
        self.repeats.append(number)
        self.sections.append(
            Section(self.document, self.part, Layout(self.layout.separator, header, number), self.grouping)
        )

    def _take_units(self, rows: NumberedRows, number: int, cells: list[str]) -> None:
        section = self.sections[-1]
        if not section.length and section.label != 0 and all(is_word(each[0]) for _, each in rows):
            # The rows so far were an instrument's settings, and this row of units is one of them.
            self.text_lines += [line for line, _ in rows]
            rows.clear()
        self._flush(rows, open_ended=False)
        if section.length:
            self._start_section(section.header, number)
        self.sections[-1].take_units(cells)

    def _look_under_title(self, cells: list[str]) -> None:
        """Take the preceding text as the header of other channels if `cells` are numbers that fit it."""
        title, self._title = [name for name in self._title if name != "Comment"], []
        names = [name for name in title if name != "X_Value"]
        fits = len(title) == len(trimmed(cells)) and all(
            parse_number(each) is not None for each in cells[1:2]
        )
        are_names = len(set(names)) == len(names) > 1 and all(map(is_word, names))
        if title[:1] == ["X_Value"] or (fits and are_names and self.layout.separator != " "):
            self.other_names = title

    def _as_header(self, cells: list[str]) -> list[str] | None:
        section = self.sections[-1]
        if section.is_header(cells):
            return cells
        return self._header_in(self.layout.separator.join(cells))

    def _header_in(self, line: str) -> list[str] | None:
        """Return the names in `line` if it repeats the header, with any comment mark or separator."""
        section = self.sections[-1]
        readings = (cells for _, cells in header_readings(line) if len(cells) == len(section.header))
        return next(filter(section.is_header, readings), None)

    def _uncommented(self, line: str) -> str:
        """Return the header, units or data in a line that starts with #, or "" if it is only a comment."""
        section, separator = self.sections[-1], self.layout.separator
        if header := self._header_in(line):
            return separator.join(f'"{cell}"' for cell in header)
        bare = line[:20_000].lstrip("# ")
        units = split_line(bare, separator)
        if len(units) == len(section.header) and any(units) and all(map(is_unit, units)):
            return bare
        cells = split_line(line[:20_000], separator)
        fits = max(section.numeric, default=len(cells)) < len(cells) <= len(section.header) + 1
        if fits and line.count('"') % 2 == 0 and (separator != " " or cells[0] != "#"):
            numbers = sum(parse_number(cells[at]) is not None for at in section.numeric)
            if numbers > len(section.numeric) / 2:
                return line
        self._note_units(line)
        return ""

    def _note_units(self, line: str) -> None:
        self.stated_units = units_stated(line) | self.stated_units
        self.document.note_length_unit("a line below the header", line)

    def _has_only_marks(self, cells: list[str], on_top: bool) -> bool:
        """Return whether every value is marked as missing.

        Dashes that form a horizontal rule, or a row of empty units above the data, do not count.
        """
        numeric = self.sections[-1].numeric
        if len(cells) <= max(numeric) or (on_top and parse_number(cells[0]) is None):
            return False
        return all(cells[at] and "---" not in cells[at] and marks_no_value(cells[at]) for at in numeric)

    def _is_gap(self, cells: list[str]) -> bool:
        """Return whether a row without values starts with a number, and so is a bin that was lost."""
        return parse_number(cells[0]) is not None and len(cells) > max(self.sections[-1].numeric, default=0)

    def _leave_out(self, number: int, cells: list[str]) -> None:
        text = " ".join(cells)
        if len(_DECIMAL.findall(text)) >= max(3, len(self.sections[-1].numeric)) and not is_word(cells[0]):
            raise InputError(
                f"{self.origin}, {self.word} {number}: {text[:60]!r} holds numbers that do not fall under "
                "the column names. Use one separator throughout."
            )
        self.text_lines.append(number)
        self._note_units(text)

    def _flush(self, rows: NumberedRows, open_ended: bool) -> None:
        section = self.sections[-1]
        if open_ended and section.ends_cut_short(rows):
            self.document.cut_short = True
            self.document.notes.append(
                f"{self.origin} was cut short in {self.word} {rows.pop()[0]}, which is left out."
            )
        named = captioned_rows(section, rows)
        self.text_lines += named
        section.add([row for row in rows if row[0] not in named])
        rows.clear()

    def finish(self) -> None:
        """Add the finished tables to the document, and name the lines that were left out."""
        document = self.document
        tables = [section.table(self.stated_units) for section in join_sections(self.sections)]
        if not tables:
            raise NoHeader(
                f"{self.origin}, {self.word} {self.layout.header_line}: no rows follow the header. "
                "Export it again."
            )
        document.tables += tables
        if self.repeats:
            document.skipped.append(f"a repeated header ({numbered(self.word, self.repeats)})")
        if self.text_lines:
            where = numbered(self.word, sorted(self.text_lines))
            document.notes.append(f"{self.origin}, {where}: left out, as text rather than data.")
        if self.other_rows:
            where = numbered(self.word, self.other_rows)
            document.notes.append(f"{self.origin}, {where}: left out, as they are under other column names.")
