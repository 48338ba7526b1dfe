"""Finds the cells of a workbook that are hidden, and the formulas that were never calculated.

python-calamine, which reads the values, reports neither.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element, fromstring, iterparse

from spadelab.tables.document import Document

_TRUE = ("1", "true")
_WORTH_PARSING = re.compile(rb"""hidden=["'][1t]|<(\w+:)?f[ >/]""")
# The number of rows in an Excel sheet.
_LAST_ROW = 1_048_576


@dataclass
class SheetState:
    """The hidden and uncalculated cells of one sheet. Rows and columns count from 1, as in a spreadsheet."""

    hidden_rows: set[int] = field(default_factory=set)
    filtered_rows: set[int] = field(default_factory=set)
    """The rows that a filter hides."""
    hidden_columns: set[int] = field(default_factory=set)
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    """The row and column of each formula whose result is not stored."""


def sheet_states(document: Document, file: Path) -> dict[str, SheetState]:
    """Return the state of each sheet by its name. The summary says so where that cannot be found out."""
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return _xlsx_states(document, archive)
            if "content.xml" in archive.namelist():
                with archive.open("content.xml") as content:
                    return _ods_states(content)
    with file.open("rb") as stream:
        is_xls = stream.read(2) != b"PK"
    if is_xls and find_spec("xlrd") is not None:
        return _xls_states(document, file)
    remedy = "install spadelab[files] or save as .xlsx" if is_xls else "save as .xlsx"
    document.skipped.append(f"which rows are hidden or filtered, so all are used (to check, {remedy})")
    return {}


def _xlsx_states(document: Document, archive: zipfile.ZipFile) -> dict[str, SheetState]:
    book = fromstring(archive.read("xl/workbook.xml"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    members = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    # Libraries that cannot calculate set this, and Excel clears it when it saves.
    is_stale = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr"))
    states = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        name, member = sheet.get("name", ""), members.get(_attributes(sheet).get("id"))
        if document.selects(name) and member in archive.namelist():
            content = archive.read(member)
            states[name] = _xlsx_state(content, is_stale) if _WORTH_PARSING.search(content) else SheetState()
    for member in archive.namelist():
        if member == "xl/styles.xml":
            for each in fromstring(archive.read(member)).iterfind("{*}numFmts/{*}numFmt"):
                literal = re.findall(r'"([^"]*)"|\\(.)', each.get("formatCode", ""))
                document.note_length_unit("a cell format", "".join(map("".join, literal)))
        elif re.fullmatch(r"xl/comments.*\.xml", member):
            for each in fromstring(archive.read(member)).iterfind(".//{*}comment"):
                document.note_length_unit(f"the comment on {each.get('ref')}", " ".join(each.itertext()))
    return states


def _xlsx_state(content: bytes, is_stale: bool) -> SheetState:
    state, row, filtered = SheetState(), 0, range(0)
    zeros: list[tuple[int, int]] = []
    calculated: set[int] = set()
    for _, element in iterparse(io.BytesIO(content)):
        tag, is_hidden = _local(element.tag), element.get("hidden") in _TRUE
        if tag == "col" and is_hidden:
            state.hidden_columns.update(range(int(element.get("min", 0)), int(element.get("max", 0)) + 1))
        elif tag == "autoFilter" and len(element) and (ends := re.findall(r"\d+", element.get("ref", ""))):
            filtered = range(int(ends[0]) + 1, int(ends[-1]) + 1)
        elif tag == "row":
            row = int(element.get("r", row + 1))
            if is_hidden:
                state.hidden_rows.add(row)
            for column, kind, result in _formulas(element):
                if not result and (is_stale or kind != "str"):
                    state.uncalculated.append((row, column))
                elif result == "0" and is_stale:
                    zeros.append((row, column))
                else:
                    calculated.add(column)
            element.clear()
    # XlsxWriter stores 0 unless it is given the result. Among other results, 0 is one too.
    state.uncalculated += [cell for cell in zeros if cell[1] not in calculated]
    state.filtered_rows = {each for each in state.hidden_rows if each in filtered}
    return state


def _formulas(row: Element) -> Iterator[tuple[int, str | None, str | None]]:
    """Yield the column, the type and the stored result of each formula in a row."""
    column = 0
    for cell in row:
        column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
        parts = {_local(part.tag): part.text for part in cell}
        if "f" in parts and "is" not in parts:
            yield column, cell.get("t"), parts.get("v")


def column_number(letters: str) -> int:
    """Return 1 for the column A, 27 for AA, and so on."""
    return sum((ord(letter) - ord("A") + 1) * int(26**power) for power, letter in enumerate(letters[::-1]))


def _ods_states(content: IO[bytes]) -> dict[str, SheetState]:
    states, state, row, column = {}, SheetState(), 1, 1
    for _, element in iterparse(content):
        if (tag := _local(element.tag)) not in ("table", "table-row", "table-column"):
            continue
        own = _attributes(element)
        visibility = own.get("visibility", "visible")
        if tag == "table":
            states[own.get("name", "")], state, row, column = state, SheetState(), 1, 1
        elif tag == "table-column":
            first, column = column, column + int(own.get("number-columns-repeated", 1))
            if visibility != "visible":
                state.hidden_columns.update(range(first, min(column, _LAST_ROW)))
        else:
            first, row = row, row + int(own.get("number-rows-repeated", 1))
            if visibility != "visible":
                rows = state.filtered_rows if visibility == "filter" else state.hidden_rows
                rows.update(range(first, min(row, _LAST_ROW)))
            at = 1
            for cell in element:
                own = _attributes(cell)
                if "formula" in own and not len(cell) and not any(key.endswith("value") for key in own):
                    state.uncalculated.append((first, at))
                at += int(own.get("number-columns-repeated", 1))
        element.clear()
    return states


def _xls_states(document: Document, file: Path) -> dict[str, SheetState]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=file.read_bytes(), formatting_info=True, logfile=io.StringIO()
        )
    # xlrd reports a file that it cannot parse by whatever exception it happens to meet.
    except Exception as error:
        document.notes.append(
            f"{document.path}: hidden rows cannot be found ({error}), so all rows are used."
        )
        return {}
    return {
        sheet.name: SheetState(
            hidden_rows={at + 1 for at, row in sheet.rowinfo_map.items() if row.hidden},
            hidden_columns={at + 1 for at, column in sheet.colinfo_map.items() if column.hidden},
        )
        for sheet in book.sheets()
    }


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
