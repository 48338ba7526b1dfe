"""A run folder, for reading. It may still be growing."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from spadelab.errors import InputError
from spadelab.records.effects import effects_in_format_1
from spadelab.records.journal import Journal
from spadelab.records.migration import with_true_zeros
from spadelab.records.steps import FORMAT_VERSION, DamagedStep, Step, read_step, require_known_format
from spadelab.textfiles import expanded, read_text

MANIFEST = "run.json"
LOCK = "writer.lock"
_STEP_NAME = re.compile(r"(\d{1,9})-\w+\.h5")


class Manifest(BaseModel):
    """Written once, before the first step."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    created: str
    simulated: bool
    backend: Literal["hardware", "simulated", "wire"]
    seed: int | None
    plan: dict[str, Any]
    bench: dict[str, Any]
    """Every setting, defaults included, so that a later default cannot change the run."""
    bench_file: str | None = None
    devices: dict[str, str]
    software: dict[str, str]
    step_count: int
    scene_count: int
    simulator_state: dict[str, Any] | None = None
    device_settings: dict[str, dict[str, float | str]] = {}
    plan_folder: str | None = None
    """Where steps of a lab's own lay. Only a resume looks there."""


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = expanded(path)
        if self.path.name == MANIFEST and self.path.is_file():
            self.path = self.path.parent
        self.manifest = _read_manifest(self.path / MANIFEST)
        self.journal = Journal(self.path / "journal.jsonl")
        self._notes = Journal(self.path / "notes.jsonl")
        self.damaged: list[str] = []
        """A message for each file that the last pass over `steps` had to leave out."""

    def step_files(self) -> list[tuple[int, Path]]:
        """The finished steps, numbered in the order of recording."""
        named = ((_STEP_NAME.fullmatch(path.name), path) for path in (self.path / "steps").glob("*.h5"))
        return sorted((int(match[1]), path) for match, path in named if match)

    def steps(self) -> Iterator[Step]:
        return (step for _, step in self.steps_or_damage() if step is not None)

    def last_step(self) -> Step | None:
        """The last that is whole."""
        for _, path in reversed(self.step_files()):
            with contextlib.suppress(DamagedStep):  # A pass over the steps names it.
                return read_step(path)
        return None

    def steps_or_damage(self) -> Iterator[tuple[str, Step | None]]:
        """Each file's kind and its step, or None if it is damaged or gone. One is in memory at a time."""
        self.damaged = []
        files = dict(self.step_files())
        if len(files) <= max(files, default=-1):
            # A listing made while files arrive can show one and miss the one before it.
            last = max(files)
            files = {number: path for number, path in self.step_files() if number <= last}
        expected = 0
        for number, path in files.items():
            if number > expected:
                yield from ((kind, None) for kind in self._missing_kinds(range(expected, number)))
            expected = number + 1
            try:
                step = read_step(path)
            except DamagedStep as error:
                self.damaged.append(str(error))
                yield from ((kind, None) for kind in self._lost_with(path.name))
            else:
                run = self.manifest
                yield step.kind, with_true_zeros(step, run.bench, run.seed, run.simulator_state)

    def _missing_kinds(self, numbers: range) -> Iterator[str]:
        """What follows must not be read as if those steps had never happened."""
        names = (_STEP_NAME.fullmatch(str(entry.get("file"))) for entry in self.journal.entries())
        known = {int(name[1]): name[0] for name in names if name and int(name[1]) in numbers}
        for name in known.values():
            self.damaged.append(f"{name} is missing. Restore it from a copy.")
            yield from self._lost_with(name)
        if len(known) < len(numbers):
            self.damaged.append(
                f"Step files are missing before number {numbers.stop}. Restore them from a copy."
            )
            yield "set_p"  # It may have been, and then the calibration in hand is the wrong one.

    def _lost_with(self, file_name: str) -> Iterator[str]:
        """Its own kind, then those that it made stale, which only the journal still knows."""
        yield (kind := _kind(file_name))
        stored = (entry for entry in self.journal.entries() if entry.get("file") == file_name)
        outdated: list[str] = next((entry.get("outdates", []) for entry in stored), [])
        yield from (each for each in outdated if each not in effects_in_format_1(kind).outdates)

    def add_note(self, text: str) -> None:
        """Allowed while another process records, since notes have a file of their own."""
        self._notes.append("note", text=text)

    def notes(self) -> list[tuple[str, str]]:
        """The time and the text of each."""
        return [(str(entry.get("at", "")), str(entry.get("text", ""))) for entry in self._notes.entries()]


def _kind(file_name: str) -> str:
    return Path(file_name).stem.partition("-")[2]


def _read_manifest(path: Path) -> Manifest:
    if not path.is_file() and path.with_name(LOCK).is_file() and not path.with_name("steps").exists():
        raise InputError(f"The run in {path.parent} ended before it began. Start it again with: spadelab run")
    if not path.is_file():
        raise InputError(f"{path.parent} is not a run folder: it has no {MANIFEST}. Check the path.")
    damaged = InputError(f"{path} is damaged. Restore it from a copy; the step files can be read with h5py.")
    text = read_text(path)
    try:
        data = json.loads(text)
    except ValueError:
        raise damaged from None
    require_known_format(data.get("format_version") if isinstance(data, dict) else None, path)
    try:
        return Manifest.model_validate(data)
    except ValidationError:
        raise damaged from None
