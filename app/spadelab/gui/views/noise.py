"""A noise budget as a small table."""

from itertools import zip_longest

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QWidget

from spadelab.analysis.noise import text as noise_text
from spadelab.analysis.noise.budget import NoiseBudget
from spadelab.analysis.noise.counting_noise import CountingNoise
from spadelab.analysis.presentation.text_table import typeset
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Text, column, hint, row


class BudgetView(QWidget):
    """The contribution of each source of noise to the scatter of d, c and p, with a caption."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self._shown: tuple[NoiseBudget | None, float | None] = None, None
        places = range(len(CountingNoise.parts) + 3)  # With the name, the total and the other noise.
        self.cells = [[Text(bold=place == 0) for place in places] for _ in PARAMETERS]
        self.caption, grid = hint(), QGridLayout()
        grid.setHorizontalSpacing(22)
        grid.setVerticalSpacing(2)
        self._headings = [Text(tone="idle") for _ in places]
        for line, cells in enumerate([self._headings, *self.cells]):
            for place, cell in enumerate(cells):
                grid.addWidget(
                    cell, line, place, Qt.AlignmentFlag.AlignRight if place else Qt.AlignmentFlag(0)
                )
        self.setLayout(column(row(grid, None), self.caption))
        session.restyled.connect(self._restyle)

    def show_budget(self, budget: NoiseBudget | None, waist_um: float | None = None) -> None:
        """Fill in the table, or hide it if there is no budget."""
        self._shown = budget, waist_um
        self.setVisible(budget is not None)
        if budget is None:
            return
        lengths = self._session.lengths(waist_um)
        shown = [PARAMETERS.index(name) for name in budget.names]
        measured = {name: texts for name, *texts in noise_text.budget_rows(budget, lengths.factors[shown])}
        for (label, *cells), name, unit in zip(self.cells, PARAMETERS, lengths.units, strict=True):
            label.say(f"{name} ({unit})")
            for cell, text in zip_longest(cells, measured.get(name, [KNOWN])):
                cell.say(typeset(text or ""))
        for heading, part in zip_longest(self._headings[1:], budget.columns):
            heading.say(noise_text.part_name(part or "").capitalize(), "idle")
        self.caption.say(f"{noise_text.caption(budget)} {noise_text.cause(budget)}")

    def _restyle(self) -> None:
        self.show_budget(*self._shown)
