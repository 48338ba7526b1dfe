"""What the commands share: parsing of list options, reading a calibration, and printing warnings."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from spadelab.errors import InputError
from spadelab.tables.hints import Hints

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
KNOWN = typer.Option(
    None, metavar="c=0,p=0.5", help="Parameters that are known. Write p=0.5+-0.01 for a standard uncertainty."
)
MODEL = typer.Option(None, metavar="single|pair|triple", help="The model of measured scenes and traces.")
HEIGHT = typer.Option(None, help="The most by which the sample may sit off the horizontal axis, in w0.")


def mode_names(option: str | None) -> list[str] | None:
    """Return the names in the value of --modes, or None if it was not given."""
    return None if option is None else listed(option, str, "--modes")


def listed(text: str, kind: Callable[[str], T], option: str) -> list[T]:
    """Return the comma-separated items of `text`, converted by `kind`. `option` is named in the error."""
    try:
        return [kind(item.strip()) for item in text.split(",") if item.strip()]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}.") from None


def names_of_columns(option: str | None) -> list[str] | None:
    """Return the comma-separated column names, empty ones included, or None if none were given."""
    return [name.strip() for name in option.split(",")] if option else None


def read_curves(
    path: Path, modes: list[str] | None, waist: object, columns: object = None, sheet: object = None
) -> "Curves":
    """Return the calibration curves of a table or a run, and print what was read and any warnings."""
    from spadelab.analysis.saved.calibration import load_saved
    from spadelab.api import Calibration

    saved = load_saved(path, modes, Hints(names_of_columns(given(columns)), given(sheet), given(waist)))
    say_read(saved.summary)
    return Calibration.from_curves(saved.curves_for(modes, warn), saved.stamp)


def given(option: object) -> str | None:
    """Return a text option's value, or None if it was left out."""
    # When a script calls a command as a function, an omitted option holds Typer's OptionInfo object.
    return option if isinstance(option, str) else None


def say_read(line: str) -> None:
    """Print to standard error what was read from a file."""
    print(f"Read {line}", file=sys.stderr)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    print(f"Warning: {message}", file=sys.stderr)


def assumptions(model: object, known: object, height: object) -> dict[str, Any]:
    """Return the values of --model, --known and --height that were given, by the names of a step's keys."""
    keys = {
        "model": given(model),
        "known": given(known),
        "height": height if isinstance(height, float) else None,
    }
    return {key: value for key, value in keys.items() if value is not None}
