"""Failures that are shown to people as a message, never as a traceback."""

from spadelab.system.files import long_path_remedy
from spadelab_drivers.errors import SpadelabError as SpadelabError


class Stopped(SpadelabError):
    """A Stop ended the command."""

    def __init__(self, message: str = "The bench was stopped.") -> None:
        super().__init__(message)


class InputError(SpadelabError, ValueError):
    """A file, an argument or an array cannot be used as it is."""


def in_words(error: Exception) -> str:
    """The system's own errors name no cure."""
    if not isinstance(error, OSError):
        return str(error)
    where = f"{error.filename}: " if error.filename else ""
    cure = long_path_remedy(error) or "Check the path, its permissions and the free space."
    return f"{where}{error.strerror or error}. {cure}"
