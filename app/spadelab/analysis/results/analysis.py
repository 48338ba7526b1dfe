"""The results of one analysis of a run: its scenes as objects, rows, a DataFrame or CSV."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from spadelab.analysis.results.groups import Group, groups_by_p
from spadelab.analysis.results.rows import COLUMNS, scene_row, without_non_finite
from spadelab.analysis.results.text import bias_lines, measured_lines
from spadelab.analysis.scene.data import SceneResult
from spadelab.printing import printable
from spadelab.tables.csv_output import write_csv

if TYPE_CHECKING:
    import pandas

_ONE_OR_TWO = {"sources": "sources", "one_source_p_value": "p_value", "hidden_d": "hidden_d"}


@dataclass(frozen=True, eq=False)
class Analysis:
    """The results of a run's scenes, estimated from one set of modes."""

    scenes: tuple[SceneResult, ...]
    modes: tuple[str, ...]
    simulated: bool
    identical: bool = False
    """Whether the scenes were emulated from one source."""

    def __repr__(self) -> str:
        parts = [bias_lines(self.placed, self.modes, self.identical)] if self.placed else []
        parts += [measured_lines(self.labelled)] if self.labelled else []
        return printable("\n\n".join(map("\n".join, parts))) or "No scenes"

    @property
    def overall(self) -> Group:
        """All the scenes as one group."""
        return Group(None, self.scenes)

    @property
    def groups(self) -> list[Group]:
        """The scenes of scans, in a group for each p that was set, in rising order."""
        return groups_by_p(self.placed)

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
        """The keys of `rows`. Those of the true values are there only for a simulated run."""
        return [name for name in COLUMNS if self.simulated or not name.endswith("_true")]

    def rows(self) -> list[dict[str, Any]]:
        """Return a dictionary of plain Python values for each scene, with NaN where a number is missing."""
        columns = self.columns
        return [{name: row[name] for name in columns} for row in map(scene_row, self.scenes)]

    def json_rows(self) -> list[dict[str, Any]]:
        """Return `rows` with None in place of NaN and infinity."""
        return [without_non_finite(row) for row in self.rows()]

    @property
    def table(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each scene."""
        import pandas

        return pandas.DataFrame(self._flat_rows(), columns=self._flat_columns)

    def to_csv(self, target: TextIO | str | Path) -> None:
        """Write `table` as CSV to a path or an open file, with a last column that says if it is simulated."""
        cells = (
            [None if isinstance(x, float) and math.isnan(x) else x for x in row] for row in self._flat_rows()
        )
        write_csv(target, [*self._flat_columns, "simulated"], ([*row, self.simulated] for row in cells))

    @property
    def _flat_columns(self) -> list[str]:
        return [*(name for name in self.columns if name != "one_or_two"), *_ONE_OR_TWO]

    def _flat_rows(self) -> list[list[Any]]:
        columns = self._flat_columns
        return [[row[name] for name in columns] for row in map(_flat, self.rows())]


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    answer = row["one_or_two"] or {}
    cells = {column: math.nan if (x := answer.get(key)) is None else x for column, key in _ONE_OR_TWO.items()}
    return row | cells | {"flags": " ".join(row["flags"])}
