"""summary.csv: a row for each scene as it was estimated at the bench, in PyMeasure's Results format."""

import math
from pathlib import Path
from typing import Any

from pymeasure.experiment import Procedure, Results

from spadelab.analysis.results.rows import scene_row
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.system.files import scratch_folder

_REPORTED = ("_best", "_low", "_high")


def _columns(*suffixes: str) -> list[str]:
    return [name + suffix for suffix in suffixes for name in PARAMETERS]


class SceneRows(Procedure):  # type: ignore[misc]
    """Declares the columns of summary.csv, which PyMeasure takes from a Procedure."""

    DATA_COLUMNS = [  # noqa: RUF012 - a file with further columns sets its own
        "scene",
        *_columns("", "_ref", "_sigma", "_crb"),
        "flags",
        *_columns(*_REPORTED),
    ]


class SummaryFile:
    """Writes summary.csv.

    The step files can always rebuild it, so a failure to write it never stops a run.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "summary.csv"
        self._rows: list[dict[str, Any]] = []
        self._written = 0
        self.failure: OSError | None = None
        """The error of the last attempt to write, or None if it succeeded."""
        self._declare(SceneRows.DATA_COLUMNS)

    def add(self, scene: SceneResult) -> None:
        """Add a scene's row, which the next `flush` writes."""
        row = scene_row(scene) | {"scene": scene.data.index, "flags": " ".join(scene.flags)}
        own = (
            name + suffix for suffix in _REPORTED for name in (*scene.model.names, *scene.shown.model.names)
        )
        if new := [name for name in dict.fromkeys(own) if name not in self._columns]:
            self._declare([*self._columns, *new])
        self._rows.append({name: row[name] for name in self._columns if name in row})

    def _declare(self, columns: list[str]) -> None:
        """Set the columns. A scene of one or of three sources adds its own, and the file is written anew."""
        procedure = SceneRows()
        procedure.DATA_COLUMNS = self._columns = columns
        self._written = 0
        # `Results` creates its file at once and would load a truncated one, so it gets a temporary path.
        with scratch_folder() as scratch:
            self.results = Results(procedure, str(Path(scratch) / self._path.name))

    def flush(self) -> None:
        """Write the new rows.

        After a failure, as when a spreadsheet holds the file, rewrite the whole file.
        """
        written, self._written = self._written, 0
        try:
            with self._path.open("a" if written else "w", encoding="utf-8") as file:
                file.write("" if written else self.results.header() + self.results.labels())
                missing = dict.fromkeys(self._columns, math.nan)
                file.writelines(self.results.format(missing | row) + "\n" for row in self._rows[written:])
            self._written, self.failure = len(self._rows), None
        except OSError as error:
            self.failure = error
