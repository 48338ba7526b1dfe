"""Which scenes were recorded under like conditions, and how conditions are named in tables and in words."""

import json
import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from spadelab.analysis.scene.conditions import POWER, REPEAT, STANDARD_KEYS
from spadelab.analysis.scene.data import SceneResult
from spadelab.errors import InputError

RUN = "run"
OF_THE_SCENE = ("d_set", "c_set", REPEAT, RUN)
"""The keys that tell scenes apart, but not their conditions."""
_OF_THE_ANALYSIS = ("label", "model", "known", "source", "modes", "oversampling", "bench", "simulated")
_ALIASES = {"p_set": "p", "d": "d_set", "c": "c_set"}
# Measured values count as alike within these chosen limits: for the shift in w0, twice its rounding; for the
# power, its rounding; and for joined bins, a factor that changes their scatter by a tenth.
_ALIKE: dict[str, Callable[[float, float], bool]] = {
    "shift": lambda low, high: high - low < 0.025,
    POWER: lambda low, high: high <= 1.1 * low,
    "bin_s": lambda low, high: high <= 1.25 * low,
}
_WORDS = {POWER: "{} µW", "shift": "shift {} w₀", "label": "“{}”", "model": "{}", "known": "known {}"}
_WORDS |= {REPEAT: "repeat {}", RUN: "run {}", "bench": "bench {}", "d_set": "d = {}", "c_set": "c = {}"}
_WITHOUT = {"label": "scan", "known": "nothing known", "shift": "no shift", "source": "both sources"}


def keys_of(scene: SceneResult) -> dict[str, Any]:
    """Return all that tells a scene from others, as numbers and text. A missing value is None.

    That is its conditions, its label, what was assumed of it, its bench and run, and its set d and c. A swept
    d or c is a condition, and keeps its name.
    """
    data, origin = scene.data, scene.data.origin
    d, c, p = (None if math.isnan(x) else x for x in data.nominal.tolist())
    keys = (
        dict.fromkeys(STANDARD_KEYS) | {key: plain_value(x) for key, x in data.conditions.items()} | {"p": p}
    )
    source = None if data.assumed.source is None else data.assumed.source + 1
    own = data.label, scene.model.name, scene.model.known.words or None, source, " ".join(data.modes)
    keys |= zip(_OF_THE_ANALYSIS, (*own, origin.oversampling, origin.bench, origin.simulated), strict=True)
    d, c = data.placed_at or (d, c)
    return keys | {"d_set": d, "c_set": c, REPEAT: keys.get(REPEAT, 1), RUN: origin.path}


def plain_value(value: Any) -> Hashable:
    """Return a number, text or None as it is, and a list or a table as JSON text."""
    if isinstance(value, str | int | float | None):
        return value
    return json.dumps(value, sort_keys=True, ensure_ascii=False, default=str)


def like_keys(scenes: Sequence[SceneResult]) -> list[dict[str, Any]]:
    """Return `keys_of` each scene, with the same keys for all, and one value for measured ones that agree."""
    own = [keys_of(scene) for scene in scenes]
    names = sorted(dict.fromkeys(key for keys in own for key in keys), key=_rank)
    rows: list[dict[str, Any]] = [{name: keys.get(name) for name in names} for keys in own]
    runs = short_names(row[RUN] for row in rows)
    for row in rows:
        row[RUN] = runs[row[RUN]]
    for key, alike in _ALIKE.items():
        numbers = [(row, scene) for row, scene in zip(rows, scenes, strict=True) if _is_number(row[key])]
        measured = [row for row, scene in numbers if key in scene.data.conditions.measured]
        as_set = {row[key] for row, scene in numbers if key not in scene.data.conditions.measured}
        clusters: list[list[dict[str, Any]]] = []
        for row in sorted(measured, key=lambda row: row[key]):
            if not (clusters and alike(clusters[-1][0][key], row[key])):
                clusters.append([])
            clusters[-1].append(row)
        for cluster in clusters:
            middle = statistics.median_low(row[key] for row in cluster)
            near = [value for value in as_set if alike(*sorted((value, middle)))]
            for row in cluster:
                row[key] = min(near, key=lambda value: abs(value - middle), default=middle)
    return rows


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Return by path the folder's name, with as many of its parents as tell it from the other paths."""
    parts = {path: PurePath(path).parts for path in paths}

    def shortest(own: tuple[str, ...]) -> str:
        unique = (n for n in range(1, len(own)) if sum(x[-n:] == own[-n:] for x in parts.values()) == 1)
        return "/".join(own[-next(unique, 0) :])

    return {path: shortest(own) for path, own in parts.items()}


def _rank(key: str) -> int:
    return 3 if key in OF_THE_SCENE else 2 if key in _OF_THE_ANALYSIS else 0 if key in STANDARD_KEYS else 1


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def differing(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all these rows."""
    rows = list(rows)
    keys = dict.fromkeys(key for row in rows for key in row)
    return [key for key in keys if len({row.get(key) for row in rows}) > 1]


def chosen_keys(by: str | Sequence[str] | None, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys that `by` names among those of `like_keys`. Raise `InputError` for an unknown one."""
    available = list(rows[0]) if rows else [*STANDARD_KEYS, *_OF_THE_ANALYSIS, *OF_THE_SCENE]
    chosen = []
    for name in by if isinstance(by, list | tuple) else [] if by is None else [by]:
        key = name if name in available else _ALIASES.get(str(name))
        if key is None:
            raise InputError(f"The scenes have no condition {name!r}. They have: {', '.join(available)}.")
        chosen.append(key)
    return list(dict.fromkeys(chosen))


def in_order(values: Iterable[Any]) -> list[tuple[int, float, str]]:
    """Return a sort key for a row's values: missing ones first, then numbers, then text."""
    return [(0, 0, "") if x is None else (1, x, "") if _is_number(x) else (2, 0, str(x)) for x in values]


def in_words(conditions: Mapping[str, Any]) -> str:
    """Return conditions as a label, such as "100 µW, p = 0.3"."""
    # A key that only other scenes were swept over says nothing of these.
    own = {key: value for key, value in conditions.items() if value is not None or key in _WITHOUT}
    return ", ".join(_one_in_words(key, value) for key, value in (own or conditions).items())


def condition_labels(scenes: Sequence[SceneResult]) -> list[str]:
    """Return for each scene those of its power, p, shift, bin length and swept keys that differ, in words."""
    # The live table asks after every scene, so one scene stands for all with the very same conditions.
    own = [repr({**scene.data.conditions, REPEAT: None}) for scene in scenes]
    distinct = dict(zip(own, scenes, strict=True))
    rows = dict(zip(distinct, like_keys(list(distinct.values())), strict=True))
    keys = [key for key in differing(rows.values()) if key not in (*_OF_THE_ANALYSIS, *OF_THE_SCENE)]
    words = {each: in_words({x: row[x] for x in keys if row[x] is not None}) for each, row in rows.items()}
    return [words[each] for each in own]


def _one_in_words(key: str, value: Any) -> str:
    if value is None:
        return _WITHOUT.get(key, f"{key} not swept" if key not in STANDARD_KEYS else f"{key} unknown")
    if key == "simulated":
        return "simulated" if value else "hardware"
    if key == "label" and not value:
        return "no label"
    if key == "bin_s" and _is_number(value):
        return f"bins of {1e3 * value:.4g} ms" if value < 1 else f"bins of {value:.4g} s"
    text = value_text(value)
    return _WORDS[key].format(text) if key in _WORDS else f"{key} = {text}"


def value_text(value: Any) -> str:
    """Return the value of a condition as text. A missing one is a dash."""
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
