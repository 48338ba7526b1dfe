"""The Log page: every message of the console, with its time."""

import logging
import time

from PyQt6.QtGui import QShowEvent, QTextCursor
from PyQt6.QtWidgets import QApplication, QPlainTextEdit

from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import MARKS, Panel, hint, row
from spadelab.lab.console.job_queue import Notice

_MAX_LINES = 5000


def tone_of(notice: Notice) -> str:
    """Return the theme's tone for a notice's level: "fault", "attention" or "good"."""
    if notice.level >= logging.ERROR:
        return "fault"
    return "attention" if notice.level >= logging.WARNING else "good"


class LogPanel(Panel):
    """The console's latest messages, with a button that copies them."""

    title = "Log"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.lines = QPlainTextEdit()
        self.lines.setReadOnly(True)
        self.lines.setMaximumBlockCount(_MAX_LINES)
        note = hint("Each run also keeps its own events, in its journal.")
        self.lay_out(self.lines, row(note, self.button("Copy all", self._copy), grow=[note]))

    def add(self, notice: Notice) -> None:
        """Append a notice with its local time, and with a mark if it is a warning or an error."""
        mark = f"{MARKS[tone_of(notice)]} " if notice.level >= logging.WARNING else ""
        self.lines.appendPlainText(
            f"{time.strftime('%H:%M:%S', time.localtime(notice.at))}  {mark}{notice.text}"
        )

    def showEvent(self, event: QShowEvent | None) -> None:
        """Scroll to the end, because Qt does not follow lines that are added while the page is hidden."""
        self.lines.moveCursor(QTextCursor.MoveOperation.End)
        self.lines.ensureCursorVisible()

    def _copy(self) -> None:
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(self.lines.toPlainText())
