"""Log files: one for each start of the console, and for each command that uses a bench."""

import contextlib
import logging
import os
import re
import time
from collections.abc import Iterator
from logging.handlers import RotatingFileHandler
from pathlib import Path

from spadelab.errors import SpadelabError, error_message
from spadelab.extensions import own_packages
from spadelab.lab.workspace.redaction import Redactor
from spadelab_drivers.errors import DeviceError

BENCH_FILE, RUN_FOLDER = "Bench file", "Run folder"
"""The labels under which `note_use` logs a path, and by which `last_used` finds it again."""
_MOST_FILES = 50
"""Older log files are deleted. This limit and the next are chosen to bound the disk space."""
_LARGEST_BYTES = 2_000_000
_PROGRAM_PACKAGES = {"spadelab", "spadelab_drivers", "spadelab_sim", "__main__"}

file_log = logging.getLogger("spadelab.diary")
"""A logger that writes only to the log file, for messages that users see in another way or do not need."""
file_log.propagate = False
file_log.setLevel(logging.INFO)
file_log.addHandler(logging.NullHandler())

log = logging.getLogger(__name__)


class _LastResortHandler(logging.Handler):
    """Prints warnings to standard error, as Python does when no handler is installed.

    Python would otherwise stop doing so once the log file's handler is attached.
    """

    def __init__(self, log_handler: logging.Handler) -> None:
        super().__init__(logging.WARNING)
        self._ours = {self, log_handler}

    def emit(self, record: logging.LogRecord) -> None:
        logger: logging.Logger | None = logging.getLogger(record.name)
        while logger is not None and set(logger.handlers) <= self._ours:
            logger = logger.parent
        if logger is None and logging.lastResort is not None:
            logging.lastResort.handle(record)


def is_from_a_library(record: logging.LogRecord) -> bool:
    """Return whether a record comes from outside spadelab, the user's script and a lab's own modules."""
    package = record.name.partition(".")[0]
    return package not in _PROGRAM_PACKAGES and package not in own_packages


class _RedactingFormatter(logging.Formatter):
    """Removes the values of drivers' options from each line as it is written.

    A later support bundle could not do so if the bench file has changed by then.
    """

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s")
        self._redactor = Redactor()

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        if (used := getattr(record, "used", None)) is None:
            return self._redactor.without_values(line)
        if used.is_file():
            self._redactor.learn_from(used)
        return line


def explain(error: BaseException) -> str:
    """Return an error as a message for the user. An unexpected error is also logged with its traceback."""
    if isinstance(error, SpadelabError | DeviceError | OSError):
        return error_message(error)
    log.error("An unexpected error", exc_info=error)
    return f"An unexpected error: {error!r}. The log has the details."


def note_use(what: str, path: Path) -> None:
    """Log that a path is in use, under the label BENCH_FILE or RUN_FOLDER."""
    file_log.info("%s: %s", what, path.absolute(), extra={"used": path})


def log_files(home: Path) -> list[Path]:
    """Return the log files of the workspace at `home`, the newest first."""
    stamped = []
    for path in (home / "logs").glob("spadelab-*.log*"):
        with contextlib.suppress(FileNotFoundError):  # Another process has just deleted it.
            stamped.append((path.stat().st_mtime_ns, path))
    return [path for _, path in sorted(stamped, reverse=True)]


def last_used(home: Path, what: str) -> Path | None:
    """Return the path that was logged last under the label `what`, or None."""
    return next(all_used(home, what), None)


def all_used(home: Path, what: str) -> Iterator[Path]:
    """Yield every path that was logged under the label `what`, the latest first."""
    for path in log_files(home):
        with contextlib.suppress(OSError):  # An older log may still be readable.
            text = path.read_text(encoding="utf-8", errors="replace")
            yield from map(Path, re.findall(rf"^\S+ \S+ INFO {what}: (.+)$", text, re.MULTILINE)[::-1])


@contextlib.contextmanager
def logging_to(home: Path) -> Iterator[None]:
    """Log to a new file in the workspace for the duration of the block, and delete the oldest files.

    Each process has its own file, since Windows cannot rotate one that two processes share.
    """
    path = home / "logs" / f"spadelab-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
    with contextlib.ExitStack() as undo:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            handler = RotatingFileHandler(path, "a", _LARGEST_BYTES, 1, "utf-8", errors="backslashreplace")
        except OSError as error:
            log.warning("No log is kept: %s cannot be written (%s).", path.parent, error.strerror)
        else:
            undo.callback(handler.close)
            handler.setFormatter(_RedactingFormatter())
            root = logging.getLogger()
            attached = [(file_log, handler), (root, handler), (root, _LastResortHandler(handler))]
            for logger, each in attached:
                logger.addHandler(each)
                undo.callback(logger.removeHandler, each)
            for old in log_files(home)[_MOST_FILES:]:
                with contextlib.suppress(OSError):  # It is in use, and will be deleted next time.
                    old.unlink()
        yield
