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
    DATA_COLUMNS: ClassVar = [
        "scene",
        *_columns("", "_ref", "_sigma", "_crb"),
        "flags",
        *_columns("_best", "_low", "_high"),
    ]


class SummaryFile:
    """A convenience that the step files can always rebuild, so failing to write it never stops a run."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "summary.csv"
        self._lines: list[str] = []
        self._written = 0
        self.failure: OSError | None = None
        """Why the file is behind, if it is."""
        # Results insists on creating its file at once, and would trust a torn one.
        with scratch_folder() as scratch:
            self.results = Results(SceneRows(), str(Path(scratch) / self._path.name))

    def add(self, scene: SceneResult) -> None:
        row = scene_row(scene) | {"scene": scene.data.index, "flags": " ".join(scene.flags)}
        self._lines.append(self.results.format({name: row[name] for name in SceneRows.DATA_COLUMNS}) + "\n")

    def flush(self) -> None:
        """A file that a spreadsheet holds open is written whole once it is free again."""
        written, self._written = self._written, 0
        try:
            with self._path.open("a" if written else "w", encoding="utf-8") as file:
                file.write("" if written else self.results.header() + self.results.labels())
                file.writelines(self._lines[written:])
            self._written, self.failure = len(self._lines), None
        except OSError as error:
            self.failure = error
