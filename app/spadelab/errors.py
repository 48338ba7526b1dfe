"""The errors that are shown to the user as a message, never as a traceback, and their remedies."""

from collections.abc import Iterator
from contextlib import contextmanager

from spadelab.system.files import long_path_remedy
from spadelab_drivers.errors import DeviceError
from spadelab_drivers.errors import SpadelabError as SpadelabError
from spadelab_drivers.remedy import Remedy as Remedy


class Stopped(SpadelabError):
    """A command ended because the bench was stopped."""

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
    """Return the text to show for an error. An `OSError` gives no advice itself, so some is added."""
    if not isinstance(error, OSError):
        return str(error)
    where = f"{error.filename}: " if error.filename else ""
    advice = long_path_remedy(error) or "Check the path, its permissions and the free space."
    return f"{where}{error.strerror or error}. {advice}"
