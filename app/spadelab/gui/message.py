"""A message with the buttons of its remedies."""

from collections.abc import Iterable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QPushButton

from spadelab.errors import Remedy
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.gui.widgets import MARKS, Card, Panel, Text, as_tip, row, set_tone


class RemedyButtons(Panel):
    """A row of remedy buttons, each shown only while its action is possible."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.buttons: dict[str, QPushButton] = {}
        """The widgets by label. None is reused for another label, so a click cannot hit the wrong action."""
        self._remedies: dict[str, RemedyButton] = {}
        self._row = row()
        self.setLayout(self._row)
        self.hide()

    @property
    def labels(self) -> list[str]:
        """The labels of the buttons that are shown, in order."""
        return list(self._remedies)

    def offer(self, remedies: Iterable[RemedyButton]) -> None:
        """Show those of these buttons whose action is possible now. Call it at every refresh."""
        before = self.labels
        self._remedies = {button.label: button for button in remedies if button.possible()}
        if before == self.labels:
            return
        for label, offered in self._remedies.items():
            if label not in self.buttons:
                self.buttons[label] = self.button(label.replace("&", "&&"), partial(self._act, label))
            self.buttons[label].setToolTip(as_tip(offered.tip))
            self._row.addWidget(self.buttons[label])
        for label, button in self.buttons.items():
            button.setVisible(label in self._remedies)
        self.setVisible(bool(self._remedies))

    def _act(self, label: str) -> None:
        if (button := self._remedies.get(label)) is not None:
            button.act()


class Message(Panel):
    """A coloured card with a text that can be selected, and the buttons of its remedies."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.text, self.remedies = Text(wrap=True), RemedyButtons(session)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.parts = row(self.text, self.remedies, grow=[self.text])
        self.card = Card(self.parts)
        self.setLayout(row(self.card))

    def say(
        self,
        text: str,
        tone: str = "idle",
        buttons: Iterable[RemedyButton] = (),
        remedy: Remedy = Remedy.NONE,
    ) -> None:
        """Show the text with these buttons, followed by those of `remedy`."""
        self.text.say(f"{MARKS[tone]}  {text}" if text else "")
        set_tone(self.card, tone)
        self.remedies.offer([*buttons, *remedy_buttons(self.session, remedy)])
