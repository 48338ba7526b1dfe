"""Where the console keeps runs, plans and bench files."""

import os
import re
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from spadelab.errors import InputError, in_words
from spadelab.formatting import counted
from spadelab.presets import Kind, locate, preset_names
from spadelab.records.folder import MANIFEST, RunFolder

HOME_VARIABLE = "SPADELAB_HOME"
_LONGEST_NAME = 40


@dataclass(frozen=True)
class RunEntry:
    path: Path
    created: str = ""
    simulated: bool | None = None
    scenes: str = ""
    state: str = "damaged"
    started_s: float | None = None
    """As Unix time, which puts runs from different zones in order."""
    plan: str = ""
    bench: str = ""
    recorded: int | None = None
    traces: int = 0
    notes: tuple[str, ...] = ()
    problem: str = ""
    """Why it cannot be read."""

    @property
    def bench_in_words(self) -> str:
        return self.bench + {True: " (simulated)", False: " (hardware)", None: ""}[self.simulated]

    @property
    def contents(self) -> str:
        return ", ".join(filter(None, (self.scenes, counted(self.traces, "trace") if self.traces else "")))


class Workspace:
    """Nothing is created until it is needed."""

    def __init__(self, home: Path | None = None) -> None:
        self.home = home or Path(os.environ.get(HOME_VARIABLE) or Path.home() / "spadelab-data")
        self.runs = self.home / "runs"

    def new_run_folder(self, name: str) -> Path:
        return unused(self.runs / f"{file_stem(name)}-{time.strftime('%Y%m%d-%H%M%S')}")

    def choices(self, kind: Kind) -> list[str | Path]:
        """The presets by name, then the user's own files."""
        return [*preset_names(kind), *sorted((self.home / kind).glob("*.toml"))]

    def list_runs(self) -> list[RunEntry]:
        """The newest first."""
        marks = (self.runs.glob(f"*/{name}") for name in (MANIFEST, "journal.jsonl"))
        entries = map(describe_run, {path.parent for paths in marks for path in paths})
        return sorted(entries, key=lambda entry: (entry.started_s or 0, entry.path.name), reverse=True)


def unused(wanted: Path, suffix: str = "") -> Path:
    """That name and suffix, with a number between them if it is taken."""
    path, number = wanted.with_name(wanted.name + suffix), 1
    while path.exists():
        number += 1
        path = wanted.with_name(f"{wanted.name}-{number}{suffix}")
    return path


def file_stem(name: str) -> str:
    """One that any file system takes."""
    return re.sub(r"[^\w-]+", "-", name)[:_LONGEST_NAME].strip("-") or "unnamed"


def describe_run(path: Path) -> RunEntry:
    try:
        folder = RunFolder(path)
        states = [entry.get("state") for entry in folder.journal.entries() if entry["event"] == "state"]
        notes = tuple(text for _, text in folder.notes())
    except (InputError, OSError) as error:
        return RunEntry(path, problem=in_words(error))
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
    return any(path.resolve() == locate(kind, name).resolve() for name in preset_names(kind))


def require_not_a_preset(kind: Kind, path: Path) -> None:
    if is_preset(kind, path):
        raise InputError(f"{path.name} is one of the program's presets. Save a copy in another folder.")
