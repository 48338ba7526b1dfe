"""The Stability page: the stability of the scene that the live estimate is following."""

import time
from typing import TYPE_CHECKING

from spadelab.gui.message import Message
from spadelab.gui.session import WindowSession
from spadelab.gui.views.stability import StabilityView
from spadelab.gui.widgets import Panel

if TYPE_CHECKING:
    from spadelab.analysis.traces.overview import Overview
    from spadelab.live.recent_bins import RecentBins

_SHORTEST_S = 0.5
_MIN_INTERVAL_S, _MAX_INTERVAL_S = 1.0, 5.0
# The overview may take this fraction of one core, so a slow computer shows it less often.
_MAX_CPU_FRACTION = 0.1


class StabilityPanel(Panel):
    """The stability plots of the most recent bins, recomputed in the background every few seconds."""

    title = "Stability"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.state, self.view = Message(session), StabilityView(session)
        self.afresh = self.button("Start afresh", self._start_afresh, "Forget the bins so far")
        self.state.parts.addWidget(self.afresh)
        self._source: RecentBins | None = None
        """The series of bins that is drawn."""
        self._due, self._computing = 0.0, False
        self.lay_out(self.state, self.view, grow=[self.view])

    def refresh(self) -> None:
        live = self.controller.live
        recent = None if live is None else live.recent_bins()
        self.afresh.setEnabled(recent is not None)
        if recent is None:
            # What was drawn stays, so that it can be read and saved after the scene has gone.
            kept = " The plots are of the last one." if self.view.overview is not None else ""
            self.state.say(f"This needs a scene at rest that gives a live estimate.{kept}", "idle", ())
            return
        if recent is not self._source:
            self._source, self._due = recent, 0.0
            self.view.show_overview(None)
        more = (
            " For longer, press Record." if live and live.can_record and self.controller.job is None else ""
        )
        seconds = recent.seconds if (drawn := self.view.overview) is None else drawn.bins / recent.rate_hz
        self.state.say(f"The last {seconds:.0f} s at {recent.rate_hz:,.0f} bins/s.{more}", "good", ())
        if recent.seconds >= _SHORTEST_S and not self._computing and time.monotonic() >= self._due:
            self._compute(recent)

    def _compute(self, recent: "RecentBins") -> None:
        started, self._computing = time.monotonic(), True

        def show(overview: "Overview | None") -> None:
            now, self._computing = time.monotonic(), False
            if recent is self._source:
                # A short series changes fast, so it is updated soon even if its first overview was slow.
                interval_s = min((now - started) / _MAX_CPU_FRACTION, recent.seconds / 2, _MAX_INTERVAL_S)
                self._due = now + max(_MIN_INTERVAL_S, interval_s)
                self.view.show_overview(overview)

        def fail(problem: str) -> None:
            show(None)
            self.session.complain(problem)

        self.session.in_background(recent.overview, show, fail)

    def _start_afresh(self) -> None:
        if (recent := self.controller.connected().recent_bins()) is not None:
            recent.clear()
            self._source = None
