"""Decides which columns of a table are modes, and converts their values to fractions of the total power."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, split_unit
from spadelab.tables.table import Indices, Mask, Table
from spadelab.tables.units import RATIO_UNITS, WATTS, is_dimensionless, is_physical

# Chosen margins. Noise takes a dark mode a little below 0, and a gain error a bright one a little above 1.
_LOWEST_FRACTION, _HIGHEST_FRACTION = -0.05, 1.05
# A chosen value. If no mode ever reaches it, the values are probably powers in watts.
_FAINTEST_PEAK = 1e-3
_MODE_NAME = re.compile(r"(hg|lg|tem|lp)\d")
_STATISTIC = re.compile(r"(std|stdev|stddev|sd|sem|sigma|err|error|var|variance|rms|fit|residual|dark|time)$")
_BOOKKEEPING = re.compile(
    r"(t|x|y|z|n|i|id|unit|xunit|no|nr|sum|bin|row|run|step|point|frame|scene|sample)s?$|"
    r"(seq|idx|k|s|ms|sec|line|count|tick|clock|epoch)s?$|xvalue|xaxis|sequence|counter|second|"
    r"monitor|zeit|iteration|unnamed|index|time|date|elapsed|temp|humid|pressure|note|comment|remark|total|power|quad|stage|position"
)
_REMEDY = (
    "Divide each mode's power by the total power. Samples in raw volts need --bench, "
    "and photon counts --likelihood poisson."
)


def cannot_be_fractions(values: Floats) -> Mask:
    """Return a mask of the values that lie too far outside 0 to 1 to be fractions. NaN gives False."""
    return (values < _LOWEST_FRACTION) | (values > _HIGHEST_FRACTION)


def distinct_columns(
    table: Table, modes: Sequence[str], remedy: str, units: Collection[str] = ()
) -> list[int]:
    """Return the column index of each of `modes`. The error for a missing one ends with `remedy`.

    `units` is as in `Table.find`.
    """
    columns = [table.require(mode, cure=remedy, units=units) for mode in modes]
    if len(set(columns)) < len(columns) or not columns:
        raise InputError(f"Name each mode once, not {', '.join(modes) or 'none'}.")
    return columns


def mode_name(header: str) -> str:
    """Return the usual name of the mode in a column's header: "Hg10 2Nd" gives "HG10_2nd".

    A name that is no Hermite-Gauss mode is kept, without any unit of power or ratio.
    """
    match = re.fullmatch(r"hg(\d\d)(2nd)?", column_key(header))
    name, unit = split_unit(header)
    if match is None:
        return header[: len(name)] if unit in RATIO_UNITS or unit in WATTS else header
    return f"HG{match[1]}{'_2nd' if match[2] else ''}"


def possible_modes(table: Table, taken: set[int | None]) -> list[int]:
    """Return the indices of the columns, other than `taken`, that could be modes by name and content."""
    return [
        column
        for column, name in enumerate(table.names)
        if column not in taken
        and not is_bookkeeping(name)
        and (is_named_as_mode(name) or np.isfinite(table.numbers_or_nan(column)).mean() > 0.5)
    ]


def is_named_as_mode(name: str) -> bool:
    """Return whether a name starts with HG, LG, TEM or LP and a digit."""
    return _MODE_NAME.match(column_key(name)) is not None


def is_bookkeeping(name: str) -> bool:
    """Return whether a name shows that its column is no mode, but a time, index, note or statistic."""
    key = column_key(name)
    return not key or bool(_STATISTIC.search(key) or _BOOKKEEPING.match(key))


def mode_columns(table: Table, candidates: list[int], x: Floats, sources: list[Indices]) -> list[int]:
    """Return those of the column indices `candidates` that are modes of a calibration.

    A column is a mode if it is named like one. Beside such columns, another is a mode if it holds fractions
    that vary smoothly with the position x[rows]. Without any, every column is a mode unless it is a counter
    or its unit sets it apart. `sources` gives the rows of each source.
    """
    named = [column for column in candidates if is_named_as_mode(table.names[column])]
    kinds_of_unit = {table.units[column] for column in named or candidates}

    def is_mode(column: int) -> bool:
        values, unit = table.numbers_or_nan(column), table.units[column]
        known = [rows[np.isfinite(values[rows])] for rows in sources]
        if _is_row_counter(values, known, 0.02 if named else 1e-4):
            return False
        if not named:
            return len(kinds_of_unit) == 1 or unit in RATIO_UNITS or not is_physical(unit)
        in_range = cannot_be_fractions(values * RATIO_UNITS.get(unit, 1)).mean() < 0.5
        follows = all(_follows_position(x[rows], values[rows]) for rows in known)
        return bool(in_range and follows and (not unit or unit in kinds_of_unit))

    columns = [column for column in candidates if column in named or is_mode(column)]
    if not columns:
        raise table.header_error("no column holds a mode. Add one column of fractions for each mode.")
    return columns


def _is_row_counter(values: Floats, sources: list[Indices], evenness: float) -> bool:
    """Return whether `values` are like a clock or an index.

    Such a column is monotonic across the sweeps, or evenly spaced within each. `evenness` is the largest
    scatter of the steps, relative to their median, that counts as even.
    """
    steps = np.diff(values[np.isfinite(values)])
    if len(sources) > 1 and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    for rows in sources:
        steps = np.diff(values[rows])
        if steps.size and np.median(np.abs(steps - np.median(steps))) > evenness * abs(np.median(steps)):
            return False
    return True


def _follows_position(x: Floats, values: Floats) -> bool:
    """Return whether a polynomial in `x`, of degree 4 at most, explains 95% of the variance of `values`."""
    if x.size == 0 or np.ptp(values) == 0 or np.ptp(x) == 0:
        return False
    # The fit drops its worst points, so that a few bad rows do not disqualify a mode.
    keep = np.abs(x - np.median(x)) <= np.quantile(np.abs(x - np.median(x)), 0.9)
    powers = np.vander((x - x.mean()) / np.ptp(x), min(5, x.size // 2 + 1))
    for _ in range(1 + x.size // 10):
        residuals = values - powers @ np.linalg.lstsq(powers[keep], values[keep], rcond=None)[0]
        keep[np.argmax(np.abs(residuals) * keep)] = x.size < 10
    return bool(residuals[keep].var() < 0.05 * values[keep].var())


def total_column(table: Table, columns: Sequence[int]) -> int | None:
    """Return the column of the total power, if it and the modes in `columns` are all in units of power."""
    total = table.find("total") if all(table.units[column] in WATTS for column in columns) else None
    return total if total is not None and table.units[total] in WATTS else None


def convert_to_fractions(table: Table, columns: Sequence[int], values: Floats, notes: list[str]) -> str:
    """Convert values[rows, columns] to fractions in place, and return the conversion in words.

    Powers are divided by the column of the total, and ratios such as per cent are scaled. Any other physical
    unit raises InputError. Warnings are appended to `notes`.
    """
    units = [table.units[column] for column in columns]
    if (total := total_column(table, columns)) is not None:
        power = table.numbers(total, gaps=True) * WATTS[table.units[total]]
        values *= [WATTS[unit] for unit in units]
        if (over := np.flatnonzero(np.isinf(power))).size:
            notes.append(f"{table.places(over.tolist())}: {table.names[total]} is over range.")
        values /= np.where(np.isfinite(power) & (power > 0), power, np.nan)[:, None]
        return f"in {table.unit_as_written(columns)}, divided by {table.names[total]}"
    for at, (column, unit) in enumerate(zip(columns, units, strict=True)):
        if unit in RATIO_UNITS:
            values[:, at] *= RATIO_UNITS[unit]
        elif is_physical(unit) or " or " in unit:
            raise table.header_error(
                f"{table.names[column]} is in a unit, {table.unit_as_written([column])}, but must be a "
                f"fraction. {_REMEDY} If the unit is wrong, name the column "
                f'"{mode_name(table.names[column])} (fraction)".'
            )
    if unknown := [
        at for at in columns if table.units[at] not in RATIO_UNITS and not is_dimensionless(table.units[at])
    ]:
        notes.append(
            f"{table.origin}: {table.unit_as_written(unknown)} is not known as a unit, so "
            f"{', '.join(table.names[at] for at in unknown)} are taken as fractions."
        )
    shares = [column for column in columns if table.units[column] in RATIO_UNITS]
    # A spreadsheet shows 0.48 as 48%, and keeps 0.48.
    if len(shares) == len(columns) and np.nanmax(values, initial=0) < _HIGHEST_FRACTION / 100:
        raise table.header_error(
            f"the modes are said to be in {table.unit_as_written(shares)}, but none is over 1%, as if they "
            "were fractions already. Remove the unit if they are."
        )
    return f"converted from {table.unit_as_written(shares)}" if shares else "as fractions"


def require_fractions(table: Table, columns: Sequence[int], values: Floats) -> None:
    """Raise InputError if a finite value in values[rows, columns] is no fraction, or all look like watts."""
    if (outside := np.argwhere(cannot_be_fractions(values) & np.isfinite(values))).size:
        row, at = map(int, outside[0])
        raise table.cell_error(
            row,
            columns[at],
            f"is {values[row, at]:g}, which cannot be a fraction (0 to 1); is it in per cent, volts or µW? "
            f"{_REMEDY} If the column is not a mode, name the modes with --modes.",
        )
    if 0 < np.nanmax(values, initial=0) < _FAINTEST_PEAK:
        raise table.cell_error(
            0, columns[0], f"and all other modes stay under {_FAINTEST_PEAK:g}, like watts. {_REMEDY}"
        )
