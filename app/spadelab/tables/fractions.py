"""Reads a calibration, or samples as fractions or photon counts, from a file of any format."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.outliers import FEWEST_POSITIONS_CHECKED, MOST_BAD_SHARE, screen
from spadelab.tables.calibration.positions import describe_apparent_waists, waists_per_unit
from spadelab.tables.calibration.sweeps import CalibrationRows, screened_sweeps
from spadelab.tables.calibration.unmeasured_rows import without_unmeasured_rows, without_unused_rows
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.hints import NO_HINTS, Hints
from spadelab.tables.modes import cannot_be_fractions as cannot_be_fractions
from spadelab.tables.modes import (
    convert_to_fractions,
    distinct_columns,
    is_named_as_mode,
    mode_columns,
    mode_name,
    possible_modes,
    require_fractions,
    total_column,
)
from spadelab.tables.phrases import counted, listing
from spadelab.tables.reading import read_document, summary_line, usable_tables
from spadelab.tables.samples.scenes import SampleRows as SampleRows
from spadelab.tables.samples.scenes import gather_scenes
from spadelab.tables.summary_rows import without_summaries
from spadelab.tables.table import SCENE_COLUMNS as SCENE_COLUMNS
from spadelab.tables.table import Indices, Table
from spadelab.tables.units import COUNTS, is_physical

C = TypeVar("C", bound=Curves)

_USUAL_MODES = ("HG00", "HG10", "HG20", "HG30", "HG10_2nd")
_X_REMEDY = "It gives the source's position in w0. If it has another name, give --calibration-columns OLD=x."
_MODE_REMEDY = "Add it, rename it with --columns OLD=NEW, or leave that mode out with --modes."


@dataclass(frozen=True)
class CalibrationPoints:
    """The measured points of a calibration, checked and without bad rows."""

    path: Path
    modes: tuple[str, ...]
    series: list[tuple[Floats, Floats]]
    """For each source, in the order of their labels: x[points] in w0 and fractions[points, modes]."""
    ignored: list[str]
    """The names of the columns that were not used."""
    summary: str = ""
    """One line that says what was read from the file."""
    notes: list[str] = field(default_factory=list)
    """Warnings about what was left out and what looks wrong."""
    remarks: dict[str, str] = field(default_factory=dict)
    """The `key: value` lines above the header."""

    def fit(self, kind: type[C]) -> C:
        """Return response curves of the class `kind`, fitted to the points."""
        try:
            return kind.fit(self.modes, self.series)
        except InputError as error:
            raise InputError(" ".join([f"{self.path}: {error}", *self.notes])) from None


def read_calibration(
    path: str | Path, modes: Sequence[str] | None = None, hints: Hints = NO_HINTS
) -> CalibrationPoints:
    """Read a calibration: a table of the source, its position x and the fraction in each mode.

    Without `modes`, the columns of the modes are detected. Positions are converted to w0, and bad rows are
    left out with a warning. Raises WaistNeeded if the conversion needs a waist, and InputError for any other
    file that cannot be used.
    """
    expected = ["source", "x", *(modes or _USUAL_MODES)]
    document = read_document(path, expected, hints, holds_samples=False)
    tables = usable_tables(document, _x_column)
    several = len({table.part for table in tables}) > 1
    parts: list[_CalibrationTable] = []
    for table in tables:
        parts.append(
            _read_calibration_table(document, table, parts[0].points.modes if parts else modes, several)
        )
    _refuse_several_calibrations(parts)
    points = CalibrationRows(
        parts[0].points.modes,
        np.concatenate([part.points.x for part in parts]),
        np.concatenate([part.points.fractions for part in parts]),
        [label for part in parts for label in part.points.labels],
        [origin for part in parts for origin in part.points.origins],
    )
    sources = screened_sweeps(points, document.notes)
    if len(sources) == 1 and document.unread:
        document.notes.append(
            f"{document.path}: only one source was found, and it is used for both. If the other is in "
            "the part that was not read, d, c and p are wrong."
        )
    series = [points.at(rows) for rows in sources.values()]
    ignored = list(dict.fromkeys(name for part in parts for name in part.ignored))
    facts = [_describe(points, sources), *dict.fromkeys(part.units for part in parts)]
    facts.append(describe_apparent_waists(points.modes, series))
    if min(np.unique(x).size for x, _ in series) < FEWEST_POSITIONS_CHECKED:
        facts.append("too few positions to check each row against the others")
    said, notes = (
        summary_line(document, facts, ignored if modes is None else ()),
        list(dict.fromkeys(document.notes)),
    )
    return CalibrationPoints(
        document.path, tuple(points.modes), series, ignored, said, notes, document.remarks
    )


def read_samples(
    path: str | Path, modes: Sequence[str], hints: Hints = NO_HINTS, gaps: bool = False
) -> SampleRows:
    """Read samples as fractions[bins, modes] for each scene, with the columns in the order of `modes`.

    With `gaps`, a missing value becomes NaN (±inf for a code for over range) instead of raising InputError.
    """
    remedy = f"{_MODE_REMEDY} Raw volts need --bench."

    def convert(table: Table, columns: Sequence[int], values: Floats) -> str:
        said = convert_to_fractions(table, columns, values, document.notes)
        require_fractions(table, columns, values)
        return said

    document = read_document(
        path, ["scene", *modes], hints, holds_samples=True, also_expected=[*SCENE_COLUMNS, "total"]
    )
    return gather_scenes(document, lambda table: distinct_columns(table, modes, remedy), convert, gaps)


def read_counts(
    path: str | Path, modes: Sequence[str], hints: Hints = NO_HINTS, gaps: bool = False
) -> SampleRows:
    """Read photon counts[bins, modes] for each scene. The arguments are those of `read_samples`."""

    def check(table: Table, columns: Sequence[int], values: Floats) -> str:
        for column in columns:
            if is_physical(table.units[column]) and table.units[column] not in COUNTS:
                raise table.header_error(
                    f"{table.names[column]} is in a unit, {table.unit_as_written([column])}, but must be a "
                    "photon count. Convert it to photons in each bin; the Poisson likelihood takes counts, "
                    "not volts."
                )
        if document.hints.decimal is None and _look_like_thousands(values):
            document.notes.append(
                f"{table.origin}: the counts are under 1000 and have three decimals, as if a thousands "
                "separator had been taken for a decimal mark. If so, give --decimal, or export them "
                "without it."
            )
        return "as photon counts"

    document = read_document(
        path, ["scene", *modes], hints, holds_samples=True, also_expected=SCENE_COLUMNS, counts=True
    )
    return gather_scenes(
        document, lambda table: distinct_columns(table, modes, _MODE_REMEDY, COUNTS), check, gaps, counts=True
    )


def _look_like_thousands(counts: Floats) -> bool:
    """Return whether the counts are under 1000 with three decimals, as when 95,838 is read as 95.838."""
    known = counts[np.isfinite(counts)]
    broken = known[known != known.round()]
    if not broken.size or known.max() >= 1000 or broken.min() < 1:
        return False
    return bool(np.allclose(broken, broken.round(3), rtol=1e-7, atol=0) and (broken != broken.round(2)).any())


def split_scenes(table: Table, columns: Sequence[int], values: Floats) -> SampleRows:
    """Split values[rows, columns] by the table's scene column. Without one, the only scene is "0"."""
    scene_column = table.find(*SCENE_COLUMNS)
    ignored = table.unused([scene_column, *columns])
    if scene_column is None:
        return SampleRows({"0": values}, ignored)
    return SampleRows(
        {label: values[rows] for label, rows in table.rows_by_label(scene_column).items()}, ignored
    )


