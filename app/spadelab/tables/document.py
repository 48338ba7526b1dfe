"""The state of one file while it is read: the request, the tables found, and the warnings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, split_unit
from spadelab.tables.hints import Hints
from spadelab.tables.table import Table
from spadelab.tables.units import normalised_text

# A unit of length that follows no number: it matches in "positions in mm", but not in "f = 50 mm".
_BARE_LENGTH = re.compile(
    r"(?<!\w)(?<!\w\.)(?<!\d )(?<![\d:][,;:/-])"
    r"(mm|[uμ]m|px|m(illi|icro)met(er|re)s?|microns?|pixels)(?![\w:/-])"
)


@dataclass
class Document:
    """One file while it is read: what the caller asked for, and what the readers have found so far."""

    path: Path
    expected: Sequence[str]
    """The column names by which a table is recognised. One match is enough."""
    hints: Hints
    holds_samples: bool = False
    """True for a file of samples and False for a calibration.

    A file of samples may be long, so that only its expected columns are kept, and it may have been cut short.
    """
    also_expected: Sequence[str] = ()
    """Further names that count as expected, but that messages do not suggest."""
    counts: bool = False
    """Whether the values are photon counts, which are usually whole numbers."""
    tables: list[Table] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    """Keys (in lower case) and values from above the header, or from the file's properties."""
    notes: list[str] = field(default_factory=list)
    """The warnings for the user."""
    skipped: list[str] = field(default_factory=list)
    """The parts of the file that hold no data. The summary names them, without a warning."""
    unread: list[str] = field(default_factory=list)
    """The warnings about parts that cannot be read. If no table is found, they are given as the cause."""
    cut_short: bool = False
    """Whether the file ends in the middle of its data, as after a logger's crash."""
    matched_renames: set[str] = field(default_factory=set)
    """The old names in `hints.renames` that were found in the file."""
    length_unit_mention: str = ""
    """Says where the file names a unit of length that belongs to no column, or is empty."""

    def note_length_unit(self, where: str, text: str) -> None:
        """Record it if `text` names a unit of length with no number before it. `where` is its place."""
        if length := _BARE_LENGTH.search(" ".join(normalised_text(text[:2000]).split())):
            self.length_unit_mention = f"{where} mentions {length[1]}"

    def expected_columns(self, names: Sequence[str]) -> list[int]:
        """Return the indices of those `names` that are expected."""
        keys = {column_key(name) for name in (*self.expected, *self.also_expected)}
        return [at for at, name in enumerate(names) if column_key(name) in keys]

    def renamed(self, names: Sequence[str]) -> list[str]:
        """Return `names` with the user's OLD=NEW renames applied, and record which of those matched."""
        given = list(names)
        for old, new in self.hints.renames.items():
            exact = [at for at, name in enumerate(names) if normalised_text(name) == normalised_text(old)]
            for at in exact or [at for at, name in enumerate(names) if column_key(name) == column_key(old)]:
                given[at] = new
                self.matched_renames.add(old)
        return given

    def names_and_units(self, names: Sequence[str], origin: str) -> tuple[list[str], list[str]]:
        """Return the columns' names with the user's hints applied, and their units.

        A unit in the user's name takes precedence over one in the file's. `origin` names the table in errors.
        """
        given = self.renamed(names)
        if self.hints.in_order:
            given = list(self.hints.in_order)
            if len(given) != len(names):
                own = f" ({', '.join(names)[:300]})" if any(names) else ""
                raise InputError(
                    f"{origin} has {len(names)} columns{own}, but {len(given)} names were given. "
                    "Give a name for each, an empty one to leave it out, or rename some as OLD=NEW."
                )
        return given, [
            split_unit(new)[1] or split_unit(old)[1] for new, old in zip(given, names, strict=True)
        ]

    def naming_example(self) -> str:
        """Return the option that names the columns, with an example: "--columns scene,HG00,HG10"."""
        option = "--columns" if self.holds_samples else "--calibration-columns"
        return f"{option} {','.join(self.expected)}"

    def selects(self, name: str) -> bool:
        """Return whether the sheet, group or variable `name` is to be read, given `hints.sheet`."""
        return self.hints.sheet is None or self.hints.sheet.casefold() == name.casefold()
