"""Where a report may be written."""

from pathlib import Path

from spadelab.errors import InputError
from spadelab.records.exports import require_outside_records


def require_target(path: Path, suffix: str) -> None:
    """Refuse a file that is part of a run, this one or another, and a name that belies the format."""
    require_outside_records(path)
    if path.suffix.lower() != suffix:
        raise InputError(f"{path} does not end in {suffix}. Give a name that does, such as report{suffix}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
