"""Runs that are recorded once for all the processes of a test session."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

from filelock import FileLock

session_folder = None
"""A folder that all the processes see. tests/conftest.py sets it, and a benchmark leaves it unset."""


@functools.cache
def _own_folder():
    folder = Path(tempfile.mkdtemp(prefix="spadelab-runs-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def recorded_once(name, fill):
    """Return this process's copy of the folder that `fill(folder)` writes runs into, the first time only.

    Each process gets a copy, since analysing a run writes caches into its folder.
    """
    shared = session_folder or _own_folder()
    original, done = shared / f"{name} original", shared / f"{name}.done"
    with FileLock(shared / f"{name}.lock"):
        if not done.exists():
            if original.exists():  # An earlier attempt failed.
                shutil.rmtree(original)
            original.mkdir()
            fill(original)
            done.touch()
    return shutil.copytree(original, _own_folder() / name)
