"""Input widgets that never change a value by accident: they drop no typed character, and ignore the wheel."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QComboBox, QLineEdit, QSlider, QWidget

from spadelab.analysis.scene.assumptions import AUTOMATIC, MAX_HEIGHT
from spadelab.errors import InputError
from spadelab.gui.widgets import as_tip, set_tone
from spadelab.inference.responses.known import Known

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def parse_number(text: str, name: str, low: float, high: float, whole: bool = False) -> float:
    """Return the number in `text`, with a decimal point or comma. It is an int if `whole` is set.

    Raises `InputError`, naming the field `name`, if the text is not a number from `low` to `high`, or if its
    separator could also mark thousands.
    """
    typed = text.strip().replace("−", "-")
    if not typed:
        raise InputError(f"{name} is empty. Type a number.")
    if not _NUMBER.fullmatch(typed):
        raise InputError(f"{name}: “{typed[:30]}” is not a number. Type it as 0.25 or 0,25, without a unit.")
    value = float(typed.replace(",", "."))
    # 1,500 is one and a half in Paris and fifteen hundred in London. So is 1.500 in London and Berlin.
    if _MAYBE_THOUSANDS.fullmatch(typed) and ("," in typed or whole) and low <= 1000 * value <= high:
        decimal = typed.replace(",", ".")
        other = "" if whole or not low <= value <= high else f", or {decimal} for the small number"
        raise InputError(f"{name}: “{typed}” can be read in two ways. Type {1000 * value:.0f}{other}.")
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {typed[:30]}, but must be from {low:.12g} to {high:.12g}.")
    if whole and not value.is_integer():
        raise InputError(f"{name} is {typed[:30]}, but must be a whole number.")
    return int(value) if whole else value


def parse_numbers(text: str, name: str) -> list[float]:
    """Return the numbers in `text`, separated by semicolons or spaces. Those typed as integers are ints."""
    words = [word.removesuffix(",") for word in text.strip().strip("[]").replace(";", " ").split()]
    if ";" not in text and (unclear := next((word for word in words if "," in word), None)):
        raise InputError(f"{name}: “{unclear[:30]}” can be read in two ways. Type a list as 0.5; 1; 2.")
    numbers = [parse_number(word, name, -math.inf, math.inf) for word in words]
    return [
        int(each) if word.lstrip("+-−").isdecimal() else each
        for word, each in zip(words, numbers, strict=True)
    ]


def parse_known(text: str, name: str) -> dict[str, float | list[float]]:
    """Return the known parameters in `text` as a plan holds them. Empty text, or "none", has none."""
    try:
        return {} if text.strip().casefold() == "none" else Known.from_text(text).as_json()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def parse_height(text: str, name: str) -> float | str:
    """Return a sample's height in w0, or `AUTOMATIC` for that word or for empty text."""
    if text.strip().casefold() in ("", AUTOMATIC):
        return AUTOMATIC
    try:
        return parse_number(text, name, 0, MAX_HEIGHT)
    except InputError as error:
        raise InputError(f"{error} It may also be {AUTOMATIC}.") from None


class CheckedField(QLineEdit):
    """A field that keeps any text, and marks one that `parse(text, name)` refuses, with the reason."""

    def __init__(
        self, name: str, text: str, parse: Callable[[str, str], Any], optional: bool = False
    ) -> None:
        super().__init__()
        self.name, self._parse, self._optional = name, parse, optional
        self.tip = ""
        """The tool tip while the text is valid."""
        self.setAccessibleName(name)
        self.textChanged.connect(self._mark)
        self.setText(text)

    def value(self) -> Any:
        """Return what the text stands for, or raise `InputError`."""
        return self._parse(self.text(), self.name)

    def value_or_none(self) -> Any:
        """Return `value`, or None if the field is optional and empty."""
        return None if self._optional and not self.text().strip() else self.value()

    def _mark(self) -> None:
        try:
            self.value_or_none()
            problem = ""
        except InputError as error:
            problem = str(error)
        set_tone(self, "fault" if problem else "")
        self.setToolTip(as_tip(problem or self.tip))


def set_tip(widget: QWidget, text: str) -> None:
    """Give a widget this tool tip. A `CheckedField` shows it only while it has no problem to report."""
    if isinstance(widget, CheckedField):
        widget.tip = text
    widget.setToolTip(as_tip(text))


def fit_to_a_number(field: QLineEdit) -> None:
    """Give a field the width and the alignment of one that holds a number."""
    field.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    field.setFixedWidth(field.fontMetrics().horizontalAdvance("0" * 10) + 10)


class NumberField(CheckedField):
    """A field for one number, from `low` to `high`."""

    def __init__(
        self,
        name: str,
        value: float | str | None,
        low: float = -1e12,
        high: float = 1e12,
        *,
        whole: bool = False,
        optional: bool = False,
    ) -> None:
        text = "" if value is None else value if isinstance(value, str) else f"{value:.12g}"
        super().__init__(
            name, "", lambda typed, name: parse_number(typed, name, *self.limits, whole), optional
        )
        self.limits = low, high
        self.setText(text)
        fit_to_a_number(self)

    def value(self) -> float:
        """Return the number, or raise `InputError`."""
        number: float = super().value()
        return number


class Choice(QComboBox):
    """A drop-down list of (label, value) options, which ignores the mouse wheel."""

    def __init__(self, name: str, options: Iterable[tuple[str, Any]] = (), chosen: Any = None) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setToolTip(name)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setMaximumWidth(260)
        self.values: list[Any] = []
        self.offer(options, chosen)

    @property
    def value(self) -> Any:
        """The chosen option's value, or None if there are no options."""
        return self.values[self.currentIndex()] if self.values else None

    def offer(self, options: Iterable[tuple[str, Any]], chosen: Any = None) -> None:
        """Replace the options and select `chosen`, without emitting a signal."""
        pairs = list(options)
        self.blockSignals(True)
        self.clear()
        self.values = [value for _, value in pairs]
        self.addItems([text for text, _ in pairs])
        self.choose(chosen)
        self.blockSignals(False)

    def choose(self, value: Any) -> None:
        """Select the option with this value, if there is one."""
        if value in self.values:
            self.setCurrentIndex(self.values.index(value))

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None:
            event.ignore()


class Slider(QSlider):
    """A horizontal slider that ignores the mouse wheel."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None:
            event.ignore()
