"""Writes a log file for each command that uses a bench."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

import spadelab
from spadelab.errors import InputError, SpadelabError, in_words
from spadelab_drivers.errors import DeviceError


def logged(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, keeping a log of how it was called and how it ended."""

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
                file_log.warning("It was stopped.")
                raise
            except (SpadelabError, DeviceError, OSError) as error:
                file_log.error("%s", in_words(error))
                raise
            except Exception:
                file_log.exception("An unexpected error")
                raise
            file_log.info("It has ended.")

    return with_a_log


def _note_bench(bench: str | None) -> None:
    """Before it is read, so that a broken file is the one that support sends."""
    from spadelab.lab.workspace.logfile import BENCH_FILE, note_use
    from spadelab.presets import locate

    if bench is not None:
        with contextlib.suppress(InputError):  # The command says so itself.
            note_use(BENCH_FILE, locate("benches", bench))
