"""Finds the tables among a file's variables: vectors that are columns, or a matrix and its names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spadelab.errors import InputError
from spadelab.tables.cell_parsing import column_key, is_word, split_unit
from spadelab.tables.channel_timing import MATCHED_BY_ROW
from spadelab.tables.document import Document
from spadelab.tables.named_series import NamedSeries, add_series, as_text
from spadelab.tables.phrases import counted, listing, origin_of
from spadelab.tables.table import LABEL_KEYS

Variables = dict[str, Any]
"""A file's contents by name: arrays, scalars, lists, and dictionaries for structures or groups."""

INSTALL_EXTRA = 'Run pip install "spadelab[files]"'

# The usual names, as `column_key` gives them, of a variable that lists the columns of a matrix.
_NAME_LISTS = (
    *("columns", "cols", "columnnames", "colnames", "colheaders", "variablenames", "varnames", "names"),
    *("header", "headers", "channels", "channelnames", "modes", "modenames", "labels"),
)
_LABEL_AND_X_KEYS = LABEL_KEYS | {"x"}
_TIMING = re.compile(
    r"(wf)?(t0|x0|dt|start(ing)?(time|offset)?|timeoffset|(time)?delay|x?increment|(sampl\w+)?rate)"
)


class Unreadable(Exception):
    """A part of a file cannot be read. The message follows that part's name, and gives cause and remedy."""


def is_scaling(name: str, value: Any) -> bool:
    """Return whether a setting's name says that it scales or shifts values, and its value would do so."""
    word = name.casefold()
    if np.asarray(value).dtype.kind not in "iuf" or re.search("time|start|wf_", word):
        return False
    if re.search("offset|intercept", word):
        return bool(np.any(value != 0))
    return bool(re.search("scal(e|ing)|gain|slope|multiplier|factor|conversion", word) and np.any(value != 1))


def add_variables(document: Document, variables: Variables) -> None:
    """Add the tables among `variables` to `document`, or raise an InputError that says why there is none."""
    unnamed: list[str] = []
    for name, scope in _scopes("", variables, {}):
        _Scope(document, name, scope).add(unnamed)
    if document.tables:
        document.skipped += unnamed
    elif document.unread and not unnamed:
        first, *others = document.unread
        raise InputError(first + f" Also not read: {counted(len(others), 'other part')}." * bool(others))
    elif unnamed and (given := document.hints.in_order):
        raise InputError(
            f"{document.path}: {len(given)} names were given, which match no dimension of "
            f"{listing(unnamed)}. Give a name for each column, and an empty one to leave it out."
        )
    elif unnamed:
        advice = f"Name each in its order, as in {document.naming_example()}."
        raise InputError(
            " ".join(
                [
                    f"{document.path}: nothing names the columns of {listing(unnamed)}.",
                    advice,
                    *document.notes,
                ]
            )
        )
    else:
        option, names = document.naming_example().split(" ", 1)
        raise InputError(
            f"{document.path} has none of the columns {names} (found: "
            f"{listing(list(variables)) or 'nothing'}). "
            + (" ".join(document.notes) or f"Rename its variables with {option} OLD=NEW,OLD=NEW.")
        )


def _scopes(name: str, variables: Mapping[str, Any], units: Variables) -> Iterator[tuple[str, Variables]]:
    """Yield the name and the arrays of the top level, and then of each structure or group within it.

    `units` are variables such as x_unit from an outer level, which apply to the inner ones too.
    """
    arrays: Variables = {}
    inner: dict[str, Variables] = {}
    for key, value in variables.items():
        path = f"{name}.{key}" if name else key
        if isinstance(value, dict) and column_key(key) in ("unit", "units"):
            arrays |= {f"{owner}_unit": np.asarray(unit) for owner, unit in value.items() if _is_cell(unit)}
        elif isinstance(value, dict):
            inner[path] = value
        elif (columns := _columns_under_header(value)) is not None:
            inner[path] = columns
        elif isinstance(value, list) and not all(map(_is_cell, value)):
            # An array of structures, or a cell for each scene.
            for number, item in enumerate(value, 1):
                inner.setdefault(f"{name or key}({number})", {}).update(
                    item if isinstance(item, dict) else {key: item}
                )
        elif getattr(getattr(value, "dtype", None), "names", None) and np.ndim(value):
            inner[path] = {field: value[field].squeeze() for field in value.dtype.names}
        elif value is not None:
            arrays[key] = np.asarray(value).squeeze()
    stated = {column_key(key).removesuffix("s") for key in arrays}
    arrays |= {key: unit for key, unit in units.items() if column_key(key).removesuffix("s") not in stated}
    yield name, arrays
    # The unit of an array at this level is not passed on to inner levels.
    owners = {key: re.fullmatch(r"(.+)units?", column_key(key)) for key in arrays}
    units = {key: arrays[key] for key, owner in owners.items() if owner and owner[1] not in stated}
    for path, scope in inner.items():
        yield from _scopes(path, scope, units)


