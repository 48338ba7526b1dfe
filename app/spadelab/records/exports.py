"""Writes exported files, so that a failure never replaces a good file with a partial one."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from spadelab.errors import InputError
from spadelab.records.durable import discard, rename, retry_if_locked
from spadelab.records.folder import JOURNAL, LOCK, MANIFEST
from spadelab.system.files import long_path_remedy
from spadelab.textfiles import expand_home

_RUN_FILES = (MANIFEST, LOCK, JOURNAL, "notes.jsonl", "summary.csv", "steps", "traces")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_replacements(tell: Callable[[str], None]) -> Iterator[None]:
    """Within this block, `tell` gets a message for each existing file that `replacing` writes over."""
    token = _listener.set(tell)
    try:
        yield
    finally:
        _listener.reset(token)


def require_outside_records(path: Path) -> None:
    """Raise `InputError` if `path` is, or lies within, one of the files and folders that record a run."""
    target = expand_home(path).resolve()
    for part in (target, *target.parents):
        if part.name.casefold() in _RUN_FILES and (part.parent / MANIFEST).is_file():
            raise InputError(
                f"{path} belongs to the record of a run, which is never written over. Choose another name."
            )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it when the block ends without an error."""
    path = expand_home(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    require_outside_records(path)
    target = path.resolve()
    draft = target.with_name(f"{target.name}.{secrets.token_hex(4)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with retry_if_locked(lambda: draft.open("rb+")) as stream:
                os.fsync(stream.fileno())
            existed = target.exists()
            rename(draft, target)
        finally:
            discard(draft)
    except OSError as error:
        usual = "Close any program that has it open, and check the folder and the free space."
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. {long_path_remedy(error) or usual}"
        ) from error
    if existed and (tell := _listener.get()) is not None:
        tell(f"{path} already existed, and was replaced.")
