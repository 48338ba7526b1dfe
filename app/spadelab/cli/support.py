"""`spadelab support`, and the log that it sends."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

import spadelab
from spadelab.errors import InputError, SpadelabError, in_words
from spadelab_drivers.errors import DeviceError


def support(
    out: Path = typer.Option(metavar="FILE.zip", help="The file to write."),
    bench: str | None = typer.Option(
        None, metavar="B", help="A preset or a bench file. By default, the last that was used."
    ),
    run: Path | None = typer.Option(
        None, "--run", metavar="RUN", help="The run whose journal to send. By default, the last."
    ),
    simulate: bool = typer.Option(False, "--simulate", help="Check the bench file on the twin."),
    overwrite: bool = typer.Option(False, "--overwrite", help="Replace that file if it exists."),
) -> None:
    """Pack the bench file, versions, doctor's findings, the log and the last journal. No measured data."""
    from spadelab.lab.workspace.folders import Workspace
    from spadelab.lab.workspace.support_bundle import examine_file, last_bench, write_bundle
    from spadelab.presets import locate
    from spadelab.textfiles import expand_home

    out, workspace = expand_home(out), Workspace()
    if out.is_file() and not overwrite:
        raise InputError(f"{out} exists already. Choose another name, or add --overwrite.")
    if run is not None and not (run := expand_home(run)).is_dir():
        raise InputError(f"{run} is not a run folder. Check the path.")
    file = last_bench(workspace) if bench is None else locate("benches", bench)
    lines = write_bundle(out, workspace, file, lambda: examine_file(file, simulate), run)
    print(f"Wrote {out}. It names your files and devices, so look through it before you send it.")
    for line in lines:
        print(f"  {line}")


def logged(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, keeping a log of how it was called and how it ended."""

    @functools.wraps(command)
    def with_a_log(**options: Any) -> None:
        from spadelab.lab.workspace.folders import Workspace
        from spadelab.lab.workspace.logfile import diary, logging_to

        with logging_to(Workspace().home):
            given = ", ".join(f"{name}={value}" for name, value in options.items())
            diary.info("spadelab %s: %s(%s) in %s", spadelab.__version__, command.__name__, given, Path.cwd())
            _note_bench(options.get("bench"))
            try:
                command(**options)
            except (typer.Exit, KeyboardInterrupt):
                diary.warning("It was stopped.")
                raise
            except (SpadelabError, DeviceError, OSError) as error:
                diary.error("%s", in_words(error))
                raise
            except Exception:
                diary.exception("An unexpected error")
                raise
            diary.info("It has ended.")

    return with_a_log


def _note_bench(bench: str | None) -> None:
    """Before it is read, so that a broken file is the one that support sends."""
    from spadelab.lab.workspace.logfile import BENCH_FILE, note_use
    from spadelab.presets import locate

    if bench is not None:
        with contextlib.suppress(InputError):  # The command says so itself.
            note_use(BENCH_FILE, locate("benches", bench))
