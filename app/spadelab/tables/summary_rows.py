"""Finds the rows that only sum up those above them: a footer of means, a subtotal under each scene."""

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
_LONGEST_FOOTER = 8
_MIN_ROWS = 5
_MAX_BLOCKS_TRIED = 5
_LONG_TABLE_ROWS = 20_000
_COINCIDENCE_PROBABILITY = 1e-6


def is_summary_word(cell: str) -> bool:
    return _SUMMARY_WORD.search(cell.replace("_", " ")) is not None


def is_statistic(cell: str) -> bool:
    """The word and nothing else, unlike the note "max power"."""
    return _SUMMARY_WORD.fullmatch(cell.strip(":. ")) is not None


def find_summary_rows(values: Floats, starts: Indices, labels: Sequence[str], by_label: bool) -> Mask:
    """Rows that equal a statistic of the table, or of the run of one label, that they follow.

    With `by_label`, so does a lone row called "mean" or the like among long runs. Its label never costs a
    longer run its place.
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
        # Subtotals stand under every scene or under none.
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
    """Below the last long run, which starts at `last`: a few more rows for labels that had theirs above."""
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
    """Of a table that grows by a few rows, without going through a long one again."""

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
    """Whether the row is one of the statistics more closely than a measured row could be by chance."""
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
    """The size of each number's last digit. A zero takes that of the finest."""
    digits = [Decimal(repr(value)).as_tuple().exponent if value else None for value in row.tolist()]
    finest = min((each for each in digits if isinstance(each, int)), default=0)
    return np.array([10.0 ** (each if isinstance(each, int) else finest) for each in digits])


def without_summaries(
    document: Document, table: Table, columns: Sequence[int], label_column: int | None, by_label: bool
) -> tuple[Table, Floats]:
    """The table without its rows of means and sums, and the values of `columns` in what is left."""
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
