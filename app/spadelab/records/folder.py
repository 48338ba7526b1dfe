"""Reads a run folder, which may still be being recorded."""

import contextlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from spadelab.bench.config import BenchConfig
from spadelab.errors import InputError
from spadelab.records.effects import effects_in_format_1
from spadelab.records.journal import Journal
from spadelab.records.migration import with_true_zeros
from spadelab.records.steps import (
    FORMAT_VERSION,
    TRUE_ZEROS,
    DamagedStep,
    Step,
    read_step,
    require_known_format,
)
from spadelab.textfiles import expand_home, read_text
from spadelab.tomlfiles import validate

MANIFEST = "run.json"
JOURNAL = "journal.jsonl"
LOCK = "writer.lock"
_STEP_NAME = re.compile(r"(\d{1,9})-\w+\.h5")


class Manifest(BaseModel):
    """The content of run.json, which is written once, before the first step."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    created: str
    """When the run began, in ISO 8601 with the local time zone."""
    simulated: bool
    backend: Literal["hardware", "simulated", "wire"]
    seed: NonNegativeInt | None
    """The simulator's seed, or None on hardware."""
    plan: dict[str, Any]
    bench: dict[str, Any]
    """Every bench setting, defaults included, so that a later default cannot change the run."""
    bench_file: str | None = None
    devices: dict[str, str]
    """The identity that each device reported, by the device's name."""
    software: dict[str, str]
    """The versions of spadelab, its libraries, Python and the operating system."""
    step_count: NonNegativeInt
    """The number of steps in the expanded plan."""
    scene_count: NonNegativeInt
    simulator_state: dict[str, Any] | None = None
    """The state of the simulated bench when the run began, or None on hardware."""
    device_settings: dict[str, dict[str, float | str]] = {}
    plan_folder: str | None = None
    """The folder that holds the modules of the lab's own steps. It is used only to resume the run."""
    inherited_steps: NonNegativeInt = 0
    """The step files with numbers below this are inherited, whatever a hard-linked file says of itself.

    Formats 1 and 2 lack it. They have no links, and each of their files says whether it is inherited.
    """


class _StoredAcquisition(BaseModel, strict=True):
    rate_hz: float = Field(gt=0, allow_inf_nan=False)
    oversampling: int = Field(ge=1)


class _StoredPlanStep(BaseModel, strict=True):
    kind: str


class _StoredPlan(BaseModel, strict=True):
    """The parts of a plan that readers rely on. A full check would import the lab's own steps."""

    name: str
    acquisition: _StoredAcquisition
    steps: list[_StoredPlanStep] = Field(min_length=1)


class _ReadableManifest(BaseModel):
    plan: _StoredPlan


