"""Failures that are shown to people as a message, never as a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

from spadelab.system.files import long_path_remedy
from spadelab_drivers.errors import DeviceError
from spadelab_drivers.errors import SpadelabError as SpadelabError
from spadelab_drivers.remedy import Remedy as Remedy


class Stopped(SpadelabError):
    """A Stop ended the command."""

    def __init__(self, message: str = "The bench was stopped.") -> None:
        super().__init__(message)


class InputError(SpadelabError, ValueError):
    """A file, an argument or an array cannot be used as it is."""


def remedy_of(error: BaseException) -> Remedy:
    """Return the actions that an error recommends. For an unforeseen error, that is to read the log."""
    if isinstance(error, SpadelabError | DeviceError):
        return error.remedy
    return Remedy.NONE if isinstance(error, OSError) else Remedy.SEE_LOG


@contextmanager
def recommending(remedy: Remedy) -> Iterator[None]:
    """Add `remedy` to any `SpadelabError` that leaves the block or the decorated function."""
    try:
        yield
    except SpadelabError as error:
        error.remedy |= remedy
        raise


def error_message(error: Exception) -> str:
    """The system's own errors name no cure."""
    if not isinstance(error, OSError):
        return str(error)
    where = f"{error.filename}: " if error.filename else ""
    cure = long_path_remedy(error) or "Check the path, its permissions and the free space."
    return f"{where}{error.strerror or error}. {cure}"
