"""Warns of channels that share the rows of a table but were not sampled at the same times."""

import re

import numpy as np

from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.table import Table

# The end of every warning about the timing of channels.
MATCHED_BY_ROW = "but their values are matched row by row. Align them in time, or log them in one task."

_TIME = re.compile(r"(time|t|xvalue)(\.?\d+)?")


def compare_time_columns(document: Document, table: Table) -> None:
    """Warn if a table has three or more time columns, and one is off the first by over half a sample."""
    signals = [column_key(table.names[at]) for at in document.expected_columns(table.names)]
    times = []
    for at, key in enumerate(map(column_key, table.names)):
        bare = {key.removeprefix(signal).removesuffix(signal) for signal in signals}
        if any(map(_TIME.fullmatch, bare)) and len(values := table.numbers_or_nan(at)) > 1:
            times += [(at, values)] * bool((np.diff(values) > 0).mean() > 0.5)
    # Two time columns alone may be the same clock in two units.
    for at, values in times[1:] if len(times) > 2 else ():
        first, reference = times[0]
        if (np.abs(values - reference) > np.nanmedian(np.diff(reference)) / 2).any():
            document.notes.append(
                f"{table.origin}: the times in the columns {first + 1} and {at + 1} differ, {MATCHED_BY_ROW}"
            )
            return
