"""The Esc key, which stops the bench, except in a field that is being edited, where it undoes the typing."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QFocusEvent, QKeyEvent
from PyQt6.QtWidgets import QApplication, QLineEdit, QPlainTextEdit, QWidget

Field = QLineEdit | QPlainTextEdit
# Qt also hands the focus on by itself, as when a button is disabled. That is not editing.
_ON_PURPOSE = (Qt.FocusReason.MouseFocusReason, Qt.FocusReason.OtherFocusReason)
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class EscapeKey(QObject):
    """Tracks whether a text field is being edited, to decide what Esc does."""

    def __init__(self, stop: Callable[[], None], typed: Callable[[], None]) -> None:
        """`stop` stops the bench. `typed` is called for each character typed into a field."""
        super().__init__()
        self._stop, self._typed = stop, typed
        self._field: Field | None = None
        self._before = ""
        application: object = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._focus_moved)

    @property
    def editing(self) -> bool:
        """Whether the operator is editing a field, so that Esc would not stop the bench."""
        return self._field is not None and self._field is QApplication.focusWidget()

    def pressed(self) -> None:
        """Handle Esc: leave the field that is being edited, or else stop the bench."""
        if (field := self._field) is None or not self.editing:
            self._stop()
            return
        self._field = None
        # A longer text is left as it is: one key should not wipe out a paragraph.
        if isinstance(field, QLineEdit) and field.text() != self._before:
            field.setText(self._before)
            field.textEdited.emit(self._before)
        field.clearFocus()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Note when editing begins and ends. No event is consumed."""
        if not isinstance(watched, Field) or event is None or watched.isReadOnly():
            return False
        if isinstance(event, QKeyEvent) and event.key() != Qt.Key.Key_Escape:
            if event.key() in _ENTER and isinstance(watched, QLineEdit):
                self._field = None  # Enter may have set a stage moving, so Esc must be Stop again.
            elif event.type() is QEvent.Type.KeyPress and event.text():
                self._begin(watched)
                self._typed()
            elif event.key() in (Qt.Key.Key_Tab, Qt.Key.Key_Backtab):
                self._begin(watched)
        elif event.type() is QEvent.Type.MouseButtonPress or (
            isinstance(event, QFocusEvent) and event.gotFocus() and event.reason() in _ON_PURPOSE
        ):
            self._begin(watched)
        return False

    def _begin(self, field: Field) -> None:
        if field is not self._field:
            self._field, self._before = field, field.text() if isinstance(field, QLineEdit) else ""

    def _focus_moved(self, _: QWidget | None, now: QWidget | None) -> None:
        if now is not None and now is not self._field:
            self._field = None
        if isinstance(now, Field):
            QObject.installEventFilter(now, self)
