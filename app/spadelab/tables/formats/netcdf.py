"""Reads classic netCDF files, and applies the CF attributes for packed and missing values, also in HDF5."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.errors import InputError
from spadelab.tables.document import Document
from spadelab.tables.formats.arrays import add_loaded, check_size, in_usual_order
from spadelab.tables.formats.variables import INSTALL_EXTRA, Unreadable, Variables, is_scaling
from spadelab.tables.named_series import as_text

# Each attribute, with the value at which it changes nothing.
_PACKING = {"scale_factor": 1, "add_offset": 0, "_Unsigned": "false"}
# The netCDF library's fill values for a short and an int. That for floats is caught as over range.
_DEFAULT_FILL = {"h": -32767, "i": -2147483647}


def add_netcdf3(document: Document, file: Path) -> None:
    """Add the tables of a file in the classic format. netCDF-4 is HDF5, and is read as that."""
    from scipy.io import netcdf_file

    def load() -> Variables:
        check_size(document, file.stat().st_size)
        with file.open("rb") as stream, netcdf_file(stream, mmap=False) as opened:
            # SciPy has no public way to list attributes.
            variables = dict(opened._attributes)
            for name, variable in opened.variables.items():
                values, attributes, kind = variable.data, variable._attributes, variable.typecode()
                if kind == "c" and values.ndim:
                    values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
                try:
                    values = decoded(document, name, values, attributes, _DEFAULT_FILL.get(kind))
                except Unreadable as cause:
                    raise InputError(f"{document.path}: {name} {cause}") from None
                variables |= with_attributes(name, values, attributes)
        return in_usual_order(document, variables)

    add_loaded(document, "netCDF", load)


def with_attributes(name: str, values: Any, attributes: Mapping[str, Any]) -> Variables:
    """Return an array and its attributes as variables: the attribute `units` of `x` becomes `x_units`.

    Scales are left out, since `decoded` deals with them, and so are lists of numbers, such as a valid range,
    which would pass for columns.
    """
    return {name: values} | {
        f"{name}_{key}": value
        for key, value in attributes.items()
        if not is_scaling(key, value)
        and not (isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "iuf")
    }


def decoded(document: Document, name: str, stored: Any, attributes: Mapping[str, Any], unwritten: Any) -> Any:
    """Return the values that `stored` stands for, with NaN for those marked as missing or invalid.

    `unwritten` is the value of elements that were never written, or None.
    """
    stored = np.asarray(stored)
    if stored.dtype.kind not in "iuf":
        return stored
    if stored.ndim > 1 or document.expected_columns(document.renamed([name])):
        _warn_of_other_scaling(document, name, attributes)
    if "flag_values" in attributes and "flag_meanings" in attributes and stored.ndim == 1:
        codes, words = np.ravel(attributes["flag_values"]).tolist(), as_text(attributes["flag_meanings"])
        meanings = dict(zip(codes, words.split(), strict=False))
        if set(stored.tolist()) <= meanings.keys():
            return np.array([meanings[code] for code in stored.tolist()], dtype=object)
    values = _unpacked(stored, attributes)
    missing = _marked_missing(stored, values, attributes, unwritten)
    return np.where(missing, np.nan, values) if missing.any() else values


def _unpacked(stored: Any, attributes: Mapping[str, Any]) -> Any:
    given = {key: np.ravel(attributes[key])[0] for key in _PACKING if key in attributes}
    read = {
        key: as_text(value).lower() if key == "_Unsigned" else float(value) for key, value in given.items()
    }
    packing = {key: value for key, value in read.items() if value != _PACKING[key]}
    if not packing:
        return stored
    if find_spec("xarray") is None:
        raise Unreadable(
            f"is packed with {' and '.join(packing)}, which needs xarray. {INSTALL_EXTRA}, or export "
            "it as CSV."
        )
    import xarray

    native = stored.astype(stored.dtype.newbyteorder("=")).ravel()
    unpacked = xarray.decode_cf(xarray.Dataset({"packed": ("element", native, packing)}))
    return unpacked["packed"].to_numpy().reshape(stored.shape)


def _marked_missing(stored: Any, values: Any, attributes: Mapping[str, Any], unwritten: Any) -> Any:
    """Return a mask of the values that equal a fill value or lie outside the valid range.

    xarray applies neither the valid range nor the default fill value, so all of this is done here.
    """

    def numbers(key: str) -> Any:
        given = np.ravel(attributes.get(key, []))
        return given if given.dtype.kind in "iuf" else given.astype(float)

    marks = np.r_[numbers("_FillValue"), numbers("missing_value"), [] if unwritten is None else unwritten]
    missing = np.isin(stored, marks.astype(stored.dtype) if stored.dtype.kind == "f" else marks)
    is_unsigned = stored.dtype.kind == "i" and as_text(attributes.get("_Unsigned", "")).lower() == "true"
    lows = [*numbers("valid_range")[:1], *numbers("valid_min")]
    highs = [*numbers("valid_range")[1:], *numbers("valid_max")]
    for limits, is_beyond in ((lows, np.less), (highs, np.greater)):
        for limit in limits:
            # A limit has the type of the values that it applies to: the packed or the unpacked ones.
            if limit.dtype.kind == "f" and stored.dtype.kind != "f":
                missing |= is_beyond(values, limit)
            elif is_unsigned:
                span = 256**stored.itemsize
                missing |= is_beyond(stored.astype(float) % span, float(limit) % span)
            else:
                missing |= is_beyond(stored, limit)
    return missing


def _warn_of_other_scaling(document: Document, name: str, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        if key not in _PACKING and is_scaling(key, value):
            document.notes.append(
                f"{document.path}: the attribute {key} = {value} of {name} is not applied. If the stored "
                "values need it, save them scaled."
            )
