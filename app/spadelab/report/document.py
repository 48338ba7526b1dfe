"""The whole report, and the files that it writes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import spadelab
from spadelab.analysis.run import Run, open_run
from spadelab.analysis.study import Study
from spadelab.errors import InputError
from spadelab.inference.responses.validation import require_photons
from spadelab.records.exports import replacing, require_outside_records
from spadelab.report.options import ReportOptions as ReportOptions
from spadelab.report.page import ReportPage, render, run_name
from spadelab.report.pdf import Sheet, sheet_of, write_pdf
from spadelab.report.second_core import SecondCore
from spadelab.report.sections import SECTIONS, WITHOUT_INTERVALS
from spadelab.report.style import printable, report_style
from spadelab.report.targets import require_target
from spadelab.textfiles import expand_home

FIGURE_FORMATS = ("svg", "png")


def write_report(
    run: Run | str | Path,
    out: str | Path | None = None,
    *,
    figures: str | Path | None = None,
    figure_format: str = "svg",
    csv: str | Path | None = None,
    options: ReportOptions | None = None,
    progress: Callable[[int, int], None] = lambda done, count: None,
    helper: SecondCore | None = None,
) -> list[Path]:
    """Write the PDF `out`, each figure into the folder `figures`, and the scenes' results to `csv`.

    Returns the files written. Any thread may call it. `progress` hears how many pages are done, and of how
    many; an exception from it cancels the report, and leaves earlier PDF and figure files as they were.
    A `helper` that was started with the same run and options draws some pages of the PDF.
    """
    pdf, folder, table = (None if each is None else expand_home(each) for each in (out, figures, csv))
    options = options or ReportOptions()
    _require_targets(pdf, folder, figure_format, table)
    require_photons(options.photons)
    study = Study(run if isinstance(run, Run) else open_run(run), options.modes)
    written = []
    if pdf is not None or folder is not None:
        for trace in study.traces:
            trace.overview()  # It reads every piece, and the verdict must know of any that is damaged.
        with report_style():
            shared = helper if folder is None and study.run.calibrations else None
            written = _write_pages(study, options, pdf, folder, figure_format, progress, shared)
    if table is not None:
        study.main.to_csv(table)
        written.append(table)
    return written


def report_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Call it, and draw the pages, within `report_style`."""
    for pages in SECTIONS.values():
        yield from pages(study, options)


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
    study: Study,
    options: ReportOptions,
    pdf: Path | None,
    folder: Path | None,
    figure_format: str,
    progress: Callable[[int, int], None],
    helper: SecondCore | None,
) -> list[Path]:
    run, written = study.run, [] if pdf is None else [pdf]
    left = () if helper is None else WITHOUT_INTERVALS
    pages = [
        (name, page)
        for name, section in SECTIONS.items()
        if name not in left
        for page in section(study, options)
        if pdf is not None or page.figure_name
    ]
    sheets: dict[str, list[Sheet]] = {name: [] for name in SECTIONS}
    # Every file stays a draft until the last page is drawn.
    with ExitStack() as drafts:
        draft = None if pdf is None else drafts.enter_context(replacing(pdf))
        for done, (name, page) in enumerate(pages):
            progress(done, len(pages))
            figure = render(page, run)
            if folder is not None and page.figure_name:
                written.append(folder / f"{page.figure_name}.{figure_format}")
                figure.savefig(drafts.enter_context(replacing(written[-1])), format=figure_format)
            if draft is not None:
                sheets[name].append(sheet_of(figure))
        if helper is not None:
            sheets |= helper.sheets(run) or {
                name: [sheet_of(render(page, run)) for page in SECTIONS[name](study, options)]
                for name in left
            }
        if draft is not None:
            title = printable(f"Run {run_name(run)}") + (" (simulated)" if run.simulated else "")
            with draft.open("wb") as stream:
                write_pdf(stream, list(chain(*sheets.values())), title, f"spadelab {spadelab.__version__}")
        progress(len(pages), len(pages))
    return written
