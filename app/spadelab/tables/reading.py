"""Detects a file's format from its first bytes, and passes the file to the reader for that format."""

import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from spadelab.errors import InputError
from spadelab.tables.channel_timing import compare_time_columns
from spadelab.tables.document import Document
from spadelab.tables.formats import arrays, igor, lvm, netcdf
from spadelab.tables.formats.tdms import LARGEST_TDMS_BYTES, add_tdms, is_tdms
from spadelab.tables.hints import Hints
from spadelab.tables.phrases import listing
from spadelab.tables.table import Table
from spadelab.tables.text.parser import LARGEST_TABLE_BYTES, add_text
from spadelab.tables.text.preamble import with_unit_columns
from spadelab.textfiles import byte_pieces, expand_home, text_pieces

# The HDF5 signature may follow a user block. These are its usual sizes in bytes.
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
# The first bytes of each format that is recognised but not read, with the end of its error message.
_UNSUPPORTED_FORMATS = {
    rb"BZh\d1AY": "compressed with bzip2. Unpack it",
    rb"\xfd7zXZ": "compressed with xz. Unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Unpack it",
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    rb"CDF\x05": "netCDF in the CDF-5 format, which is not read. Convert it with nccopy -k nc4",
    rb"\x0e\x03\x13\x01": "an HDF4 file, which is not read. Convert it with h4toh5, or export it as CSV",
    rb"PQTTTR": "a PicoQuant file of time tags, not a table. Give it as the samples of spadelab estimate",
    rb"CPYU?A \d": "an Origin project, which is not read. Export the worksheet as CSV",
}


def read_document(
    path: str | Path,
    expected: Sequence[str],
    hints: Hints,
    holds_samples: bool,
    also_expected: Sequence[str] = (),
    counts: bool = False,
) -> Document:
    """Read every table of a file. The arguments are the fields of `Document` with the same names.

    Raises InputError if the file holds no table.
    """
    document = Document(Path(path), expected, hints, holds_samples, also_expected, counts)
    file = expand_home(path)
    if (file / "run.json").is_file():
        raise InputError(f"{path} is a run, not a table. Its estimates come from: spadelab analyze")
    start = b""
    # A pipe can be read only once, so it is not inspected and is taken to be text.
    if file.is_file():
        with closing(byte_pieces(path, LARGEST_TDMS_BYTES)) as pieces:
            start = next(pieces, b"")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _add_archive(document, file, start)
    elif start.startswith(b"\x93NUMPY"):
        arrays.add_npy(document, file)
    elif (start.startswith(b"MATLAB") or file.suffix.lower() == ".mat") and b"\0" in start[:512]:
        arrays.add_mat(document, file)
    elif any(start.startswith(b"\x89HDF", offset) for offset in _HDF5_OFFSETS):
        from spadelab.tables.formats.hdf5 import add_hdf5

        add_hdf5(document, file)
    elif start.startswith((b"CDF\x01", b"CDF\x02")):
        netcdf.add_netcdf3(document, file)
    elif kind := next((kind for mark, kind in _UNSUPPORTED_FORMATS.items() if re.match(mark, start)), None):
        raise InputError(f"{path} is {kind}.")
    elif start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise InputError(
            f"{path} is a pickle, which is never loaded because that can run any code. Save it as CSV."
        )
    elif is_tdms(file):
        add_tdms(document)
    else:
        _add_text_file(document)
    if not document.tables:
        raise InputError(f"{path} has no table in a sheet or group called {hints.sheet}. Check the name.")
    if unknown := [old for old in hints.renames if old not in document.matched_renames]:
        document.notes.append(f"{path} has no column called {listing(unknown)} to rename.")
    if hints.sheet is not None and all(table.part is None for table in document.tables):
        document.notes.append(
            f"{path} has no sheets or groups to choose {hints.sheet} from, and is read whole."
        )
    document.tables = [with_unit_columns(document, table) for table in document.tables]
    for table in document.tables:
        compare_time_columns(document, table)
    return document


def usable_tables(document: Document, check: Callable[[Table], object]) -> list[Table]:
    """Take the tables out of `document`, and return those for which `check` raises no InputError.

    The others are named in the warnings or the summary. If no table passes, the error of the one with the
    most expected columns is raised.
    """
    usable, refusals = [], []
    for table in document.tables:
        try:
            check(table)
        except InputError as error:
            refusals.append((len(document.expected_columns(table.names)), table, error))
        else:
            usable.append(table)
    if not usable:
        error_of_nearest = max(refusals, key=lambda each: each[0])[2]
        raise InputError(
            " ".join(dict.fromkeys([*document.unread[:1], str(error_of_nearest), *document.notes]))
        )
    for wanted, table, refusal in refusals:
        if wanted or table.part is None:
            document.notes.append(f"{str(refusal).partition(' (found')[0]}, so that table is left out.")
        else:
            document.skipped.append(f"the {table.part[0]} {table.part[1]}")
    document.tables = []
    return usable


def summary_line(document: Document, facts: Sequence[str], unused: Sequence[str]) -> str:
    """Return the line that says what was read from a file: `facts`, `unused` columns and skipped parts."""
    facts = [*facts, f"columns not used: {listing(unused)}" * bool(unused)]
    left_out = f" Left out: {listing(list(dict.fromkeys(document.skipped)))}." if document.skipped else ""
    return f"{document.path}: {'; '.join(filter(None, facts))}.{left_out}"


def _add_text_file(document: Document) -> None:
    def cut(message: str) -> None:
        document.cut_short = True
        document.notes.append(message)

    pieces = text_pieces(document.path, LARGEST_TABLE_BYTES, document.hints.progress, cut)
    first = next(pieces, "")
    pieces = chain([first], pieces)
    if lvm.is_lvm(first):
        add_text(document, lvm.as_plain_table(document, pieces))
    elif igor.is_igor(first):
        add_text(document, [igor.as_plain_table(document, "".join(pieces))])
    else:
        add_text(document, pieces)


def _add_archive(document: Document, file: Path, start: bytes) -> None:
    from spadelab.tables.formats.workbooks import add_workbook

    try:
        names = []
        if start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                names = archive.namelist()
        if any(name.endswith(".npy") for name in names):
            arrays.add_npz(document, file)
        elif not names or "content.xml" in names or any(name.startswith("xl/") for name in names):
            add_workbook(document, file)
        else:
            raise InputError(f"{document.path} is a zip archive, not a table. Unpack it.")
    except NotImplementedError as error:
        raise InputError(
            f"{document.path} is damaged, or uses a compression that cannot be read ({error}). Save it again."
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"{document.path} is damaged or cut short ({error}). Copy or save it again."
        ) from None
