"""Reads Excel and OpenDocument workbooks. Each sheet becomes text, with every digit, for the text parser."""

import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from spadelab.errors import InputError
from spadelab.tables.document import Document
from spadelab.tables.formats.sheet_states import SheetState, column_number, sheet_states
from spadelab.tables.modes import is_named_as_mode
from spadelab.tables.phrases import listing, numbered, origin_of
from spadelab.tables.summary_rows import is_statistic
from spadelab.tables.text.parser import NoHeader, add_text

# A chosen limit for one sheet, which bounds the memory that it can take.
_MAX_CELLS = 20_000_000
_ROWS_AT_ONCE = 10_000
# This many rows of a sheet that is not used are searched for column names and units.
_ROWS_SEARCHED = 100
_CALCULATE = "Open the workbook and save it from Excel first."
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def add_workbook(document: Document, file: Path) -> None:
    """Add the tables of each visible sheet to `document`, or those of the one sheet that the hints name."""
    _refuse_vast_sheets(document, file)
    empty: list[NoHeader] = []
    try:
        with file.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        states = sheet_states(document, file)
        for sheet in book.sheets_metadata:
            if not document.selects(sheet.name):
                continue
            rows = _cells(book.get_sheet_by_name(sheet.name))
            if sheet.visible != SheetVisibleEnum.Visible and document.hints.sheet is None:
                _name_hidden_sheet(document, sheet.name, rows)
            elif rows:
                try:
                    _add_sheet(document, sheet.name, rows, states.get(sheet.name, SheetState()))
                except NoHeader as error:
                    empty.append(error)
                    document.skipped.append(f"the sheet {sheet.name}")
                    for row in rows[:_ROWS_SEARCHED]:
                        document.note_length_unit(f"the sheet {sheet.name}", " ".join(map(_as_cell, row)))
    except (CalamineError, ParseError) as error:
        raise InputError(
            f"{document.path} is not a readable workbook ({error}). Save it again, without a password."
        ) from None
    if not document.tables:
        raise (
            empty[0]
            if empty
            else InputError(
                f"{document.path} has no table in the sheets that were read. It has "
                f"{listing(book.sheet_names)}. {' '.join(document.notes)}".strip()
            )
        )


def _name_hidden_sheet(document: Document, name: str, rows: list[list[Any]]) -> None:
    if any(
        len(document.expected_columns(document.renamed(list(map(str, row))))) > 1
        for row in rows[:_ROWS_SEARCHED]
    ):
        document.notes.append(
            f"{document.path}: the sheet {name} has the columns but is hidden, so it is left out. Unhide it "
            "to use it."
        )
    else:
        document.skipped.append(f"the hidden sheet {name}")


def _add_sheet(document: Document, name: str, rows: list[list[Any]], state: SheetState) -> None:
    part = ("sheet", name)
    origin, before = origin_of(document.path, part), len(document.tables)
    # A calibration is often filtered to look at one source, and its rows are checked one by one anyway.
    filtered = sorted(row for row in state.filtered_rows if document.holds_samples and row <= len(rows))
    if filtered:
        document.notes.append(
            f"{origin}, {numbered('row', filtered)}: hidden by a filter, and so left out. Clear the filter "
            "to use them."
        )
    for row in filtered:
        rows[row - 1] = [""] * len(rows[0])
    first = next((at for at in range(len(rows[0])) if any(row[at] != "" for row in rows)), 0)
    # Rows of means and sums are not read, so their formulas do not matter.
    uncalculated = [
        (row, column - 1 - first)
        for row, column in state.uncalculated
        if row > len(rows) or not any(isinstance(cell, str) and is_statistic(cell) for cell in rows[row - 1])
    ]
    try:
        add_text(document, _as_text(rows, first), part)
    except NoHeader as error:
        if not uncalculated:
            raise
        cause = f"{origin} has formulas that were never calculated. {_CALCULATE}"
        if any(len(document.expected_columns(list(map(str, row)))) > 1 for row in rows[:_ROWS_SEARCHED]):
            document.notes.append(cause)
        raise NoHeader(f"{cause} {error}") from None
    for table in document.tables[before:]:
        used = {*document.expected_columns(table.names)}
        if not document.holds_samples:
            used |= {at for at, each in enumerate(table.names) if is_named_as_mode(each)}
        for row, column in uncalculated:
            if row > table.header_line and column in used:
                raise InputError(
                    f"{origin}, row {row}: {table.names[column]} is a formula that was never calculated, so "
                    f"the file holds no result for it. {_CALCULATE}"
                )
        if hidden := sorted((state.hidden_rows | state.filtered_rows) & set(map(int, table.lines))):
            document.notes.append(
                f"{origin}, {numbered('row', hidden)}: hidden or filtered out, but used. Delete them to "
                "leave them out."
            )
        if names := [table.names[at] for at in sorted(used) if at + first + 1 in state.hidden_columns]:
            document.notes.append(f"{origin}: hidden columns are used: {listing(names)}.")


def _cells(sheet: Any) -> list[list[Any]]:
    # From cell A1, so that a row's number is the one that Excel shows.
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or ():
        # A cell that is merged over several rows, such as a scene's label, applies to each of them.
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _as_text(rows: list[list[Any]], first_column: int) -> Iterator[str]:
    lines = ("\t".join(map(_as_cell, row[first_column:])) + "\n" for row in rows)
    while piece := "".join(islice(lines, _ROWS_AT_ONCE)):
        yield piece


def _as_cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return re.sub(r"\s", " ", str(value)).replace('"', "″")


def _refuse_vast_sheets(document: Document, file: Path) -> None:
    """Refuse a sheet of too many cells. The reader fills in all up to the last, however far away that is."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                extent = _EXTENT.search(member.read(4096))
            if extent:
                width = column_number(extent[1].decode())
                if width * int(extent[2]) > _MAX_CELLS:
                    raise InputError(
                        f"{document.path} has a sheet that reaches to the cell {extent[1].decode()}"
                        f"{int(extent[2])}. Delete what lies outside the table, or export it as CSV."
                    )
