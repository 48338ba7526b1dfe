"""The bar along the bottom of the window."""

from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import MARKS, OneLineLabel, Panel, as_tip, row
from spadelab.lab.console.device_status import SUBJECTS, statuses

# The relative width of each subject: about the number of characters that it needs.
_WIDTHS = (17, 24, 24, 16, 16, 22, 27, 26)


class StatusBar(Panel):
    """Shows the state of each device, the cables, the calibration and the estimator."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.lines = {subject: OneLineLabel() for subject in SUBJECTS}
        shares = [
            line for line, width in zip(self.lines.values(), _WIDTHS, strict=True) for _ in range(width)
        ]
        layout = row(*self.lines.values(), grow=shares)
        layout.setContentsMargins(8, 4, 4, 4)
        self.setLayout(layout)

    def refresh(self) -> None:
        for subject, (health, text, _) in statuses(*self.session.view).items():
            if (line := self.lines[subject]).text() != (words := f"{MARKS[health]} {subject}: {text}"):
                line.say(words, health)
                line.setToolTip(as_tip(words))
