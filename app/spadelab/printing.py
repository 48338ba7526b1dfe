"""Escapes control characters in output, so that a user's text cannot act as commands to the terminal."""

import re
from typing import Any, TextIO

_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")
_PLAIN = bytes([9, 10, *range(32, 127)])


def printable(text: str) -> str:
    """Return the text with control characters, except tabs and line endings, as hexadecimal escapes."""
    # Results may run to hundreds of megabytes, which the pattern would take seconds over.
    if text.isascii() and not text.encode().translate(None, _PLAIN):
        return text
    return _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


class PrintableStream:
    """Wraps standard output or standard error, and passes all that is written through `printable`."""

    def __init__(self, stream: TextIO) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> int:
        """Write the text with its control characters escaped, and return its original length."""
        self.unfiltered.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


def unfiltered(stream: TextIO) -> TextIO:
    """Return the stream without the escaping, for a progress bar, which needs control characters."""
    return stream.unfiltered if isinstance(stream, PrintableStream) else stream
