"""The uncertainty budget of the live estimate, of a stored scene or of a trace."""

from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.uncertainty_tables import uncertainty_table
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.gui.session import Lengths
from spadelab.gui.views.text_page import TextPage


class UncertaintyView(TextPage):
    """A budget's table with its advice, or the reason why there is none."""

    def show_budget(
        self, budget: UncertaintyBudget | None, subject: str, lengths: Lengths, narrow: bool = False
    ) -> None:
        """Show the budget of `subject`, such as "scene 3". `narrow` is as in `uncertainty_table`."""
        bar = self.verticalScrollBar()
        assert bar is not None
        position = bar.value()
        if budget is None:
            self.show_message(f"There is no uncertainty budget, since {subject} has no interval.")
        else:
            self.show_listings([uncertainty_table(budget, subject, LengthUnit(*lengths), narrow)])
        # The live estimate changes several times a second, which must not undo the user's scrolling.
        bar.setValue(position)
