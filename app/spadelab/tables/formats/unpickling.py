"""Keeps PyTables and pandas, which unpickle attributes and text columns, from running code that a file names.

A pickle can only call what it first looks up by name, and Python reports each such look-up to audit hooks
before it imports anything. The hook here stops all but the few names that rebuild arrays and dates.
"""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_ALLOWED = {
    *(f"numpy.{core}.multiarray.{name}" for core in ("core", "_core") for name in ("_reconstruct", "scalar")),
    *("numpy.ndarray", "numpy.dtype"),
    *(f"datetime.{name}" for name in ("date", "time", "datetime", "timedelta", "timezone")),
    # The frequency of a time index.
    *(
        f"pandas._libs.tslibs.offsets.{name}"
        for name in ("Day", "Hour", "Minute", "Second", "Milli", "Micro", "Nano")
    ),
}
_refused: ContextVar[list[str] | None] = ContextVar("refused", default=None)


@contextmanager
def only_plain_data() -> Iterator[list[str]]:
    """Within this block and thread, unpickling any other name fails. Yields the names that were refused.

    PyTables hides such a failure in an attribute, so look at the list even if nothing was raised.
    """
    _install_hook()
    refused: list[str] = []
    token = _refused.set(refused)
    try:
        yield refused
    finally:
        _refused.reset(token)


@cache
def _install_hook() -> None:
    sys.addaudithook(_check)


def _check(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "pickle.find_class" or (refused := _refused.get()) is None:
        return
    if (name := ".".join(arguments)) not in _ALLOWED:
        refused.append(name)
        raise pickle.UnpicklingError(f"{name} is not plain data")