@dataclass(frozen=True)
class _CalibrationTable:
    """The rows of one table of a calibration file, its unused columns, and its units in words."""

    points: CalibrationRows
    ignored: list[str]
    units: str


def _x_column(table: Table) -> int:
    has_scenes = any(column_key(name) == "scene" for name in table.names)
    return table.require("x", cure="It has scenes: is it the file of samples?" if has_scenes else _X_REMEDY)


def _read_calibration_table(
    document: Document, table: Table, modes: Sequence[str] | None, several: bool
) -> _CalibrationTable:
    """Read one table. With `several` sheets or groups, its name labels rows that have no source column."""
    x_column, source_column = _x_column(table), table.find("source")
    remedy = "Add it, or choose among the modes that are there with --modes."
    columns = (
        possible_modes(table, {x_column, source_column})
        if modes is None
        else distinct_columns(table, modes, remedy)
    )
    table = without_unused_rows(document, table, source_column, [x_column, *columns])
    measured = [column for column in columns if modes is not None or is_named_as_mode(table.names[column])]
    if measured or columns:
        table = without_unmeasured_rows(document, table, x_column, source_column, measured or columns)
    table, _ = without_summaries(document, table, [x_column, *columns], source_column, by_label=True)
    scale, x_unit = waists_per_unit(document, table, x_column)
    x = table.numbers(x_column) * scale
    lone = table.part[1] if table.part and several else "1"
    sources = {lone: np.arange(len(x))} if source_column is None else table.rows_by_label(source_column)
    if modes is None:
        columns = mode_columns(
            table, columns, x, [rows for rows in sources.values() if len(rows) > 2] or [np.arange(len(x))]
        )
        modes = list(dict.fromkeys(mode_name(table.names[column]) for column in columns))
        columns = distinct_columns(table, modes, remedy)
    fractions = np.column_stack([table.numbers(column) for column in columns])
    units = (
        f"x {x_unit}; {', '.join(modes)} {convert_to_fractions(table, columns, fractions, document.notes)}"
    )
    # A few rows that cannot be fractions are outliers. Many such rows mean that the unit is wrong.
    impossible = cannot_be_fractions(fractions)
    if impossible.any(axis=1).mean() <= MOST_BAD_SHARE:
        fractions[impossible] = np.nan
    require_fractions(table, columns, fractions)
    # Two sources pooled into one curve would give wrong numbers that look right.
    if source_column is None and not _is_one_sweep(x, fractions):
        table.require("source", cure="Positions recur, so say which source each row is: 1 or 2.")
    labels = np.empty(len(x), dtype=object)
    for label, rows in sources.items():
        labels[rows] = label
    points = CalibrationRows(modes, x, fractions, labels.tolist(), [(table, row) for row in range(len(x))])
    return _CalibrationTable(
        points, table.unused([x_column, source_column, *columns, total_column(table, columns)]), units
    )


