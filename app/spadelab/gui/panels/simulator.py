"""The Simulator page: faults to rehearse on a simulated bench, a sample, and every mount as a slider."""

from spadelab.bench.simulation_config import Fault
from spadelab.errors import Remedy, SpadelabError
from spadelab.gui.fields import Choice
from spadelab.gui.point_draft import EXAMPLE_PAIR
from spadelab.gui.remedies import remedy_button
from spadelab.gui.session import WindowSession
from spadelab.gui.views.knobs import Knobs
from spadelab.gui.views.sample_points import PointsEditor
from spadelab.gui.widgets import Panel, Text, column, heading, hint, holder, row, scrolling
from spadelab.lab.console.manual_commands import change_sample

_FAULTS = {
    Fault.SOURCE_LOST: "A source goes out",
    Fault.SOURCE_DIM: "A source dims",
    Fault.SHUTTER_STUCK: "A shutter sticks",
    Fault.SATURATION: "Stray light saturates a detector",
    Fault.SERVO_LOST: "A stage loses its servo",
    Fault.STAGE_STUCK: "A stage is blocked",
    Fault.STAGE_UNPLUGGED: "A stage is unplugged",
    Fault.DAQ_OVERFLOW: "The DAQ's buffer overflows",
    Fault.DAQ_TIMEOUT: "A read of the DAQ times out",
    Fault.DAQ_UNPLUGGED: "The DAQ is unplugged",
    Fault.DISK_FULL: "The disk is full",
}


def _describe(fault: Fault, source: int | None = None) -> str:
    text = _FAULTS.get(fault, fault.replace("_", " "))
    return f"{text} (source {source + 1})" if fault.per_source and source is not None else text


class SimulatorPanel(Panel):
    """Injects faults, sets a sample and turns the knobs. It is disabled unless the bench is simulated."""

    title = "Simulator"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.fault = Choice("Fault", [(_describe(fault), fault) for fault in Fault])
        self.source = Choice("Source", [("Source 1", 0), ("Source 2", 1)])
        self.inject = self.button("Inject", self._inject)
        self.clear_faults = self.button(
            "Clear all", remedy_button(session, Remedy.CLEAR_SIMULATED_FAULTS).act
        )
        self.present, self._note, self.knobs = Text(wrap=True), hint(), Knobs(session)
        self.points, self.sample_state = PointsEditor(EXAMPLE_PAIR), Text(wrap=True)
        self.put_sample = self.button("Put in", lambda: change_sample(self.controller, self.points.points()))
        self.remove_sample = self.button("Remove", lambda: change_sample(self.controller, []))
        self._content = holder(
            column(
                heading("Rehearse a fault"),
                row(self.fault, self.source, self.inject, self.clear_faults, None),
                self.present,
                heading("Rehearse a sample"),
                self.points,
                row(self.put_sample, self.remove_sample, None),
                self.sample_state,
                heading("Mounts and attenuators"),
                self._note,
                self.knobs,
                None,
            )
        )
        self.lay_out(scrolling(self._content))

    def refresh(self) -> None:
        bench = self.controller.bench
        hands, faults = (None, None) if bench is None else (bench.hands, bench.faults)
        self._content.setEnabled(faults is not None)
        self.source.setEnabled(self.fault.value.per_source)
        self.knobs.show_knobs([] if hands is None else list(hands.knob_labels))
        self._show_sample(0 if bench is None else len(bench.sample_in_beam()))
        if faults is None:
            self.present.say("This page needs a simulated bench.", "idle")
            self._note.say("")
            return
        present = "\n".join(f"✖ {_describe(*each)}" for each in dict.fromkeys(faults.present()))
        self.present.say(present or "No fault is present.", "fault" if present else "idle")
        self._note.say(
            "A plan is running, so only the knobs that it asks for can be turned."
            if self.controller.locked
            else "Turning a mount makes the calibration stale. Turning an attenuator changes p."
        )

    def _show_sample(self, count: int) -> None:
        self.put_sample.setEnabled(bool(self.points.drafts) and not self.controller.locked)
        self.remove_sample.setEnabled(count > 0 and not self.controller.locked)
        if count:
            text = f"A sample of {count} point{'s' * (count > 1)} is in the beam. A manual move removes it."
            self.sample_state.say(text, "attention")
        else:
            self.sample_state.say("No sample is in the beam.", "idle")

    def _inject(self) -> None:
        if (faults := self.controller.connected().bench.faults) is None:
            raise SpadelabError("Faults can be rehearsed on a simulated bench only.")
        faults.inject(self.fault.value, self.source.value)
        self.controller.say(f"Rehearsing: {_describe(self.fault.value, self.source.value)}.")
