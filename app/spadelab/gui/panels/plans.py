"""The Plans page: choosing, editing, checking, saving and queueing plans."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QPlainTextEdit, QTabWidget

from spadelab.errors import InputError, SpadelabError
from spadelab.gui.dialogs import ask_to_save, choose_path
from spadelab.gui.fields import Choice
from spadelab.gui.panels.plan_editor import PlanEditor
from spadelab.gui.panels.queue import QueuePanel
from spadelab.gui.plan_draft import PlanDraft
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Panel, Text, row
from spadelab.lab.console.plan_check import check_plan, rehearse
from spadelab.lab.console.workflow import COUNTING_PLAN
from spadelab.lab.workspace.folders import file_stem, require_not_a_preset
from spadelab.presets import preset_names
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.plan import Plan, load_plan

FIRST_PLAN = "paper"
_FILES = "Plans (*.toml);;All files (*)"
_CHECK_AFTER_MS = 250
_NAME_WIDTH = 200


class PlansPanel(Panel):
    """Holds the plan that Start runs, checks it against the bench's limits, and shows the queue."""

    title = "Plans"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        first = session.first_plan
        self._origin: str | Path = first
        self.unsaved = False
        self.choice = Choice("Plan", [(first, first)])
        """The list of plans. It is shown in the window's header, beside Start."""
        self.choice.activated.connect(lambda: self.open(self.choice.value))
        self.editor = PlanEditor(session, PlanDraft(load_plan(first)))
        self.editor.edited.connect(self._edited)
        self.summary, self.queue, self.rehearsal = Text(wrap=True), QueuePanel(session), QPlainTextEdit()
        self.rehearsal.setReadOnly(True)
        self.rehearsal.setPlaceholderText(
            "“Dry run” tries the plan on the simulator, for its duration, disk space and manual steps."
        )
        self.start_queue = self.queue.start
        self.tabs = QTabWidget()
        self.tabs.addTab(self.editor, "Edit")
        self.tabs.addTab(self.queue, "Queue")
        self.tabs.addTab(self.rehearsal, "Dry run")
        folder = self.controller.workspace.home / "plans"
        self.open_file = self.button(
            "Open…", lambda: choose_path(self, "open", "Open a plan", folder, self.open, _FILES)
        )
        self.save = self.button("Save as…", self._save)
        self.dry_run = self.button("Dry run", self._rehearse, "Try the plan on the simulator. Nothing moves.")
        self.enqueue = self.button(
            "Add to the queue",
            self._enqueue,
            "Check the plan in the editor, and save a copy at the queue's end",
        )
        self.lay_out(
            self.tabs,
            self.summary,
            row(self.open_file, self.save, self.dry_run, None, self.enqueue),
            grow=[self.tabs],
        )
        self._checked_with: object = ()
        self._checks = 0
        self._suited_to: object = None
        # The header's Start button runs this page's plan, even while the page is hidden and not refreshed.
        self._bench_watch = QTimer(self)
        self._bench_watch.timeout.connect(self._suit_the_bench)
        self._bench_watch.start(_CHECK_AFTER_MS)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._check)
        self._list_choices()
        if (last := session.recall("plan")) not in ("", first):
            self._load(last if last in preset_names("plans") else Path(last))

    def plan(self) -> Plan:
        """Return the plan as edited. Raises `InputError` if it is not valid."""
        return self.editor.draft.read()

    def open(self, origin: str | Path) -> None:
        """Load a plan file or preset, after asking about unsaved changes."""
        self.choice.choose(self._origin)
        self.unless_unsaved(lambda: self._load(origin))

    def unless_unsaved(self, then: Callable[[], object]) -> None:
        """Call `then`, after asking whether to save any changes to the plan."""
        if self.unsaved:
            question = f"The plan “{self.editor.draft.name}” has changes that are not saved."
            ask_to_save(self, question, self._save, then)
        else:
            then()

    def show_queue(self) -> None:
        """Bring up this page, at its Queue tab."""
        self.tabs.setCurrentWidget(self.queue)
        self.session.bring_up("plans")

    def refresh(self) -> None:
        controller, live = self.controller, self.controller.live
        pending = () if controller.plan_queue is None else controller.plan_queue.pending
        self.tabs.setTabText(1, f"Queue ({len(pending)})" if pending else "Queue")
        at_the_queue = self.tabs.currentWidget() is self.queue
        self.summary.setVisible(not at_the_queue)  # It would be taken for the queue's check.
        name = self.fontMetrics().elidedText(self.editor.draft.name, Qt.TextElideMode.ElideRight, _NAME_WIDTH)
        self.enqueue.setText(
            f"Add “{name.replace('&', '&&')}” to the queue" if at_the_queue else "Add to the queue"
        )
        if at_the_queue:
            self.queue.refresh()
        free = live is not None and controller.job is None
        self.editor.run_step.setEnabled(free)
        known = live, free, free and live and live.bench_state.calibration, pending
        if self._checked_with != known:
            self._checked_with = known
            self._check()

    def _suit_the_bench(self) -> None:
        """Exchange the default plan for the counting one on a new bench, or back, unless it is edited."""
        if (bench := self.controller.bench) is None or bench is self._suited_to or self.session.tasks_pending:
            return
        self._suited_to, usual = bench, self.session.first_plan
        unsuited, suited = (usual, COUNTING_PLAN) if bench.config.has_counters else (COUNTING_PLAN, usual)
        if self._origin == unsuited and not self.unsaved:
            self._load(suited)

    def _load(self, origin: str | Path) -> None:
        def show(plan: Plan) -> None:
            self.editor.edit(PlanDraft(plan))
            self._adopt(origin)
            self._check()

        def refuse(text: str) -> None:
            self.session.remember("plan", str(self._origin))
            self.session.complain(text)

        self.session.in_background(lambda: load_plan(origin), show, refuse)

    def _adopt(self, origin: str | Path) -> None:
        self.session.remember("plan", str(origin))
        self._origin, self.unsaved = origin, False
        self._list_choices()

    def _list_choices(self) -> None:
        def show(choices: list[str | Path]) -> None:
            origins = dict.fromkeys([*choices, self._origin])
            self.choice.offer([(Path(each).name, each) for each in origins], self._origin)
            self._mark_unsaved()

        self.session.in_background(lambda: self.controller.workspace.choices("plans"), show)

    def _mark_unsaved(self) -> None:
        self.choice.setItemText(
            self.choice.currentIndex(), Path(self._origin).name + " (edited)" * self.unsaved
        )

    def _edited(self) -> None:
        self.unsaved = True
        self._mark_unsaved()
        self.rehearsal.clear()
        self._timer.start(_CHECK_AFTER_MS)

    def _check(self) -> None:
        self._checks += 1
        check, live = self._checks, self.controller.live

        def show(text: str, tone: str) -> None:
            if check == self._checks:
                self.summary.say(text, tone)

        try:
            plan = self.plan()
        except InputError as error:
            show(f"✖ {error}", "fault")
            return
        if live is None:
            show(
                "No bench is connected. “Dry run” checks the plan on a simulation of the chosen bench.",
                "idle",
            )
            return
        self.session.in_background(
            lambda: check_plan(self.controller, plan),
            lambda verdict: show(verdict.text, "good" if verdict.plain else "attention"),
            lambda text: show(f"✖ {text}", "fault"),
        )

    def _save(self, then: Callable[[], object] = lambda: None) -> None:
        plan = self.plan()

        def saved(path: Path) -> None:
            if self.plan() == plan:
                self._adopt(path)
                then()

        def write(path: Path) -> None:
            require_not_a_preset("plans", path)
            self.session.write(path, plan.save, lambda: saved(path))

        start = self.controller.workspace.home / "plans" / f"{file_stem(plan.name)}.toml"
        choose_path(self, "save", "Save the plan", start, write, _FILES)

    def _enqueue(self) -> None:
        plan = self.plan()

        def add() -> SpadelabError | None:
            try:
                self.controller.enqueue(plan)
            except SpadelabError as error:
                return error
            return None

        def added(refusal: SpadelabError | None) -> None:
            self.enqueue.setEnabled(True)
            if refusal is not None:
                raise refusal
            self.controller.say(f"Added “{plan.name}” to the queue.")
            self.tabs.setCurrentWidget(self.queue)

        self.enqueue.setEnabled(False)  # Two plans that are checked at once could change places.
        self.session.in_background(add, added, lambda text: added(SpadelabError(text)))

    def _rehearse(self) -> None:
        plan = self.plan()
        chosen = "" if self.controller.live is not None else self.session.panel("bench").origin

        def watch(engine: Engine) -> None:
            engine.listeners.append(lambda _: setattr(engine.control, "aborted", self.session.closed))

        def show(text: str) -> None:
            self.rehearsal.setPlainText(text)
            self.dry_run.setEnabled(True)

        self.dry_run.setEnabled(False)
        self.tabs.setCurrentWidget(self.rehearsal)
        self.rehearsal.setPlainText(f"Running {plan.name} on the simulator…")
        self.session.in_background(lambda: rehearse(self.controller, plan, chosen, watch), show, show)
