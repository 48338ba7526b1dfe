"""The Move page: moving the stages and switching the sources by hand."""

from PyQt6.QtWidgets import QGridLayout

from spadelab.errors import Remedy
from spadelab.formatting import fixed
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.message import RemedyButtons
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import (
    MARKS,
    Card,
    OneLineLabel,
    Panel,
    Text,
    column,
    heading,
    hint,
    holder,
    row,
    scrolling,
)
from spadelab.lab import manual
from spadelab.lab.console import manual_commands
from spadelab.lab.console.device_status import faults, statuses

_FARTHEST_MM = 500


class _Source(Panel):
    """The controls of one source: its shutter and its stage."""

    def __init__(self, session: WindowSession, source: int) -> None:
        super().__init__(session)
        self._source, controller, name = source, self.controller, f"Stage {source + 1}"
        self.position, self._detail = OneLineLabel(size=1.45, bold=True), OneLineLabel(tone="idle")
        self.step = NumberField(f"{name}'s step", 0.01, 1e-5, _FARTHEST_MM)
        self.target = NumberField(f"{name}'s position", 0, -_FARTHEST_MM, _FARTHEST_MM)
        self.back = self.button(
            "−", lambda: manual_commands.jog(controller, source, -self.step.value()), "Jog back"
        )
        self.forward = self.button(
            "+", lambda: manual_commands.jog(controller, source, self.step.value()), "Jog forward"
        )
        self.go = self.button("Go", lambda: manual_commands.go_to(controller, source, self.target.value()))
        self.target.returnPressed.connect(self.go.click)
        self.reference = self.button(
            "Reference the stage", lambda: manual_commands.reference(controller, source)
        )
        self.servo = RemedyButtons(session)
        self.on, self.off = (
            self.button(text, lambda on=on: manual_commands.switch(controller, source, on))  # type: ignore[misc]
            for text, on in (("On", True), ("Off", False))
        )
        self.on.setCheckable(True)
        self.off.setCheckable(True)
        grid = QGridLayout()
        grid.addWidget(Text("Jog (mm)", tone="idle"), 0, 0)
        grid.addLayout(row(self.step, self.back, self.forward), 0, 1)
        grid.addWidget(Text("Go to (mm)", tone="idle"), 1, 0)
        grid.addLayout(row(self.target, self.go), 1, 1)
        grid.setColumnStretch(2, 1)
        head = row(heading(f"Source {source + 1}"), None, self.on, self.off)
        self.setLayout(
            row(Card(column(head, self.position, self._detail, grid, row(self.reference, self.servo, None))))
        )

    def refresh(self) -> None:
        live = self.controller.live
        status = statuses(live)[f"Stage {self._source + 1}"]
        self.position.say(f"{MARKS[status.health]} {status.text}", status.health)
        on = None if live is None else live.bench.sources_on[self._source]
        self.on.setChecked(on is True)
        self.off.setChecked(on is False)
        fault = None if live is None else faults(live).get(f"Stage {self._source + 1}")
        self.servo.offer(remedy_buttons(self.session, Remedy.NONE if fault is None else fault.remedy))
        if live is None:
            self._detail.say("")
            return
        settings = live.bench.config.both_sources[self._source]
        for control in (self.step, self.back, self.forward, self.target, self.go, self.reference):
            control.setEnabled(settings.movable)
        if not settings.movable:
            self._detail.say("It stays where it was aligned.")
            return
        low, high = self.target.limits = settings.limits_mm
        geometry, state = manual.known_geometry(live), live.bench.axes[self._source].last_state
        detail = f"Limits {low:g} to {high:g} mm".replace("-", "−")
        if geometry is not None and state is not None and state.referenced:
            lengths = self.session.lengths()
            x = lengths.factor * geometry.sources[self._source].x(state.position_mm)
            detail = f"x = {fixed(x, lengths.decimals(), '+')} {lengths.unit}; {detail.lower()}"
        self._detail.say(detail)


class ManualPanel(Panel):
    """Manual control of the stages, sources and cable layout. It is locked while a plan runs."""

    title = "Move"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.lock = Text(tone="attention", wrap=True)
        self.sources = [_Source(session, source) for source in (0, 1)]
        self.d, self.c = NumberField("d", 0.15, -5, 5), NumberField("c", 0, -5, 5)
        self.go = self.button("Go, and switch both on", self._go_to_scene)
        for field in (self.d, self.c):
            field.returnPressed.connect(self.go.click)
        self.layouts = Choice("Layout")
        self.patch = self.button("Patch", lambda: manual_commands.patch(self.controller, self.layouts.value))
        self.dark = self.button("Read dark offsets", lambda: self.controller.run_step({"kind": "dark"}))
        self._scale, self._remedies = hint(), RemedyButtons(session)
        self.controls = holder(
            column(
                row(*self.sources, grow=self.sources),
                Card(
                    column(
                        heading("Scene"),
                        row("d (w0)", self.d, "c (w0)", self.c, self.go, None),
                        row(self._scale, self._remedies, grow=[self._scale]),
                    )
                ),
                Card(column(heading("Detectors"), row("Layout", self.layouts, self.patch, None, self.dark))),
                None,
            )
        )
        self.lay_out(self.lock, scrolling(self.controls))

    def refresh(self) -> None:
        live, locked = self.controller.live, self.controller.locked
        self.controls.setEnabled(live is not None and not locked)
        self.lock.say(
            "▲ Locked: a plan owns the bench, also while paused." if live else "No bench is connected."
        )
        self.lock.setVisible(live is None or locked)
        for source in self.sources:
            source.refresh()
        if live is not None:
            if self.layouts.values != (names := list(live.bench.config.layouts)):
                self.layouts.offer(zip(names, names, strict=True), live.bench.layout)
            known = manual.known_geometry(live) is not None
            self.c.setEnabled(free := live.bench.config.fixed_source is None)
            placing = (
                "Source 1 goes to c − d/2, and source 2 to c + d/2."
                if free
                else "With one stage, c follows from d."
            )
            self._scale.say(placing if known else manual.NO_SCALE)
            self._remedies.offer(
                remedy_buttons(self.session, Remedy.NONE if known else manual.NO_SCALE_REMEDY)
            )
            self.go.setEnabled(known)

    def _go_to_scene(self) -> None:
        manual_commands.go_to_scene(self.controller, self.d.value(), self.c.value())
