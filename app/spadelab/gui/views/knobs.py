"""The simulated bench's mounts and attenuators, as sliders."""

from collections.abc import Mapping, Sequence
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QToolButton, QWidget

from spadelab.formatting import fixed
from spadelab.gui.fields import Slider
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Text

_STEPS = 1000


class Knobs(QWidget):
    """A slider for each manual adjustment of the simulated bench, from −1 to 1 turn."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.sliders: dict[str, Slider] = {}
        self._rows: dict[str, list[QWidget]] = {}
        self._values: dict[str, Text] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(2)

    def _add_rows(self, labels: Mapping[str, str]) -> None:
        for knob, label in labels.items():
            if knob in self.sliders:
                continue
            slider = self.sliders[knob] = Slider()
            slider.setRange(-_STEPS, _STEPS)
            slider.setPageStep(20)
            slider.setAccessibleName(label)
            slider.setToolTip(
                "Drag it, or use the arrow keys for fine steps and Page Up or Down for coarse ones"
            )
            slider.valueChanged.connect(partial(self._turn, knob))
            value = self._values[knob] = Text(tone="idle")
            value.setFixedWidth(self.fontMetrics().horizontalAdvance("+0.0000 turn"))
            nudges = [
                _nudge(slider, *way) for way in ((Qt.ArrowType.LeftArrow, -1), (Qt.ArrowType.RightArrow, 1))
            ]
            self._rows[knob] = [Text(label), nudges[0], slider, nudges[1], value]
            for place, widget in enumerate(self._rows[knob]):
                self._grid.addWidget(widget, len(self._rows), place)

    def show_knobs(self, shown: Sequence[str]) -> None:
        """Show the sliders of the knobs named in `shown` at their present positions, and hide the others."""
        controller = self._session.controller
        hands = None if (bench := controller.bench) is None else bench.hands
        if hands is not None:
            self._add_rows(hands.knob_labels)
        for knob, slider in self.sliders.items():
            wanted = hands is not None and knob in shown
            for widget in self._rows[knob]:
                widget.setVisible(wanted)
                widget.setEnabled(isinstance(widget, Text) or controller.may_turn(knob))
            if hands is not None and wanted:
                slider.blockSignals(True)
                slider.setValue(round(_STEPS * hands.knob(knob)))
                slider.blockSignals(False)
                self._values[knob].say(f"{fixed(hands.knob(knob), 3, '+')} turn")

    def _turn(self, knob: str, value: int) -> None:
        self._session.attempt(lambda: self._session.controller.turn(knob, value / _STEPS))


def _nudge(slider: Slider, arrow: Qt.ArrowType, step: int) -> QToolButton:
    button = QToolButton()
    button.setArrowType(arrow)
    button.setAutoRepeat(True)
    button.setAutoRaise(True)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    button.clicked.connect(lambda: slider.setValue(slider.value() + step))
    return button
