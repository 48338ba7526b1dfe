"""Text files as people save them: from Notepad, Excel, LabVIEW or a script."""

import codecs
from pathlib import Path

from spadelab.errors import InputError

LARGEST_TEXT_BYTES = 500_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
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
}
_SAVE_AS_TEXT = "Save it as plain text (for a table, CSV) in UTF-8."


def read_text(path: str | Path, largest_bytes: int = LARGEST_TEXT_BYTES) -> str:
    """The file's text in whichever usual encoding it has, with every line ending as a line feed."""
    content = _read_bytes(Path(path), largest_bytes)
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}, not plain text. {_SAVE_AS_TEXT}")
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is damaged or cut short. {_SAVE_AS_TEXT}") from None
    # Joined files keep a mark in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: zero bytes, so it is damaged or not text. {_SAVE_AS_TEXT}")
    return text.removesuffix("\x1a")


def _read_bytes(path: Path, largest_bytes: int) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    content = bytearray()
    try:
        with path.open("rb") as stream:
            # In pieces, because a pipe does not know its size.
            while len(content) <= largest_bytes and (piece := stream.read(1 << 20)):
                content += piece
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions, or close what holds it."
        ) from None
    if len(content) > largest_bytes:
        raise InputError(
            f"{path} is larger than {largest_bytes / 1e6:g} MB. Check that it is the right file, or split it."
        )
    return bytes(content)


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    start = content[:4096]
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return content.decode("utf-16-le" if odd_zeros > even_zeros else "utf-16-be")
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
