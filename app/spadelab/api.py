"""The public `Calibration` class: response curves that can be read from a table or a run, and saved."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from spadelab.analysis.saved.calibration import SavedCalibration, warn_caller
from spadelab.analysis.saved.table_header import TableHeader
from spadelab.inference.responses.curves import Curves
from spadelab.tables.csv_output import write_csv
from spadelab.tables.hints import NO_HINTS, Hints


class Calibration(Curves):
    """The fraction of each source's power in each mode, against the source's position in w0."""

    stamp = TableHeader()
    """When the calibration was measured, on which bench, at which p, and that bench's drift rates, if
    known.
    """
    summary = ""
    """One line on what `from_csv` read from its file: the rows, the units, and which label is source 1."""

    @property
    def recorded_shift(self) -> float | None:
        """The second demultiplexer's shift in w0, if the run or the table's header records it."""
        return self.stamp.shift_w0

    @classmethod
    def from_csv(cls, path: str | Path, modes: Sequence[str] | None = None, hints: Hints = NO_HINTS) -> Self:
        """Fit curves to a table `source,x,<one column per mode>`.

        A table of one source means identical sources.

        The file may have any format that `spadelab estimate` reads, and `hints` supply what the file does not
        state. `modes` picks the columns and their order; by default they are all the modes, in the table's
        order. A row that is left out gives a `CalibrationWarning`.
        """
        # A script sees in `.modes` which columns were taken.
        saved = replace(SavedCalibration.from_table(Path(path), modes, hints), unused=())
        calibration = cls.from_curves(saved.curves_for(modes, warn_caller), saved.stamp)
        calibration.summary = saved.summary
        return calibration

    @classmethod
    def from_run(cls, path: str | Path, modes: Sequence[str] | None = None) -> Self:
        """Return the last calibration of a run folder. An outdated one gives a `CalibrationWarning`."""
        from spadelab.records.folder import RunFolder

        saved = SavedCalibration.from_run(RunFolder(path), allow_stale=True)
        return cls.from_curves(saved.curves_for(modes, warn_caller), saved.stamp)

    @classmethod
    def from_curves(cls, curves: Curves, stamp: TableHeader | None = None) -> Self:
        """Return the same curves as a `Calibration`, which can be saved. Identical sources stay identical."""
        calibration = cls(curves.modes, curves.sources[:1] if curves.identical else curves.sources)
        calibration.stamp = stamp or (curves.stamp if isinstance(curves, Calibration) else TableHeader())
        return calibration

    def select(self, modes: Sequence[str]) -> Self:
        """Return the calibration of these modes only, in this order."""
        selected = super().select(modes)
        selected.stamp = self.stamp
        return selected

    def to_csv(self, path: str | Path) -> None:
        """Write `stamp` as comments, then the measured points.

        `from_csv` fits the same curves to that file.
        """
        sources = self.sources[:1] if self.identical else self.sources
        rows = (
            [number, x, *fractions]
            for number, source in enumerate(sources, start=1)
            for x, fractions in zip(source.x.tolist(), source.fractions.tolist(), strict=True)
        )
        write_csv(path, ["source", "x", *self.modes], rows, self.stamp.remarks)
