"""Phrases that the messages of the readers share: places in a file, lists and counts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import runs_of

# Chosen to keep a message short.
_MAX_LISTED = 10


def origin_of(path: Path, part: tuple[str, str] | None) -> str:
    """Return a file's name with its sheet or group, as in "a.xlsx, sheet Monday"."""
    return str(path) if part is None else f"{path}, {part[0]} {part[1]}"


def listing(items: Sequence[object]) -> str:
    """Return the first few `items`, separated by commas, and the number of any others."""
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(map(str, items[:_MAX_LISTED])) + more


def numbered(word: str, numbers: Sequence[int] | NDArray[np.intp]) -> str:
    """Return `word` with the ranges of `numbers`, as in "line 4" or "lines 4, 9-12"."""
    values = np.asarray(numbers)
    starts, sizes = runs_of(values - np.arange(len(values)))
    ends = starts + sizes - 1
    spans = [str(a) if a == b else f"{a}-{b}" for a, b in zip(values[starts], values[ends], strict=True)]
    return f"{word}{'s' * (len(values) > 1)} {listing(spans)}"


def counted(count: int, word: str) -> str:
    """Return `count` with `word` in the singular or plural, as in "1 row" or "3 rows"."""
    return f"{count} {word}{'s' * (count != 1)}"
