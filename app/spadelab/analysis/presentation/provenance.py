"""Where a run came from: its plan, bench, notes and journal, as plain text that is never markup."""

from collections.abc import Iterator, Mapping
from typing import Any

from spadelab.analysis.noise.text import gain_words, range_words
from spadelab.analysis.presentation.events import notable_events
from spadelab.analysis.presentation.text_table import TextColumn, TextTable, plain_columns
from spadelab.analysis.run import Run
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.simulation_config import SimulationConfig
from spadelab.formatting import counted, duration, local_time
from spadelab.records.sweeps import SWEEP, keys_of, numbered_steps

_ALWAYS_LISTED = ("optics", "noise", "drift")
_MOST_ITEMS_SHOWN = 10


def run_facts(run: Run) -> dict[str, str]:
    """Return the run's name, origin, plan, bench, devices and software versions, by heading."""
    manifest, plan = run.manifest, run.manifest.plan
    origin = f"simulated ({manifest.backend}), seed {manifest.seed}" if run.simulated else "hardware"
    return {
        "Run": f"{run.path.resolve().name}, started {local_time(manifest.created, manifest.created, True)}",
        "Data": f"{origin.replace(' (simulated)', '')}; format {manifest.format_version}",
        "Plan": "\n".join(filter(None, (str(plan.get("name", "")), str(plan.get("description", ""))))),
        "Acquisition": settings_in_words(plan.get("acquisition", {})),
        "Bench": f"{run.bench.name}; w₀ = {run.bench.waist_um:g} µm",
        "Devices": "\n".join(f"{name}: {identity}" for name, identity in manifest.devices.items()),
        "Recorded with": ", ".join(f"{name} {version}" for name, version in manifest.software.items()),
    }


def provenance_tables(run: Run) -> list[TextTable]:
    """Return tables of the run's damage, notes, journal, inputs, plan and simulator settings.

    Empty tables are left out. Times are in the time zone in which the run was started.
    """
    created = run.manifest.created
    notes = [(local_time(at, created), text) for at, text in run.folder.notes()]
    events = [(local_time(e.at, created), e.kind, e.message) for e in notable_events(run.folder.journal)]
    channels = [
        (
            signal,
            each.connector,
            each.detector or "other",
            gain_words(each),
            range_words(each),
        )
        for layout in dict.fromkeys([MEASUREMENT, run.bench.calibration_layout])
        for name, each in run.bench.layouts[layout].items()
        for signal in [name if layout == MEASUREMENT else f"{name} ({layout})"]
    ]
    numbered = list(numbered_steps(run.manifest.plan.get("steps", ())))
    has_sweeps = any(step.get("kind") == SWEEP for _, step in numbered)
    steps = [
        (
            f"{number} {step.get('kind')}" if has_sweeps else str(step.get("kind")),
            settings_in_words(keys_of(step)),
        )
        for number, step in numbered
    ]
    tables = [
        TextTable("Left out", [TextColumn("Why", 1)], [(message,) for message in run.damaged], "messages"),
        TextTable("Notes", plain_columns(Time=1.6, Note=8.9), notes, "notes"),
        TextTable("Journal", plain_columns(Time=1.6, Event=1.2, Message=7.7), events, "events"),
        TextTable("Inputs", plain_columns(Signal=2, Input=1.8, Detector=2, Gain=1.6, Range=3.1), channels),
        TextTable("Plan", plain_columns(Step=2, Settings=8.5), steps, "steps"),
        TextTable(
            "The lab's own steps",
            plain_columns(Step=2, Started=1, Settings=2.8, Readings=2, Results=2.7),
            list(_own_steps(run)),
            "steps",
            "Times are into the run. The readings' samples are in the step files.",
        ),
        TextTable("Simulator", plain_columns(Part=2, Settings=8.5), list(_simulator_settings(run)), "parts"),
    ]
    return [each for each in tables if each.rows]


def _own_steps(run: Run) -> Iterator[tuple[str, ...]]:
    for step in (each for each in run.outline if ":" in each.kind and not each.inherited):
        labels = ", ".join(dict.fromkeys(str(reading.label) for reading in step.readings))
        yield (
            step.kind,
            duration(step.started_s - run.started_s),
            settings_in_words(step.parameters),
            counted(len(step.readings), "reading") + (f": {labels}" if labels else ""),
            settings_in_words(_abridged(step.results)),
        )


def _abridged(value: Any) -> Any:
    """Return a value with its long lists cut short for display, each with a count of its items."""
    if isinstance(value, Mapping):
        return {key: _abridged(item) for key, item in value.items()}
    if isinstance(value, list):
        rest = [f"… {len(value):,} in all"] if len(value) > _MOST_ITEMS_SHOWN else []
        return [*map(_abridged, value[:_MOST_ITEMS_SHOWN]), *rest]
    return value


def _simulator_settings(run: Run) -> Iterator[tuple[str, str]]:
    """Yield the optics, noise and drift, and then every setting that differs from the default simulator's."""
    if not run.simulated:
        return
    settings, default = (each.model_dump(mode="json") for each in (run.bench.simulation, SimulationConfig()))
    yield from ((name, settings_in_words(settings[name])) for name in _ALWAYS_LISTED)
    for name, part in settings.items():
        if isinstance(part, dict) and name not in _ALWAYS_LISTED and part != default[name]:
            yield name, settings_in_words({key: x for key, x in part.items() if x != default[name][key]})
    yield from (("fault", settings_in_words(fault)) for fault in settings["faults"])


def settings_in_words(settings: Mapping[str, Any]) -> str:
    """Return settings as "name = value" text, without those that are None."""
    return ", ".join(f"{name} = {value_in_words(x)}" for name, x in settings.items() if x is not None)


def value_in_words(value: object) -> str:
    """Return a value as text, much as a TOML file would have it."""
    if isinstance(value, Mapping):
        return f"{{{settings_in_words(value)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_in_words, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return (
        f"{value:g}" if isinstance(value, float) else f"“{value}”" if isinstance(value, str) else str(value)
    )
