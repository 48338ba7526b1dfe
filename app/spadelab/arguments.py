"""Checks of the numbers that a script or a lab's own step passes in."""

import contextlib
import math
from typing import Any

from spadelab.errors import InputError


def finite_number(name: str, value: Any) -> float:
    """Return `value` as a float, or raise an `InputError` that calls it `name`."""
    with contextlib.suppress(TypeError, OverflowError):  # A non-number gets the same message as NaN.
        if math.isfinite(value):
            return float(value)
    raise InputError(f"{name} is {value!r}, but should be a finite number.")


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Return `value` as an int from `least` to `most`, or raise an `InputError` that calls it `name`."""
    if finite_number(name, value) % 1 or not least <= value <= most:
        raise InputError(f"{name} is {value!r}, but should be a whole number from {least} to {most:,}.")
    return int(value)
