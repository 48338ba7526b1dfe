"""Reads data frames that pandas' `to_hdf` wrote: with pandas where that works, and else with h5py."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.formats.hdf5_filters import read_dataset
from spadelab.tables.formats.unpickling import only_plain_data
from spadelab.tables.formats.variables import INSTALL_EXTRA, Unreadable, Variables
from spadelab.tables.named_series import as_text
from spadelab.tables.phrases import listing
from spadelab.tables.table import LABEL_KEYS

_PICKLED_NONE = "N."
_LISTS_OF_COLUMNS = ("data_columns", "index_cols", "info", "levels", "non_index_axes", "values_cols")


def frame_columns(document: Document, file: Path, group: Any, datasets: Mapping[str, Any]) -> Variables:
    """Return the columns, index levels and attributes of the frame in an h5py `group`, by name.

    Unnamed columns come as one matrix. Raises `Unreadable` if neither pandas nor h5py can decode the frame.
    """
    if find_spec("tables") is None:
        obstacle = f"only pandas with PyTables reads. {INSTALL_EXTRA}, or save"
    else:
        try:
            return _remarks(group) | _read_with_pandas(file, group.name)
        except _NotLoaded as cause:
            obstacle = f"{cause}. Save"
    columns, encoded = _plain_columns(document, group, datasets)
    if encoded:
        raise Unreadable(f"is a pandas table with {listing(encoded)}, which {obstacle} it with to_csv.")
    return _remarks(group) | columns


class _NotLoaded(Exception):
    """pandas did not return the frame. The message says why."""


def _read_with_pandas(file: Path, key: str) -> Variables:
    import pandas as pd

    import tables  # noqa: F401 (imported before unpickling is restricted)

    failure = None
    with only_plain_data() as refused:
        try:
            # Given a path, read_hdf leaves the file open after some failures.
            with pd.HDFStore(file, mode="r") as store:
                frame = pd.read_hdf(store, key)
        # pandas reports a frame that it cannot rebuild by whatever exception it happens to meet.
        except Exception as error:
            failure = error
    if refused:
        raise _NotLoaded(
            f"is not read, because the table holds Python objects ({refused[0]}). Those are never loaded, "
            "since that can run any code"
        )
    if failure is not None:
        last_line = str(failure).strip().rpartition("\n")[2]
        raise _NotLoaded(f"pandas cannot read ({last_line})") from failure
    frame = pd.DataFrame(frame)
    if frame.columns.nlevels > 1:
        raise Unreadable("has several levels of column names. Give each column one name, as with stack().")
    columns: Variables = {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_row_number = name is None and values.equals(pd.RangeIndex(len(frame)))
        if not is_row_number and name not in frame.columns:
            unnamed = "index" if frame.index.nlevels == 1 else f"level_{level}"
            columns[unnamed if name is None else str(name)] = _as_array(values)
    if frame.columns.has_duplicates:
        raise Unreadable(
            f"has two columns called {frame.columns[frame.columns.duplicated()][0]}. Rename one."
        )
    if list(frame.columns) == list(range(frame.shape[1])):
        return columns | {"values": frame.to_numpy()}
    return columns | {str(name): _as_array(values) for name, values in frame.items()}


def _as_array(values: Any) -> Any:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufc":
        return values.to_numpy()
    # Categories, text and dates are read as the text that to_csv would write.
    return np.where(values.isna(), "", values.astype(str).to_numpy(dtype=object))


def _remarks(group: Any) -> Variables:
    """Return the group's text and float attributes, in which a user may have stated a unit or the waist."""
    return {
        # Pickle's protocol 0 puts the opcode V before each string.
        key: as_text(value).replace("\nV", ", ") if isinstance(value, bytes) else value
        for key, value in group.attrs.items()
        if isinstance(value, str | bytes | float) and key not in _LISTS_OF_COLUMNS
    }


def _plain_columns(
    document: Document, group: Any, datasets: Mapping[str, Any]
) -> tuple[Variables, list[str]]:
    """Return the columns that h5py alone can read, and a description of each needed part that it cannot."""
    columns: Variables = {}
    others: list[str] = []
    encoded: list[str] = []
    index: list[Any] = []
    if "table" in datasets:
        table, marks = read_dataset(datasets["table"]), datasets["table"].attrs
        index = [table["index"]]
        # The name of the index is somewhere in this pickle, whose text is only searched.
        words = [line.rpartition("V")[2] for line in as_text(group.attrs.get("info", "")).splitlines()]
        others += [
            word for word in words if word not in table.dtype.names and document.expected_columns([word])
        ]
        for name in table.dtype.names[1:]:
            if name.startswith("values_block"):
                encoded = ["columns in blocks"]
            elif as_text(marks.get(f"{name}_meta", "")) == "category":
                others.append(name)
            else:
                columns[name] = table[name]
    for key, dataset in datasets.items():
        if key.endswith("_items"):
            block = datasets[key.removesuffix("items") + "values"]
            names = list(map(as_text, read_dataset(dataset)))
            if block.dtype.kind == "O" or block.ndim != 2 or "value_type" in block.attrs:
                others += names
            else:
                columns |= zip(names, read_dataset(block).T, strict=True)
        elif key.startswith("axis1"):
            others += {as_text(dataset.attrs.get("name", _PICKLED_NONE))} - {_PICKLED_NONE}
            if "level" not in key and dataset.dtype.kind != "O":
                index.append(read_dataset(dataset))
    others = [name for name in others if name not in columns]
    if needed := [others[at] for at in document.expected_columns(document.renamed(others))]:
        encoded.append(f"text, categories or an index ({listing(needed)})")
    has_labels = LABEL_KEYS & set(map(column_key, document.renamed(list(columns))))
    if not (encoded or has_labels) and any((each[1:] == each[:-1]).sum() > len(each) / 2 for each in index):
        encoded.append("an index that groups its rows")
    if not encoded:
        document.skipped += [f"{group.name}/{name}" for name in others]
    return columns, encoded or ["a layout of its own"] * (not columns)
