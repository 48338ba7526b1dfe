"""Columns that grow by a block of rows at a time."""

from array import array
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from spadelab.tables.table import Column, Indices, Mask


class GrowingColumns:
    """Columns that grow in place. Joining blocks at the end would hold a long file's numbers twice."""

    def __init__(self) -> None:
        self._lines, self._has_hash = array("q"), bytearray()
        self._numbers: dict[int, array[float]] = {}
        self._texts: dict[int, list[tuple[int, NDArray[np.object_]]]] = {}

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, lines: Indices, has_hash: Mask, columns: Mapping[int, Column]) -> None:
        """Append a block of rows: their line numbers, which of them start with #, and their columns by index.

        A column that any block lacks is dropped.
        """
        if not len(lines):
            return
        if not len(self):
            self._numbers = {at: array("d") for at in columns}
        self._numbers = {at: numbers for at, numbers in self._numbers.items() if at in columns}
        for at, numbers in self._numbers.items():
            numbers.frombytes(columns[at].numbers.tobytes())
            if (texts := columns[at].texts) is not None:
                self._texts.setdefault(at, []).append((len(self), texts))
        self._lines.frombytes(lines.astype(np.int64).tobytes())
        self._has_hash += has_hash.tobytes()

    def collected(self) -> tuple[Indices, Mask, dict[int, Column]]:
        """Return all line numbers, marks of a leading # and columns, in the form that `add` takes."""
        columns = {}
        for at, numbers in self._numbers.items():
            texts = None
            if at in self._texts:
                texts = np.full(len(self), None)
                for start, block in self._texts[at]:
                    texts[start : start + len(block)] = block
            columns[at] = Column(np.frombuffer(numbers), texts)
        return np.frombuffer(self._lines, np.int64), np.frombuffer(self._has_hash, bool), columns
