"""Changes values in a bench file's text, keeping its comments and its order."""

import json
import tomllib
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from spadelab.bench.config import BenchConfig, InputConfig
from spadelab.errors import InputError, Remedy
from spadelab.textfiles import read_text
from spadelab.tomlfiles import read_toml, validate
from spadelab_drivers import converter

Key = tuple[str, ...]
"""The path to a value, such as ("layouts", "measurement", "HG20", "gain_db")."""

_CHANNEL_KEYS = {"gain_db", "volts_per_watt", "range_volts", "dark_volts"}
_TOP_GAIN_DB = {"PDA50B2": 70, "NewFocus2011": 90}


@dataclass(frozen=True)
class SettingChange:
    """One changed setting. As text it reads "key: old -> new"."""

    key: Key
    old: Any
    """The previous value, which may be a default, or None if there was none."""
    new: Any

    def __str__(self) -> str:
        old, new = ("not set" if each is None else json.dumps(_tidy(each)) for each in (self.old, self.new))
        return f"{'.'.join(self.key)}: {old} -> {new}"


@dataclass(frozen=True)
class EditedBench:
    """A changed bench file that is not yet saved. `lab.workspace.bench_files.save_edited` writes it."""

    text: str
    config: BenchConfig
    changes: tuple[SettingChange, ...]


def edit_bench(source: Path | BenchConfig, values: Mapping[Key, Any]) -> EditedBench:
    """Return a bench file, or settings without a file, with these values changed. Nothing is written.

    A value of None removes its key. Raises `InputError` if the result is not a valid bench file.
    """
    if isinstance(source, Path):
        before, text = validate(read_toml(source), BenchConfig, str(source)), read_text(source)
    else:
        before, text = source, _as_text(source)
    held = before.model_dump(mode="json")
    wanted = (SettingChange(key, _value_at(held, key), _tidy(value)) for key, value in values.items())
    changes = tuple(change for change in wanted if change.old != change.new)
    data = tomllib.loads(text)
    for change in changes:
        _put(data, change.key, change.new)
    config = validate(data, BenchConfig, "The changed bench")
    try:
        document = tomlkit.parse(text)
        for change in changes:
            _put(document, change.key, change.new)
        text = document.as_string()
        faithful = tomllib.loads(text) == data
    except (TOMLKitError, tomllib.TOMLDecodeError):
        faithful = False
    if not faithful:
        raise InputError(
            "The bench file is laid out in a way that cannot be edited safely. Change these by hand: "
            + "; ".join(map(str, changes)),
            remedy=Remedy.SET_UP_BENCH,
        )
    return EditedBench(text, config, changes)


def differences(old: BenchConfig, new: BenchConfig) -> dict[Key, Any]:
    """Return the values with which `edit_bench` turns `old` into `new`."""

    def between(before: Any, after: Any, key: Key) -> dict[Key, Any]:
        if not (isinstance(before, dict) and isinstance(after, dict)):
            return {} if before == after else {key: after}
        return {
            path: value
            for name in before | after
            for path, value in between(before.get(name), after.get(name), (*key, name)).items()
        }

    held, wanted = (each.model_dump(mode="json", exclude_none=True) for each in (old, new))
    return between(held, wanted, ())


def gain_choices(setting: InputConfig) -> list[float]:
    """Return the positions of the detector's gain switch, in dB.

    The list is empty if it has no known switch, or if the file gives figures that hold for one position only.
    """
    if setting.detector not in _TOP_GAIN_DB or setting.volts_per_watt or setting.bandwidth_hz:
        return []
    return [float(gain_db) for gain_db in range(0, _TOP_GAIN_DB[setting.detector] + 1, 10)]


def range_choices(config: BenchConfig) -> list[float]:
    """Return the DAQ's input ranges in volts, or none for a lab's own DAQ, whose ranges are unknown."""
    return [] if config.daq.driver else sorted(converter.NOISE_VOLTS)


def channel_values(layout: str, signal: str, old: InputConfig, new: InputConfig) -> dict[Key, Any]:
    """Return the values for `edit_bench` that change one input's gain and range from `old` to `new`.

    An offset that was measured at another gain is removed.
    """
    values = {key: getattr(new, key) for key in ("gain_db", "volts_per_watt", "range_volts")}
    if old.dark_volts and old.photodiode().volts_per_watt != new.photodiode().volts_per_watt:
        values["dark_volts"] = None
    return {
        ("layouts", layout, signal, key): each for key, each in values.items() if each != getattr(old, key)
    }


def only_channels_differ(old: BenchConfig, new: BenchConfig) -> bool:
    """Return whether only the name, gains, ranges, offsets and oversampling differ, which needs no
    reconnection.
    """

    def rest(config: BenchConfig) -> dict[str, Any]:
        layouts = {name: dict.fromkeys(layout, _CHANNEL_KEYS) for name, layout in config.layouts.items()}
        return config.model_dump(exclude={"name": True, "daq": {"oversampling"}, "layouts": layouts})

    return rest(old) == rest(new)


def _tidy(value: Any) -> Any:
    """Return the value as a person would type it: 40 for 40.0, and without NumPy's types."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _tidy(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_tidy(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _value_at(data: Any, key: Key) -> Any:
    for part in key:
        data = data.get(part) if isinstance(data, Mapping) else None
    return data


def _put(table: MutableMapping[str, Any], key: Key, value: Any) -> None:
    name, rest = key[0], key[1:]
    if rest and name in table:
        _put(table[name], rest, value)
    elif value is None:
        table.pop(name, None)
    else:
        for part in reversed(rest):
            value = {part: value}
        if isinstance(table, InlineTable) and isinstance(value, dict):
            value = _inline(value)
        table[name] = value


def _inline(values: Mapping[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(
        {key: _inline(each) if isinstance(each, dict) else each for key, each in _tidy(values).items()}
    )
    return table


def _as_text(config: BenchConfig) -> str:
    data = config.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    for layout in data["layouts"].values():
        layout.update({signal: _inline(each) for signal, each in layout.items()})
    return tomlkit.dumps(data)
