"""Writes a log file for each command that uses a bench."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

import spadelab
from spadelab.errors import InputError, SpadelabError, error_message
from spadelab_drivers.errors import DeviceError


def logged(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` wrapped so that it logs its arguments, its messages and how it ended."""

    @functools.wraps(command)
    def with_a_log(**options: Any) -> None:
        from spadelab.lab.workspace.folders import Workspace
        from spadelab.lab.workspace.logfile import file_log, logging_to

        with logging_to(Workspace().home):
            given = ", ".join(f"{name}={value}" for name, value in options.items())
            file_log.info(
                "spadelab %s: %s(%s) in %s", spadelab.__version__, command.__name__, given, Path.cwd()
            )
            _note_bench(options.get("bench"))
            try:
                command(**options)
            except (typer.Exit, KeyboardInterrupt):
                file_log.warning("The command was stopped.")
                raise
            except (SpadelabError, DeviceError, OSError) as error:
                file_log.error("%s", error_message(error))
                raise
            except Exception:
                file_log.exception("An unexpected error")
                raise
            file_log.info("The command has ended.")

    return with_a_log


def _note_bench(bench: str | None) -> None:
    """Log the bench file before it is read, so that `spadelab support` finds it even if it is broken."""
    from spadelab.lab.workspace.logfile import BENCH_FILE, note_use
    from spadelab.presets import locate

    if bench is not None:
        with contextlib.suppress(InputError):  # The command itself reports a missing file.
            note_use(BENCH_FILE, locate("benches", bench))
