"""The plain tables of results: conditions, and each best value beside its 95% interval."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TextIO

from spadelab.analysis.results.conditions import RUN, differing, keys_of, short_names
from spadelab.analysis.results.repeats import RepeatMean, repeat_means
from spadelab.analysis.results.rows import column_of
from spadelab.analysis.scene.conditions import REPEAT, STANDARD_KEYS
from spadelab.analysis.scene.data import PARAMETERS, SceneData, SceneResult
from spadelab.inference.responses.scene_models import PARAMETER_NAMES
from spadelab.tables.csv_output import write_csv

if TYPE_CHECKING:
    import pandas

INTERVAL = ("best", "low", "high")
_PLACE = ("d_set", "c_set")
_LAST = ("flags", "model", "known", "length_unit", "waist_um", "simulated")


@dataclass(frozen=True, eq=False)
class PlainTable:
    """Rows of plain values. A row may lack a column, which is then empty."""

    columns: Sequence[str]
    rows: Sequence[Mapping[str, Any]]

    @classmethod
    def of_scenes(cls, scenes: Sequence[SceneResult]) -> Self:
        """Return a row for each scene. Where one source suffices, it has x in place of d, c and p."""
        runs, rows = short_names(scene.data.origin.path for scene in scenes), []
        for scene in scenes:
            data, fit, keys = scene.data, scene.shown, keys_of(scene)
            row = _cells(keys, data) | {
                RUN: runs[data.origin.path],
                "index": data.index,
                REPEAT: keys[REPEAT],
            }
            row |= {"time": _time(data), "time_s": data.time_s - data.origin.started_s}
            row |= interval_cells(fit, fit.model.names) | {"model": fit.model.name}
            rows.append(row | {"flags": _flags(fit, fit.model.names)})
        first = (RUN, "index", "label", "time", "time_s", *_condition_columns(scenes), REPEAT, *_PLACE)
        return cls(list(dict.fromkeys([*first, *_result_columns(rows, INTERVAL), *_LAST])), rows)

    @classmethod
    def of_means(cls, scenes: Sequence[SceneResult], least: int = 1) -> Self:
        """Return a row with the mean of each scene that was recorded at least `least` times."""
        means, rows = repeat_means(scenes, least), []
        varying = differing(mean.conditions for mean in means)
        for mean in means:
            row = _cells(mean.conditions, mean.scenes[0].data if mean.scenes else None)
            row |= {key: mean.conditions[key] for key in varying if key not in row}
            row |= {"scenes": len(mean.scenes), "left_out": mean.left_out} | interval_cells(mean, mean.names)
            for ending, values in (("u", mean.uncertainty), ("birge", mean.birge)):
                row |= {f"{name}_{ending}": x for name, x in zip(mean.names, values.tolist(), strict=True)}
            rows.append(row | {"flags": _flags(mean, mean.names)})
        others = (key for key in ("source", "modes", "oversampling", "bench") if key in varying)
        first = ("label", *_condition_columns(scenes), *others, *_PLACE, "scenes", "left_out")
        results = *_result_columns(rows, INTERVAL), *_result_columns(rows, ("u", "birge"))
        return cls(list(dict.fromkeys([*first, *results, *_LAST])), rows)

    def as_frame(self) -> "pandas.DataFrame":
        """Return the table as a DataFrame."""
        import pandas

        cells = [[math.nan if x is None else x for x in row] for row in self._cells()]
        return pandas.DataFrame(cells, columns=list(self.columns))

    def as_json(self) -> list[dict[str, Any]]:
        """Return a dictionary for each row, with None for a missing value."""
        return [dict(zip(self.columns, row, strict=True)) for row in self._cells()]

    def to_csv(self, target: TextIO | str | Path) -> None:
        """Write the table as CSV to a path or an open file."""
        write_csv(target, self.columns, self._cells())

    def _cells(self) -> list[list[Any]]:
        rows = ((row.get(name) for name in self.columns) for row in self.rows)
        return [[None if isinstance(x, float) and not math.isfinite(x) else x for x in row] for row in rows]


def interval_cells(result: SceneResult | RepeatMean, names: Sequence[str]) -> dict[str, float]:
    """Return `d_best`, `d_low`, `d_high` and so on, for the parameters `names`."""
    return {
        f"{name}_{end}": float(getattr(result, end)[n]) for n, name in enumerate(names) for end in INTERVAL
    }


def _cells(keys: Mapping[str, Any], data: SceneData | None) -> dict[str, Any]:
    own = (*STANDARD_KEYS, *(key for key in keys if key not in (RUN, REPEAT, *_PLACE, "simulated")))
    cells = {key: keys[key] for key in (*_PLACE, "simulated")}
    cells |= {column_of(key): keys[key] for key in own if keys[key] is not None}
    return cells | {"length_unit": "w0", "waist_um": data and data.origin.waist_um}


def _condition_columns(scenes: Sequence[SceneResult]) -> Iterable[str]:
    swept = (key for scene in scenes for key in scene.data.conditions if key != REPEAT)
    return map(column_of, dict.fromkeys([*STANDARD_KEYS, *swept]))


def _result_columns(rows: Sequence[Mapping[str, Any]], endings: Sequence[str]) -> list[str]:
    others = (key.removesuffix("_best") for row in rows for key in row if key.endswith("_best"))
    names = dict.fromkeys([*PARAMETERS, *(name for name in others if name in PARAMETER_NAMES)])
    return [f"{name}_{ending}" for name in names for ending in endings]


def _flags(result: SceneResult | RepeatMean, names: Sequence[str]) -> str:
    each = zip(names, result.determined, result.low, result.high, strict=True)
    loose = (f"{name}_undetermined" for name, determined, low, high in each if not determined and low < high)
    return " ".join([*result.flags, *loose])


def _time(data: SceneData) -> str | None:
    """Return the scene's date and time in ISO 8601, in the time zone in which its run was created."""
    origin = data.origin
    if not origin.created:
        return None
    created = datetime.fromisoformat(origin.created)
    if origin.simulated:
        return (created + timedelta(seconds=data.time_s - origin.started_s)).isoformat(timespec="seconds")
    return datetime.fromtimestamp(data.time_s, created.tzinfo).isoformat(timespec="seconds")
