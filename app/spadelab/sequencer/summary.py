"""summary.csv: a row for each scene as it was estimated at the bench, in PyMeasure's Results format."""

from pathlib import Path
from typing import ClassVar

from pymeasure.experiment import Procedure, Results

from spadelab.analysis.results.rows import scene_row
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.system.files import scratch_folder


def _columns(*suffixes: str) -> list[str]:
    return [name + suffix for suffix in suffixes for name in PARAMETERS]


class SceneRows(Procedure):  # type: ignore[misc]
    """Declares the columns of summary.csv, which PyMeasure takes from a Procedure."""

    DATA_COLUMNS: ClassVar = [
        "scene",
        *_columns("", "_ref", "_sigma", "_crb"),
        "flags",
        *_columns("_best", "_low", "_high"),
    ]


class SummaryFile:
    """Writes summary.csv.

    The step files can always rebuild it, so a failure to write it never stops a run.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "summary.csv"
        self._lines: list[str] = []
        self._written = 0
        self.failure: OSError | None = None
        """The error of the last attempt to write, or None if it succeeded."""
        # `Results` creates its file at once and would load a truncated one, so it gets a temporary path.
        with scratch_folder() as scratch:
            self.results = Results(SceneRows(), str(Path(scratch) / self._path.name))

    def add(self, scene: SceneResult) -> None:
        """Add a scene's row, which the next `flush` writes."""
        row = scene_row(scene) | {"scene": scene.data.index, "flags": " ".join(scene.flags)}
        self._lines.append(self.results.format({name: row[name] for name in SceneRows.DATA_COLUMNS}) + "\n")

    def flush(self) -> None:
        """Write the new rows.

        After a failure, as when a spreadsheet holds the file, rewrite the whole file.
        """
        written, self._written = self._written, 0
        try:
            with self._path.open("a" if written else "w", encoding="utf-8") as file:
                file.write("" if written else self.results.header() + self.results.labels())
                file.writelines(self._lines[written:])
            self._written, self.failure = len(self._lines), None
        except OSError as error:
            self.failure = error
