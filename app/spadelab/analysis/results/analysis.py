"""The results of one analysis of a run: its scenes as objects, rows, a DataFrame or CSV."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from spadelab.analysis.results.conditions import RUN, plain_value
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.plain_table import PlainTable
from spadelab.analysis.results.rows import (
    COLUMNS,
    COUNTING_COLUMNS,
    OTHER_COLUMNS,
    column_of,
    scene_row,
    without_non_finite,
)
from spadelab.analysis.results.text import bias_lines, measured_lines
from spadelab.analysis.scene.conditions import REPEAT, STANDARD_KEYS
from spadelab.analysis.scene.data import BUDGET_LINES, PARAMETERS, SceneResult
from spadelab.inference.responses.known import Known
from spadelab.printing import printable
from spadelab.tables.csv_output import write_csv

if TYPE_CHECKING:
    import pandas

_ONE_OR_TWO = {"sources": "sources", "one_source_p_value": "p_value", "hidden_d": "hidden_d"}
# These follow the columns of earlier releases, even `simulated`, so that those keep their places.
_ASSUMED = ("model", "known", "height", "measured_height")
_LAST_COLUMNS = ("time_s", *_ASSUMED)
_NESTED = ("one_or_two", "budget", "departures", "assumptions", "conditions")


@dataclass(frozen=True, eq=False)
class Analysis:
    """The results of a run's scenes, estimated from one set of modes."""

    scenes: tuple[SceneResult, ...]
    modes: tuple[str, ...]
    simulated: bool
    identical: bool = False
    """Whether the scenes were emulated from one source."""
    started_s: float = math.nan
    """When the run began, on the bench's clock. It is NaN for emulated scenes, which have no time."""

    def __repr__(self) -> str:
        parts = [bias_lines(self.placed, self.modes, self.identical)] if self.placed else []
        parts += [measured_lines(self.labelled)] if self.labelled else []
        return printable("\n\n".join(map("\n".join, parts))) or "No scenes"

    @property
    def overall(self) -> Group:
        """All the scenes that were fitted as a pair, as one group, whatever their conditions."""
        return Group(None, tuple(scene for scene in self.scenes if scene.model.names == PARAMETERS))

    @property
    def groups(self) -> list[Group]:
        """The scenes of scans, in a group for each set of like conditions, in rising order."""
        return group_scenes(self.placed)

    @property
    def placed(self) -> tuple[SceneResult, ...]:
        """The scenes that a scan set up."""
        return tuple(scene for scene in self.scenes if scene.data.label is None)

    @property
    def labelled(self) -> tuple[SceneResult, ...]:
        """The scenes that were measured as they were found, and so have no reference."""
        return tuple(scene for scene in self.scenes if scene.data.label is not None)

    @property
    def columns(self) -> list[str]:
        """The keys of `rows`. Those of the true values are there only for a simulated run.

        Those of x, or of x1 to p3, are there only if a scene has one source, or three.
        """
        names = self._parameters
        others = (column for column in OTHER_COLUMNS if column.partition("_")[0] in names)
        counting = COUNTING_COLUMNS * any(scene.data.counts is not None for scene in self.scenes)
        return [
            name for name in (*COLUMNS, *others, *counting) if self.simulated or not name.endswith("_true")
        ]

    @property
    def _parameters(self) -> list[str]:
        """d, c and p, and then any other parameter that a scene has."""
        others = (name for scene in self.scenes for fit in (scene, scene.shown) for name in fit.model.names)
        return list(dict.fromkeys([*PARAMETERS, *others]))

    def rows(self) -> list[dict[str, Any]]:
        """Return a dictionary of plain Python values for each scene, with NaN where a number is missing."""
        columns = self.columns
        rows = (scene_row(scene, self.started_s) for scene in self.scenes)
        return [{name: row.get(name, _missing(name)) for name in columns} for row in rows]

    def json_rows(self) -> list[dict[str, Any]]:
        """Return `rows` with None in place of NaN and infinity."""
        return [without_non_finite(row) for row in self.rows()]

    @property
    def table(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each scene."""
        import pandas

        columns = self._flat_columns()
        return pandas.DataFrame(self._flat_rows(columns), columns=columns)

    @property
    def results(self) -> "pandas.DataFrame":
        """The plain table: each scene's conditions and time, and each `_best` beside `_low` and `_high`."""
        return PlainTable.of_scenes(self.scenes).as_frame()

    def results_to_csv(self, target: TextIO | str | Path) -> None:
        """Write `results` as CSV to a path or an open file."""
        PlainTable.of_scenes(self.scenes).to_csv(target)

    def to_csv(self, target: TextIO | str | Path) -> None:
        """Write `table` as CSV to a path or an open file, with a column that says if it is simulated."""
        columns = self._flat_columns("simulated")
        write_csv(target, columns, self._csv_rows(columns))

    def _csv_rows(self, columns: list[str]) -> Iterator[list[Any]]:
        rows = self._flat_rows(columns)
        return ([None if isinstance(x, float) and math.isnan(x) else x for x in row] for row in rows)

    def _flat_columns(self, *extra: str) -> list[str]:
        columns = self.columns
        bounds = [name for name in columns if name.endswith("_bound")]
        columns = [name for name in columns if name not in bounds]
        plain = (name for name in columns if name in COLUMNS and name not in (*_NESTED, *_LAST_COLUMNS))
        budget = [f"{name}_u_{line}" for name in self._parameters for line in BUDGET_LINES]
        of_a_pair = len(PARAMETERS) * len(BUDGET_LINES)
        others = (name for name in columns if name not in COLUMNS)
        released = [
            *plain,
            *_ONE_OR_TWO,
            *extra,
            "time_s",
            *budget[:of_a_pair],
            *_ASSUMED,
            *others,
            *budget[of_a_pair:],
        ]
        keys = dict.fromkeys([*STANDARD_KEYS, *(key for each in self.scenes for key in each.data.conditions)])
        return list(dict.fromkeys([*released, *map(column_of, keys), REPEAT, *bounds]))

    def _flat_rows(self, columns: list[str]) -> list[list[Any]]:
        rows = (_flat(row) | {"simulated": self.simulated} for row in self.rows())
        return [[row.get(name, math.nan) for name in columns] for row in rows]


def write_together(analyses: Mapping[str, Analysis], target: TextIO | str | Path) -> None:
    """Write the analyses of several runs, by name, as `Analysis.to_csv` does, with a last column `run`."""
    scenes = tuple(scene for each in analyses.values() for scene in each.scenes)
    simulated = any(each.simulated for each in analyses.values())
    columns = Analysis(scenes, (), simulated)._flat_columns("simulated")
    rows = ([*row, name] for name, each in analyses.items() for row in each._csv_rows(columns))
    write_csv(target, [*columns, RUN], rows)


def _missing(column: str) -> float:
    return False if column.endswith("_determined") else math.nan


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    answer, budget = row["one_or_two"] or {}, row["budget"] or {}
    cells = {column: math.nan if (x := answer.get(key)) is None else x for column, key in _ONE_OR_TWO.items()}
    cells |= {f"{name}_u_{line}": u for name, lines in budget.items() for line, u in lines.items()}
    cells["measured_height"] = row["measured_height"]["best"] if row["measured_height"] else math.nan
    conditions = {column_of(key): plain_value(x) for key, x in row["conditions"].items() if x is not None}
    return conditions | row | cells | {"flags": " ".join(row["flags"]), "known": Known.of(row["known"]).words}
