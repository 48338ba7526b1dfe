"""Reads the text around a table's rows: titles, remarks, an instrument's settings, and units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, is_unit, parse_number
from spadelab.tables.document import Document
from spadelab.tables.phrases import numbered
from spadelab.tables.table import Table
from spadelab.tables.text.layout import split_line, trimmed
from spadelab.tables.text.sections import Section
from spadelab.tables.units import is_length, is_physical, normalised_text

_REMARK = re.compile(r'[\s"#%/]*([^:=,;\t]+?)"?\s*[:=,;\t][\s"]*(.*)')
_UNITS_KEY = re.compile(r"((vertical|v|y|data|signal|channel|value)[ _]?)?units?([ _]?label)?:?")
_UNIT = r"([^\s,;:()\[\]\"]+)"
_POSITIONS_IN = re.compile(
    rf"\b(?:x|positions?|displacements?|lengths)(?:[\W_]+(?:is|are|given|measured|in|units?|of|axis|values))*\W+{_UNIT}"
)
_SIGNALS_IN = re.compile(
    r"\b(?:values|signals|channels|modes|voltages|data|fractions|readings)"
    rf"(?: (?:is|are|given))*(?: in |[ _]units?\W+| ?[(\[]){_UNIT}(?![^\s,;:()\[\]\"]| range| scale)"
)
# Finds "w0 = 800 µm" among other words. A line with nothing else on it matches `_REMARK` already.
_WAIST = re.compile(r"\b(?:waist|w_?0)\W+(?:(?:is|of) )?(\d[\d.,]*(?:e-?\d+)? ?[^\W\d]+)")


def read_preamble(document: Document, section: Section, lines: Sequence[str]) -> dict[str, str]:
    """Store the remarks above the header in `document`, and any row of units in `section`.

    `lines` end with the header, if the table has one. Returns the units that are stated in words, as
    `units_stated` does.
    """
    above = lines[:-1] if any(section.header) else lines
    _refuse_rows_above_header(section, above)
    stated: dict[str, str] = {}
    for number, whole in enumerate(above, 1):
        line = whole[:2000]
        cells, text = split_line(line, section.layout.separator), normalised_text(line)
        if remark := _REMARK.match(line):
            document.remarks[remark[1].casefold()] = remark[2].rstrip(' \t",;')
        if waist := _WAIST.search(text):
            document.remarks.setdefault("waist", waist[1])
        is_keyed = remark is not None and _UNITS_KEY.fullmatch(normalised_text(remark[1])) is not None
        is_full = len(trimmed(cells) if is_keyed else cells) > max(2, *section.numeric)
        if is_keyed and cells.count(cells[0]) > 1:
            stated |= _take_units_by_channel(section, cells)
        elif is_full and (is_keyed or all(map(is_unit, cells))):
            section.take_units(cells)
        elif said := units_stated(line):
            stated |= said
        elif not re.search(r"waist|w_?0", text) or not re.search(r"\d", text.replace("w0", "")):
            document.note_length_unit(f"{section.word} {number}", text)
    if titles := [number for number, line in enumerate(above, 1) if line.strip(" \t,;")[:1] not in ("", "#")]:
        document.skipped.append(f"the text above the header ({numbered(section.word, titles)})")
    return stated


def _take_units_by_channel(section: Section, cells: list[str]) -> dict[str, str]:
    """Read units that an oscilloscope repeats for each channel: "Vertical Units,V,,Vertical Units,V".

    If they cannot be matched to the columns, they are returned as stated for all signals.
    """
    units = [unit for key, unit in pairwise(cells) if key == cells[0]]
    channels = [at for at, name in enumerate(section.header) if column_key(name) not in ("", "time", "t")]
    if len(units) != len(channels):
        return _units_by_kind(normalised_text(" ".join(units)))
    by_column = dict(zip(channels, units, strict=True))
    section.take_units([by_column.get(at, "") for at in range(len(section.header))])
    return {}


def units_stated(line: str) -> dict[str, str]:
    """Return the units that a line of text states, under the keys "x" (positions) and "signals"."""
    text = normalised_text(line[:2000])
    remark = _REMARK.match(text)
    stated = _units_by_kind(remark[2]) if remark and _UNITS_KEY.fullmatch(remark[1]) else {}
    if (found := _POSITIONS_IN.search(text)) and is_length(unit := found[1].rstrip(".")) and unit != "in":
        stated["x"] = unit
    if (found := _SIGNALS_IN.search(text)) and is_physical(unit := found[1].rstrip(".")):
        stated["x" if is_length(unit) else "signals"] = unit
    return stated


def with_unit_columns(document: Document, table: Table) -> Table:
    """Return the table with missing units filled in from any column called "unit", "x_unit" or the like."""
    units = list(table.units)
    keys = list(map(column_key, table.names))
    for column, key in enumerate(keys):
        texts = table.columns[column].texts
        if texts is None or not (owner := re.fullmatch(r"(.*)units?", key)):
            continue
        stated = _units_by_kind(normalised_text(" ".join(set(filter(None, texts.tolist())))))
        for at, each in enumerate(keys):
            if not owner[1] or each in (owner[1], column_key(document.renamed([owner[1]])[0])):
                units[at] = units[at] or stated.get("x" if each == "x" else "signals", "")
    return table if units == table.units else replace(table, units=units)


def _units_by_kind(value: str) -> dict[str, str]:
    """Return the lengths among the units in `value` under the key "x", and the others under "signals"."""
    units = {unit for unit in re.split(r'[\s,;:"]+', value) if is_physical(unit)} - {"s", "in"}
    lengths = set(filter(is_length, units))
    # Several units of one kind are joined with "or". No conversion knows that, so the error names them all.
    kinds = {"x": lengths, "signals": units - lengths}
    return {kind: " or ".join(sorted(found)) for kind, found in kinds.items() if found}


def _refuse_rows_above_header(section: Section, above: Sequence[str]) -> None:
    cells = split_line(above[-1][:20_000], section.layout.separator) if above else []
    values = [parse_number(cell) for cell in cells]
    # Whole numbers above a header are a logger's channel numbers; data has decimals.
    has_decimals = any(value and not value.is_integer() for value in values)
    fits = len(cells) == len(section.header) and all(values[at] is not None for at in [0, *section.numeric])
    if fits and has_decimals:
        raise InputError(
            f"{section.origin}, {section.word} {section.layout.header_line}: rows of numbers are above the "
            "header. Move the header to the top, or start those lines with #."
        )
