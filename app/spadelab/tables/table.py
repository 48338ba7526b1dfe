"""A table from any format: named columns that give out checked numbers, and know where each row came from."""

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

SCENE_COLUMNS = ("scene", "scenes", "scene_id", "scene_index", "scene_number", "scene_no", "scene_name")
LABEL_KEYS = frozenset(map(column_key, (*SCENE_COLUMNS, "source")))


@dataclass(frozen=True)
class Column:
    numbers: Floats
    """NaN where a cell holds none."""
    texts: NDArray[np.object_] | None = None
    """The cells as written. A long file keeps only those that are no numbers, and has None for the rest."""
    holds_integers: bool = False

    @classmethod
    def of_text(cls, cells: Sequence[str], keep_all: bool = True) -> Self:
        parsed = {cell: parse_number(cell) for cell in set(cells)}
        numbers = np.array([parsed[cell] for cell in cells], dtype=float)
        # One object for each different text, however often it occurs.
        kept = {cell: cell for cell, number in parsed.items() if keep_all or number is None}
        return cls(numbers, np.array(list(map(kept.get, cells)), dtype=object) if kept else None)

    @classmethod
    def of_labels(cls, cells: NDArray[np.object_]) -> Self:
        """The same for cells that come in long runs."""
        starts, sizes = runs_of(cells)
        each = cls.of_text([cell.strip() for cell in cells[starts]])
        return cls(each.numbers.repeat(sizes), None if each.texts is None else each.texts.repeat(sizes))

    @classmethod
    def unread(cls, length: int) -> Self:
        return cls(np.broadcast_to(np.nan, length))

    def cell(self, row: int) -> str:
        text = None if self.texts is None else self.texts[row]
        return repr(float(self.numbers[row])) if text is None else str(text)

    def take(self, rows: Mask) -> Self:
        return replace(
            self, numbers=self.numbers[rows], texts=None if self.texts is None else self.texts[rows]
        )


@dataclass(frozen=True)
class Rows(Sequence[list[str]]):
    """Columns, seen as rows of text."""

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
    """Columns are addressed by position; `lines` gives each row's line in the file."""

    path: Path
    header_line: int
    """0 in a format that has no lines."""
    names: list[str]
    units: list[str]
    rows: Sequence[list[str]]
    lines: Sequence[int] | Indices
    part: tuple[str, str] | None = None
    """Its kind and name, such as ("sheet", "Monday"), in a file that can hold several tables."""
    row_word: str = "line"

    @cached_property
    def columns(self) -> list[Column]:
        if isinstance(self.rows, Rows):
            return self.rows.columns
        return [Column.of_text([row[at] for row in self.rows]) for at in range(len(self.names))]

    @property
    def origin(self) -> str:
        return origin_of(self.path, self.part)

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.row_word} {self.lines[row]}"

    def places(self, rows: Iterable[int]) -> str:
        return f"{self.origin}, {numbered(self.row_word, [self.lines[row] for row in rows])}"

    def without(self, rows: Mask) -> Self:
        if not rows.any():
            return self
        kept = Rows([column.take(~rows) for column in self.columns])
        return replace(self, rows=kept, lines=np.asarray(self.lines)[~rows])

    def find(self, *names: str, units: Collection[str] = ()) -> int | None:
        """The column called by one of `names`, whatever its letter case, spacing or unit.

        Of the same quantity in two units, it is the one in `units`, by default the one that has none.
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
        column = self.find(*names, units=units)
        if column is None:
            present = ", ".join(filter(None, self.names))[:300]
            raise self.header_error(f"the column {' or '.join(names)} is missing (found: {present}). {cure}")
        return column

    def cells(self, column: int) -> list[str]:
        return list(map(self.columns[column].cell, range(len(self.lines))))

    def numbers_or_nan(self, column: int) -> Floats:
        return self.columns[column].numbers

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """With `gaps`, an empty cell or a mark or code for no value or over range gives NaN or ±inf."""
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
        """The row at which each run of one label starts, and that label. 2, 2.0 and 2e0 are one label."""
        cells = self.columns[column]
        marks = cells.numbers.view(np.int64) if cells.texts is None else cells.texts
        starts, _ = runs_of(marks)
        written = list(map(cells.cell, starts.tolist()))
        plain = {cell: _plain_label(cell) for cell in set(written)}
        return starts, [plain[cell] for cell in written]

    def rows_by_label(self, column: int) -> dict[str, Indices]:
        """The rows of each label in a column, in order of appearance."""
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
        return {label: rows.tolist() for label, rows in self.rows_by_label(column).items()}

    def unused(self, used: Collection[int | None]) -> list[str]:
        return [name for column, name in enumerate(self.names) if name and column not in used]

    def unit_as_written(self, columns: Iterable[int]) -> str:
        return " and ".join(dict.fromkeys(with_capitals(self.units[column]) for column in columns))

    def header_error(self, message: str) -> InputError:
        line = f", {self.row_word} {self.header_line}" if self.header_line else ""
        return InputError(f"{self.origin}{line}: {message}")

    def cell_error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {self.names[column]} {message}")


def _plain_label(cell: str) -> str:
    value = parse_number(cell)
    whole = value is not None and math.isfinite(value) and value.is_integer() and abs(value) < 1e15
    return f"{value:.0f}" if whole and not (cell.isascii() and cell.isdigit()) else cell
