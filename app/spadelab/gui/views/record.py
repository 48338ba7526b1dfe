"""The controls that store what is in the beam, as one scene or as a trace."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QLineEdit

from spadelab.formatting import duration
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import OneLineLabel, Panel, as_tip, row
from spadelab.lab.console.measure_now import measure_now, why_not_measure

if TYPE_CHECKING:
    from spadelab.records.traces import TraceWriter
    from spadelab.sequencer.engine import Engine

_RECORD, _END = "● Record", "■ End"
_MEASURES = "Store the scene in the beam, with its interval and budget. No stage moves."
_NEEDS = "Recording needs a calibration of this bench: calibrate, or reuse a run's."


def _duration_and_size(store: "TraceWriter") -> str:
    return f"{duration(store.seconds)}, {store.size_bytes / 1e6:,.1f} MB"


class RecordBar(Panel):
    """The Measure now and Record buttons, and the label of what they store.

    `progress`, which the owner places, gives a recording's size, or says why nothing can be stored.

    `apply_assumptions` is called before a recording starts, and raises if what was typed cannot be used.
    """

    measuring = pyqtSignal(arguments=[])
    """Emitted when Measure now has been accepted."""

    def __init__(self, session: WindowSession, apply_assumptions: Callable[[], None]) -> None:
        super().__init__(session)
        self._apply_assumptions = apply_assumptions
        self.measure = self.button("Measure now", self._measure, primary=True)
        self.record = self.button(_RECORD, self._toggle)
        self.record.setMinimumWidth(self.record.sizeHint().width())
        self.label, self.progress = QLineEdit(), OneLineLabel(tone="idle")
        self.label.setPlaceholderText("Label (optional)")
        self.label.setAccessibleName("Label of the scene or the trace")
        self.setLayout(row(self.measure, self.record, self.label, grow=[self.label]))

    def refresh(self) -> None:
        live, engine = self.controller.live, self._recording_engine()
        able = live is not None and live.can_record
        free, endable = self.controller.job is None, self._open_ended_engine() is not None
        self.record.setText(_END if endable else _RECORD)
        self.record.setEnabled(endable or (able and free))
        self.record.setToolTip(
            as_tip("Keep the trace, and go on watching" if endable else "Store every bin" if able else _NEEDS)
        )
        self.label.setReadOnly(engine is not None)
        refusal = str(why_not_measure(self.controller, self.session.view[1]) or "")
        self.measure.setEnabled(not refusal)
        self.measure.setToolTip(as_tip(refusal or _MEASURES))
        self.progress.setToolTip(as_tip(refusal))
        if engine is not None and (store := engine.rig.traces) is not None:
            self.progress.say(_duration_and_size(store), "good")
        elif refusal:
            self.progress.say(refusal.partition(". ")[0].rstrip("."), "idle")
        else:
            last = None if (monitor := self.controller.run_monitor) is None else monitor.engine.rig.traces
            self.progress.say(
                f"Kept {_duration_and_size(last)}" if last is not None and last.bins else "", "idle"
            )

    def _recording_engine(self) -> "Engine | None":
        from spadelab.steps.unknown.trace import TraceSegment

        step = None if (engine := self.controller.engine) is None else engine.current
        return engine if step is not None and step.kind == TraceSegment.kind else None

    def _open_ended_engine(self) -> "Engine | None":
        """Return the engine if it records a trace that the operator must end, and otherwise None."""
        step = None if (engine := self._recording_engine()) is None else engine.current
        return engine if step is not None and step.parameters["open_ended"] else None

    def _typed_label(self) -> str:
        return " ".join(self.label.text().split())

    def _measure(self) -> None:
        self._apply_assumptions()
        measure_now(self.controller, self._typed_label())
        self.measuring.emit()

    def _toggle(self) -> None:
        from spadelab.steps.unknown.trace import MAX_DURATION_S

        if (engine := self._open_ended_engine()) is not None:
            engine.control.wrap_up()
            return
        step = {"kind": "trace", "label": self._typed_label(), "seconds": MAX_DURATION_S, "open_ended": True}
        self._apply_assumptions()
        self.controller.run_step(step | self.controller.connected().step_keys(), restore=True)
