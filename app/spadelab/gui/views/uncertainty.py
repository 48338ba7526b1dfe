"""The uncertainty budget of the live estimate, of a stored scene or of a trace."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PyQt6.QtWidgets import QPushButton, QWidget

from spadelab.analysis.presentation.detection_limits import DetectionLimits
from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.uncertainty_tables import parameter_table, uncertainty_table
from spadelab.analysis.scene.source_count import SingleSource, SourceCount
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.gui.fields import Choice
from spadelab.gui.session import Lengths, WindowSession
from spadelab.gui.views.detection_limit import DetectionLimitView
from spadelab.gui.views.parameters import parameter_title
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.widgets import OneLineLabel, column, row
from spadelab.inference.responses.scene_models import PAIR

_LIMIT = "Detection limit"


class UncertaintyView(TextPage):
    """The budget of a result under its advice, or the reason why there is none."""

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
    """The budget of one chosen parameter, since the Estimates column is too narrow for all of them.

    Where one source suffices, its detection limit can be chosen too. That is simulated only on request.
    """

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self._budget: UncertaintyBudget | None = None
        self._sources: SourceCount | None = None
        self._simulating = False
        self.parameter = Choice("What is shown")
        self.parameter.currentIndexChanged.connect(self._choose)
        self.page, self.limit = TextPage(session), DetectionLimitView(session, narrow=True)
        if (document := self.page.document()) is not None:
            document.setDocumentMargin(2)
        self.simulate, self.age = QPushButton("Update"), OneLineLabel(tone="idle")
        self.simulate.setToolTip("Simulate the detection limit for the present reading")
        self.simulate.clicked.connect(self._simulate)
        top = row(self.parameter, self.age, self.simulate, grow=[self.age])
        self.setLayout(column(top, self.page, self.limit, grow=[self.page, self.limit]))
        self.show_budget(None)

    def show_budget(self, budget: UncertaintyBudget | None, sources: SourceCount | None = None) -> None:
        """Show the budget of the live estimate, or say that it has none."""
        self._budget, self._sources = budget, sources
        self._offer()
        wants_limit = self.parameter.value == _LIMIT
        self.page.setVisible(not wants_limit)
        self.limit.setVisible(wants_limit)
        self.simulate.setVisible(wants_limit)
        self.simulate.setEnabled(self._single is not None and not self._simulating)
        bar = self.page.verticalScrollBar()
        assert bar is not None
        position = bar.value()
        if budget is None or self.parameter.value not in budget.names:
            self.page.show_message("There is no uncertainty budget while the estimate has no interval.")
        else:
            n, lengths = budget.names.index(self.parameter.value), LengthUnit(*self._session.lengths())
            self.page.show_listings([parameter_table(budget, n, lengths)])
        # The estimate changes several times a second, which must not undo the user's scrolling.
        bar.setValue(position)

    @property
    def _single(self) -> SingleSource | None:
        return None if self._sources is None else self._sources.single

    def _offer(self) -> None:
        """Offer the budget's parameters, and the limit. A choice stays while a readout lacks them."""
        offered = [each for each in self.parameter.values if each != _LIMIT] or PAIR.names
        if self._budget is not None:
            offered = self._budget.assumed.model.fitted_names or self._budget.names
        options = [(parameter_title(name), name) for name in offered]
        options += [(_LIMIT, _LIMIT)] * (self._single is not None or self.parameter.value == _LIMIT)
        is_open = (popup := self.parameter.view()) is not None and popup.isVisible()
        if [name for _, name in options] != self.parameter.values and not is_open:
            self.parameter.offer(options, self.parameter.value)

    def _choose(self) -> None:
        self.age.say("")
        self.show_budget(self._budget, self._sources)
        if self.parameter.value == _LIMIT:
            self._simulate()

    def _simulate(self) -> None:
        single, bench, read_at = self._single, self._session.controller.bench, time.strftime("%H:%M:%S")
        if self._simulating:
            return
        if single is None or bench is None:
            self.limit.show_message("There is a detection limit only while one source suffices.")
            return

        def finish(outcome: DetectionLimits | str) -> None:
            self._simulating = False
            if isinstance(outcome, str):
                self.limit.show_message(outcome)
            else:
                self.limit.show_limits(outcome)
                self.age.say(f"as at {read_at}" * (self.parameter.value == _LIMIT))
            self.show_budget(self._budget, self._sources)

        self._simulating = True
        self.simulate.setEnabled(False)
        self.age.say("")
        self.limit.show_message("Simulating the test…")
        self._session.in_background(
            partial(DetectionLimits.of, single, bench.config.wavelength_nm, bench.config.filter_transmission),
            finish,
            finish,
        )
