"""Where files on Windows differ: a virus scanner holds them, and a path may be too long."""

import errno
import tempfile
from pathlib import Path

from spadelab import system

MAX_PATH_LENGTH = 259
_MAX_FOLDER_LENGTH = 247
# Windows mostly says that such a path does not exist.
_SIGNS_OF_A_LONG_PATH = (errno.ENOENT, errno.EINVAL, errno.ENAMETOOLONG)
_LOCK_TIMEOUT_S = 2.0


def lock_timeout_s() -> float:
    """On Windows a scanner may hold a lock's file, and a dead process's locks linger for a moment."""
    return _LOCK_TIMEOUT_S if system.WINDOWS else 0.0


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A scanner may still hold its files when it is removed, which is no reason to fail."""
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


def long_path_remedy(error: OSError) -> str | None:
    """What to do, if this may come from the length of the path."""
    if not (
        system.WINDOWS and error.errno in _SIGNS_OF_A_LONG_PATH and isinstance(error.filename, str | Path)
    ):
        return None
    if (length := len(str(Path(error.filename).absolute()))) <= _MAX_FOLDER_LENGTH:
        return None
    return f"A path of {length} characters may be too long for Windows. Shorten it, or enable long paths."
