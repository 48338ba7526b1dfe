"""Writes CSV that is safe to open in a spreadsheet: no text in it is run as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from pathlib import Path
from typing import TextIO

import numpy as np
from pydantic_core import to_json

from spadelab.arrays import Floats, runs_of
from spadelab.records.exports import replacing

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# A spreadsheet set to semicolons or tabs starts a new cell after those too, whatever the quoting.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def safe_cell(text: str) -> str:
    """Return `text` with an apostrophe wherever a spreadsheet would start a formula.

    Numbers are unchanged.
    """
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def as_cell(text: str) -> str:
    """Return `text` made safe and quoted, as `write_csv` writes it."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow([safe_cell(text), ""])
    return buffer.getvalue()[:-2]


def number_cells(values: Floats) -> list[str]:
    """Return the `repr` of each value. pydantic's JSON writer gives the same digits much faster."""
    starts, sizes = runs_of(values)
    if len(starts) < len(values) / 2:
        return list(chain.from_iterable(map(repeat, map(repr, values[starts].tolist()), sizes.tolist())))
    numbers = values.tolist()
    cells = to_json(numbers).decode()[1:-1].split(",")
    # It spells exponents, NaN and infinity in its own way.
    for at in np.flatnonzero(~((np.abs(values) >= 1e-4) & (np.abs(values) < 1e15))).tolist():
        cells[at] = repr(numbers[at])
    return cells


def write_csv(
    target: TextIO | str | Path,
    header: Sequence[str],
    rows: Iterable[Iterable[object]],
    remarks: Mapping[str, str] | None = None,
) -> None:
    """Write a table to a stream or a file. A file is replaced only once the new one is complete.

    Numbers keep every digit, and None is an empty cell. `remarks` go above the header as `# key: value`
    lines. Separators and quotation marks in them become spaces, so that each is one cell.
    """
    if isinstance(target, str | Path):
        buffer = io.StringIO()
        write_csv(buffer, header, rows, remarks)
        text = buffer.getvalue()
        with replacing(Path(target)) as draft:
            # Excel needs the byte-order mark to show µ or é; scripts are happier without it.
            draft.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")
        return
    for key, value in (remarks or {}).items():
        target.write(re.sub(r'[\s,;"]+', " ", f"# {key}: {value}") + "\n")
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(safe_cell, header))
    writer.writerows([safe_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
