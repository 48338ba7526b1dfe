"""Any figure of the report on its own, at the width of a paper's column, and the numbers that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas
from matplotlib.figure import Figure

from spadelab.analysis.presentation.condition_series import varying_keys
from spadelab.analysis.study import estimated
from spadelab.arguments import finite_number
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.inference.responses.validation import require_photons
from spadelab.records.exports import replacing
from spadelab.report.condition_plots import AGAINST_A_CONDITION, page_against
from spadelab.report.contents import Contents, OneOrMoreRuns
from spadelab.report.numbers import COLUMNS, rows_of
from spadelab.report.options import ReportOptions
from spadelab.report.page import ReportPage
from spadelab.report.paper_sheet import MM_PER_INCH, PaperSheet
from spadelab.report.style import SETTINGS_LOCK
from spadelab.report.targets import require_target
from spadelab.tables.csv_output import write_csv
from spadelab.textfiles import expand_home

COLUMN_MM = 86.0
"""The width of one column in most physics journals."""
LARGEST_MM = 1200.0
FILE_TYPES = (".pdf", ".svg", ".png")
_PNG_DPI = 600
_ATTRIBUTE = "spadelab_drawn"


@dataclass(frozen=True)
class Drawn:
    """What a figure shows."""

    rows: list[list[object]]
    """A row of `numbers.COLUMNS` for each point."""
    offered: tuple[str, ...]
    """The parameters or modes that `only` can choose among."""


def figure(
    runs: OneOrMoreRuns,
    name: str,
    by: str | None = None,
    width_mm: float = COLUMN_MM,
    *,
    height_mm: float | None = None,
    only: str | Sequence[str] | None = None,
    options: ReportOptions | None = None,
) -> Figure:
    """Return the report's figure `name` as a matplotlib figure, `width_mm` wide, without title or caption.

    `runs` is a run, its path, or several of either. With `by`, such as "total_uw", the x axis is that
    condition. `only` keeps the panels of some parameters, such as "d", or of some modes of a calibration.
    The figure is as tall as its panels need, unless `height_mm` is given. Fonts, sizes and colours are
    those of matplotlib's present settings, which are not changed.
    """
    for key, size in (("width_mm", width_mm), ("height_mm", 1 if height_mm is None else height_mm)):
        if not 0 < finite_number(key, size) <= LARGEST_MM:
            raise InputError(f"{key} is {size:g}, but should be above 0 and at most {LARGEST_MM:g}.")
    contents = figure_contents(runs, options)
    return draw_page(
        *find_page(contents, name, by), width_mm, height_mm, [only] if isinstance(only, str) else only or ()
    )


def figure_names(runs: OneOrMoreRuns, options: ReportOptions | None = None) -> list[str]:
    """Return the names of the figures that these runs have."""
    return [str(page.figure_name) for page, _ in figure_contents(runs, options).figures()]


def figure_numbers(figure: Figure) -> pandas.DataFrame:
    """Return the numbers that a figure from `spadelab.figure` shows, with a row for each point."""
    table = pandas.DataFrame(drawn_on(figure).rows, columns=list(COLUMNS))
    return table.astype(dict.fromkeys(("y", "y_low", "y_high", "z"), float))


def save_figure(figure: Figure, path: str | Path) -> list[Path]:
    """Save a figure as PDF, SVG or PNG, with its numbers as CSV beside it. Return the two paths.

    The file has exactly the figure's size, even where the style crops saved figures.
    """
    path, rows = expand_home(path), drawn_on(figure).rows
    if (suffix := path.suffix.lower()) not in FILE_TYPES:
        raise InputError(f"{path.name} does not end in .pdf, .svg or .png. Give a name that does.")
    require_target(table := path.with_suffix(".csv"), ".csv")
    with replacing(path) as draft:
        with SETTINGS_LOCK:
            figure.savefig(draft, format=suffix[1:], dpi=_PNG_DPI, bbox_inches=figure.bbox_inches)
        write_csv(table, COLUMNS, rows)
    return [path, table]


def figure_contents(runs: OneOrMoreRuns, options: ReportOptions | None = None) -> Contents:
    """Return the contents of the full report, since a figure has no caption to say what is left out."""
    options = replace(options or ReportOptions(), full=True)
    require_photons(options.photons)
    return Contents(runs, options)


def find_page(contents: Contents, name: str, by: str | None = None) -> tuple[ReportPage, bool]:
    """Return the page of a figure, and whether it shows simulated data."""
    if not isinstance(name, str) or not isinstance(by, str | None):
        raise InputError("Give the figure's name as text, and by as the name of one condition.")
    if by is not None and name in AGAINST_A_CONDITION:
        if page := page_against(name, contents.scenes, by):
            return page, contents.runs.simulated
        raise InputError(f"There are no scenes for the figure {name!r}. {_available(contents)}")
    for page, origin in contents.figures(name):
        if page.figure_name == name and by is not None:
            raise InputError(
                f"The figure {name!r} cannot be drawn against {by}. Leave out by, or choose among "
                f"{listed(AGAINST_A_CONDITION)}."
            )
        if page.figure_name == name:
            return page, origin.simulated
    raise InputError(f"There is no figure {name!r}. {_available(contents)}")


def _available(contents: Contents) -> str:
    names = ", ".join(str(page.figure_name) for page, _ in contents.figures())
    if not names:
        return "There are no figures yet, since nothing has been calibrated."
    keys = ", ".join(varying_keys(estimated(contents.scenes)))
    return f"The figures are: {names}." + f" With by, scatter can be drawn against: {keys}." * bool(keys)


def draw_page(
    page: ReportPage,
    simulated: bool,
    width_mm: float,
    height_mm: float | None = None,
    only: Sequence[str] = (),
) -> Figure:
    """Return a page's figure alone. The arguments are those of `figure`."""
    # Another thread may be drawing a report, in the report's style.
    with SETTINGS_LOCK:
        page.draw(sheet := PaperSheet(width_mm / MM_PER_INCH, simulated, only))
        if only and not sheet.offered:
            raise InputError(
                f"The figure {page.figure_name!r} has no panels to choose among. Leave out only."
            )
        setattr(sheet.figure, _ATTRIBUTE, Drawn(rows_of(sheet, simulated), sheet.offered))
        return sheet.finish(None if height_mm is None else height_mm / MM_PER_INCH)


def drawn_on(figure: Figure) -> Drawn:
    """Return what a figure shows. Raise `InputError` unless it came from `figure`."""
    if not isinstance(drawn := getattr(figure, _ATTRIBUTE, None), Drawn):
        raise InputError("This is not a figure from spadelab.figure, so its numbers are not known.")
    return drawn
