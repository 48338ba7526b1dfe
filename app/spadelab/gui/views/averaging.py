"""The control for the time that the live estimate averages."""

from spadelab.bench.config import MEASUREMENT
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Panel, Text, as_tip, row
from spadelab.live.steady_window import AVERAGED_S, MOST_AVERAGED_BINS

_TIMES = ("0.1", "0.2", "0.5", "1", "2", "5", "10")
_KEY = "averaged_s"
_ANALOG_TIP = (
    f"The time that the live estimate averages and that Measure now records, up to {MOST_AVERAGED_BINS:,} "
    "bins. A longer time lowers the noise in the interval, but not the calibration error or the drift."
)
_COUNTING_TIP = "The time that Measure now counts for. The live estimate accumulates photons until Reset."


class AveragingChoice(Panel):
    """A list of averaging times. The choice is remembered, and applies to whichever bench is connected."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        chosen = kept if (kept := session.recall(_KEY)) in _TIMES else f"{AVERAGED_S:g}"
        self.time = Choice("Averaging time", [(f"{each} s", each) for each in _TIMES], chosen)
        self.time.currentIndexChanged.connect(self._choose)
        self.caption = Text("Average", tone="idle")
        self.setLayout(row(self.caption, self.time))

    def refresh(self) -> None:
        live = self.controller.live
        if live is not None:
            live.estimator.averaged_s = float(self.time.value)
        counting = live is not None and live.bench.config.is_counted(MEASUREMENT)
        self.caption.say("Measure for" if counting else "Average")
        self.time.setToolTip(as_tip(_COUNTING_TIP if counting else _ANALOG_TIP))

    def _choose(self) -> None:
        self.session.remember(_KEY, self.time.value)
        self.refresh()
