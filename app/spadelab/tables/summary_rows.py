"""Finds rows that are statistics of other rows, such as a footer of means or a subtotal under each scene."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from spadelab.arrays import Floats
from spadelab.tables.document import Document
from spadelab.tables.table import Indices, Mask, Table

_STATISTIC = (
    r"(mean|average|avg|median|sum|(sub)?total|min(imum)?|max(imum)?|count|st[d.]?\.? ?d(ev)?|std|sd|sem"
    r"|sigma|rms|var(iance)?|(standard )?(deviation|error)|moyenne|somme|mittelwert|summe|media|promedio)s?"
)
_SUMMARY_WORD = re.compile(rf"\b{_STATISTIC}\b|^(25|50|75)%$", re.IGNORECASE)
# These limits are chosen values. A footer has at most this many rows.
_LONGEST_FOOTER = 8
# A statistic is looked for only if at least this many rows precede it.
_MIN_ROWS = 5
# If this many scenes have no subtotal, only the last is searched as well, to save time.
_MAX_BLOCKS_TRIED = 5
# In a longer table, medians and summaries above the data are not looked for, to save time.
_LONG_TABLE_ROWS = 20_000
# A row is a summary if a measured row would match the statistic as well with a smaller probability.
_COINCIDENCE_PROBABILITY = 1e-6


def is_summary_word(cell: str) -> bool:
    """Return whether a cell contains the name of a statistic, such as "mean" or "std"."""
    return _SUMMARY_WORD.search(cell.replace("_", " ")) is not None


def is_statistic(cell: str) -> bool:
    """Return whether a cell is only the name of a statistic, unlike the note "max power"."""
    return _SUMMARY_WORD.fullmatch(cell.strip(":. ")) is not None


def find_summary_rows(values: Floats, starts: Indices, labels: Sequence[str], by_label: bool) -> Mask:
    """Return a mask, (rows,), of the rows of values[rows, columns] that are statistics of other rows.

    `starts` and `labels` give the first row and the label of each run of one label. A row is compared with
    the statistics of its run and of the whole table. With `by_label`, a single row labelled "mean" or the
    like among long runs counts too. A longer run is never dropped because of its label.
    """
    found = np.zeros(len(values), dtype=bool)
    sizes = np.diff(np.r_[starts, len(values)])
    if by_label and sizes[sizes >= _MIN_ROWS].sum() > len(values) / 2:
        longest: Counter[str] = Counter()
        for label, size in zip(labels, sizes.tolist(), strict=True):
            longest[label] = max(longest[label], size)
        words = {label for label, size in longest.items() if size == 1 and is_summary_word(label)}
        found[starts[[label in words for label in labels]]] = True
    blocks = starts[sizes >= _MIN_ROWS].tolist()
    spans = list(zip(blocks, [*blocks[1:], len(values)], strict=False))
    subtotals = False
    for number, (start, end) in enumerate(spans if spans != [(0, len(values))] else []):
        # Subtotals are under every scene or under none.
        if number < _MAX_BLOCKS_TRIED or subtotals or end == len(values):
            footer = _footer_rows(values[start:end], found[start:end])
            found[start:end] |= footer
            subtotals |= bool(footer.any())
    if len(spans) > 1:
        found |= _means_of_scenes(values, starts, labels, blocks[-1], found)
    found |= _footer_rows(values, found)
    # A spreadsheet often has them on top, where they stay in sight.
    return found | _footer_rows(values[::-1], found[::-1])[::-1] if len(values) < _LONG_TABLE_ROWS else found


def _means_of_scenes(values: Floats, starts: Indices, labels: Sequence[str], last: int, known: Mask) -> Mask:
    """Return a mask of the summaries of each scene that are listed together at the end of the table.

    `last` is the first row of the last long run, and `known` marks the summaries found so far.
    """
    found = np.zeros(len(values), dtype=bool)
    tail = Counter(labels[int(np.searchsorted(starts, last)) + 1 :])
    if not tail or max(tail.values()) > _LONGEST_FOOTER:
        return found
    ends = np.r_[starts[1:], len(values)]
    runs: dict[str, list[Indices]] = {}
    for label, start, end in zip(labels, starts, ends, strict=True):
        if label in tail:
            runs.setdefault(label, []).append(np.arange(start, end))
    for rows in map(np.concatenate, runs.values()):
        found[rows] = _footer_rows(values[rows], known[rows])
    return found


def _footer_rows(values: Floats, known: Mask) -> Mask:
    """Return a mask of those final rows that equal a statistic of the rows above, `known` ones excepted."""
    found = np.zeros(len(values), dtype=bool)
    lit = finite = ~known
    if not (values.all() and np.isfinite(values).all()):
        lit = lit & ((values > 0) | (values < 0)).any(axis=1)
        finite = finite & np.isfinite(values).all(axis=1)
    tail = np.flatnonzero(lit)[_MIN_ROWS:][-_LONGEST_FOOTER:]
    # Whoever took the mean may or may not have counted the rows of zeros.
    for counted in [lit & finite, finite][: 1 + bool((finite & ~lit).any())]:
        head = values[: tail[0] if tail.size else 0]
        if not counted[: len(head)].all():
            head = head[counted[: len(head)]]
        if len(head) < _MIN_ROWS:
            continue
        noise = np.median(np.abs(np.diff(head[-100:], axis=0)), axis=0)
        usual_step = np.min([_last_digit_sizes(row) for row in head[-3:]], axis=0)
        above, done = _RunningStatistics(head), tail[0]
        for at in tail.tolist():
            above.add(values[done:at][counted[done:at] & ~found[done:at]])
            done = at
            found[at] |= _matches(values[at], np.array(list(above)), noise, usual_step)
    return found


class _RunningStatistics:
    """The column statistics of a growing set of rows, updated without reading the earlier rows again.

    Iterating gives the mean, sum, minimum, maximum, count, the population and sample standard deviations, the
    standard error and, for a short table, the median. Each has the shape (columns,).
    """

    def __init__(self, rows: Floats) -> None:
        self.origin = self.low = self.high = rows[0]
        self.count, self.sum, self.squares = 0, np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
        self.rows = rows[:0]
        for start in range(0, len(rows), _LONG_TABLE_ROWS):
            self.add(rows[start : start + _LONG_TABLE_ROWS])

    def add(self, rows: Floats) -> None:
        if len(rows):
            self.count += len(rows)
            self.sum += (rows - self.origin).sum(axis=0)
            self.squares += ((rows - self.origin) ** 2).sum(axis=0)
            self.low, self.high = (
                np.minimum(self.low, rows.min(axis=0)),
                np.maximum(self.high, rows.max(axis=0)),
            )
            self.rows = np.vstack([self.rows, rows]) if self.count <= _LONG_TABLE_ROWS else rows[:0]

    def __iter__(self) -> Iterator[Floats]:
        mean = self.origin + self.sum / self.count
        spread = np.maximum(self.squares - self.sum**2 / self.count, 0)
        yield from (mean, mean * self.count, self.low, self.high, np.full(len(mean), float(self.count)))
        yield from (
            np.sqrt(spread / share) for share in (self.count, self.count - 1, self.count * (self.count - 1))
        )
        if len(self.rows):
            yield np.median(self.rows, axis=0)


def _matches(row: Floats, statistics: Floats, noise: Floats, usual_step: Floats) -> bool:
    """Return whether `row` equals one of statistics[kinds, columns] too closely to be a measurement.

    A match also counts if the row is rounded much more coarsely than the data, whose last digits have the
    size `usual_step`. `noise` is the typical difference between consecutive rows.
    """
    known = np.isfinite(row)
    step = _last_digit_sizes(row)[known]
    miss = np.abs(statistics - row)[:, known]
    tolerance = np.maximum(0.51 * step, 0.003 * noise[known]) + 1e-13 * np.abs(row[known])
    if known.sum() < 2 or not (miss <= tolerance).all(axis=1).any():
        return False
    chance = np.prod(tolerance / np.maximum(noise[known], tolerance))
    return bool(
        chance < _COINCIDENCE_PROBABILITY or (known.sum() > 2 and (step > 50 * usual_step[known]).all())
    )


def _last_digit_sizes(row: Floats) -> Floats:
    """Return the place value of each number's last digit. A zero gets the smallest one in the row."""
    digits = [Decimal(repr(value)).as_tuple().exponent if value else None for value in row.tolist()]
    finest = min((each for each in digits if isinstance(each, int)), default=0)
    return np.array([10.0 ** (each if isinstance(each, int) else finest) for each in digits])


def without_summaries(
    document: Document, table: Table, columns: Sequence[int], label_column: int | None, by_label: bool
) -> tuple[Table, Floats]:
    """Return the table without its summary rows, and the remaining values[rows, columns] of `columns`.

    A warning names the rows that were left out. `by_label` is as in `find_summary_rows`.
    """
    values = np.column_stack([table.numbers_or_nan(column) for column in columns])
    starts, labels = (
        (np.zeros(1, dtype=np.intp), [""]) if label_column is None else table.label_runs(label_column)
    )
    rows = find_summary_rows(values, starts, labels, by_label)
    if not rows.any():
        return table, values
    document.notes.append(
        f"{table.places(np.flatnonzero(rows).tolist())}: left out, as a mean or other summary of other rows."
    )
    return table.without(rows), values[~rows]