def _is_cell(item: Any) -> bool:
    return not isinstance(item, list | dict) and np.ndim(item) == 0


def _columns_under_header(value: Any) -> Variables | None:
    """Return the columns of a cell array or string array whose first row holds their names, or None."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        cells = value
    elif not isinstance(value, list) or not value:
        return None
    elif all(map(_is_cell, value)):
        # Version 7.3 gives one column after the other.
        starts = [at for at, cell in enumerate(value) if isinstance(cell, str)]
        if len(starts) < 2 or starts != [at * len(value) / len(starts) for at in range(len(starts))]:
            return None
        cells = np.array(value, object).reshape(len(starts), -1).T
    elif all(
        isinstance(row, list) and len(row) == len(value[0]) and all(map(_is_cell, row)) for row in value
    ):
        cells = np.array(value, object)
    else:
        return None
    if cells.ndim != 2 or len(cells) < 3 or not all(isinstance(name, str | bytes) for name in cells[0]):
        return None
    names = list(map(as_text, cells[0]))
    is_header = all(map(is_word, names)) and len(set(names)) == len(names)
    return dict(zip(names, cells[1:].T, strict=True)) if is_header else None


class _Scope:
    """The arrays at one level of a file: the top level, a structure or a group."""

    def __init__(self, document: Document, name: str, arrays: Variables) -> None:
        self.document, self.name, self.arrays = document, name, arrays
        self.keyed = {column_key(key): value for key, value in arrays.items()}

    def add(self, unnamed: list[str]) -> None:
        """Add this level's tables to the document. Matrices without column names are listed in `unnamed`."""
        document = self.document
        vectors = []
        for key, value in self.arrays.items():
            if value.ndim == 0 and value.dtype.kind in "iufUS":
                document.remarks.setdefault(key.casefold(), as_text(value.item()))
                if not self._describes_unused_array(key):
                    document.note_length_unit(key, as_text(value.item()))
                if is_scaling(key, value):
                    self._name_scaling(key, value)
            elif value.ndim == 1 and value.size:
                unit = self._texts(f"{key}_unit", f"{key}_units") or self._common_unit(key)
                vectors.append(NamedSeries(key, value, unit[0] if unit else ""))
        given = document.hints.in_order
        if (
            given
            and len(vectors) == len(given)
            and all(re.fullmatch(r"arr_\d+", each.name) for each in vectors)
        ):
            # np.savez(file, a, b) keeps their order. Variables with names of their own have none.
            add_series(document, None, vectors)
            return
        renamed = document.renamed([each.name for each in vectors])
        signals = [
            at
            for at in document.expected_columns(renamed)
            if column_key(renamed[at]) not in _LABEL_AND_X_KEYS
        ]
        matrices = {
            key: value
            for key, value in self.arrays.items()
            if value.ndim > 1 and value.size and value.dtype.kind in "iufc"
        }
        if signals or (not matrices and not document.holds_samples and document.expected_columns(renamed)):
            if document.selects(self.name):
                length = len(vectors[(signals or [0])[0]].values)
                add_series(document, self._part(self.name), [*vectors, *self._labels(length)])
                self._compare_timing([vectors[at].name for at in signals])
                document.skipped += [f"{key} ({_shape(each)})" for key, each in matrices.items()]
            return
        for key, matrix in matrices.items():
            path = f"{self.name}.{key}" if self.name else key
            if not document.selects(path):
                continue
            if document.expected_columns([key]):
                raise InputError(
                    f"{document.path}: {path} is {_shape(matrix)}, so it does not say which way "
                    f"{'time' if document.holds_samples else 'x'} runs. Save each mode as one column, with a "
                    f"{'scene' if document.holds_samples else 'source'} column beside them."
                )
            own = [
                replace(each, name=new, unit=split_unit(each.name)[1] or each.unit)
                for each, new in zip(vectors, renamed, strict=True)
                if column_key(new) in _LABEL_AND_X_KEYS
            ]
            if not self._add_matrix(key, path, matrix, own):
                unnamed.append(f"{path or 'its array'} ({_shape(matrix)})")
            else:
                document.skipped += [
                    each.name
                    for each, new in zip(vectors, renamed, strict=True)
                    if column_key(new) not in _LABEL_AND_X_KEYS and len(each.values) == max(matrix.shape)
                ]

    def _name_scaling(self, key: str, value: Any) -> None:
        """Report a scale or offset that is not applied.

        A gain is usually only a record of a setting, so it gets a warning only if it is named after a column
        or as in netCDF.
        """
        document = self.document
        if key in ("scale_factor", "add_offset") or document.expected_columns(
            document.renamed([key.partition("_")[0]])
        ):
            document.notes.append(
                f"{document.path}: {key} = {value} is not applied. If the stored values need it, save them "
                "scaled."
            )
        else:
            document.skipped.append(f"the setting {key} = {value}")

    def _describes_unused_array(self, key: str) -> bool:
        owners = [name for name in self.arrays if key.startswith(f"{name}_") and self.arrays[name].ndim < 2]
        return bool(owners) and not self.document.expected_columns(self.document.renamed(owners))

    def _compare_timing(self, signals: list[str]) -> None:
        """Warn if an attribute that gives each channel's start or rate differs between the channels."""
        for first in signals[:1]:
            for suffix in (key.removeprefix(first) for key in self.arrays if key.startswith(f"{first}_")):
                values = {
                    as_text(self.arrays[key]) for name in signals if (key := name + suffix) in self.arrays
                }
                if len(values) > 1 and _TIMING.fullmatch(column_key(suffix)):
                    origin = origin_of(self.document.path, self._part(self.name))
                    self.document.notes.append(
                        f"{origin}: the channels differ in {suffix[1:]} ({listing(sorted(values))}), "
                        f"{MATCHED_BY_ROW}"
                    )

    def _add_matrix(self, key: str, path: str, matrix: Any, beside: list[NamedSeries]) -> bool:
        """Add a matrix, or each one of a stack, as a table. Return False if no names fit its columns.

        `beside` are the vectors of labels and positions at the same level.
        """
        document = self.document
        lists = (self._texts(name) for word in _NAME_LISTS for name in (f"{key}_{word}", word))
        own = next((names for names in lists if len(names) in matrix.shape[-2:]), None)
        names = document.hints.in_order or own
        if not names or len(names) not in matrix.shape[-2:] or matrix.ndim > 3:
            return False
        if matrix.shape[-1] != len(names):
            matrix = matrix.swapaxes(-1, -2)
        if matrix.ndim == 3:
            for number, scene in enumerate(matrix):
                along = [each for each in beside if len(each.values) == len(scene)]
                along += [
                    replace(each, values=np.repeat(each.values[number : number + 1], len(scene)))
                    for each in beside
                    if len(each.values) == len(matrix) != len(scene)
                ]
                self._add_matrix(key, f"{path}[{number}]", scene, along)
            return True
        units = self._texts(f"{key}_units", f"{key}_unit", "units", "unit")
        series = [
            NamedSeries(
                name, values, units[at] if len(units) == len(names) else self._unit_in_matrix(name, key)
            )
            for at, (name, values) in enumerate(zip(names, matrix.T, strict=True))
        ]
        keys = set(map(column_key, names))
        for each in [*beside, *self._labels(len(matrix))]:
            if column_key(each.name) in keys:
                continue
            if len(each.values) != len(matrix):
                raise InputError(
                    f"{origin_of(document.path, self._part(path))} has {len(matrix)} rows, but {each.name} "
                    f"has {len(each.values)}. Give one for each row."
                )
            series.append(each)
        add_series(document, self._part(path), series, named=bool(document.hints.in_order))
        return True

    def _labels(self, length: int) -> list[NamedSeries]:
        """Return a column of `length` rows for each scalar that gives a whole structure's source or scene."""
        return [
            NamedSeries(key, np.full(length, value))
            for key, value in self.arrays.items()
            if self.name and value.ndim == 0 and column_key(key) in LABEL_KEYS and value.dtype.kind in "iuf"
        ]

    def _unit_in_matrix(self, name: str, matrix: str) -> str:
        own = self._texts(*(f"{start}{name}_{end}" for start in (matrix, "") for end in ("unit", "units")))
        return "".join(own[:1] or self._common_unit(name, matrix))

    def _common_unit(self, name: str, matrix: str = "") -> list[str]:
        unit = self._texts(f"{matrix}_units", f"{matrix}_unit", "units", "unit")
        return unit if len(unit) == 1 and column_key(name) not in _LABEL_AND_X_KEYS else []

    def _texts(self, *names: str) -> list[str]:
        """Return the strings in the first text variable among `names`. A single one is split at commas."""
        found = (self.keyed.get(column_key(name)) for name in names)
        value = next((each for each in found if each is not None and each.dtype.kind in "USO"), None)
        texts = [] if value is None else [as_text(each) for each in value.ravel().tolist()]
        return [each.strip() for each in texts[0].split(",")] if len(texts) == 1 else texts

    @staticmethod
    def _part(name: str) -> tuple[str, str] | None:
        return ("variable", name) if name else None


def _shape(array: Any) -> str:
    return " × ".join(map(str, array.shape))