class RunFolder:
    """Read access to a run, given the path of its folder or of its run.json."""

    def __init__(self, path: str | Path) -> None:
        self.path = expand_home(path)
        if self.path.name == MANIFEST and self.path.is_file():
            self.path = self.path.parent
        self.manifest = _read_manifest(self.path / MANIFEST)
        self.journal = Journal(self.path / JOURNAL)
        self._notes = Journal(self.path / "notes.jsonl")
        self.damaged: list[str] = []
        """A message for each damaged or missing file that the last iteration over the steps found."""
        self.current_file = ""
        """The name of the step file that was read last, for error messages."""

    @cached_property
    def bench(self) -> BenchConfig:
        """The bench settings that the run began with."""
        return validate(self.manifest.bench, BenchConfig, str(self.path / MANIFEST))

    def journalled_steps(self) -> dict[int, dict[str, Any]]:
        """Return the journal's `stored` entries by step number, whether or not their files still exist."""
        stored = (entry for entry in self.journal.entries() if entry["event"] == "stored")
        named = ((_STEP_NAME.fullmatch(str(entry.get("file"))), entry) for entry in stored)
        return {int(match[1]): entry for match, entry in named if match}

    def step_files(self) -> list[tuple[int, Path]]:
        """Return the number and the path of each step file, in the order of recording."""
        named = ((_STEP_NAME.fullmatch(path.name), path) for path in (self.path / "steps").glob("*.h5"))
        return sorted((int(match[1]), path) for match, path in named if match)

    def steps(self) -> Iterator[Step]:
        """Yield the readable steps in order. The others are listed in `damaged`."""
        return (step for _, step in self.steps_or_damage() if step is not None)

    def last_step(self, kind: str | None = None) -> Step | None:
        """Return the last undamaged step, of any kind or of this built-in kind."""
        for number, path in reversed(self.step_files()):
            if kind in (None, _kind(path.name)):
                with contextlib.suppress(DamagedStep):  # `steps_or_damage` reports it.
                    return self._read(number, path)
        return None

    def steps_or_damage(self) -> Iterator[tuple[str, Step | None]]:
        """Yield (kind, step) in order, with None for a step that is damaged or missing.

        A lost step also yields (kind, None) for each further kind that it outdated. Only one step is in
        memory at a time.
        """
        self.damaged = []
        # A file is written before its journal entry, so reading the journal first
        # never makes a step of a growing run look missing.
        journalled, files = self.journalled_steps(), self.step_files()
        if files and len(files) <= (last := files[-1][0]):
            # A listing made while files arrive can show one and miss the one before it.
            files = [(number, path) for number, path in self.step_files() if number <= last]
        expected = 0
        for number, path in files:
            yield from self._missing(range(expected, number), journalled)
            expected, self.current_file = number + 1, path.name
            try:
                step = self._read(number, path)
            except DamagedStep as error:
                self.damaged.append(str(error))
                yield from _lost_with(path.name, journalled.get(number, {}))
            else:
                yield step.kind, self._migrated(step)
        yield from self._missing(range(expected, max(journalled, default=-1) + 1), journalled)

    def _read(self, number: int, path: Path) -> Step:
        step = read_step(path)
        return step.as_inherited() if number < self.manifest.inherited_steps else step

    def _migrated(self, step: Step) -> Step:
        run = self.manifest
        try:
            return with_true_zeros(step, run.bench, run.seed, run.simulator_state)
        except InputError as error:
            self.damaged.append(f"{self.current_file} gives no truth to score against. {error}")
            return replace(step, results={**step.results, TRUE_ZEROS: [math.nan, math.nan]})

    def _missing(self, numbers: range, journalled: Mapping[int, Any]) -> Iterator[tuple[str, None]]:
        """Report lost files, so that later steps are not read as if those steps had never happened."""
        if not numbers:
            return
        known = [entry for number, entry in sorted(journalled.items()) if number in numbers]
        for entry in known:
            self.damaged.append(f"{entry['file']} is missing. Restore it from a copy.")
            yield from _lost_with(entry["file"], entry)
        if len(known) < len(numbers):
            self.damaged.append(
                f"Step files are missing before number {numbers.stop}. Restore them from a copy."
            )
            # The unknown step may have changed p, which would invalidate the current calibration.
            yield "set_p", None

    def add_note(self, text: str) -> None:
        """Append a note. Notes have their own file, so this is allowed while another process records."""
        self._notes.append("note", text=text)

    def notes(self) -> list[tuple[str, str]]:
        """Return the time (ISO 8601) and the text of each note."""
        return [(str(entry.get("at", "")), str(entry.get("text", ""))) for entry in self._notes.entries()]


def _kind(file_name: str) -> str:
    return Path(file_name).stem.partition("-")[2]


def _lost_with(file_name: str, entry: Mapping[str, Any]) -> Iterator[tuple[str, None]]:
    """Yield a lost step's kind, then the further kinds that its journal entry says it outdated."""
    yield (kind := _kind(file_name)), None
    for outdated in entry.get("outdates") or ():
        if outdated not in effects_in_format_1(kind).outdates:
            yield str(outdated), None


def _read_manifest(path: Path) -> Manifest:
    if not path.is_file() and path.with_name(LOCK).is_file() and not path.with_name("steps").exists():
        raise InputError(f"The run in {path.parent} ended before it began. Start it again with: spadelab run")
    if not path.is_file():
        raise InputError(f"{path.parent} is not a run folder: it has no {MANIFEST}. Check the path.")
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(path, "It is not valid JSON") from None
    require_known_format(data.get("format_version") if isinstance(data, dict) else None, path)
    try:
        manifest = Manifest.model_validate(data)
        _ReadableManifest.model_validate(data)
        datetime.fromisoformat(manifest.created)
    except ValidationError as error:
        first = error.errors()[0]
        problem = "is missing" if first["type"] == "missing" else "has an impossible value"
        raise _damaged(path, f"Its key {'.'.join(map(str, first['loc']))} {problem}") from None
    except ValueError:
        raise _damaged(path, "Its key created is not a date and time") from None
    return manifest


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged. Restore it from a copy; the step files can be read with h5py. {cause}."
    )
