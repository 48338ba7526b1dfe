"""Atomic file writes: after a crash a file is either complete or absent."""

import contextlib
import logging
import os
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

PART_SUFFIX = ".part"
# Chosen waits between attempts, about 4 s in all.
_RENAME_DELAYS_S = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0)


def retry_if_locked(action: Callable[[], T]) -> T:
    """Return the result of `action`, repeating it for a few seconds while it raises PermissionError.

    On Windows a virus scanner or an indexer often holds a new file for a moment.
    """
    for delay_s in _RENAME_DELAYS_S:
        try:
            return action()
        except PermissionError:
            time.sleep(delay_s)
    return action()


def rename(draft: Path, target: Path) -> None:
    """Move `draft` to `target`, replacing any file of that name."""
    retry_if_locked(lambda: draft.replace(target))


def discard(draft: Path) -> None:
    """Delete a temporary file. A failure is only logged, so that it cannot hide the original error."""
    try:
        draft.unlink(missing_ok=True)
    except OSError as error:
        log.info("%s could not be removed: %s", draft, error.strerror)


def write_durably(path: Path, content: bytes) -> None:
    """Write a file atomically and sync it to disk, replacing any file of that name."""
    _write(path.with_name(path.name + PART_SUFFIX), path, content, rename)


def write_once(path: Path, content: bytes) -> None:
    """Write a new file atomically. If it exists, raise FileExistsError and change nothing."""
    # The draft's name is random, so that two writers never share one.
    _write(path.with_name(secrets.token_hex(4) + PART_SUFFIX), path, content, _rename_unless_taken)


def _rename_unless_taken(draft: Path, target: Path) -> None:
    if sys.platform == "win32":  # There a plain rename refuses to replace a file.
        retry_if_locked(lambda: draft.rename(target))
        return
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:
        # FAT drives and some shares have no hard links. There an empty file reserves the name.
        target.touch(exist_ok=False)
        try:
            rename(draft, target)
        except OSError:
            discard(target)
            raise
    else:
        discard(draft)


def _write(draft: Path, path: Path, content: bytes, publish: Callable[[Path, Path], None]) -> None:
    try:
        with retry_if_locked(lambda: draft.open("wb")) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        publish(draft, path)
    except BaseException:
        discard(draft)
        raise
    # The rename itself is durable only once the folder is synced, which Windows and some shares cannot do.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
