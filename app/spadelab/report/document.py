"""`write_report`, which writes the PDF report, separate figures and table of scenes of runs."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages

import spadelab
from spadelab.analysis.results.analysis import write_together
from spadelab.analysis.runs import Runs
from spadelab.errors import InputError
from spadelab.inference.responses.validation import require_photons
from spadelab.records.exports import replacing, require_outside_records
from spadelab.report.contents import Contents, OneOrMoreRuns, Placed
from spadelab.report.options import ReportOptions
from spadelab.report.page import number_page, render
from spadelab.report.style import printable, report_style
from spadelab.report.targets import require_target
from spadelab.textfiles import expand_home

FIGURE_FORMATS = ("svg", "png")
"""The file formats in which separate figures can be saved."""


def write_report(
    run: OneOrMoreRuns,
    out: str | Path | None = None,
    *,
    figures: str | Path | None = None,
    figure_format: str = "svg",
    csv: str | Path | None = None,
    options: ReportOptions | None = None,
    progress: Callable[[int, int], None] = lambda done, count: None,
    helper: object = None,
) -> list[Path]:
    """Write the PDF `out`, each figure into the folder `figures`, and the scenes' results to `csv`.

    `run` may be several runs. Return the files written. Any thread may call this function. `progress` is
    called with the number of pages drawn and their total. An exception that it raises cancels the report, and
    leaves existing PDF and figure files unchanged. `helper` is ignored; it is accepted so that programs which
    pass it keep working.
    """
    pdf, folder, table = (None if each is None else expand_home(each) for each in (out, figures, csv))
    options = options or ReportOptions()
    _require_targets(pdf, folder, figure_format, table)
    require_photons(options.photons)
    contents = Contents(run, options)
    written = []
    if pdf is not None or folder is not None:
        for trace in (each for study in contents.studies for each in study.traces):
            trace.overview()  # This reads the whole trace, so that the verdict can name any damaged file.
        with report_style():
            pages = list(contents.figures() if pdf is None else contents.pages())
            written = _write_pages(contents.runs, pages, pdf, folder, figure_format, progress)
    if table is not None:
        _write_scenes(contents, table)
        written.append(table)
    return written


def _write_scenes(contents: Contents, table: Path) -> None:
    if len(contents.runs) == 1:
        contents.studies[0].main.to_csv(table)
    else:
        write_together(
            dict(zip(contents.runs.names, (each.main for each in contents.studies), strict=True)), table
        )


def _require_targets(pdf: Path | None, folder: Path | None, figure_format: str, table: Path | None) -> None:
    if pdf is None and folder is None and table is None:
        raise InputError(
            "There is nothing to write. Give --out FILE.pdf, --figures FOLDER or --csv FILE.csv."
        )
    if figure_format not in FIGURE_FORMATS:
        raise InputError(f"Figures are saved as {' or '.join(FIGURE_FORMATS)}, not as {figure_format!r}.")
    for path, suffix in ((pdf, ".pdf"), (table, ".csv")):
        if path is not None:
            require_target(path, suffix)
    if folder is not None:
        require_outside_records(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Give a folder for the figures.")


def _write_pages(
    runs: Runs,
    pages: list[Placed],
    pdf: Path | None,
    folder: Path | None,
    figure_format: str,
    progress: Callable[[int, int], None],
) -> list[Path]:
    written = [] if pdf is None else [pdf]
    # Each file is written under a temporary name, and replaces its target only after the last page.
    with ExitStack() as drafts:
        document = None
        if pdf is not None:
            title = (
                printable(f"Run{'s' * (len(runs) > 1)} {', '.join(runs.names)}")
                + " (simulated)" * runs.simulated
            )
            metadata = {"Title": title, "Creator": f"spadelab {spadelab.__version__}"}
            stream = drafts.enter_context(drafts.enter_context(replacing(pdf)).open("wb"))
            document = drafts.enter_context(PdfPages(stream, metadata=metadata))
        for done, (page, shown) in enumerate(pages):
            progress(done, len(pages))
            figure = render(page, shown)
            if folder is not None and page.figure_name:
                written.append(folder / f"{page.figure_name}.{figure_format}")
                figure.savefig(drafts.enter_context(replacing(written[-1])), format=figure_format)
            if document is not None:
                number_page(figure, done + 1, len(pages))
                document.savefig(figure)
        progress(len(pages), len(pages))
    return written
