"""`spadelab gui`: open the operator's console."""

import gc

import typer

from spadelab.errors import SpadelabError
from spadelab.gui.display import WITHOUT_A_WINDOW, require_display


def gui(
    bench: str | None = typer.Option(
        None, help="A bench preset's name, or a bench file. By default the last one used, and at first sim."
    ),
    simulate: bool = typer.Option(False, "--simulate", help="Dry-run the bench file on the simulator."),
) -> None:
    """Open the operator's console."""
    open_console(bench, simulate)


def open_console(bench: str | None = None, simulate: bool = False) -> None:
    """Open the console on a bench, by default the last one, and return when it is closed.

    Raise SpadelabError if Qt cannot start.
    """
    from spadelab.presets import locate

    if bench is not None:
        locate("benches", bench)
    require_display()
    gc.disable()  # Collecting would slow the imports. Afterwards the console collects garbage itself.
    try:
        from spadelab.gui.application import run_console
    except ImportError as error:
        raise SpadelabError(
            f"Qt cannot be loaded ({error}). `python start.py` installs or names the system libraries that "
            f"it needs. {WITHOUT_A_WINDOW}"
        ) from error
    run_console(bench, simulate)
