"""What a report shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spadelab.analysis.presentation.bound_curves import PAPER_PHOTONS

T = TypeVar("T")

MOST_FIGURES = 6
"""Of calibrations, and of values of p."""
MOST_ROWS = 60
MOST_CHARACTERS = 2000


@dataclass(frozen=True)
class ReportOptions:
    modes: Sequence[str] | None = None
    scene: int | None = None
    """The landscape's. By default a typical one."""
    time_bin: int = 0
    photons: float = PAPER_PHOTONS
    """For the shot-noise bounds."""
    full: bool = False
    """Show everything, where a long run would get a selection."""

    def selection(self, items: Sequence[T], most: int) -> list[T]:
        """Evenly spread, with the first and the last."""
        if self.full or len(items) <= most:
            return list(items)
        return [items[index] for index in np.linspace(0, len(items) - 1, most).round().astype(int)]

    def excerpt(self, text: str) -> str:
        return (
            text
            if self.full or len(text) <= MOST_CHARACTERS
            else f"{text[:MOST_CHARACTERS]}… (--full shows the rest)"
        )


def selection_note(shown: int, count: int, what: str) -> str:
    """A sentence that owns up to a selection, or nothing."""
    return "" if shown == count else f" {shown} of {count:,} {what} are shown; --full shows all."
