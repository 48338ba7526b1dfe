"""Reads HDF5 files, including netCDF-4. Parts that cannot be read are named, and no other file is opened."""

import posixpath
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.document import Document
from spadelab.tables.formats.arrays import add_loaded, check_size, in_usual_order
from spadelab.tables.formats.hdf5_filters import read_dataset
from spadelab.tables.formats.netcdf import decoded, with_attributes
from spadelab.tables.formats.pandas_frames import frame_columns
from spadelab.tables.formats.variables import Unreadable, Variables
from spadelab.tables.named_series import as_text
from spadelab.tables.table import LABEL_KEYS

# The HDF5 library's own default limit.
_MAX_SOFT_LINKS = 16
_COPY_IN = "Copy its data into this file, or export the table as CSV."
_PANDAS_GROUPS = ("meta", "_i_table")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def add_hdf5(document: Document, file: Path) -> None:
    """Add the tables in every group of an HDF5 file to `document`."""

    def load() -> Variables:
        # As a stream, so that PyTables can open the file too if both use the same HDF5 library.
        with file.open("rb") as stream, h5py.File(stream, "r", locking=False) as opened:
            return in_usual_order(document, _TreeReader(document, file, opened).variables())

    add_loaded(document, "HDF5", load)


class _TreeReader:
    """Reads every group and dataset once, however many links lead to it."""

    def __init__(self, document: Document, file: Path, root: Any) -> None:
        self.document, self.file, self.root = document, file, root
        self.size = 0
        self.first_path: dict[Any, str] = {root.id: "/"}
        self.columns: list[tuple[str, Variables, dict[str, Any]]] = []
        """For each group: its path, its variables, and the HDF5 identifier of each wanted vector."""

    def variables(self) -> Variables:
        """Return the file's contents, with a dictionary for each group."""
        variables = self._group(self.root, "")
        if self.document.hints.sheet is None:
            self._drop_repeated_columns()
        return variables

    def _group(self, group: Any, path: str) -> Variables:
        variables = dict(group.attrs)
        names = list(group)
        if "pandas_type" in variables:
            datasets = self._own_datasets(group)
            self._count(sum(each.nbytes for each in datasets.values()))
            variables = frame_columns(self.document, self.file, group, datasets)
            # One frame may be stored within another's group.
            names = [name for name in names if name not in (*datasets, *_PANDAS_GROUPS)]
        vectors = {}
        for name in names:
            own = f"{path}/{name}"
            try:
                item = self._target(group, name)
                if self._is_repeat(item, own, isinstance(group.get(name, getlink=True), h5py.SoftLink)):
                    self.document.skipped.append(f"{own} (a link to data that has another name)")
                elif isinstance(item, h5py.Group):
                    variables[name] = self._group(item, own)
                elif _holds_values(item):
                    variables |= with_attributes(name, self._values(item, name), item.attrs)
                    if item.ndim == 1 and self._is_wanted(name):
                        vectors[name] = item.id
            except Unreadable as cause:
                message = f"{self.document.path}: {own} {cause}"
                if self._is_label(name) and self.document.selects(_as_sheet(path)):
                    raise InputError(message) from None
                self.document.unread.append(message)
        self.columns.append((path or "/", variables, vectors))
        return variables

    def _target(self, group: Any, name: str, depth: int = 0) -> Any:
        """Return the object that `name` links to.

        Soft links are followed step by step, because h5py would follow an external link along the way.
        """
        link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise Unreadable(
                f"is a link to {link.path} in the file {link.filename}, and is not followed. {_COPY_IN}"
            )
        if link is None or depth > _MAX_SOFT_LINKS:
            raise Unreadable("is a link to something that is not in the file. Save the file again.")
        if isinstance(link, h5py.HardLink):
            return group[name]
        item = self.root
        for step in filter(None, posixpath.normpath(posixpath.join(group.name, link.path)).split("/")):
            item = self._target(item, step, depth + 1)
        return item

    def _is_repeat(self, item: Any, path: str, is_soft: bool) -> bool:
        """Return whether `path` is a second name for a group or a whole table. Groups may share a column."""
        if isinstance(item, h5py.Dataset) and item.ndim < 2 and not item.dtype.names:
            return False
        if f"{self.document.hints.sheet or ''}.".casefold().startswith(f"{_as_sheet(path)}.".casefold()):
            return False
        return is_soft or self.first_path.setdefault(item.id, path) != path

    def _drop_repeated_columns(self) -> None:
        """Where groups link to the same columns, as in NeXus files, keep only the group with the most."""
        kept: list[set[Any]] = []
        for path, variables, vectors in sorted(self.columns, key=lambda each: -len(each[2])):
            if not vectors or not any(set(vectors.values()) <= other for other in kept):
                kept.append(set(vectors.values()))
            elif any(map(self._is_signal, vectors)):
                self.document.skipped.append(f"{path} (the same columns as another group)")
                for name in vectors:
                    del variables[name]

    def _own_datasets(self, group: Any) -> dict[str, Any]:
        items = {name: self._target(group, name) for name in group}
        datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        for dataset in datasets.values():
            _require_stored_here(dataset)
        return datasets

    def _values(self, dataset: Any, name: str) -> Any:
        _require_stored_here(dataset)
        self._count(dataset.nbytes)
        values = read_dataset(dataset)
        if (names := h5py.check_enum_dtype(dataset.dtype)) and self._is_label(name):
            return _enumerated(values, names)
        if dataset.dtype.names and dataset.ndim == 1:
            return {
                field: _enumerated(values[field], names)
                if (names := h5py.check_enum_dtype(dataset.dtype[field]))
                else values[field]
                for field in dataset.dtype.names
            } | {
                key: value
                for key, value in dataset.attrs.items()
                if key not in dataset.dtype.names and not key.startswith("FIELD_")
            }
        return decoded(self.document, name, values, dataset.attrs, self._unwritten(dataset, name))

    def _unwritten(self, dataset: Any, name: str) -> Any:
        """Return the fill value of elements that were never written, or None if it could also be data."""
        if dataset.dtype.kind not in "iuf" or not self._is_signal(name):
            return None
        fill = dataset.fillvalue
        return (
            fill if fill < 0 or (dataset.dtype.kind != "f" and fill == np.iinfo(dataset.dtype).max) else None
        )

    def _count(self, size: int) -> None:
        self.size += size
        check_size(self.document, self.size)

    def _is_wanted(self, name: str) -> bool:
        return bool(self.document.expected_columns(self.document.renamed([name])))

    def _is_signal(self, name: str) -> bool:
        return self._is_wanted(name) and column_key(self.document.renamed([name])[0]) not in {
            *LABEL_KEYS,
            "x",
        }

    def _is_label(self, name: str) -> bool:
        return self._is_wanted(name) and column_key(self.document.renamed([name])[0]) in LABEL_KEYS


def _as_sheet(path: str) -> str:
    return path.strip("/").replace("/", ".")


def _holds_values(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and item.shape is not None
        and not as_text(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION)
    )


def _require_stored_here(dataset: Any) -> None:
    if dataset.external:
        raise Unreadable(f"is stored in the file {dataset.external[0][0]}, which is not opened. {_COPY_IN}")
    if dataset.is_virtual:
        raise Unreadable(f"is a virtual dataset, whose sources are not opened. {_COPY_IN}")


def _enumerated(codes: Any, names: dict[str, int]) -> Any:
    by_code = {code: name for name, code in names.items()}
    return np.vectorize(lambda code: by_code.get(code, ""), otypes=[object])(codes)
