"""The Checks page: the results of the bench checks, updated while a run goes on."""

from spadelab.analysis.checks.check import NAMES, Check
from spadelab.analysis.presentation.text_table import typeset
from spadelab.gui.message import RemedyButtons
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import MARKS, Card, Panel, Text, column, hint, holder, row, scrolling, set_tone
from spadelab.lab.console import workflow

_TONES = {True: "good", False: "attention", None: "idle"}
_NO_EVIDENCE = tuple(Check(name, None, "") for name in NAMES)


class _Row(Panel):
    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.verdict, self.words = Text(bold=True), Text(wrap=True)
        self.remedies = RemedyButtons(session)
        lines = column(self.verdict, row(self.words, self.remedies, grow=[self.words]))
        lines.setSpacing(0)
        self._card = Card(lines)
        self.setLayout(row(self._card))

    def show_check(self, check: Check) -> None:
        tone = _TONES[check.passed]
        self.verdict.say(f"{MARKS[tone]} {check.title}: {check.verdict}", tone)
        self.words.say(typeset(check.message), "" if check.passed is False else "idle")
        self.words.setVisible(bool(check.message))
        self.remedies.offer(remedy_buttons(self.session, check.remedy))
        set_tone(self._card, tone)


class ChecksPanel(Panel):
    """A card for each bench check, with its verdict, its message and buttons for its remedies."""

    title = "Checks"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.rows = {name: _Row(session) for name in NAMES}
        self.note = hint()
        self.lay_out(self.note, scrolling(holder(column(*self.rows.values(), None))))

    def refresh(self) -> None:
        checks, final = workflow.present_checks(self.controller)
        if final:
            origin = "From the final analysis of the last run."
        elif self.controller.run_monitor is None:
            origin = "These fill in from the readings of a run."
        else:
            origin = "Provisional: the final analysis replaces these after the run has ended."
        self.note.say(f"{origin} No check moves anything.")
        for check in checks or _NO_EVIDENCE:
            self.rows[check.name].show_check(check)
