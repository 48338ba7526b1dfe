"""Handles two problems with files on Windows: virus scanners hold them open, and paths have a maximum
length.
"""

import errno
import tempfile
from pathlib import Path

from spadelab import system

# Windows' limits in characters, for a file and for a folder, unless long paths are enabled.
MAX_PATH_LENGTH = 259
_MAX_FOLDER_LENGTH = 247
# Windows usually reports a path that is too long as one that does not exist.
_SIGNS_OF_A_LONG_PATH = (errno.ENOENT, errno.EINVAL, errno.ENAMETOOLONG)
_LOCK_TIMEOUT_S = 2.0


def lock_timeout_s() -> float:
    """Return how long to wait for a file lock.

    On Windows a virus scanner may hold the lock's file, and a dead process's locks remain for a moment.
    """
    return _LOCK_TIMEOUT_S if system.WINDOWS else 0.0


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder whose removal does not fail if a virus scanner still holds its files."""
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


def long_path_remedy(error: OSError) -> str | None:
    """Return advice for the user if `error` may be due to a path that is too long, or else None."""
    if not (
        system.WINDOWS and error.errno in _SIGNS_OF_A_LONG_PATH and isinstance(error.filename, str | Path)
    ):
        return None
    if (length := len(str(Path(error.filename).absolute()))) <= _MAX_FOLDER_LENGTH:
        return None
    return f"A path of {length} characters may be too long for Windows. Shorten it, or enable long paths."
