"""Sorts the rows of a file of samples into scenes. The values may be fractions, counts or volts."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.missing_values import marks_no_value
from spadelab.tables.modes import total_column
from spadelab.tables.phrases import counted, listing, numbered, origin_of
from spadelab.tables.reading import summary_line, usable_tables
from spadelab.tables.summary_rows import without_summaries
from spadelab.tables.table import SCENE_COLUMNS, Indices, Table

# These limits are chosen values. Blocks of fewer rows are too short to compare their means.
_MIN_ROWS_COMPARED = 10
# A scene of fewer rows is probably a summary or a stray label.
_MIN_ROWS_ESTIMATED = 6
# Where the rows are interrupted, a step in the mean of this many standard deviations of a bin starts a scene.
_NEW_SCENE_SIGMAS = 6.0
_INDEX = re.compile(r"|index|level_\d+|Unnamed: \d+")


class RowOrigin(NamedTuple):
    """Where a scene's bins are in their file: the table's name, its word for a row, and each bin's line."""

    origin: str
    word: str
    lines: Indices

    def of(self, bins: Indices) -> str:
        """Return where the given bins are, as in "a.csv, lines 4, 9-12"."""
        return f"{self.origin}, {numbered(self.word, self.lines[bins])}"


@dataclass(frozen=True)
class SampleRows:
    """The samples of one file, by scene, with what the user should be told about the file."""

    scenes: dict[str, Floats]
    """The values[bins, columns] of each scene, by its label."""
    ignored: list[str]
    """The names of the columns that were not used."""
    summary: str = ""
    """One line that says what was read from the file."""
    notes: list[str] = field(default_factory=list)
    """Warnings about what was left out and what looks wrong."""
    places: dict[str, RowOrigin] = field(default_factory=dict)
    """Where each scene is in the file, by its label."""
    cut_short: bool = False
    """Whether the file ends in the middle of its data."""


Convert = Callable[[Table, Sequence[int], Floats], str]
"""Checks values[rows, columns] of a table's columns, converts them in place, and returns how in words."""


def gather_scenes(
    document: Document, find: Callable[[Table], list[int]], convert: Convert, gaps: bool, counts: bool = False
) -> SampleRows:
    """Return the scenes of all usable tables in `document`.

    `find` returns the indices of a table's measured columns, or raises InputError. With `gaps`, missing
    values are kept as NaN or ±inf. With `counts`, a scene may be a single bin, so none is dropped for being
    short.
    """
    tables = usable_tables(document, find)
    # A workbook may well hold the calibration too.
    if others := [each for each in tables if not {"source", "x"} <= set(map(column_key, each.names))]:
        document.skipped += [
            f"the calibration {each.part[1]}"
            for each in tables
            if each.part and not any(each is one for one in others)
        ]
        tables = [each for each in tables if each.part is None or any(each is one for one in others)]
    else:
        document.notes.append(
            f"{document.path} has the columns source and x, like a calibration. Is it the file of samples?"
        )
    if not counts:
        tables = _without_short_parts(document, tables)
    several = len({table.part for table in tables}) > 1
    found: list[tuple[tuple[str, str] | None, str, Floats, RowOrigin]] = []
    ignored: list[str] = []
    taken: list[str] = []
    while tables:
        table = tables.pop(0)
        columns, scene_column = find(table), table.find(*SCENE_COLUMNS)
        table, values = without_summaries(document, table, columns, scene_column, by_label=not counts)
        for number, column in enumerate(columns):
            values[:, number] = table.numbers(column, gaps)
        for number, column in enumerate(columns):
            # Among several groups or sheets, an unused one is only a scene without data.
            if _is_blank(values[:, number]) and not (several and _is_blank(values)):
                raise _no_numbers(table, column)
        taken.append(f"{', '.join(table.names[at] for at in columns)} {convert(table, columns, values)}")
        ignored += table.unused([scene_column, *columns, total_column(table, columns)])
        lines = np.asarray(table.lines)
        for label, rows in _scene_rows(document, table, scene_column, values, several).items():
            # Consecutive rows are sliced, which avoids a copy.
            at = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
            found.append((table.part, label, values[at], RowOrigin(table.origin, table.row_word, lines[at])))
    scenes, places = _by_label(found)
    size = f"{counted(sum(map(len, scenes.values())), 'row')} in {counted(len(scenes), 'scene')}"
    ignored, notes = list(dict.fromkeys(ignored)), list(dict.fromkeys(document.notes))
    said = summary_line(
        document, [f"{size} ({listing(list(scenes))})", *list(dict.fromkeys(taken))[:3]], ignored
    )
    return SampleRows(scenes, ignored, said, notes, places, document.cut_short)


