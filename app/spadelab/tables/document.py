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

_BARE_LENGTH = re.compile(
    r"(?<!\w)(?<!\w\.)(?<!\d )(?<![\d:][,;:/-])"
    r"(mm|[uμ]m|px|m(illi|icro)met(er|re)s?|microns?|pixels)(?![\w:/-])"
)


@dataclass
class Document:
    """A file as it is read: what is wanted of it, and then its tables and all that must be said of them."""

    path: Path
    expected: Sequence[str]
    """Names by which a table is recognised; one of them is enough."""
    hints: Hints
    holds_samples: bool = False
    """Samples, not a calibration: they may be long, so only the expected columns are kept, and cut short."""
    also_expected: Sequence[str] = ()
    """Further names that count as expected, but that a message need not suggest."""
    counts: bool = False
    """Whether the values are photon counts, and so whole numbers as a rule."""
    tables: list[Table] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    """Keys and values from above the header, or from the file's properties."""
    notes: list[str] = field(default_factory=list)
    """Warnings."""
    skipped: list[str] = field(default_factory=list)
    """What holds no data, and so deserves a mention but no warning."""
    unread: list[str] = field(default_factory=list)
    """The warnings about parts that cannot be read. If no table is found, they are the cause."""
    cut_short: bool = False
    matched_renames: set[str] = field(default_factory=set)
    length_unit_mention: str = ""
    """Where the text names a unit of length without saying what has it."""

    def note_length_unit(self, where: str, text: str) -> None:
        """Remember if `text`, which stands at `where`, names a unit of length with no number before it."""
        if length := _BARE_LENGTH.search(" ".join(normalised_text(text[:2000]).split())):
            self.length_unit_mention = f"{where} speaks of {length[1]}"

    def expected_columns(self, names: Sequence[str]) -> list[int]:
        keys = {column_key(name) for name in (*self.expected, *self.also_expected)}
        return [at for at, name in enumerate(names) if column_key(name) in keys]

    def renamed(self, names: Sequence[str]) -> list[str]:
        given = list(names)
        for old, new in self.hints.renames.items():
            exact = [at for at, name in enumerate(names) if normalised_text(name) == normalised_text(old)]
            for at in exact or [at for at, name in enumerate(names) if column_key(name) == column_key(old)]:
                given[at] = new
                self.matched_renames.add(old)
        return given

    def names_and_units(self, names: Sequence[str], origin: str) -> tuple[list[str], list[str]]:
        """The columns' names once the person's own are applied, and the units in either."""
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
        option = "--columns" if self.holds_samples else "--calibration-columns"
        return f"{option} {','.join(self.expected)}"

    def selects(self, name: str) -> bool:
        return self.hints.sheet is None or self.hints.sheet.casefold() == name.casefold()
