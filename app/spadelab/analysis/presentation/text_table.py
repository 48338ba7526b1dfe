"""A table of text, which the report prints and the console shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats


@dataclass(frozen=True)
class TextColumn:
    """The heading, width and alignment of a column."""

    head: str
    share: float
    """The column's width, relative to the other columns."""
    right: bool = False
    """Whether the cells are aligned to the right."""


@dataclass(frozen=True)
class TextTable:
    """A table with a heading, rows of text and an optional note."""

    heading: str
    columns: Sequence[TextColumn]
    rows: Sequence[Sequence[str]]
    """The cells. They may hold a user's text, so they must never be read as markup."""
    what: str = "rows"
    """A plural noun for the rows, used where only some of them are shown."""
    note: str = ""


class LengthUnit(NamedTuple):
    """The unit in which lengths are shown. `factor` is w0 in that unit."""

    unit: str = "w₀"
    factor: float = 1.0

    @property
    def factors(self) -> Floats:
        """The factors that convert (d, c, p) for display."""
        return np.array([self.factor, self.factor, 1.0])

    @property
    def names(self) -> tuple[str, str, str]:
        """The labels of d, c and p, with their units."""
        return f"d ({self.unit})", f"c ({self.unit})", "p"


IN_WAISTS = LengthUnit()


def plain_columns(**shares: float) -> list[TextColumn]:
    """Return left-aligned columns, from their headings and relative widths."""
    return [TextColumn(head, share) for head, share in shares.items()]
