"""The check that an export may be written to a given path."""

from pathlib import Path

from spadelab.errors import InputError
from spadelab.records.exports import require_outside_records


def require_target(path: Path, suffix: str) -> None:
    """Raise `InputError` if `path` belongs to any run's record, lacks the `suffix`, or is a folder."""
    require_outside_records(path)
    if path.suffix.lower() != suffix:
        raise InputError(f"{path} does not end in {suffix}. Give a name that does, such as report{suffix}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
