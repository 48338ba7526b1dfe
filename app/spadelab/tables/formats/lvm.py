"""Reads LabVIEW measurement files (.lvm): text in segments, each with a header of its own.

lvm_read parses the header rows Samples and Y_Unit_Label, and this module the others. The data rows go to the
text parser, which can name the line of a bad cell.
"""

import re
from collections.abc import Iterable, Iterator

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import parse_number, split_unit
from spadelab.tables.channel_timing import MATCHED_BY_ROW
from spadelab.tables.document import Document

_OPENING = ("LabVIEW Measurement", "Channels", "Notes", "***Start_Special***")
_ROW = re.compile(r"[\t,]?-?\d")
_SETTINGS = ("Samples", "Y_Unit_Label")


def is_lvm(text: str) -> bool:
    """Return whether `text` is the start of a LabVIEW measurement file."""
    return text.lstrip().startswith(_OPENING[0])


def as_plain_table(document: Document, pieces: Iterable[str]) -> Iterator[str]:
    """Yield the text with its line numbers kept, the segment headers blank and each unit after its name.

    Warnings of truncation and of timing are noted on `document`.
    """
    segments = _Segments(document)
    for piece in pieces:
        *lines, rest = piece.split("\n")
        yield "".join([segments.rewritten(line) + "\n" for line in lines])
        if rest:
            yield segments.rewritten(rest)
    segments.close()
    if segments.opened_at:
        document.cut_short = True
        document.notes.append(
            f"{document.path} was cut short in the header at line {segments.opened_at}, so that segment is "
            "lost."
        )


class _Segments:
    """Follows the segments of a file line by line.

    `opened_at` is the line at which the current header began, or 0 among the data. `declared` is the number
    of rows that the header announced, and `rows` the number seen.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.line = self.rows = self.declared = self.names_line = self.opened_at = 0
        self.header: list[str] = []
        self.names: list[str] = []
        self.separator = "\t"

    def rewritten(self, line: str) -> str:
        """Return the file's next line as the text parser should see it."""
        self.line += 1
        if line.startswith(_OPENING) and not self.opened_at:
            self.opened_at, self.header = self.line, []
        if line.startswith("X_Value"):
            self.separator = line[7:8] or self.separator
            self.names = line.split(self.separator)
            return self._names()
        if not self.opened_at:
            self.rows += bool(line.strip(self.separator))
            # LabVIEW never quotes cells, so a quotation mark in a comment must not start a quoted one.
            return line.replace('"', "″")
        if line.startswith("***End_Special") and self.header[0].startswith("***"):
            self.opened_at = 0
        elif self.header and self.header[-1].startswith("***End_of_Header") and _ROW.match(line):
            raise InputError(
                f"{self.document.path}, line {self.line}: no X_Value line names this segment's channels. Add "
                "one."
            )
        self.header.append(line)
        if not line.startswith(_SETTINGS):
            self.document.note_length_unit(f"line {self.line}", line)
        return ""

    def _compare_timing(self) -> None:
        """Warn if the header gives the wanted channels different rates or starts."""
        document = self.document
        named = document.expected_columns(document.renamed(self.names))
        cells = {row[0]: row for line in self.header if (row := line.split(self.separator))}

        def seconds(key: str) -> list[float]:
            row = cells.get(key, [])
            parts = [row[at].split(":") for at in named or range(1, len(row)) if at < len(row) and row[at]]
            return [sum((parse_number(x) or 0) * 60**n for n, x in enumerate(each[::-1])) for each in parts]

        steps = seconds("Delta_X")
        for key, tolerance in (("Delta_X", 1e-6), ("X0", 0.5), ("Time", 0.5)):
            values = seconds(key)
            if steps and values and max(values) - min(values) > tolerance * min(steps):
                note = f"{document.path}: the channels differ in the header's {key}, {MATCHED_BY_ROW}"
                document.notes += [note] * (note not in document.notes)

    def _names(self) -> str:
        from lvm_read import read_str

        self.close()
        self._compare_timing()
        settings = [line for line in self.header if line.split(self.separator)[0] in _SETTINGS]
        # lvm_read cuts every line to the length of the Channels line.
        settings.insert(0, f"Channels{self.separator}{len(self.names)}")
        self.opened_at, self.header, self.names_line = 0, [], self.line
        try:
            # Never lvm_read.read, which loads a pickle that lies beside the file.
            segment = read_str("\n".join(["", *settings, "X_Value", ""]), self.separator)[0]
        except (ValueError, SyntaxError, TypeError) as error:
            raise InputError(
                f"{self.document.path}, line {self.line}: the segment's header above it is damaged ({error})."
            ) from None
        self.declared = max(
            (count for count in segment.get("Samples", []) if isinstance(count, int)), default=0
        )
        names, units = self.names[1:], [unit.strip() for unit in segment.get("Y_Unit_Label", [])]
        channels = [at for at, name in enumerate(names) if not name.startswith("X_Value")]
        # Some writers leave a blank unit under each X_Value column, and others list the units with no gaps.
        packed = any(unit and at not in channels for at, unit in enumerate(units[: len(names)]))
        for at, unit in zip(channels if packed else range(len(names)), units, strict=False):
            if at in channels and unit not in ("", "1") and not split_unit(names[at])[1]:
                names[at] += f" ({unit})"
        return self.separator.join(["X_Value", *names])

    def close(self) -> None:
        """End the current segment, with a warning if it has fewer rows than its header announced."""
        if self.rows < self.declared:
            self.document.cut_short = True
            self.document.notes.append(
                f"{self.document.path} was cut short: the segment at line {self.names_line} has {self.rows} "
                f"of its {self.declared} rows."
            )
        self.rows = self.declared = 0
