"""The Result tab of the Estimates column: the last stored estimate, where it is, and its budget."""

from dataclasses import replace

from spadelab.analysis.presentation.text_table import LengthUnit, TextColumn, TextTable
from spadelab.analysis.presentation.uncertainty_tables import parameter_table, value_and_interval
from spadelab.gui.session import Lengths, WindowSession
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.widgets import OneLineLabel, Panel, as_tip, column, row
from spadelab.lab.console.run_results import LastResult

_COLUMNS = (
    TextColumn("", 0.8),
    TextColumn("Best", 1.0, right=True),
    TextColumn("95% interval", 2.0, right=True),
)


def _tables(result: LastResult, lengths: LengthUnit) -> list[TextTable]:
    readout, budget = result.readout, result.readout.budget
    count = [] if readout.sources is None else [f"{readout.sources.brief}."]
    exposure = [f"{readout.exposure}."] * bool(readout.exposure)
    words = " ".join(
        [
            result.origin,
            f"{readout.condition.value}.",
            readout.words,
            *count,
            *exposure,
            readout.assumed.words,
        ]
    )
    if budget is None:
        return [TextTable("No value to report", [], [], note=words)]
    rows = [(lengths.label(name), *value_and_interval(budget, name, lengths)) for name in budget.names]
    budgets = [
        replace(parameter_table(budget, n, lengths), heading=f"Uncertainty budget of {budget.names[n]}")
        for n in budget.fitted
    ]
    return [TextTable("", _COLUMNS, rows, note=words), *budgets]


class LastResultView(Panel):
    """The last estimate that a run stored, with its intervals and budgets, and a button to open the run."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.page, self.where = TextPage(session), OneLineLabel(tone="idle")
        if (document := self.page.document()) is not None:
            document.setDocumentMargin(2)
        self.open = self.button("Open the run", self._open)
        self.setLayout(column(row(self.where, self.open, grow=[self.where]), self.page, grow=[self.page]))
        self._shown: tuple[LastResult | None, Lengths, object] | None = None

    def refresh(self) -> None:
        result, lengths = self.controller.last_result, self.session.lengths()
        if self._shown == (shown := (result, lengths, self.session.theme)):
            return
        self._shown = shown
        self.open.setEnabled(result is not None)
        self.where.say("" if result is None else f"Stored in {result.folder.name}")
        self.where.setToolTip(as_tip("" if result is None else str(result.folder)))
        if result is None:
            self.page.show_message("Measure now stores the scene in the beam, and its result appears here.")
        else:
            self.page.show_listings(_tables(result, LengthUnit(*lengths)))

    def _open(self) -> None:
        if (result := self.controller.last_result) is not None:
            self.session.panel("runs").open(result.folder)
