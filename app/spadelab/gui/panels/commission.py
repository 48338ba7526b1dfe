"""The Commission page: what will move, what is found, and the bench file that results."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QPlainTextEdit, QTabWidget

from spadelab.bench.bench import Bench
from spadelab.bench.doctor import Finding, Severity
from spadelab.bench.editing import EditedBench
from spadelab.gui.dialogs import ask, choose_path, unless_work_is_lost
from spadelab.gui.fields import NumberField
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import (
    PROGRESS_MARKS,
    Card,
    Panel,
    Text,
    as_tip,
    column,
    hint,
    holder,
    row,
    scrolling,
    short_path,
)
from spadelab.lab.commission import saving, sequence
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.console import workflow
from spadelab.lab.workspace.bench_files import save_edited
from spadelab.lab.workspace.folders import file_stem
from spadelab.steps.requests import Request
from spadelab.steps.rig import Rig

_JOB = "Commissioning"
_TONES = {Severity.FAILED: "fault", Severity.NOTE: "attention", Severity.OK: "good"}
_INTRODUCTION = (
    "This measures the sample lag, each shutter's delay and leak, each stage's settling, jitter and "
    "direction, each channel's offset, noise and hum, and which cable is where. It takes a few minutes, and "
    "Stop ends it at any time. No file changes until you save."
)


class CommissionPanel(Panel):
    """Runs commissioning, shows its findings and proposed changes, and saves them as a bench file."""

    title = "Commission"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.outcome: CommissioningResult | None = None
        self.edited: EditedBench | None = None
        self.saved: Path | None = None
        self._measured_on: Bench | None = None
        self._request: Request | None = None
        self._shown: object = None
        self.phases = {phase: Text() for phase in sequence.PHASES}
        self.state, self.moves = Text(wrap=True), Text(wrap=True)
        self.task, self.instruction = Text(bold=True, size=1.15), Text(wrap=True)
        self.done = self.button("Done (F7)", self._confirm, primary=True)
        self._asking = Card(
            column(row(self.task, None, self.done), self.instruction),
            "attention",
        )
        self.power = NumberField("The power of source 1", None, 1e-3, 1e6, optional=True)
        self.power.setPlaceholderText("unknown")
        self.power.setToolTip(
            as_tip("Ahead of the demultiplexers' splitter. Without it, a pick-off is guessed.")
        )
        meter = row("A power meter reads", self.power, "µW for source 1 (optional)", None)
        self.findings, self.changes, self.tabs = scrolling(), QPlainTextEdit(), QTabWidget()
        self.changes.setReadOnly(True)
        self.changes.setPlaceholderText("The changes to the bench file appear here at the end.")
        before = column(hint(_INTRODUCTION), self.moves, meter, None)
        before.setContentsMargins(8, 8, 8, 8)
        before.setSpacing(12)
        self.tabs.addTab(scrolling(holder(before)), "What it does")
        self.tabs.addTab(self.findings, "Findings")
        self.tabs.addTab(self.changes, "Changes")
        self.start = self.button("Start commissioning", self._start, primary=True)
        self.again = self.button("Start again", lambda: self.unless_unsaved(self._start))
        self.save = self.button("Save the bench file…", self._save, primary=True)
        self.use = self.button("Connect it", self._connect, "The new settings then apply.", primary=True)
        phases = row(*self.phases.values(), None)
        phases.setSpacing(18)
        self.lay_out(
            phases,
            self._asking,
            self.tabs,
            row(self.state, self.start, self.again, self.save, self.use, grow=[self.state]),
            grow=[self.tabs],
        )

    @property
    def unsaved(self) -> bool:
        """Whether commissioning has produced a bench file that has not been saved."""
        return self.edited is not None and self.saved is None

    @property
    def under_way(self) -> bool:
        """Whether commissioning is running."""
        return (job := self.controller.job) is not None and job.title == _JOB

    def unless_unsaved(self, then: Callable[[], object]) -> None:
        """Call `then`, after asking whether to save or discard any unsaved result."""

        def go() -> None:
            self.session.attempt(then)

        if self.unsaved:
            question = "What commissioning found has not been saved."
            ask(self, question, "", "Discard it", "Keep it", go, lambda: self._save(then))
        else:
            then()

    def refresh(self) -> None:
        controller, outcome, running = self.controller, self.outcome, self.under_way
        bench = controller.bench
        self.moves.say("" if bench is None else sequence.announcement(bench.config).replace("\n", "\n\n"))
        self._request = (
            controller.request if running and not workflow.simulated_operator_acts(controller) else None
        )
        self._asking.setVisible(self._request is not None)
        if self._request is not None:
            self.task.say(self._request.title)
            self.instruction.say(self._request.instruction)
        self._show_phases(running)
        if (shown := (outcome and outcome.findings, self.edited)) != self._shown:
            self._shown = shown
            self._show_findings(() if outcome is None else outcome.findings)
            lines = [] if self.edited is None else saving.change_lines(self.edited) or ["No setting changes."]
            self.changes.setPlainText("\n".join(lines))
        waiting = self.saved is not None and bench is self._measured_on
        for button, wanted in ((self.start, outcome is None), (self.again, outcome is not None)):
            button.setVisible(wanted)
            button.setEnabled(bench is not None and controller.job is None)
        self.power.setEnabled(not running)
        self.save.setVisible(self.unsaved)
        self.use.setVisible(waiting)
        self.use.setEnabled(controller.job is None)
        self.state.say(*self._state(running, waiting))

    def _state(self, running: bool, waiting: bool) -> tuple[str, str]:
        outcome = self.outcome
        if self._request is not None:
            return "Waiting for you.", "idle"
        if running:
            return "The stages move and the shutters open by themselves. Keep clear.", "attention"
        if outcome is None:
            return "○ No bench is connected." if self.controller.bench is None else "", "idle"
        if self.edited is None:
            return "▲ It ended early, so there is nothing to save.", "attention"
        if self.saved is not None:
            saved = f"✔ Saved as {short_path(self.saved)}."
            return f"{saved} It applies once it is connected." if waiting else saved, "good"
        if outcome.failures:
            return "✖ The bench is not ready: correct what is marked, and start again.", "fault"
        if caveat := saving.simulation_warning(outcome):
            return f"▲ {caveat}", "attention"
        return f"✔ {outcome.config.name} is measured. Look at the changes, then save them.", "good"

    def _show_phases(self, running: bool) -> None:
        outcome = self.outcome
        reached = -1 if outcome is None or not outcome.phase else sequence.PHASES.index(outcome.phase)
        for index, (phase, label) in enumerate(self.phases.items()):
            if index < reached or (outcome is not None and outcome.finished):
                label.say(f"✔ {phase}", "good")
            elif index == reached:
                label.say(*((f"● {phase}", "next") if running else (f"▲ {phase}", "attention")))
            else:
                label.say(f"○ {phase}", "idle")

    def _show_findings(self, findings: tuple[Finding, ...]) -> None:
        """List the findings, with failures first and then notes."""
        grid = QGridLayout()
        grid.setHorizontalSpacing(12)
        grid.setVerticalSpacing(4)
        subjects, verdicts = [each.subject for each in findings], list(_TONES)
        ordered = sorted(
            findings, key=lambda each: (verdicts.index(each.verdict), subjects.index(each.subject))
        )
        for line, each in enumerate(ordered):
            tone = _TONES[each.verdict]
            cells = Text(f"{PROGRESS_MARKS[tone]} {each.subject}", tone=tone), Text(each.text, wrap=True)
            for place, cell in enumerate(cells):
                cell.setAlignment(Qt.AlignmentFlag.AlignTop)
                grid.addWidget(cell, line, place)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(len(findings), 1)
        self.findings.setWidget(holder(grid))

    def _start(self) -> None:
        bench, power_uw = self.controller.connected().bench, self.power.value_or_none()
        outcome = CommissioningResult(bench.config, self.controller.bench_file)

        def measure(rig: Rig) -> None:
            sequence.commission(rig, outcome, power_uw)
            self.edited = saving.edited_bench(outcome)

        self.controller.command(_JOB, measure, exclusive=True)
        self.outcome, self.edited, self.saved, self._measured_on = outcome, None, None, bench
        self.tabs.setCurrentWidget(self.findings)

    def _confirm(self) -> None:
        if self._request is not None and (job := self.controller.job) is not None:
            job.control.confirm(self._request)

    def _save(self, then: Callable[[], object] = lambda: None) -> None:
        edited = self.edited
        assert edited is not None

        def saved(path: Path) -> None:
            if self.edited is edited:
                self.saved = path
            then()

        def write(path: Path) -> None:
            # The chooser has asked before an existing file is replaced.
            self.session.write(path, lambda to: save_edited(edited, to, overwrite=True), lambda: saved(path))

        name = f"{file_stem(edited.config.name)}-commissioned.toml"
        start = self.controller.workspace.home / "benches" / name
        choose_path(self, "save", "Save the bench file", start, write, "Bench files (*.toml);;All files (*)")

    def _connect(self) -> None:
        path, bench = self.saved, self.controller.connected().bench
        assert path is not None
        simulate = bench.simulation is not None

        def connect() -> None:
            self.controller.connect(path, simulate, bench.seed)
            self.session.panel("bench").start_with(path, simulate)

        unless_work_is_lost(self, "Connect", connect)
