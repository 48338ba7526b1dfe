"""The folders in which runs, plans and bench files are kept, and the list of stored runs."""

import os
import re
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from spadelab.errors import InputError, error_message
from spadelab.formatting import counted
from spadelab.presets import Kind, locate, preset_names
from spadelab.records.folder import MANIFEST, RunFolder

HOME_VARIABLE = "SPADELAB_HOME"
"""The environment variable that overrides the workspace's default folder, ~/spadelab-data."""
_LONGEST_NAME = 40


@dataclass(frozen=True)
class RunEntry:
    """A stored run's row in a list of runs. It is read without analysing the run."""

    path: Path
    created: str = ""
    """The start, as "YYYY-MM-DD hh:mm:ss" in the time zone where the run was recorded."""
    simulated: bool | None = None
    """Whether the bench was simulated, or None if the run cannot be read."""
    scenes: str = ""
    """The scenes recorded and planned, as in "12 of 150". It is empty if none were planned."""
    state: str = "damaged"
    """One of finished, aborted, interrupted, failed, unfinished and damaged."""
    started_s: float | None = None
    """The start as Unix time, which puts runs from different time zones in order."""
    plan: str = ""
    bench: str = ""
    recorded: int | None = None
    """The number of scenes recorded."""
    traces: int = 0
    notes: tuple[str, ...] = ()
    problem: str = ""
    """The reason why the run cannot be read, if it cannot."""

    @property
    def bench_in_words(self) -> str:
        """The bench's name, followed by "(simulated)" or "(hardware)" if that is known."""
        return self.bench + {True: " (simulated)", False: " (hardware)", None: ""}[self.simulated]

    @property
    def contents(self) -> str:
        """The numbers of scenes and traces, as text."""
        return ", ".join(filter(None, (self.scenes, counted(self.traces, "trace") if self.traces else "")))


class Workspace:
    """The user's data folder, `home`, with the runs in `runs`. No folder is created until it is needed."""

    def __init__(self, home: Path | None = None) -> None:
        self.home = home or Path(os.environ.get(HOME_VARIABLE) or Path.home() / "spadelab-data")
        self.runs = self.home / "runs"

    def new_run_folder(self, name: str) -> Path:
        """Return an unused path for a run, made from `name` and the present time."""
        return unused(self.runs / f"{file_stem(name)}-{time.strftime('%Y%m%d-%H%M%S')}")

    def choices(self, kind: Kind) -> list[str | Path]:
        """Return the names of the presets of this kind, then the paths of the user's own files."""
        return [*preset_names(kind), *sorted((self.home / kind).glob("*.toml"))]

    def list_runs(self) -> list[RunEntry]:
        """Return an entry for each run in the workspace, the newest first."""
        marks = (self.runs.glob(f"*/{name}") for name in (MANIFEST, "journal.jsonl"))
        entries = map(describe_run, {path.parent for paths in marks for path in paths})
        return sorted(entries, key=lambda entry: (entry.started_s or 0, entry.path.name), reverse=True)


def unused(wanted: Path, suffix: str = "") -> Path:
    """Return `wanted` plus `suffix`, with a number between them if that path exists."""
    path, number = wanted.with_name(wanted.name + suffix), 1
    while path.exists():
        number += 1
        path = wanted.with_name(f"{wanted.name}-{number}{suffix}")
    return path


def file_stem(name: str) -> str:
    """Return `name` shortened and without special characters, for use in a file name."""
    return re.sub(r"[^\w-]+", "-", name)[:_LONGEST_NAME].strip("-") or "unnamed"


def describe_run(path: Path) -> RunEntry:
    """Return a run's entry. If the run cannot be read, its state is "damaged" and `problem` says why."""
    try:
        folder = RunFolder(path)
        states = [entry.get("state") for entry in folder.journal.entries() if entry["event"] == "state"]
        notes = tuple(text for _, text in folder.notes())
    except (InputError, OSError) as error:
        return RunEntry(path, problem=error_message(error))
    manifest = folder.manifest
    # A scene that was repeated has a second file.
    recorded = sum(file.stem.endswith(("-scene", "-measure")) for _, file in folder.step_files())
    recorded = min(recorded, manifest.scene_count)
    ended = states and states[-1] in ("finished", "aborted", "interrupted", "failed")
    return RunEntry(
        folder.path,
        manifest.created[:19].replace("T", " "),
        manifest.simulated,
        f"{recorded} of {manifest.scene_count}" if manifest.scene_count else "",
        str(states[-1]) if ended else "unfinished",
        _unix_time(manifest.created),
        str(manifest.plan.get("name", "")),
        str(manifest.bench.get("name", "")),
        recorded,
        sum(any(each.glob("*.h5")) for each in folder.path.glob("traces/*")),
        notes,
    )


def _unix_time(stamp: str) -> float | None:
    try:
        return datetime.fromisoformat(stamp).timestamp()
    except (ValueError, OverflowError, OSError):
        return None


def is_preset(kind: Kind, path: Path) -> bool:
    """Return whether `path` is one of the files that come with the program."""
    return any(path.resolve() == locate(kind, name).resolve() for name in preset_names(kind))


def require_not_a_preset(kind: Kind, path: Path) -> None:
    """Raise InputError if `path` is a preset, since those must not be overwritten."""
    if is_preset(kind, path):
        raise InputError(f"{path.name} is one of the program's presets. Save a copy in another folder.")
