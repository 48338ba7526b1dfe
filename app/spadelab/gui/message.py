"""A message with the buttons of its cures."""

from collections.abc import Iterable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QPushButton

from spadelab.errors import Remedy
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.gui.widgets import MARKS, Card, Panel, Text, as_tip, row, set_tone


class CureButtons(Panel):
    """Call `offer` at each refresh: a cure's button is there only while it can be done."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.buttons: dict[str, QPushButton] = {}
        """By label. A button keeps its meaning, so a click cannot land on a cure that took its place."""
        self._cures: dict[str, RemedyButton] = {}
        self._row = row()
        self.setLayout(self._row)
        self.hide()

    @property
    def labels(self) -> list[str]:
        return list(self._cures)

    def offer(self, cures: Iterable[RemedyButton]) -> None:
        before, self._cures = self.labels, {cure.label: cure for cure in cures if cure.possible()}
        if before == self.labels:
            return
        for label, cure in self._cures.items():
            if label not in self.buttons:
                self.buttons[label] = self.button(label.replace("&", "&&"), partial(self._act, label))
            self.buttons[label].setToolTip(as_tip(cure.tip))
            self._row.addWidget(self.buttons[label])
        for label, button in self.buttons.items():
            button.setVisible(label in self._cures)
        self.setVisible(bool(self._cures))

    def _act(self, label: str) -> None:
        if (cure := self._cures.get(label)) is not None:
            cure.act()


class Message(Panel):
    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.text, self.cures = Text(wrap=True), CureButtons(session)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.parts = row(self.text, self.cures, grow=[self.text])
        self.card = Card(self.parts)
        self.setLayout(row(self.card))

    def say(
        self, text: str, tone: str = "idle", cures: Iterable[RemedyButton] = (), remedy: Remedy = Remedy.NONE
    ) -> None:
        """Show the text with these buttons, followed by those of `remedy`."""
        self.text.say(f"{MARKS[tone]}  {text}" if text else "")
        set_tone(self.card, tone)
        self.cures.offer([*cures, *remedy_buttons(self.session, remedy)])
