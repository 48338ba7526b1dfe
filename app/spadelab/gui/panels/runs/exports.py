"""The menu that exports an opened run as a report, a table of scenes or a folder of figures."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from PyQt6.QtWidgets import QMenu

from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.plain_table import PlainTable
from spadelab.analysis.study import Study
from spadelab.gui.dialogs import choose_path
from spadelab.gui.panels.runs.figure_export import EXPORT_FIGURE, export_figure
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Panel
from spadelab.lab.workspace.folders import unused


@dataclass(frozen=True, eq=False)
class Exported:
    """The results that were on display when an export was chosen. Its methods run in the background."""

    study: Study
    analysis: Analysis
    modes: tuple[str, ...] | None
    run_lock: AbstractContextManager[object]
    """Held while working on the run, which caches its results."""
    progress: Callable[[str], Callable[[float], None]]
    """Given the name of a task, returns a callback that shows the fraction done, and clears it at 1."""

    def write_results(self, path: Path) -> None:
        """Write the plain table of results as CSV."""
        from spadelab.report.targets import require_target

        require_target(path, ".csv")
        self.analysis.results_to_csv(path)

    def write_means(self, path: Path) -> None:
        """Write the means of repeated scenes as CSV."""
        from spadelab.report.targets import require_target

        require_target(path, ".csv")
        PlainTable.of_means(self.analysis.scenes).to_csv(path)

    def write_scenes(self, path: Path) -> None:
        """Write every column of the scenes as CSV."""
        from spadelab.report.targets import require_target

        require_target(path, ".csv")
        self.analysis.to_csv(path)

    def write_report(self, pdf: Path | None, figures: Path | None = None, figure_format: str = "svg") -> None:
        """Write the report to the file `pdf`, or its figures into the folder `figures`."""
        from spadelab.report import ReportOptions, write_report

        estimating, drawing = self.progress("Estimating the trace"), self.progress("Drawing")
        try:
            with self.run_lock:
                for trace in self.study.traces:
                    trace.overview(estimating)
                write_report(
                    self.study.run,
                    pdf,
                    figures=figures,
                    figure_format=figure_format,
                    options=ReportOptions(self.modes),
                    progress=lambda done, count: drawing(done / max(count, 1)),
                )
        finally:
            drawing(1.0)


class ExportMenu(QMenu):
    """Asks where an export goes, and writes it. `shown` returns the results that `panel` has on display."""

    def __init__(self, panel: Panel, session: WindowSession, shown: Callable[[], Exported]) -> None:
        super().__init__(panel)
        self._panel, self._session = panel, session
        for text, export in (
            ("Results as CSV…", lambda results: self._export_csv(results, "results", results.write_results)),
            (
                "Means of repeats as CSV…",
                lambda results: self._export_csv(results, "means", results.write_means),
            ),
            (
                "All columns as CSV…",
                lambda results: self._export_csv(results, "scenes", results.write_scenes),
            ),
            ("Report as PDF…", self._export_pdf),
            ("All figures as SVG…", lambda results: self._export_figures(results, "svg")),
            ("All figures as PNG…", lambda results: self._export_figures(results, "png")),
            (EXPORT_FIGURE, self._export_one_figure),
        ):
            self.addAction(text, lambda export=export: session.attempt(lambda: export(shown())))

    def _export_one_figure(self, results: Exported) -> None:
        export_figure(self._panel, [results.study.run], results.modes, results.run_lock)

    def _export_pdf(self, results: Exported) -> None:
        start = results.study.run.path / "report.pdf"
        self._save_as("Save the report", start, results.write_report, "PDF files (*.pdf)")

    def _export_csv(self, results: Exported, what: str, write: Callable[[Path], None]) -> None:
        start = results.study.run.path / f"{'identical-' * results.analysis.identical}{what}.csv"
        self._save_as(f"Save the {what}", start, write, "CSV files (*.csv)")

    def _export_figures(self, results: Exported, figure_format: str) -> None:
        run_path = results.study.run.path

        def into(parent: Path) -> None:
            folder = unused(parent / f"{run_path.name}-figures")
            self._session.write(folder, lambda path: results.write_report(None, path, figure_format))

        choose_path(self._panel, "folder", "Choose where the folder of figures goes", run_path, into)

    def _save_as(self, title: str, start: Path, write: Callable[[Path], None], file_types: str) -> None:
        choose_path(
            self._panel, "save", title, start, lambda path: self._session.write(path, write), file_types
        )
