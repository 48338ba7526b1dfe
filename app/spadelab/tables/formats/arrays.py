"""Reads MATLAB and NumPy files. Nothing is unpickled."""

import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, natural_order
from spadelab.tables.document import Document
from spadelab.tables.formats.variables import Variables, add_variables
from spadelab.tables.phrases import counted
from spadelab.tables.table import LABEL_KEYS

# A chosen limit that bounds the memory which a file of arrays can take.
LARGEST_ARRAY_BYTES = 1_000_000_000


def add_npy(document: Document, file: Path) -> None:
    """Add every array in the file: `np.save` to an open file writes one after another."""

    def load() -> Variables:
        check_size(document, size := file.stat().st_size)
        with file.open("rb") as stream:
            arrays = [_without_pickles(document, lambda: np.load(stream, allow_pickle=False))]
            while (start := stream.tell()) < size:
                try:
                    arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
                except ValueError as error:
                    document.notes.append(
                        f"{document.path}: the last {size - start} bytes, after "
                        f"{counted(len(arrays), 'array')}, cannot be read and are left out ({error})."
                    )
                    break
        return {"": arrays[0]} if len(arrays) == 1 else _appended(document, arrays)

    add_loaded(document, "NumPy", load)


def _appended(document: Document, arrays: list[Any]) -> Variables:
    """Return the arrays of one .npy file as variables.

    Single rows, and blocks of rows that have a label column, are joined into one table. Others stay apart.
    """
    fields, given = arrays[0].dtype.names, document.hints.in_order or ()
    if fields:
        blocks = [np.atleast_1d(each) for each in arrays]
        alike = all(each.dtype.names == fields and each.ndim == 1 for each in blocks)
    else:
        blocks = [np.atleast_2d(each) for each in arrays]
        alike = all(each.shape[1:] == (len(given),) and each.dtype.kind in "iuf" for each in blocks)
    has_labels = LABEL_KEYS & set(map(column_key, given or document.renamed(fields or ())))
    if alike and (has_labels or all(len(each) == 1 for each in blocks)):
        return {"": np.concatenate(blocks)}
    document.notes.append(
        f"{document.path} holds {len(arrays)} arrays, saved one after another. They are taken as separate "
        f"variables, arr_0 to arr_{len(arrays) - 1}."
    )
    return {f"arr_{number}": each for number, each in enumerate(arrays)}


def add_npz(document: Document, file: Path) -> None:
    """Add the tables among the arrays of a .npz archive."""

    def load() -> Variables:
        with zipfile.ZipFile(file) as archive:
            check_size(document, sum(member.file_size for member in archive.infolist()))
            names = archive.namelist()
            if min(member.header_offset for member in archive.infolist()) or len(set(names)) < len(names):
                raise _saved_repeatedly(document)
        variables: Variables = {}
        with np.load(file, allow_pickle=False) as arrays:
            for name in arrays.files:
                try:
                    variables[name] = _without_pickles(document, lambda: arrays[name])  # noqa: B023
                except InputError:
                    if document.expected_columns([name]) or len(arrays.files) == 1:
                        raise
                    document.notes.append(f"{document.path}: {name} holds Python objects and is not read.")
        return variables

    add_loaded(document, "NumPy", load)


def add_mat(document: Document, file: Path) -> None:
    """Add the tables among the variables of a MATLAB file, up to version 7.3."""

    def load() -> Variables:
        from pymatreader import read_mat

        check_size(document, file.stat().st_size)
        if file.read_bytes().count(b"MATLAB 5.0 MAT-file") > 1:
            raise _saved_repeatedly(document)
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            variables = read_mat(file, ignore_fields=["#subsystem#"])
        if any("Duplicate variable name" in str(each.message) for each in complaints):
            raise _saved_repeatedly(document)
        if any(
            "string variables" in str(each.message) or "classes" in str(each.message) for each in complaints
        ):
            document.notes.append(
                f"{document.path} holds a MATLAB table, string or other object, which only MATLAB reads. "
                "Save the columns as arrays (table2struct with 'ToScalar', cellstr), or use writetable."
            )
        return in_usual_order(document, {name: each for name, each in variables.items() if name[:2] != "__"})

    add_loaded(document, "MATLAB", load)


def in_usual_order(document: Document, variables: Variables) -> Variables:
    """Return `variables` with the expected names first, in their order, and the rest in natural order.

    These formats keep no order of their own, and scripts assume the usual order of a calibration's modes.
    """
    usual = {column_key(name): at for at, name in enumerate(document.expected)}
    names = sorted(variables, key=lambda name: (usual.get(column_key(name), len(usual)), natural_order(name)))
    return {
        name: in_usual_order(document, each) if isinstance(each := variables[name], dict) else each
        for name in names
    }


def _saved_repeatedly(document: Document) -> InputError:
    return InputError(
        f"{document.path} was saved to several times, so it holds several sets of variables, one after "
        "another. Save each set to a file of its own, or all in one call under different names."
    )


def _without_pickles(document: Document, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{document.path} holds Python objects, which are never loaded because that can run any code. "
            "Save arrays of numbers or of strings, as with np.savez(file, HG00=..., HG10=...)."
        ) from None


def check_size(document: Document, size: int) -> None:
    """Raise InputError if `size` bytes are too many to load."""
    if size > LARGEST_ARRAY_BYTES:
        raise InputError(f"{document.path} holds more than {LARGEST_ARRAY_BYTES / 1e6:g} MB. Split it.")


def add_loaded(document: Document, kind: str, load: Callable[[], Variables]) -> None:
    """Add the tables among the variables that `load` returns. `kind` names the format in messages."""
    try:
        variables = load()
    except InputError:
        raise
    # These libraries report a damaged file by whatever exception their parser happens to meet.
    except Exception as error:
        raise InputError(
            f"{document.path} is not a readable {kind} file: it is damaged or cut short ({error}). "
            "Copy or save it again."
        ) from error
    document.notes += document.unread
    add_variables(document, variables)
