"""The numbers that a figure shows, as a table with a row for each point."""

import math
import re
from collections.abc import Iterator

import numpy as np

from spadelab.report.sheet import Series, Sheet

COLUMNS = (
    "panel", "series", "x_quantity", "x_unit", "x", "y_quantity", "y_unit", "y", "y_low", "y_high",
    "error_bar", "z", "remark", "simulated",
)  # fmt: skip
_WITH_UNIT = re.compile(r"(.*) \(([^()]*)\)")


def rows_of(sheet: Sheet, simulated: bool) -> list[list[object]]:
    """Return a row of `COLUMNS` for each point that was drawn on the sheet. A missing number is None."""
    return [[*row, simulated] for series in sheet.series for row in _rows(sheet, series)]


def _rows(sheet: Sheet, series: Series) -> Iterator[list[object]]:
    axes = series.axes
    own_title = "".join(axes.get_title(side) for side in ("left", "center", "right"))
    panel = " ".join(sheet.labels.get((axes, "title"), own_title).split())
    across = _quantity_and_unit(sheet.labels.get((axes, "x"), axes.get_xlabel()))
    up = _quantity_and_unit(sheet.labels.get((axes, "y"), axes.get_ylabel()))
    fields = series.x, series.y, series.low, series.high, series.z, series.remark
    for point in zip(*(each.ravel().tolist() for each in np.broadcast_arrays(*fields)), strict=True):
        x, y, low, high, z, remark = (None if isinstance(n, float) and math.isnan(n) else n for n in point)
        if x is not None and y is not None:
            x = sheet.categories[axes][round(float(x))] if axes in sheet.categories else x
            bars = "" if low is None else series.bars
            yield [panel, series.name, *across, x, *up, y, low, high, bars, z, remark]


def _quantity_and_unit(label: str) -> tuple[str, str]:
    label = " ".join(label.split())
    return (found[1], found[2]) if (found := _WITH_UNIT.fullmatch(label)) else (label, "")
