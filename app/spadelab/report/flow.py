"""Layout of paragraphs and tables over as many pages as they need.

Lengths are in inches, and font sizes in points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from spadelab.analysis.presentation.text_table import TextColumn as TextColumn
from spadelab.analysis.presentation.text_table import TextTable
from spadelab.report.options import MOST_ROWS, ReportOptions, selection_note
from spadelab.report.page import (
    BOTTOM,
    HEIGHT,
    MARGIN,
    TEXT_WIDTH,
    TOP,
    WIDTH,
    ReportPage,
    draw_text,
    line_height,
    wrap,
)
from spadelab.report.sheet import Sheet
from spadelab.report.style import GREY, INK, PALE, text_width

_SIZE, _SMALL = 9.0, 8.0
_PADDING = 0.025
_GUTTER = 0.07
_LINES_KEPT_TOGETHER = 5
_ROWS_KEPT_TOGETHER = 7


@dataclass(frozen=True)
class Cell:
    """The text of a table cell, with its weight and colour."""

    text: str
    bold: bool = False
    colour: str = INK


class Flow:
    """A section of text and tables, laid out from the top down. A new page starts when one is full."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._pages: list[list[Callable[[Figure], None]]] = [[]]
        self._y = TOP

    def pages(self) -> list[ReportPage]:
        """Return the pages laid out so far."""
        return [
            ReportPage(self._title + (", continued" if number else ""), partial(_draw, drawing_calls))
            for number, drawing_calls in enumerate(self._pages)
        ]

    def heading(self, text: str) -> None:
        """Add a heading, on a new page if less than an inch is left on this one."""
        self._make_room(1.0)
        self._y += 0.08 if self._pages[-1] else 0.0
        self.paragraph(text, 11, bold=True)

    def paragraph(self, text: str, size: float = _SIZE, bold: bool = False, colour: str = INK) -> None:
        """Add text, wrapped to the page's width."""
        for line in wrap(text, TEXT_WIDTH, size, bold):
            self._make_room(line_height(size))
            self._add_text(MARGIN, line, size, Cell(line, bold, colour))
            self._y += line_height(size)
        self._y += 0.06

    def table(
        self, columns: Sequence[TextColumn], rows: Sequence[Sequence[str | Cell]], size: float = _SIZE
    ) -> None:
        """Add a table as wide as the page. Column headings, if there are any, are repeated on each page."""
        headed = any(column.head for column in columns)
        for number, row in enumerate(rows):
            cells = [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]
            needed = min(len(_wrapped_lines(columns, cells, size)), _LINES_KEPT_TOGETHER) + 2 * (number == 0)
            new_page = self._make_room(needed * line_height(size) + 2 * _PADDING)
            if headed and (new_page or number == 0):
                self._add_row(columns, [Cell(column.head, True) for column in columns], size, shaded=False)
                self._add_band(0.01, GREY)
            self._add_row(columns, cells, size, shaded=headed and number % 2 == 1)
        self._y += 0.08

    def listing(self, listing: TextTable, options: ReportOptions, together: bool = False) -> None:
        """Add a `TextTable` with its heading and note, shortened unless `options.full` is set.

        With `together`, the whole table and its note are kept on one page.
        """
        if together:
            rows = [[each.head for each in listing.columns], *listing.rows]
            lines = sum(len(_wrapped_lines(listing.columns, list(map(Cell, row)), _SMALL)) for row in rows)
            lines += len(wrap(listing.note, TEXT_WIDTH, _SMALL, False))
            self._make_room(0.42 + lines * line_height(_SMALL) + 2 * _PADDING * len(rows))
        if listing.heading:
            self._make_room(0.55 + 0.21 * min(len(listing.rows), _ROWS_KEPT_TOGETHER))
            self.heading(options.excerpt(listing.heading))
        shown = options.selection(listing.rows, MOST_ROWS)
        if len(shown) < len(listing.rows):
            self.paragraph(selection_note(len(shown), len(listing.rows), listing.what).strip(), colour=GREY)
        self.table(listing.columns, [[options.excerpt(text) for text in row] for row in shown], _SMALL)
        if listing.note:
            self.paragraph(options.excerpt(listing.note), _SMALL, colour=GREY)

    def _add_row(
        self, columns: Sequence[TextColumn], cells: Sequence[Cell], size: float, shaded: bool
    ) -> None:
        lines, widths = _wrapped_lines(columns, cells, size), _column_widths(columns)
        if shaded:
            self._add_band(min(len(lines) * line_height(size) + 2 * _PADDING, BOTTOM - self._y), PALE)
        self._y += _PADDING
        for line in lines:
            self._make_room(line_height(size))
            x = MARGIN
            for text, cell, column, width in zip(line, cells, columns, widths, strict=True):
                indent = width - _GUTTER - text_width(text, size, cell.bold) if column.right else _GUTTER
                self._add_text(x + indent, text, size, cell)
                x += width
            self._y += line_height(size)
        self._y += _PADDING

    def _add_text(self, x: float, text: str, size: float, cell: Cell) -> None:
        if text:
            y = self._y + 1.05 * size / 72
            self._pages[-1].append(lambda figure: draw_text(figure, x, y, text, size, cell.bold, cell.colour))

    def _add_band(self, height: float, colour: str) -> None:
        box = (MARGIN / WIDTH, 1 - (self._y + height) / HEIGHT), TEXT_WIDTH / WIDTH, height / HEIGHT

        def draw(figure: Figure) -> None:
            figure.add_artist(Rectangle(*box, facecolor=colour, linewidth=0, zorder=0))

        self._pages[-1].append(draw)

    def _make_room(self, height: float) -> bool:
        """Start a new page unless `height` fits on this one, and return whether a page was started."""
        if self._y + height <= BOTTOM:
            return False
        self._pages.append([])
        self._y = TOP
        return True


def _column_widths(columns: Sequence[TextColumn]) -> list[float]:
    return [TEXT_WIDTH * column.share / sum(each.share for each in columns) for column in columns]


def _wrapped_lines(
    columns: Sequence[TextColumn], cells: Sequence[Cell], size: float
) -> list[tuple[str, ...]]:
    pairs = zip(cells, _column_widths(columns), strict=True)
    wrapped = (wrap(cell.text, width - 2 * _GUTTER, size, cell.bold) for cell, width in pairs)
    return list(zip_longest(*wrapped, fillvalue=""))


def _draw(drawing_calls: Sequence[Callable[[Figure], None]], sheet: Sheet) -> None:
    for call in drawing_calls:
        call(sheet.figure)
