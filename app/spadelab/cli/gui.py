"""spadelab gui"""

import os
import sys

import typer

from spadelab.errors import SpadelabError

_WITHOUT_A_WINDOW = "Without a window, a plan runs with: spadelab run quick --out RUN --yes"


def gui(
    bench: str = typer.Option("sim", help="A bench preset's name, or a bench file."),
    simulate: bool = typer.Option(False, "--simulate", help="Dry-run the bench file on the twin."),
) -> None:
    """Open the operator's console."""
    open_console(bench, simulate)


def open_console(bench: str = "sim", simulate: bool = False) -> None:
    from spadelab.presets import locate

    locate("benches", bench)
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, screens)):
        raise SpadelabError(f"There is no display to open the console on. {_WITHOUT_A_WINDOW}")
    try:
        from spadelab.gui.application import run_console
    except ImportError as error:
        raise SpadelabError(
            f"Qt cannot be loaded ({error}). `python start.py` installs or names the system libraries that "
            f"it needs. {_WITHOUT_A_WINDOW}"
        ) from error
    run_console(bench, simulate)
