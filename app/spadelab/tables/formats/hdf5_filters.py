"""Reads an HDF5 dataset, or names the compression filter that prevents it."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import h5py

from spadelab.tables.formats.variables import INSTALL_EXTRA, Unreadable
from spadelab.tables.named_series import as_text


def read_dataset(dataset: Any) -> Any:
    """Return all of the dataset's values."""
    has_plugins = False
    if _missing_filters(dataset) and (has_plugins := find_spec("hdf5plugin") is not None):
        # Importing it registers Blosc, Zstandard, LZ4 and others with h5py.
        import_module("hdf5plugin")
    try:
        return dataset[()]
    except OSError:
        if not (missing := _missing_filters(dataset)):
            raise
        remedy = "Save it" if has_plugins else f"{INSTALL_EXTRA}, or save it"
        raise Unreadable(
            f"is compressed with {' and '.join(missing)}, which is not installed. {remedy} with gzip (zlib) "
            "or without compression."
        ) from None


def _missing_filters(dataset: Any) -> list[str]:
    settings = dataset.id.get_create_plist()
    filters = map(settings.get_filter, range(settings.get_nfilters()))
    return [
        as_text(name).partition(";")[0] or f"the HDF5 filter {code}"
        for code, _, _, name in filters
        if not h5py.h5z.filter_avail(code)
    ]
