"""`spadelab init`: editable copies of the presets."""

from pathlib import Path

import typer

from spadelab.textfiles import expand_home


def init(folder: Path = typer.Argument(metavar="DIR", help="Where the copies go.")) -> None:
    """Copy the bench and plan presets into a folder, to edit them. No file is overwritten."""
    from spadelab.presets import copy_presets

    written, kept = copy_presets(expand_home(folder))
    for path in written:
        print(f"Wrote {path}")
    for path in kept:
        print(f"Kept {path}, which exists already")
