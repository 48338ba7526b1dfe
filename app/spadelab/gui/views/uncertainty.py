"""The uncertainty budget of the live estimate, of a stored scene or of a trace."""

from collections.abc import Sequence
from dataclasses import replace

from PyQt6.QtWidgets import QWidget

from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.uncertainty_tables import parameter_table, uncertainty_table
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.gui.fields import Choice
from spadelab.gui.session import Lengths, WindowSession
from spadelab.gui.views.parameters import PARAMETER_NAMES
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.widgets import column, row


class UncertaintyView(TextPage):
    """The budget of d, c and p under its advice, or the reason why there is none."""

    def show_budget(
        self, budget: UncertaintyBudget | None, subject: str, lengths: Lengths, remarks: Sequence[str] = ()
    ) -> None:
        """Show the budget of `subject`, such as "scene 3", after any sentences of `remarks`."""
        if budget is None:
            self.show_message(f"There is no uncertainty budget, since {subject} has no interval.")
            return
        table = uncertainty_table(budget, subject, LengthUnit(*lengths))
        advice = replace(table, rows=[], note=" ".join([*remarks, table.note]))
        self.show_listings([advice, replace(table, heading="", note="")])


class LiveUncertaintyView(QWidget):
    """The budget of one chosen parameter, since the Estimates column is too narrow for all three."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self._budget: UncertaintyBudget | None = None
        self.parameter = Choice(
            "The parameter whose budget is shown", zip(PARAMETER_NAMES, range(3), strict=True)
        )
        self.parameter.currentIndexChanged.connect(lambda: self.show_budget(self._budget))
        self.page = TextPage(session)
        if (document := self.page.document()) is not None:
            document.setDocumentMargin(2)
        self.setLayout(column(row(self.parameter, None), self.page, grow=[self.page]))

    def show_budget(self, budget: UncertaintyBudget | None) -> None:
        """Show the budget of the live estimate, or say that it has none."""
        self._budget, bar = budget, self.page.verticalScrollBar()
        assert bar is not None
        position = bar.value()
        if budget is None:
            self.page.show_message("There is no uncertainty budget while the estimate has no interval.")
        else:
            lengths = LengthUnit(*self._session.lengths())
            self.page.show_listings([parameter_table(budget, self.parameter.value, lengths)])
        # The estimate changes several times a second, which must not undo the user's scrolling.
        bar.setValue(position)
