"""Writes the results of commissioning as a bench file."""

import dataclasses
from collections import defaultdict
from pathlib import Path
from typing import Any

from spadelab.bench.doctor import Severity
from spadelab.bench.editing import EditedBench, Key, SettingChange, edit_bench
from spadelab.errors import InputError
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.workspace.bench_files import save_edited
from spadelab.lab.workspace.folders import Workspace, file_stem

_RECORD = ("commissioned",)


def edited_bench(outcome: CommissioningResult) -> EditedBench:
    """Return the bench file with the new settings and the [commissioned] section.

    It keeps the original file's comments, unless that file can no longer be read or edited.
    """
    values = outcome.values | _pinned_transmissions(outcome) | {_RECORD: outcome.record}
    edited = edit_bench(outcome.config, values)
    if outcome.file is not None:
        try:
            commented = edit_bench(outcome.file, values)
        except InputError as error:
            outcome.report(
                "Bench file", f"The new one is written without its comments. {error}", Severity.NOTE
            )
        else:
            edited = commented
    settings = tuple(each for each in edited.changes if each.key != _RECORD and each.key[0] != "simulation")
    return dataclasses.replace(edited, changes=settings)


def change_lines(edited: EditedBench) -> list[str]:
    """Return a line for each changed setting, with the dark offsets last.

    The same change to a signal in several layouts takes one line, with * for the layout.
    """
    alike: dict[SettingChange, list[SettingChange]] = defaultdict(list)
    for change in edited.changes:
        key = ("layouts", "*", *change.key[2:]) if change.key[0] == "layouts" else change.key
        alike[dataclasses.replace(change, key=key)].append(change)
    lines = [str(changes[0] if len(changes) == 1 else general) for general, changes in alike.items()]
    return sorted(lines, key=lambda line: ".dark_volts:" in line)


def simulation_warning(outcome: CommissioningResult) -> str | None:
    """Return a warning if the file of a real bench was commissioned on the simulator, and otherwise None."""
    if outcome.simulated and not outcome.config.simulated:
        return (
            "These figures come from the simulator. Do not use the new file on hardware: "
            "commission the real bench."
        )
    return None


def save_with_fallback(edited: EditedBench, path: Path, overwrite: bool, workspace: Workspace) -> str | None:
    """Write the bench file to `path` or, if that fails, to a new file in the workspace.

    Return None if `path` was written, and otherwise a message with the cause and the new file's path.
    """
    try:
        save_edited(edited, path, overwrite)
    except InputError as error:
        stem, number = file_stem(path.stem), 1
        while (rescue := workspace.home / "benches" / f"{stem}-{number}.toml").exists():
            number += 1
        save_edited(edited, rescue)
        return f"{error}\nNothing is lost: the new bench file is {rescue}"
    return None


def _pinned_transmissions(outcome: CommissioningResult) -> dict[Key, Any]:
    """Return settings that keep the simulator's true transmissions as they were.

    By default the simulator takes them from the layout, so correcting the layout would change them too.
    """
    if not outcome.simulated:
        return {}
    actual, layout = outcome.config.simulation.actual.signals, outcome.config.calibration_layout
    return {
        ("simulation", "actual", "signals", signal, "transmission"): each.transmission
        for signal, each in outcome.config.layouts[layout].items()
        if ("layouts", layout, signal, "transmission") in outcome.values
        and (signal not in actual or actual[signal].transmission is None)
    }
