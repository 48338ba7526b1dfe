"""A table in words, which the report prints and the console shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats


@dataclass(frozen=True)
class TextColumn:
    head: str
    share: float
    """Of the width, relative to the other columns."""
    right: bool = False


@dataclass(frozen=True)
class TextTable:
    heading: str
    columns: Sequence[TextColumn]
    rows: Sequence[Sequence[str]]
    """Plain text, which may be a user's."""
    what: str = "rows"
    """Names the rows, where only some of them are shown."""
    note: str = ""


class LengthUnit(NamedTuple):
    """The unit in which lengths are given, and how many of it make w0."""

    unit: str = "w₀"
    factor: float = 1.0

    @property
    def factors(self) -> Floats:
        return np.array([self.factor, self.factor, 1.0])

    @property
    def names(self) -> tuple[str, str, str]:
        return f"d ({self.unit})", f"c ({self.unit})", "p"


IN_WAISTS = LengthUnit()


def plain_columns(**shares: float) -> list[TextColumn]:
    return [TextColumn(head, share) for head, share in shares.items()]