def _without_short_parts(document: Document, tables: list[Table]) -> list[Table]:
    """Drop very short sheets or groups beside longer ones: a sheet of means, or a log stopped at once."""
    longest: Counter[tuple[str, str] | None] = Counter()
    if len({table.part for table in tables}) > 1:
        for table in tables:
            column = table.find(*SCENE_COLUMNS)
            scenes = [table.lines] if column is None else table.rows_by_label(column).values()
            longest[table.part] += max(map(len, scenes))
    if max(longest.values(), default=0) < _MIN_ROWS_COMPARED:
        return tables
    short = {part: rows for part, rows in longest.items() if rows < _MIN_ROWS_ESTIMATED}
    document.notes += [
        f"{origin_of(document.path, part)} is left out: no scene in it has more than {counted(rows, 'row')}."
        for part, rows in short.items()
    ]
    return [table for table in tables if table.part not in short]


def _is_blank(values: Floats) -> bool:
    return not np.isfinite(values).any()


def _no_numbers(table: Table, column: int) -> InputError:
    first = table.columns[column].cell(0)
    finding = f"reaches {first} and holds no number in any row" if first else "is empty in every row"
    formulas = table.part is not None and table.part[0] == "sheet"
    remedy = "If it holds formulas, save the workbook from Excel first." if formulas else "Check its channel."
    return table.cell_error(0, column, f"{finding}. {remedy}")


def _scene_rows(
    document: Document, table: Table, column: int | None, values: Floats, several: bool
) -> dict[str, Indices]:
    """Return the rows of each scene: by the label `column`, or else split where values step at a gap."""
    if column is not None:
        scenes = table.rows_by_label(column)
        document.notes += [
            f"{table.places(rows.tolist())}: the label {label} means no value, but is taken as a scene."
            for label, rows in scenes.items()
            if len(rows) < _MIN_ROWS_ESTIMATED and (marks_no_value(label) or label.casefold() == "nan")
        ]
        return scenes
    _warn_of_grouping_index(document, table)
    named = table.part is not None and (several or table.part[0] == "group")
    label = table.part[1] if table.part and named else "0"
    edges = np.r_[0, np.flatnonzero(np.diff(table.lines) > 1) + 1, len(values)]
    long = np.diff(edges) >= _MIN_ROWS_COMPARED
    cuts = [
        int(edges[at])
        for at in np.flatnonzero(long[:-1] & long[1:]) + 1
        if _means_differ(values[edges[at - 1] : edges[at]][-200:], values[edges[at] : edges[at + 1]][:200])
    ]
    pieces = np.split(np.arange(len(values)), cuts)
    if not cuts:
        return {label: pieces[0]}
    document.notes.append(
        f"{table.places(cuts)}: the values change after a title or a gap, so another scene is taken to "
        "start. A scene column would settle it."
    )
    return {f"{label}.{number}" if named else str(number): rows for number, rows in enumerate(pieces)}


def _warn_of_grouping_index(document: Document, table: Table) -> None:
    """Warn of an unnamed index that looks like scene labels, which is how pandas may save them."""
    for column, name in enumerate([] if document.hints.in_order else table.names):
        if _INDEX.fullmatch(name):
            starts, labels = table.label_runs(column)
            if "" not in labels and 1 < len(starts) <= len(table.lines) / _MIN_ROWS_ESTIMATED:
                document.notes.append(
                    f"{table.origin}: the unnamed index in column {column + 1} divides the rows into "
                    f"{len(starts)} groups, but they are taken as one scene. If they are scenes, give "
                    f'--columns "{name}=scene".'
                )


def _means_differ(one: Floats, other: Floats) -> bool:
    # Each row is divided by its sum, so that a change of power alone does not start a new scene.
    lit = [rows[rows.sum(axis=1) > 0] for rows in (one, other)]
    if min(map(len, lit)) < _MIN_ROWS_COMPARED:
        return False
    first, second = (rows / rows.sum(axis=1, keepdims=True) for rows in lit)
    noise = np.maximum(first.std(axis=0), second.std(axis=0)) + 1e-12
    return bool((np.abs(first.mean(axis=0) - second.mean(axis=0)) > _NEW_SCENE_SIGMAS * noise).any())


def _by_label(
    found: list[tuple[tuple[str, str] | None, str, Floats, RowOrigin]],
) -> tuple[dict[str, Floats], dict[str, RowOrigin]]:
    """Join the blocks of each scene. The same label in another sheet or group is another scene."""
    clash = len({(part, label) for part, label, _, _ in found}) > len({label for _, label, _, _ in found})
    scenes: dict[str, Floats] = {}
    places: dict[str, RowOrigin] = {}
    for part, own, values, place in found:
        label = f"{part[1]}/{own}" if clash and part else own
        if label in scenes:
            values = np.vstack([scenes[label], values])
            place = place._replace(lines=np.r_[places[label].lines, place.lines])
        scenes[label], places[label] = values, place
    return scenes, places
