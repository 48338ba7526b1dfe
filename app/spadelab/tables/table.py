"""A table read from any format: named columns of numbers, with each row's place in the file for messages."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats, runs_of
from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, parse_number
from spadelab.tables.missing_values import marks_no_value, without_codes
from spadelab.tables.phrases import numbered, origin_of
from spadelab.tables.units import is_physical, with_capitals

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# The accepted names of the column that says which scene a row belongs to.
SCENE_COLUMNS = ("scene", "scenes", "scene_id", "scene_index", "scene_number", "scene_no", "scene_name")
# The `column_key` of each column that holds labels rather than measurements.
LABEL_KEYS = frozenset(map(column_key, (*SCENE_COLUMNS, "source")))


@dataclass(frozen=True)
class Column:
    """The cells of one column, as numbers and, where they are kept, as text."""

    numbers: Floats
    """The value of each cell, (rows,). NaN where a cell holds no number."""
    texts: NDArray[np.object_] | None = None
    """The cells as written, (rows,), or None. In a long file, cells that are numbers have None here."""
    holds_integers: bool = False
    """Whether a binary format stored the values as integers, as it does for unscaled ADC codes."""

    @classmethod
    def of_text(cls, cells: Sequence[str], keep_all: bool = True) -> Self:
        """Parse `cells`. Unless `keep_all` is set, only the text of cells that are not numbers is kept."""
        parsed = {cell: parse_number(cell) for cell in set(cells)}
        numbers = np.array([parsed[cell] for cell in cells], dtype=float)
        # Equal cells share one string object, to save memory.
        kept = {cell: cell for cell, number in parsed.items() if keep_all or number is None}
        return cls(numbers, np.array(list(map(kept.get, cells)), dtype=object) if kept else None)

    @classmethod
    def of_labels(cls, cells: NDArray[np.object_]) -> Self:
        """Parse `cells` that come in long runs of equal text, once for each run."""
        starts, sizes = runs_of(cells)
        each = cls.of_text([cell.strip() for cell in cells[starts]])
        return cls(each.numbers.repeat(sizes), None if each.texts is None else each.texts.repeat(sizes))

    @classmethod
    def unread(cls, length: int) -> Self:
        """Return a placeholder of `length` NaNs for a column that was not read."""
        return cls(np.broadcast_to(np.nan, length))

    def cell(self, row: int) -> str:
        """Return a cell as it was written, or the `repr` of its number if the text was not kept."""
        text = None if self.texts is None else self.texts[row]
        return repr(float(self.numbers[row])) if text is None else str(text)

    def take(self, rows: Mask) -> Self:
        """Return the column with only the rows that the mask `rows` selects."""
        return replace(
            self, numbers=self.numbers[rows], texts=None if self.texts is None else self.texts[rows]
        )


@dataclass(frozen=True)
class Rows(Sequence[list[str]]):
    """A view of columns as a sequence of rows, each a list of text cells."""

    columns: list[Column]

    def __len__(self) -> int:
        return len(self.columns[0].numbers)

    @overload
    def __getitem__(self, row: int) -> list[str]: ...
    @overload
    def __getitem__(self, row: slice) -> list[list[str]]: ...
    def __getitem__(self, row: int | slice) -> Any:
        if isinstance(row, slice):
            return [self[at] for at in range(len(self))[row]]
        return [column.cell(row) for column in self.columns]


@dataclass(frozen=True)
class Table:
    """One table of a file. Columns are addressed by their index, and rows count from 0."""

    path: Path
    header_line: int
    """The line number of the header, or 0 in a format that has no lines."""
    names: list[str]
    units: list[str]
    """The unit of each column in lower case, or "" if the file states none."""
    rows: Sequence[list[str]]
    lines: Sequence[int] | Indices
    """The number by which messages refer to each row, such as its line in a text file."""
    part: tuple[str, str] | None = None
    """Its kind and name, such as ("sheet", "Monday"), if the file can hold several tables."""
    row_word: str = "line"
    """What messages call a row: "line", "row", "sample" or, in a transposed table, "column"."""

    @cached_property
    def columns(self) -> list[Column]:
        """The parsed columns, in the order of `names`."""
        if isinstance(self.rows, Rows):
            return self.rows.columns
        return [Column.of_text([row[at] for row in self.rows]) for at in range(len(self.names))]

    @property
    def origin(self) -> str:
        """The file and its sheet or group, as messages name them."""
        return origin_of(self.path, self.part)

    def place(self, row: int) -> str:
        """Return where a row is, as in "a.csv, line 4"."""
        return f"{self.origin}, {self.row_word} {self.lines[row]}"

    def places(self, rows: Iterable[int]) -> str:
        """Return where several rows are, as in "a.csv, lines 4, 9-12"."""
        return f"{self.origin}, {numbered(self.row_word, [self.lines[row] for row in rows])}"

    def without(self, rows: Mask) -> Self:
        """Return the table without the rows that the mask `rows` selects."""
        if not rows.any():
            return self
        kept = Rows([column.take(~rows) for column in self.columns])
        return replace(self, rows=kept, lines=np.asarray(self.lines)[~rows])

    def find(self, *names: str, units: Collection[str] = ()) -> int | None:
        """Return the index of the column called by one of `names`, or None.

        Letter case, spacing and units in a name are ignored. If several columns match, the one whose unit is
        in `units` is chosen, by default the one without a physical unit. If that does not decide, InputError
        is raised.
        """
        keys = {column_key(name) for name in names}
        found = [column for column, name in enumerate(self.names) if column_key(name) in keys]
        fitting = [
            at for at in found if (self.units[at] in units if units else not is_physical(self.units[at]))
        ]
        if len(fitting) == 1:
            return fitting[0]
        if len(found) > 1:
            first, second = found[:2]
            raise self.header_error(
                f"of the columns {first + 1} ({self.names[first]}) and {second + 1} ({self.names[second]}) "
                f"both stand for {names[0]}. Remove or rename one."
            )
        return found[0] if found else None

    def require(self, *names: str, cure: str, units: Collection[str] = ()) -> int:
        """Return the index that `find` gives, or raise an InputError that ends with the remedy `cure`."""
        column = self.find(*names, units=units)
        if column is None:
            present = ", ".join(filter(None, self.names))[:300]
            raise self.header_error(f"the column {' or '.join(names)} is missing (found: {present}). {cure}")
        return column

    def cells(self, column: int) -> list[str]:
        """Return the cells of a column as text."""
        return list(map(self.columns[column].cell, range(len(self.lines))))

    def numbers_or_nan(self, column: int) -> Floats:
        """Return a column's values, (rows,), unchecked and with NaN where a cell holds no number."""
        return self.columns[column].numbers

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """Return a column's values, (rows,), or raise InputError for the first that is not a finite number.

        With `gaps`, an empty cell or a marker for a missing value gives NaN, and one for over range NaN or
        ±inf.
        """
        values, texts = self.columns[column].numbers, self.columns[column].texts
        if gaps and texts is None:
            return without_codes(values)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = self.columns[column].cell(row)
            if not gaps or (parse_number(cell) is None and not marks_no_value(cell)):
                cause = f"is {cell[:40]!r}, not a finite number" if cell else "is empty"
                raise self.cell_error(row, column, f"{cause}. Put a number there, or delete the row.")
        return without_codes(values) if gaps else values

    def label_runs(self, column: int) -> tuple[Indices, list[str]]:
        """Return the first row and the label of each run of equal cells in a column.

        2, 2.0 and 2e0 all give the label "2".
        """
        cells = self.columns[column]
        marks = cells.numbers.view(np.int64) if cells.texts is None else cells.texts
        starts, _ = runs_of(marks)
        written = list(map(cells.cell, starts.tolist()))
        plain = {cell: _plain_label(cell) for cell in set(written)}
        return starts, [plain[cell] for cell in written]

    def rows_by_label(self, column: int) -> dict[str, Indices]:
        """Return the row indices of each label in a column, in order of first appearance.

        An empty label raises InputError.
        """
        starts, labels = self.label_runs(column)
        for empty in ("", "nan") if self.columns[column].texts is None else ("",):
            if empty in labels:
                raise self.cell_error(
                    starts[labels.index(empty)], column, "is empty. Fill it in on every row."
                )
        if len(set(labels)) == len(labels):
            return dict(zip(labels, np.split(np.arange(len(self.lines)), starts[1:]), strict=True))
        codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
        by_row = np.repeat([codes[label] for label in labels], np.diff(np.r_[starts, len(self.lines)]))
        rows = np.split(np.argsort(by_row, kind="stable"), np.bincount(by_row).cumsum()[:-1])
        return dict(zip(codes, rows, strict=True))

    def groups(self, column: int) -> dict[str, list[int]]:
        """Return the same as `rows_by_label`, with lists instead of arrays."""
        return {label: rows.tolist() for label, rows in self.rows_by_label(column).items()}

    def unused(self, used: Collection[int | None]) -> list[str]:
        """Return the names of the columns whose indices are not in `used`."""
        return [name for column, name in enumerate(self.names) if name and column not in used]

    def unit_as_written(self, columns: Iterable[int]) -> str:
        """Return the distinct units of `columns` for a message, as in "mV and V"."""
        return " and ".join(dict.fromkeys(with_capitals(self.units[column]) for column in columns))

    def header_error(self, message: str) -> InputError:
        """Return an InputError that gives the place of the header before `message`."""
        line = f", {self.row_word} {self.header_line}" if self.header_line else ""
        return InputError(f"{self.origin}{line}: {message}")

    def cell_error(self, row: int, column: int, message: str) -> InputError:
        """Return an InputError that gives a cell's place and its column's name before `message`."""
        return InputError(f"{self.place(row)}: {self.names[column]} {message}")


def _plain_label(cell: str) -> str:
    value = parse_number(cell)
    whole = value is not None and math.isfinite(value) and value.is_integer() and abs(value) < 1e15
    return f"{value:.0f}" if whole and not (cell.isascii() and cell.isdigit()) else cell
