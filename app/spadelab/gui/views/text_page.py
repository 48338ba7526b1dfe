"""A read-only page of paragraphs and tables. Their text is escaped, and never interpreted as HTML."""

import html
from collections.abc import Iterable

from PyQt6.QtWidgets import QTextBrowser

from spadelab.analysis.presentation.text_table import TextTable
from spadelab.glossary import explain
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import as_tip

_CELL = "style='padding-left:7px; padding-right:7px'"
_UNBROKEN = "style='padding-left:7px; padding-right:7px; white-space:nowrap'"
_MOST_ROWS = 200
"""This limit and the next are chosen so that laying out a page does not stall the window."""
_MOST_CHARACTERS = 2000
# Qt breaks a word anywhere to fit its column. That suits only what is longer than this, such as a path.
_LONGEST_WORD = 20


class TextPage(QTextBrowser):
    """Shows either a message or a series of tables."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        if (document := self.document()) is not None:
            document.setDocumentMargin(10)

    def show_message(self, text: str) -> None:
        """Replace the page's contents with one paragraph."""
        self.setHtml(f"<p>{as_html(text)}</p>")

    def show_listings(self, listings: Iterable[TextTable]) -> None:
        """Replace the page's contents with these tables. Only the last rows of a long one are shown."""
        self.setHtml("".join(map(self._listing, listings)))

    def _listing(self, listing: TextTable) -> str:
        theme, columns = self._session.theme, listing.columns
        sides = ["right" if column.right else "left" for column in columns]
        whole = sum(column.share for column in columns)
        heads = "".join(
            f"<td align={side} width='{int(99 * column.share / whole)}%' {_UNBROKEN}>"
            f"{as_heading(column.head.strip())}</td>"
            for side, column in zip(sides, columns, strict=True)
        )
        lines = [f"<tr style='color:{theme.muted}'>{heads}</tr>"] * any(column.head for column in columns)
        for number, cells in enumerate(listing.rows[-_MOST_ROWS:]):
            line = "".join(
                f"<td align={s} {_UNBROKEN if s == 'right' or _is_word(text) else _CELL}>{as_html(text)}</td>"
                for s, text in zip(sides, cells, strict=True)
            )
            lines.append(f"<tr style='background:{theme.base if number % 2 else theme.window}'>{line}</tr>")
        note = listing.note
        if len(listing.rows) > _MOST_ROWS:
            note += f" These are the last {_MOST_ROWS} of {len(listing.rows):,} {listing.what}."
        attributes = "width='100%' cellspacing=0 cellpadding=3 style='margin-bottom:6px'"
        table = f"<table {attributes}>{''.join(lines)}</table>" if listing.rows else ""
        after = f"<p style='color:{theme.muted}; margin-top:3px'>{as_html(note)}</p>" if note else ""
        heading = f"<p style='margin-top:10px; margin-bottom:0'><b>{as_html(listing.heading)}</b></p>"
        return heading * bool(listing.heading) + table + after


def _is_word(text: str) -> bool:
    return len(text) <= _LONGEST_WORD and " " not in text


def as_heading(text: str) -> str:
    """Return a column's heading as HTML, with the meaning of its terms as its tool tip."""
    return f"<span title='{html.escape(as_tip(explain(text)))}'>{as_html(text)}</span>"


def as_html(text: str) -> str:
    """Return `text` escaped as HTML, and cut after `_MOST_CHARACTERS`."""
    shown = text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"
    return html.escape(shown).replace("\n", "<br>")