def _is_one_sweep(x: Floats, fractions: Floats) -> bool:
    """Return whether the positions are strictly monotonic, apart from outliers."""

    def one_way(positions: Floats) -> bool:
        return bool((np.diff(positions) > 0).all() or (np.diff(positions) < 0).all())

    return one_way(x) or (not (found := screen(x, fractions)).too_many and one_way(x[found.keep]))


def _refuse_several_calibrations(parts: Sequence[_CalibrationTable]) -> None:
    """Raise InputError if two sheets or groups hold the same source, or two tables cannot be told apart."""
    homes: dict[str, Table] = {}
    for part in parts:
        table = part.points.origins[0][0]
        main = max(set(part.points.labels), key=part.points.labels.count)
        other = homes.setdefault(main.casefold(), table)
        if other is not table and table.find("source") is None:
            table.require("source", cure="The file holds several tables, so say which source each row is.")
        if other.part != table.part:
            names = listing([each.part[1] for each in (other, table) if each.part])
            raise InputError(
                f"{table.path} holds more than one calibration ({names}). Choose one with "
                "--calibration-sheet."
            )


def _describe(points: CalibrationRows, sources: dict[str, Indices]) -> str:
    spans = [
        f'"{label}" ({counted(len(rows), "row")}, x {points.x[rows].min():.3g} to {points.x[rows].max():.3g})'
        for label, rows in sources.items()
    ]
    if len(spans) == 1:
        return f"one source, {spans[0]}, is used for both"
    return f"source 1 is {spans[0]}, source 2 is {spans[1]}"
