"""Writes edited bench files."""

from pathlib import Path

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.editing import EditedBench, differences, edit_bench
from spadelab.errors import InputError
from spadelab.lab.workspace.folders import require_not_a_preset
from spadelab.records.exports import replacing, require_outside_records
from spadelab.textfiles import expand_home


def require_writable(path: Path, overwrite: bool = False) -> None:
    """Raise InputError if `path` is a preset, is part of a run's records, or exists without `overwrite`.

    Call it before a long measurement too, so that a bad path is refused at the start.
    """
    path = expand_home(path)
    require_not_a_preset("benches", path)
    require_outside_records(path)
    if path.is_file() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or add --overwrite.")


def save_edited(edited: EditedBench, path: Path, overwrite: bool = False) -> None:
    """Write an edited bench file. An existing file is replaced only once the new one is complete."""
    require_writable(path, overwrite)
    with replacing(path) as draft:
        draft.write_text(edited.text, encoding="utf-8")


def save_bench(config: BenchConfig, path: Path, origin: Path | None = None) -> None:
    """Write `config` to `path`, with the comments of the file `origin` if that still exists."""
    if origin is not None and origin.is_file():
        edited = edit_bench(origin, differences(load_bench(origin), config))
    else:
        edited = edit_bench(config, {})
    save_edited(edited, path, overwrite=True)
