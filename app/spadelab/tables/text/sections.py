"""Collects the rows under one header of a text file into columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spadelab.arrays import runs_of
from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, is_unit, parse_number, split_cell, split_unit
from spadelab.tables.digit_grouping import DigitGrouping
from spadelab.tables.document import Document
from spadelab.tables.missing_values import OVER_RANGE
from spadelab.tables.phrases import numbered, origin_of
from spadelab.tables.table import LABEL_KEYS, Column, Mask, Rows, Table
from spadelab.tables.text.growing_columns import GrowingColumns
from spadelab.tables.text.layout import Layout, trimmed
from spadelab.tables.units import conversion_factor, is_physical, normalised_text

NumberedRows = list[tuple[int, list[str]]]
"""The line number and the cells of each row."""

# A chosen value. Beyond this many rows of samples, numbers are no longer kept as text too, to save memory.
_MAX_ROWS_KEPT_AS_TEXT = 10_000
# A chosen value. Fewer rows labelled "#1", beside a scene "1", are commented out rather than a scene.
_MIN_ROWS_OF_A_SCENE = 10
_NOTES = re.compile("note|comment|remark|flag")


class Section:
    """The rows under one header, with the names and units of their columns.

    `wanted` holds the indices of the expected columns, `label` that of the scene or source column, and
    `numeric` those of the columns that should hold numbers.
    """

    def __init__(
        self, document: Document, part: tuple[str, str] | None, layout: Layout, grouping: DigitGrouping
    ) -> None:
        self.document, self.part, self.layout, self.grouping = document, part, layout, grouping
        self.origin, self.word = origin_of(document.path, part), "line" if part is None else "row"
        self.header = layout.header
        self.names, self.units = self._named()
        wanted = document.expected_columns(self.names)
        self.label = next((at for at in wanted if column_key(self.names[at]) in LABEL_KEYS), None)
        self.wanted = wanted
        self.numeric = [at for at in wanted if at != self.label] or list(range(len(self.names)))
        self.columns = GrowingColumns()
        self._suffixes: dict[int, set[str]] = {}
        """For each column, the units that were written after its numbers."""
        self._bare: set[int] = set()
        """The columns with such units that also have numbers without one."""
        self._last_numeric = 0
        self._starts_with_number = False

    @property
    def length(self) -> int:
        """The number of rows collected so far."""
        return len(self.columns)

    def _named(self) -> tuple[list[str], list[str]]:
        own, given = trimmed(self.header) or self.header, self.document.hints.in_order
        if given and own[0] == "X_Value":
            # LabVIEW adds a time and a comment column, which users do not count when they name the columns.
            inner = [at for at, name in enumerate(own) if name not in ("X_Value", "Comment")]
            if len(given) == len(inner):
                names, units = list(own), [""] * len(own)
                named = self.document.names_and_units([own[at] for at in inner], self.origin)
                for at, name, unit in zip(inner, *named, strict=True):
                    names[at], units[at] = name, unit
                return names, units
        if given:
            own = [name for name in own if name not in ("Comment", "Start", "Increment")]
        return self.document.names_and_units(own, self.origin)

    def is_header(self, cells: list[str]) -> bool:
        """Return whether `cells` repeat this section's header, possibly in another order."""
        own = {column_key(self.header[at]) for at in self.wanted} - {""}
        keys = {column_key(cell) for cell in cells}
        if self.document.hints.in_order:
            same = list(map(column_key, trimmed(cells))) == list(map(column_key, trimmed(self.header)))
            if own and own <= keys and not same:
                raise InputError(f"{self.origin}: the columns change order, so name them as OLD=NEW.")
            return same
        return len(own & keys) >= min(2, len(own)) > 0

    def is_row_of_units(self, cells: list[str], on_top: bool) -> bool:
        """Return whether `cells` are units. `on_top` says that no data row precedes them."""
        units = [cells[at] for at in self.numeric if at < len(cells) and cells[at]]
        if not units or (len(cells) <= max(self.numeric) and not all(map(is_unit, units))):
            return False
        if all(is_unit(unit) or unit[0] in "([" for unit in units):
            return True
        # Directly under the header, one known unit is enough, so that an unknown one is refused by name.
        known = any(is_physical(normalised_text(unit)) for unit in units) or normalised_text(cells[0]) in (
            "unit",
            "units",
        )
        return on_top and known

    def take_units(self, cells: list[str]) -> None:
        """Take the unit of each column that has none yet from a row of units."""
        for column, cell in enumerate(cells[: len(self.names)]):
            if normalised_text(cell) not in ("unit", "units"):
                self.units[column] = self.units[column] or split_unit(f"({cell.strip('()[]')})")[1]

    def ends_cut_short(self, rows: NumberedRows) -> bool:
        """Return whether the last of `rows`, which has no line ending, lacks cells or digits."""
        *earlier, last = (cells for _, cells in rows[-21:])
        if len(last) <= max(self.numeric) or not last[max(self.numeric)]:
            return self.document.holds_samples
        if len(last) - 1 not in self.numeric and self.document.holds_samples:
            return False
        lengths = [len(cells[len(last) - 1].lstrip("-")) for cells in earlier if len(cells) >= len(last)]
        if len(lengths) < 5 or parse_number(earlier[-1][-1]) is None or earlier[-1][-1].isdigit():
            return False
        # A format that drops final zeros may shorten a number by a digit or two.
        return len(last[-1].lstrip("-")) < min(lengths) - (2 if len(set(lengths)) > 1 else 1)

    def add(self, rows: NumberedRows) -> None:
        """Parse `rows` cell by cell, and append them."""
        if not rows:
            return
        self._strip_units(rows)
        self._pad_rows(rows)
        self._starts_with_number = parse_number(rows[-1][1][0]) is not None
        cells: dict[int, Sequence[str]] = dict(enumerate(zip(*(cells for _, cells in rows), strict=True)))
        cells |= self.grouping.without_separators(
            {at: cells[at] for at in {*self.numeric, *self.wanted}}, self.label
        )
        long = self.document.holds_samples and self.length + len(rows) > _MAX_ROWS_KEPT_AS_TEXT
        columns = {
            at: Column.of_text(cells[at], keep_all=at == self.label or not long)
            for at in (self.wanted if long else range(len(self.names)))
        }
        has_hash = np.array([cell.startswith("#") and not _is_spreadsheet_error(cell) for cell in cells[0]])
        self.columns.add(np.array([line for line, _ in rows]), has_hash, columns)

    def add_uniform(self, lines: list[str], first: int) -> bool:
        """Append `lines`, numbered from `first`, with NumPy's fast parser, and return True.

        If any line is not an ordinary row of data, nothing is appended and the result is False.
        """
        separator = self.layout.separator
        numbers = np.arange(first, first + len(lines))
        if "" in lines:
            numbers, lines = numbers[[bool(line) for line in lines]], list(filter(None, lines))
        if (
            not (self.document.holds_samples and self.length and lines)
            or self._suffixes
            or any(self.grouping.groups.values())
        ):
            return False
        width = len(lines[0].split(None if separator == " " else separator))
        if (
            not max(self._last_numeric, *self.wanted)
            < width
            <= len(self.header) + lines[0].endswith(separator)
        ):
            return False
        kinds = ["f8" if at in self.numeric else "O" if at == self.label else "U1" for at in range(width)]
        if kinds[0] == "U1" and self._starts_with_number:
            kinds[0] = "f8"
        commas = separator != "," and "," in lines[0]
        try:
            pointed = [line.replace(",", ".") for line in lines] if commas else lines
            fields = _parsed(pointed, separator, [(str(at), kind) for at, kind in enumerate(kinds)])
        except ValueError:
            return False
        if len(fields) != len(lines):
            return False
        columns = {at: Column(fields[str(at)]) for at in self.numeric}
        # The first numbers with a point or comma must go through `add`, which decides what the mark means.
        if not self.grouping.groups and any((each.numbers % 1 > 0).any() for each in columns.values()):
            return False
        if self.label is not None:
            labels = _parsed(lines, separator, object, self.label) if commas else fields[str(self.label)]
            columns[self.label] = Column.of_labels(labels)
        has_hash = np.zeros(len(lines), dtype=bool)
        if kinds[0] != "f8":
            starts, sizes = runs_of(fields["0"])
            has_hash = (fields["0"][starts].astype("U1") == "#").repeat(sizes)
        self.columns.add(numbers, has_hash, columns)
        return True

    def table(self, stated_units: Mapping[str, str]) -> Table:
        """Return the finished table. `stated_units`, from `units_stated`, apply to columns without a unit."""
        lines, has_hash, kept = self.columns.collected()
        columns = [kept.get(at) or Column.unread(len(lines)) for at in range(len(self.names))]
        units = [
            unit or stated_units.get("x" if column_key(name) == "x" else "signals", "")
            for name, unit in zip(self.names, self.units, strict=True)
        ]
        table = Table(self.document.path, self.layout.header_line, self.names, units, Rows(columns), lines)
        table = replace(table, part=self.part, row_word=self.word)
        comments = self._commented_out(table, has_hash)
        if comments.any():
            self.document.skipped.append(f"rows marked with # ({numbered(self.word, lines[comments])})")
        return table.without(comments)

    def _commented_out(self, table: Table, has_hash: Mask) -> Mask:
        """Return a mask of the rows whose leading # is a comment mark, not part of a label such as "#1"."""
        if has_hash.all() or not has_hash.any():
            return np.zeros(len(has_hash), dtype=bool)
        if self.label != 0 or not self.document.holds_samples:
            return has_hash
        starts, labels = table.label_runs(0)
        sizes = np.diff(np.r_[starts, len(has_hash)])
        rows: Counter[str] = Counter()
        for label, size in zip(labels, sizes.tolist(), strict=True):
            rows[label] += size
        few = {label for label in rows if rows[label] < _MIN_ROWS_OF_A_SCENE and label.lstrip("# ") in rows}
        return np.asarray(has_hash & np.repeat([label in few for label in labels], sizes))

    def _strip_units(self, rows: NumberedRows) -> None:
        """Move units from the cells to their column, converting where a meter changed its range and unit."""
        for at in self.numeric if self.length else set(range(len(self.names))) - {self.label}:
            if at in self._suffixes or any(
                split_cell(cells[at])[1]
                for _, cells in (rows if at in self.numeric else rows[:1])
                if at < len(cells) and not cells[at][-1:].isdigit()
            ):
                self._strip_column(at, [row for row in rows if at < len(row[1])])

    def _strip_column(self, at: int, rows: NumberedRows) -> None:
        written = self._suffixes.setdefault(at, set())
        for line, cells in rows:
            number, suffix = split_cell(cells[at])
            if not (value := parse_number(number)) or not abs(value) < OVER_RANGE:
                cells[at] = number
                continue
            if not suffix:
                self._bare.add(at)
            elif not (written or self.length or at in self._bare) and not self._has_unit(at, suffix):
                self.units[at] = normalised_text(suffix)
            factor = conversion_factor(normalised_text(suffix), self.units[at]) if suffix else 1.0
            if suffix:
                written.add(normalised_text(suffix))
            is_open = at in self._bare and len(written) > 1 and not split_unit(self.header[at])[1]
            if factor is not None and not is_open:
                cells[at] = number if factor == 1 else f"{value * factor:.15e}"
            elif at in self.numeric:
                raise InputError(
                    f"{self.origin}, {self.word} {line}: {self.names[at]} is {cells[at]!r}, but other "
                    "rows have another kind of unit, or none. Write a unit after every number, or only in "
                    "the header."
                )

    def _has_unit(self, at: int, suffix: str) -> bool:
        return conversion_factor(normalised_text(suffix), self.units[at]) is not None

    def _pad_rows(self, rows: NumberedRows) -> None:
        """Give every row the header's width. Only notes may be absent or surplus, or numbers could shift."""
        width = len(self.header)
        uneven = [(line, cells) for line, cells in rows if len(cells) != width]
        for at in range(width - 1, self._last_numeric, -1):
            # LabVIEW's comment may well be a number.
            is_note = (self.header[0], self.header[at]) == ("X_Value", "Comment")
            if not is_note and any(
                len(cells) > at and parse_number(cells[at]) is not None for _, cells in rows
            ):
                self._last_numeric = at
                break
        if self.layout.separator == " " and not self.length:
            self._refuse_spare_names(rows)
        for line, cells in uneven:
            where, surplus = f"{self.origin}, {self.word} {line}", trimmed(cells[width:])
            if surplus and self._last_numeric == width - 1 and not surplus[0].startswith("#"):
                remedy = (
                    "If the numbers have decimal commas or thousands separators, separate the columns with "
                    "semicolons."
                    if self.layout.separator == ","
                    else "Name every column, and put text or numbers with spaces in quotes."
                )
                raise InputError(f"{where}: {len(cells)} cells under {width} column names. {remedy}")
            if len(cells) <= self._last_numeric:
                raise InputError(
                    f"{where}: only {len(cells)} of {width} cells, so one is empty or the row is cut short. "
                    "Complete the row or delete it."
                )
            cells[:] = [*cells, *[""] * width][:width]

    def _refuse_spare_names(self, rows: NumberedRows) -> None:
        """Refuse more names than columns: a name with a space would shift every later name by one column."""
        widest = max(len(cells) for _, cells in rows)
        if not all(_NOTES.match(column_key(name)) for name in self.header[widest:]):
            raise InputError(
                f"{self.origin}, {self.word} {self.layout.header_line}: {len(self.header)} names are above "
                f"{widest} columns. Put a name with spaces in quotes."
            )


def join_sections(sections: Sequence[Section]) -> list[Section]:
    """Return the sections that hold rows, with neighbours joined if their names and units are the same."""
    whole: list[Section] = []
    for before, section in zip([None, *sections], sections, strict=False):
        if before is not None and section.names == before.names and not any(section.units):
            section.units = before.units
        if whole and (section.names, section.units) == (whole[-1].names, whole[-1].units):
            whole[-1].columns.add(*section.columns.collected())
        elif section.length:
            whole.append(section)
    return whole


def _is_spreadsheet_error(cell: str) -> bool:
    return cell in ("#N/A", "#NV") or cell.endswith(("!", "?"))


def _parsed(
    lines: list[str], separator: str, kind: list[tuple[str, str]] | type, column: int | None = None
) -> np.ndarray:
    delimiter = None if separator == " " else separator
    return np.loadtxt(lines, kind, comments=None, delimiter=delimiter, quotechar='"', usecols=column, ndmin=1)
