"""Numbers that may be durations. NumPy's conversion to float drops the unit, so that 5 ms becomes 5."""

from datetime import date, time, timedelta
from typing import Any

import numpy as np

DURATIONS = (timedelta, np.timedelta64)
"""pandas' Timedelta is a subclass of the first."""
_SECOND = np.timedelta64(1, "s")
_DATES = "these are dates or times of day"


def as_floats(values: Any) -> np.ma.MaskedArray[Any, np.dtype[np.float64]]:
    """Return `values` as floats of the same shape and mask, with each duration in seconds and NaT as NaN.

    Raises ValueError or TypeError for dates, and for whatever else is not a number.
    """
    floats: np.ma.MaskedArray[Any, np.dtype[np.float64]] = np.ma.asarray(_in_seconds(values), dtype=float)
    return floats


def _in_seconds(values: Any) -> Any:
    if isinstance(values, timedelta):
        # pandas' total_seconds() drops nanoseconds.
        return values / timedelta(seconds=1)
    if isinstance(values, date | time):
        if values != values:  # pandas' NaT counts as a date.
            return np.nan
        raise ValueError(_DATES)
    array = np.asanyarray(values)
    if array.dtype.kind not in "mMO":
        return values
    # An array made of a list would lend the unit of one item to the plain numbers beside it.
    if isinstance(values, list | tuple):
        return [_in_seconds(each) for each in values]
    if array.dtype.kind == "M":
        raise ValueError(_DATES)
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic") and not np.isnat(array).all():
            raise ValueError(f"{array.dtype} has no unit of fixed length")
        return array / _SECOND
    if any(isinstance(each, (*DURATIONS, date, time, np.datetime64)) for each in array.flat):
        return np.ma.array(_in_seconds(np.ma.getdata(array).tolist()), float, mask=np.ma.getmask(array))
    return values
