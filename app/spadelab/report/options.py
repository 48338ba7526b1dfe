"""The options of a report, and the limits that keep a long run's report short."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spadelab.analysis.presentation.bound_curves import PAPER_PHOTONS

T = TypeVar("T")

MOST_FIGURES = 6
"""The most calibrations, traces or values of p that get figures.

This and the next two limits are chosen to keep the report short.
"""
MOST_ROWS = 60
"""The most rows shown of a list."""
MOST_CHARACTERS = 2000
"""The most characters shown of a note or table cell."""


@dataclass(frozen=True)
class ReportOptions:
    """The choices that determine what a report shows."""

    modes: Sequence[str] | None = None
    """The names of the modes to estimate from. By default all are used."""
    scene: int | None = None
    """The index of the scene whose loss landscape is shown. By default it is a typical scene."""
    time_bin: int = 0
    """The index of the time bin whose loss landscape is shown."""
    photons: float = PAPER_PHOTONS
    """The number of photons for which the shot-noise bounds are computed."""
    full: bool = False
    """Whether to show everything, even where a long run would otherwise be shortened."""

    def selection(self, items: Sequence[T], most: int) -> list[T]:
        """Return up to `most` evenly spaced items, including the first and last, or all if `full` is set."""
        if self.full or len(items) <= most:
            return list(items)
        return [items[index] for index in np.linspace(0, len(items) - 1, most).round().astype(int)]

    def excerpt(self, text: str) -> str:
        """Return `text`, cut after `MOST_CHARACTERS` with a remark that says so, unless `full` is set."""
        return (
            text
            if self.full or len(text) <= MOST_CHARACTERS
            else f"{text[:MOST_CHARACTERS]}… (--full shows the rest)"
        )


def selection_note(shown: int, count: int, what: str) -> str:
    """Return a sentence, with a leading space, that says how many items are shown. It is empty if all are."""
    return "" if shown == count else f" {shown} of {count:,} {what} are shown; --full shows all."
