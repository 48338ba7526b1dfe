"""A table of text, which the report prints and the console shows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.formatting import power_of_ten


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


def is_share(name: str) -> bool:
    """Return whether a scene's parameter is a share of the power, as p and p1 are, and not a length."""
    return name.startswith("p")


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
        return self.label("d"), self.label("c"), self.label("p")

    def factor_of(self, name: str) -> float:
        """Return the factor that converts the parameter of this name for display."""
        return 1.0 if is_share(name) else self.factor

    def label(self, name: str) -> str:
        """Return a parameter's name, with its unit if it has one."""
        return name if is_share(name) else f"{name} ({self.unit})"

    def suffix(self, name: str) -> str:
        """Return what follows a parameter's value in a sentence: a space and the unit, or nothing."""
        return "" if is_share(name) else f" {self.unit}"


IN_WAISTS = LengthUnit()


def plain_columns(**shares: float) -> list[TextColumn]:
    """Return left-aligned columns, from their headings and relative widths."""
    return [TextColumn(head, share) for head, share in shares.items()]


def typeset(sentences: str) -> str:
    """Return the program's own plain sentences with the waist as w₀, and 1.3e-05 as 1.3×10⁻⁵."""
    return re.sub(
        r"(?<=\d)e-(\d+)", lambda m: "×" + power_of_ten(-int(m[1])), re.sub(r" w0\b", " w₀", sentences)
    )
