"""The markers and numeric codes that programs and instruments write in place of a value."""

import re

import numpy as np

from spadelab.arrays import Floats

_NO_VALUE = re.compile(
    # R, Excel and the C library of Windows
    r"|#?n/?[av]|#(div/0|num|value|null|zahl|wert)!|-?nan\(\w+\)|-?1\.#(q?nan|in[df])\d*"
    # Origin, pandas, databases, SAS, Mathematica and people
    r"|-+|[–—−.?]|<na>|n\.a\.?|nat|none|null|<?missing>?|indeterminate|no ?data"
    # Meters beyond their range
    r"|[-+]?(o\.?l\.?|ovl?d|ovf|(over|under) ?(load|flow|range)?)",
    re.IGNORECASE,
)
# SCPI instruments write ±9.9e37 for over range and 9.91e37 for NaN, netCDF 9.97e36 for an unwritten value,
# and others 1e30 or the largest float. No power, voltage or count comes near.
OVER_RANGE = 1e30
_MISSING_CODES = np.array([-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999])


def marks_no_value(cell: str) -> bool:
    """Return whether a cell is empty, or is a marker for a missing value such as "#N/A", "--" or "OVLD"."""
    return _NO_VALUE.fullmatch(cell) is not None


def without_codes(values: Floats) -> Floats:
    """Return a column with ±inf for over range, and NaN for a code such as −9999 far below the rest."""
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    if low > _MISSING_CODES.max() and high < OVER_RANGE:
        return values
    values = np.where(np.abs(values) >= OVER_RANGE, np.copysign(np.inf, values), values)
    coded = np.isin(values.round(2), _MISSING_CODES)
    others = values[~coded & np.isfinite(values)]
    return np.where(coded & (values < 10 * others.min(initial=0)), np.nan, values)
