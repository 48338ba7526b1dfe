"""Reads Igor Pro's text files (.itx), in which commands below the rows give each wave's unit and timing."""

import re

from spadelab.tables.channel_timing import MATCHED_BY_ROW
from spadelab.tables.document import Document

_SET_SCALE = re.compile(r'SetScale\S*\s+([xyd])\s*,?([^"]*)"([^"]*)"\s*,([^;]+)', re.IGNORECASE)
_WAVE = re.compile(r"'([^']*)'|([^\s,']+)")
_HEADER = re.compile(r"WAVES\S*", re.IGNORECASE)


def is_igor(text: str) -> bool:
    """Return whether `text` is the start of an Igor text file."""
    return re.match(r"IGOR[ \t]*\n", text) is not None


def as_plain_table(document: Document, text: str) -> str:
    """Return the same lines, with keywords and commands blank and each wave's unit after its name."""
    lines = text.split("\n")
    units: dict[str, str] = {}
    timing: dict[str, str] = {}
    # Igor starts each row with a tab, and then the names need one too.
    indent = ""
    # From the end, because a command follows the waves that it applies to.
    for at in reversed(range(len(lines))):
        line = lines[at]
        if line.startswith("X "):
            for axis, scale, unit, waves in _SET_SCALE.findall(line):
                for wave in _names(waves):
                    if axis.lower() == "x":
                        timing[wave] = scale.replace(" ", "")
                    elif unit:
                        units.setdefault(wave.casefold(), unit)
            document.note_length_unit(f"line {at + 1}", _SET_SCALE.sub("", line))
            lines[at] = ""
        elif line.strip().upper() in ("IGOR", "BEGIN", "END"):
            lines[at] = ""
        elif keyword := _HEADER.match(line):
            names = [(name, units.pop(name.casefold(), "")) for name in _names(line[keyword.end() :])]
            lines[at] = indent + "\t".join(f"{name} ({unit})" if unit else name for name, unit in names)
        elif line:
            indent = "\t" * line.startswith("\t")
    waves = list(timing)
    if len({timing[waves[at]] for at in document.expected_columns(document.renamed(waves))}) > 1:
        document.notes.append(f"{document.path}: the waves differ in their SetScale x, {MATCHED_BY_ROW}")
    return "\n".join(lines)


def _names(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WAVE.findall(text)]
