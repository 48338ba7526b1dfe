"""Reads text files in the encodings and line endings that Notepad, Excel, LabVIEW and scripts produce."""

import codecs
import os
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from pathlib import Path
from typing import AnyStr

from spadelab.errors import InputError

# A chosen limit, which refuses a wrongly named file before it fills the memory.
LARGEST_TEXT_BYTES = 500_000_000
PIECE_BYTES = 1 << 20

# UTF-32 comes first because its little-endian byte-order mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"TDSm": "a TDMS file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "a Feather file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_SAVE_AS_TEXT = "Save it as plain text (for a table, CSV) in UTF-8."


def read_text(path: str | Path, largest_bytes: int = LARGEST_TEXT_BYTES) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with line feeds as line endings."""
    return "".join(text_pieces(path, largest_bytes))


def text_pieces(
    path: str | Path,
    largest_bytes: int = LARGEST_TEXT_BYTES,
    progress: Callable[[float], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> Iterator[str]:
    """Yield the text of `read_text` in pieces of whole lines, so that a long file need not fit in memory.

    `progress` is called with the fraction read. With `warn`, the zero bytes that a crash leaves at the end of
    a file are reported rather than refused.
    """
    line = 1
    pieces = _decoded(path, byte_pieces(path, largest_bytes, progress))
    try:
        for text in pieces:
            # Joined files keep a byte-order mark in the middle, and DOS tools end a file with Ctrl-Z.
            text = (
                text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            )
            if "\0" in text:
                text, rest = text.split("\0", 1)
                line += text.count("\n")
                if warn is None or line == 1 or any(each.strip("\0") for each in chain([rest], pieces)):
                    raise InputError(
                        f"{path}, line {line}: zero bytes, so it is damaged or not text. {_SAVE_AS_TEXT}"
                    )
                warn(f"{path} was cut short: from line {line} on it ends in zero bytes, which are left out.")
                text = text[: text.rfind("\n") + 1]
            line += text.count("\n")
            yield text.removesuffix("\x1a")
    except UnicodeDecodeError as error:
        line += error.object[: error.start].count(b"\n")
        raise InputError(f"{path}, line {line}: the text is damaged or cut short. {_SAVE_AS_TEXT}") from None


def expand_home(path: str | Path) -> Path:
    """Return the path with ~ replaced by the home folder, which Windows shells leave to the program.

    A name such as that of Excel's ~$lock files is left unchanged.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r:.80} is not a name or a path. Give it as text, or as a pathlib.Path.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown ~name)


def byte_pieces(
    path: str | Path, largest_bytes: int, progress: Callable[[float], None] | None = None
) -> Generator[bytes, None, None]:
    """Yield a file's bytes in pieces, and call `progress` with the fraction read.

    Raises `InputError` if the file cannot be read or is larger than `largest_bytes`.
    """
    file = expand_home(path)
    if file.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    try:
        with file.open("rb") as stream:
            # A pipe does not know its size.
            size, done = file.stat().st_size, 0
            while piece := stream.read(PIECE_BYTES):
                done += len(piece)
                if max(size, done) > largest_bytes:
                    raise InputError(
                        f"{path} is larger than {largest_bytes / 1e6:g} MB. "
                        "Check that it is the right file, or split it."
                    )
                if progress is not None and size:
                    progress(done / size)
                yield piece
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions, or close what holds it."
        ) from None


def _decoded(path: str | Path, pieces: Iterator[bytes]) -> Iterator[str]:
    first = next(pieces, b"")
    for signature, kind in _OTHER_FORMATS.items():
        if first.startswith(signature):
            raise InputError(f"{path} is {kind}, not plain text. {_SAVE_AS_TEXT}")
    pieces = chain([first], pieces)
    if encoding := _marked_encoding(first):
        return _whole_lines(codecs.iterdecode(pieces, encoding), "\n", "\r")
    return map(_decode, _whole_lines(pieces, b"\n", b"\r"))


def _whole_lines(pieces: Iterator[AnyStr], feed: AnyStr, back: AnyStr) -> Iterator[AnyStr]:
    rest = feed[:0]
    for piece in pieces:
        # A carriage return at the very end may yet be followed by its line feed.
        if end := (piece.rfind(feed) + 1 or piece.rstrip(back).rfind(back) + 1):
            yield rest + piece[:end]
            rest = feed[:0]
        rest += piece[end:]
    if rest:
        yield rest


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    start = content[:4096]
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decode(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Line by line, because a file edited on two systems can hold both.
        return "".join(map(_decode_line, content.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
