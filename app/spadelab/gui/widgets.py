"""The small widgets and layout helpers that every panel is built from."""

import html
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import ClassVar, TypeVar

from PyQt6.QtCore import QEvent, QSize, Qt
from PyQt6.QtGui import QHelpEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolTip,
    QVBoxLayout,
    QWidget,
)

from spadelab.gui.session import WindowSession

Box = TypeVar("Box", bound=QBoxLayout)
Part = QWidget | QLayout | str | None
"""An item of a row or a column. A string becomes a caption, and None becomes space that stretches."""

MARKS = {"idle": "○", "good": "●", "attention": "▲", "fault": "✖"}
"""The symbol for each tone, so that no state is shown by colour alone."""
PROGRESS_MARKS = MARKS | {"good": "✔"}


def set_tone(widget: QWidget, tone: str) -> None:
    """Set the widget's tone, such as "good" or "fault", by which the theme's style sheet colours it."""
    if widget.property("tone") != tone and (style := widget.style()) is not None:
        widget.setProperty("tone", tone)
        style.unpolish(widget)
        style.polish(widget)
        widget.update()


def as_tip(text: str) -> str:
    """Return plain text as a tool tip. It is escaped, because Qt would guess whether it is rich text."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>" if text else ""


def short_path(path: Path) -> str:
    """Return the path with "~" in place of the home folder."""
    return str("~" / path.relative_to(Path.home())) if path.is_relative_to(Path.home()) else str(path)


class Text(QLabel):
    """A label that never interprets its text as HTML. `size` scales the default font."""

    def __init__(
        self, text: str = "", *, tone: str = "", size: float = 1.0, bold: bool = False, wrap: bool = False
    ) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        if size != 1.0 or bold:
            font = self.font()
            font.setPointSizeF(size * font.pointSizeF())
            font.setBold(bold)
            self.setFont(font)
        self.say(text, tone)

    def say(self, text: str, tone: str | None = None) -> None:
        """Set the text, and the tone if one is given."""
        self.setText(text)
        if tone is not None:
            set_tone(self, tone)


class OneLineLabel(Text):
    """A label that elides what does not fit, so that a change of text never moves the layout."""

    _text = ""

    def __init__(self, text: str = "", *, tone: str = "", size: float = 1.0, bold: bool = False) -> None:
        super().__init__(text, tone=tone, size=size, bold=bold)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def text(self) -> str:
        """Return the whole text, including any part that is elided."""
        return self._text

    def setText(self, text: str | None) -> None:
        """Set the text without the new layout that QLabel would start, since it may change every frame."""
        if text != self._text:
            self._text = text or ""
            self.setAccessibleName(text)
            self.update()

    @property
    def is_cut(self) -> bool:
        """Whether the text is too wide for the label. The tool tip then shows all of it."""
        return self.fontMetrics().horizontalAdvance(self._text) > self.width()

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent) and self.is_cut:
            QToolTip.showText(event.globalPos(), as_tip(self._text) + self.toolTip(), self)
            return True
        return super().event(event)

    def sizeHint(self) -> QSize:
        return QSize(40, self.height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        painter = QPainter(self)
        painter.setPen(self.palette().color(self.foregroundRole()))
        painter.drawText(self.rect(), self.alignment(), text)


class Card(QFrame):
    """A frame with a background, and a left edge in the colour of its tone."""

    def __init__(self, layout: QBoxLayout, tone: str = "") -> None:
        super().__init__()
        self.setObjectName("card")
        layout.setContentsMargins(10, 5, 8, 5)
        self.setLayout(layout)
        set_tone(self, tone)


class Panel(QWidget):
    """The base class of the window's parts, with access to the session and its controller."""

    title: ClassVar[str]
    every_frame: ClassVar[bool] = False
    """Whether `refresh` is called for every frame, and not only a few times a second."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self.session, self.controller = session, session.controller

    def refresh(self) -> None:
        """Show the present state. The window calls it only while the panel is in view."""

    def shows_simulated_data(self) -> bool:
        """Return whether the data in this panel are simulated. By default they are the connected bench's.

        A panel within another goes by that one.
        """
        if (outer := panel_around(self)) is not None:
            return outer.shows_simulated_data()
        return self.controller.simulated

    def lay_out(self, *parts: Part, grow: Iterable[QWidget | QLayout] = ()) -> None:
        """Arrange the parts in a column with the standard margins. See `row` for `grow`."""
        layout = column(*parts, grow=grow)
        layout.setContentsMargins(6, 6, 6, 4)
        self.setLayout(layout)

    def button(
        self, text: str, action: Callable[[], object], tip: str = "", *, primary: bool = False
    ) -> QPushButton:
        """Return a button that runs `action` through `WindowSession.attempt`."""
        button = QPushButton(text)
        button.setObjectName("primary" if primary else "")
        button.setToolTip(as_tip(tip))
        # A click gives no focus: from a disabled or hidden button, Qt would pass it to Start or a field.
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.clicked.connect(lambda: self.session.attempt(action))
        return button


def panel_around(widget: QWidget) -> Panel | None:
    """Return the nearest panel that holds the widget."""
    parent = widget.parentWidget()
    return parent if parent is None or isinstance(parent, Panel) else panel_around(parent)


def heading(text: str) -> Text:
    """Return a bold label."""
    return Text(text, bold=True)


def hint(text: str = "") -> Text:
    """Return a label in the secondary colour, which wraps its text."""
    return Text(text, tone="idle", wrap=True)


def row(*parts: Part, grow: Iterable[QWidget | QLayout] = ()) -> QHBoxLayout:
    """Return the parts side by side. Each entry in `grow` gives that part one share of the spare space."""
    return _fill(QHBoxLayout(), parts, tuple(grow))


def column(*parts: Part, grow: Iterable[QWidget | QLayout] = ()) -> QVBoxLayout:
    """Return the parts one above another. See `row` for `grow`."""
    return _fill(QVBoxLayout(), parts, tuple(grow))


def holder(layout: QLayout) -> QWidget:
    """Return a plain widget that holds the layout."""
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(content: QWidget | None = None) -> QScrollArea:
    """Return a frameless scroll area that resizes its content to fit."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area


def _fill(layout: Box, parts: Iterable[Part], grow: tuple[QWidget | QLayout, ...]) -> Box:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, grow.count(part))
        elif isinstance(part, str):
            layout.addWidget(Text(part, tone="idle"))
        else:
            layout.addWidget(part, grow.count(part))
    return layout
