"""Converts whatever a step leaves in its `results` to JSON values, with tables and arrays whole."""

import dataclasses
import datetime
import json
import numbers
import sys
from collections.abc import Callable, Mapping, Sequence, Set, ValuesView
from enum import Enum
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

import numpy as np

# A step's header is one NumPy string, which holds less than 2 GB.
_MAX_CHARACTERS = 1_000_000_000
_WHOLE_AS_TEXT = (
    numbers.Number, bytes, bytearray, Enum, PurePath, datetime.date, datetime.time, datetime.timedelta,
)  # fmt: skip

Warn = Callable[[str], None]


def as_mapping(results: Any) -> Mapping[Any, Any]:
    """Return a mapping as it is, None as an empty one, and anything else under the key "value"."""
    if isinstance(results, Mapping):
        return results
    return {} if results is None else {"value": results}


def storable_results(results: Any, warn: Warn) -> dict[str, Any]:
    """Return `results` as JSON values under text keys.

    No content makes this raise, since that would lose the step's readings. `warn` is told of each entry
    that could not be stored whole.
    """
    stored: dict[str, Any] = {}
    room = _MAX_CHARACTERS
    for key, value in as_mapping(results).items():
        name, as_text = f"entry {len(stored) + 1}", set[str]()
        try:
            name = _unused_key(key, stored)
            converted = _converted(value, as_text)
            if (size := len(json.dumps(converted))) > room:
                raise ValueError(f"the results exceed {_MAX_CHARACTERS / 1e9:g} GB as text")
        except Exception as error:
            cause = "it contains itself" if isinstance(error, RecursionError) else repr(error)
            stored[name] = f"(not stored: {cause})"
            warn(f"results[{name!r}] could not be stored: {cause}. Everything else is stored.")
            continue
        stored[name], room = converted, room - size
        if as_text:
            warn(
                f"results[{name!r}] holds a {', '.join(sorted(as_text))}, of which only the printed text is "
                "stored. Use numbers, text, lists, dicts, arrays or DataFrames."
            )
    return stored


def json_value(value: Any) -> Any:
    """Return one value in the form in which `storable_results` stores it."""
    return _converted(value, set())


def _converted(value: Any, as_text: set[str]) -> Any:
    """Return `value` as JSON values. Add to `as_text` the names of the types that could only be printed."""
    if isinstance(value, np.ndarray | np.generic):
        return _from_array(value, as_text)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, _WHOLE_AS_TEXT):
        return str(value)
    if isinstance(value, Mapping):
        converted: dict[str, Any] = {}
        for key, item in value.items():
            converted[_unused_key(key, converted)] = _converted(item, as_text)
        return converted
    if isinstance(value, Sequence | Set | ValuesView):
        return [_converted(item, as_text) for item in value]
    if (parts := _parts(value)) is not value:
        return _converted(parts, as_text)
    as_text.add(type(value).__name__)
    with np.printoptions(threshold=sys.maxsize):
        return str(value)


def _from_array(array: Any, as_text: set[str]) -> Any:
    kind = array.dtype.kind
    if array.dtype.names:
        return {name: _converted(array[name], as_text) for name in array.dtype.names}
    if kind in "mM":  # `tolist` gives nanoseconds as bare integers.
        return np.reshape([str(each) for each in np.ravel(array)], array.shape).tolist()
    if kind in "fc":  # `tolist` leaves extended precision as it is.
        array = array.astype(float if kind == "f" else complex)
    return array.tolist() if kind in "biufU" else _converted(array.tolist(), as_text)


def _parts(value: Any) -> Any:
    """Return the contents of a table, a labelled array or a record. Any other value is returned itself."""
    # A library that has not been imported cannot have made the value.
    if pandas := sys.modules.get("pandas"):
        if isinstance(value, pandas.DataFrame):
            rows = list(value.itertuples(index=False, name=None))
            return {"columns": list(value.columns), "index": list(value.index), "data": rows}
        if isinstance(value, pandas.Series):
            return {"name": value.name, "index": list(value.index), "data": list(value)}
        if value is pandas.NA:
            return None
    if (xarray := sys.modules.get("xarray")) and isinstance(value, xarray.DataArray | xarray.Dataset):
        return value.to_dict(data="array")
    if (pint := sys.modules.get("pint")) and isinstance(value, pint.Quantity):
        return {"magnitude": value.magnitude, "units": str(value.units)} if value.ndim else str(value)
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(value):
        return value.toarray()
    if isinstance(value, type):
        return value
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, SimpleNamespace):
        return vars(value)
    return np.asarray(value) if hasattr(value, "__array__") else value


def _unused_key(key: Any, taken: Mapping[str, Any]) -> str:
    """Return `key` as text that is not in `taken`. Of 1 and "1", the later one becomes "1 (2)"."""
    converted = json_value(key)
    name = text = converted if isinstance(converted, str) else json.dumps(converted, ensure_ascii=False)
    number = 1
    while name in taken:
        number += 1
        name = f"{text} ({number})"
    return name
