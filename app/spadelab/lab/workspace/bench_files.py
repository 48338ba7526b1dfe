"""Writing an edited bench file."""

from pathlib import Path

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.editing import EditedBench, differences, edit_bench
from spadelab.errors import InputError
from spadelab.lab.workspace.folders import require_not_a_preset
from spadelab.records.exports import replacing, require_outside_records
from spadelab.textfiles import expand_home


def require_writable(path: Path, overwrite: bool = False) -> None:
    """Worth asking before a long measurement, too."""
    path = expand_home(path)
    require_not_a_preset("benches", path)
    require_outside_records(path)
    if path.is_file() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or add --overwrite.")


def save_edited(edited: EditedBench, path: Path, overwrite: bool = False) -> None:
    require_writable(path, overwrite)
    with replacing(path) as draft:
        draft.write_text(edited.text, encoding="utf-8")


def save_bench(config: BenchConfig, path: Path, origin: Path | None = None) -> None:
    """With the comments of the file that the settings came from, if that is still there."""
    if origin is not None and origin.is_file():
        edited = edit_bench(origin, differences(load_bench(origin), config))
    else:
        edited = edit_bench(config, {})
    save_edited(edited, path, overwrite=True)
