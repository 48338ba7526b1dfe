"""The bench and plan files that come with the program."""

import shutil
from pathlib import Path
from typing import Literal

from spadelab.errors import InputError
from spadelab.textfiles import expand_home
from spadelab.tomlfiles import suggest

Kind = Literal["benches", "plans"]


def _folder(kind: Kind) -> Path:
    packed = Path(__file__).parent / "config"
    # An editable install does not see the copy in the wheel.
    return (packed if packed.is_dir() else Path(__file__).parents[2] / "config") / kind


def preset_names(kind: Kind) -> list[str]:
    """Return the names of the bench or plan presets, in alphabetical order."""
    return sorted(path.stem for path in _folder(kind).glob("*.toml"))


def locate(kind: Kind, name_or_path: str | Path) -> Path:
    """Return the path of the preset with this name, or else of the file.

    Raise `InputError` if there is neither.
    """
    if isinstance(name_or_path, str) and name_or_path in preset_names(kind):
        return _folder(kind) / f"{name_or_path}.toml"
    path = expand_home(name_or_path)
    # Windows hides extensions, and Notepad adds one.
    for candidate in (path, Path(f"{path}.toml"), Path(f"{path}.txt")):
        if candidate.is_file():
            return candidate
    what = "bench" if kind == "benches" else "plan"
    raise InputError(
        f"There is no {what} file or preset called {name_or_path}."
        f"{suggest(str(name_or_path), preset_names(kind))}"
    )


def copy_presets(target: Path) -> tuple[list[Path], list[Path]]:
    """Copy all presets into `target`. Return the files written, and those left alone because they exist."""
    written, kept = [], []
    kinds: tuple[Kind, ...] = ("benches", "plans")
    for kind in kinds:
        (target / kind).mkdir(parents=True, exist_ok=True)
        for name in preset_names(kind):
            copy = target / kind / f"{name}.toml"
            if copy.exists():
                kept.append(copy)
            else:
                written.append(Path(shutil.copyfile(locate(kind, name), copy)))
    return written, kept
