"""What the commands share: lists as options, a calibration, and warnings."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import typer

from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.inference.responses.curves import Curves

T = TypeVar("T")

WAIST = typer.Option(
    None,
    "--waist",
    "--waist-um",
    metavar="800um",
    help="The waist, for a calibration with x in mm, µm or px.",
)


def mode_names(option: str | None) -> list[str] | None:
    return None if option is None else listed(option, str, "--modes")


def listed(text: str, kind: Callable[[str], T], option: str) -> list[T]:
    try:
        return [kind(item.strip()) for item in text.split(",") if item.strip()]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}.") from None


def names_of_columns(option: str | None) -> list[str] | None:
    return [name.strip() for name in option.split(",")] if option else None


def read_curves(
    path: Path, modes: list[str] | None, waist: object, columns: object = None, sheet: object = None
) -> "Curves":
    """Says what was taken from the table or the run, and what is amiss."""
    from spadelab.analysis.saved.calibration import load_saved
    from spadelab.tables.hints import Hints

    saved = load_saved(path, modes, Hints(names_of_columns(given(columns)), given(sheet), given(waist)))
    say_read(saved.summary)
    return saved.curves_for(modes, warn)


def given(option: object) -> str | None:
    # A script that calls a command as a function gets typer's description for an option that it leaves out.
    return option if isinstance(option, str) else None


def say_read(line: str) -> None:
    print(f"Read {line}", file=sys.stderr)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
