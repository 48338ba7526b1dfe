"""Removes the rows of a calibration that were never measured, as when a sweep is stopped early."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from spadelab.arrays import Floats, runs_of
from spadelab.errors import InputError, Remedy
from spadelab.tables.document import Document
from spadelab.tables.missing_values import marks_no_value
from spadelab.tables.table import Mask, Table


def without_unused_rows(
    document: Document, table: Table, source_column: int | None, columns: Sequence[int]
) -> Table:
    """Return the table without the rows in which all `columns` are zero, as in an array made too long."""
    unused = np.asarray(~np.any([table.numbers_or_nan(column) for column in columns], axis=0))
    if unused.all():
        raise table.header_error("every row is all zeros. Check what the program saved.")
    if unused.any():
        _refuse_lost_source(table, _labels(table, source_column), unused, "all zeros")
        document.notes.append(f"{table.places(np.flatnonzero(unused).tolist())}: all zeros, and so left out.")
    return table.without(unused)


def without_unmeasured_rows(
    document: Document, table: Table, x_column: int, source_column: int | None, modes: Sequence[int]
) -> Table:
    """Return the table without the rows whose position was filled in, but whose `modes` were not measured."""
    x = table.numbers_or_nan(x_column)
    values = np.column_stack([table.numbers_or_nan(column) for column in modes])
    labels = _labels(table, source_column)
    empty = np.asarray(np.isnan(values).all(axis=1))
    for row in np.flatnonzero(empty).tolist():
        empty[row] = all(
            marks_no_value(cell := table.columns[at].cell(row)) or cell.lower() == "nan" for at in modes
        )
    zeros, blank, frozen = (np.zeros(len(x), dtype=bool) for _ in range(3))
    for label in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == label)
        zeros[rows] = _in_runs_or_at_an_end(np.asarray(~values[rows].any(axis=1)))
        blank[rows] = _in_runs_or_at_an_end(empty[rows])
        rows = rows[~(zeros | blank)[rows]]
        frozen[rows] = _frozen_at_an_end(x[rows], values[rows])
    # In text, a lone empty cell may be damage, and is refused. In an array, NaN is the mark of no value.
    arrays = [at for at, column in enumerate(modes) if table.columns[column].texts is None]
    gaps = np.isnan(values[:, arrays])
    blank |= (gaps & ~gaps.all(axis=0)).any(axis=1)
    causes = [
        (zeros, "the modes are all zeros"),
        (blank, "a mode has no value"),
        (frozen & ~blank, "the modes do not change with x"),
    ]
    unmeasured = zeros | blank | frozen
    _refuse_lost_source(
        table, labels, unmeasured, " or ".join(cause for rows, cause in causes if rows.any()), labels[0]
    )
    for rows, cause in causes:
        if rows.any():
            where = table.places(np.flatnonzero(rows).tolist())
            document.notes.append(f"{where}: {cause}, as if the sweep was interrupted, and so left out.")
    return table.without(unmeasured)


def _labels(table: Table, source_column: int | None) -> np.ndarray:
    if source_column is None:
        return np.full(len(table.lines), "", dtype=object)
    starts, written = table.label_runs(source_column)
    return np.array(written, dtype=object).repeat(np.diff(np.r_[starts, len(table.lines)]))


def _in_runs_or_at_an_end(rows: Mask) -> Mask:
    """Return the mask `rows` without isolated rows inside a sweep, which the outlier test handles."""
    padded = np.r_[True, rows, True]
    return np.asarray(rows & (padded[:-2] | padded[2:]))


def _frozen_at_an_end(x: Floats, values: Floats) -> Mask:
    """Return a mask of the runs at either end of a sweep in which x changes but the values do not.

    A held reading cannot be told from a constant that the array was filled with, so the run's first row is
    included.
    """
    frozen = np.zeros(len(x), dtype=bool)
    if len(x) > 1:
        starts, sizes = runs_of(np.r_[0, (values[1:] != values[:-1]).any(axis=1).cumsum()])
        for start, size in ((starts[0], sizes[0]), (starts[-1], sizes[-1])):
            frozen[start : start + size] = np.ptp(x[start : start + size]) > 0
    return frozen


def _refuse_lost_source(
    table: Table, labels: np.ndarray, unmeasured: Mask, cause: str, first: str | None = None
) -> None:
    """Raise InputError if a source has no measured row, since the other would then be used for both.

    The labels "", "0" and "nan" are taken as never filled in, unless they are `first`, the first row's label.
    """
    left = set(labels[~unmeasured].tolist())
    # A label on a single row may belong to a footer, so it does not count as a source.
    lost = [
        label
        for label, rows in Counter(labels.tolist()).items()
        if label not in left and (rows > 1 or not left)
    ]
    lost = [label for label in lost if not left or label not in ("", "0", "nan") or label == first]
    if lost and len(left) < 2:
        raise InputError(
            f"{table.places(np.flatnonzero(labels == lost[0]).tolist())}: {cause} in every row"
            f"{f' of source {lost[0]}' * bool(lost[0])}, as if the calibration was stopped. Calibrate again.",
            remedy=Remedy.CALIBRATE,
        )
