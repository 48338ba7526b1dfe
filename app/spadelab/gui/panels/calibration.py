"""The Calibration page: the calibration that is being measured, or the one in use."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QLineEdit

from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.analysis.saved.latest import latest_calibrated
from spadelab.api import Calibration
from spadelab.bench.bench import Backend
from spadelab.errors import InputError, Remedy
from spadelab.formatting import duration
from spadelab.gui.dialogs import choose_path, unless_work_is_lost
from spadelab.gui.message import Message
from spadelab.gui.remedies import remedy_button, remedy_buttons
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.gui.views.calibration import CalibrationView
from spadelab.gui.widgets import MARKS, Panel, Text, column, holder, row
from spadelab.inference.responses.curves import Curves
from spadelab.live.calibration import CalibrationSweep
from spadelab.live.monitor import Live
from spadelab.live.obstacles import not_for_the_counters
from spadelab.records.folder import RunFolder
from spadelab.tables.hints import FILE_FILTER, NO_HINTS, Hints, WaistNeeded

_SAVED_AS = "Calibration tables (*.csv)"
_MAX_WARNINGS = 4
_TAKES_OVER = (
    "Reuse its scale and calibration, if reading the anchors confirms them. Plans can build on them."
)


class CalibrationPanel(Panel):
    """Plots the calibration with its age and warnings, and loads or saves one."""

    title = "Calibration"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.message, self.view = Message(session), CalibrationView(session)
        self.state = self.message.text
        self.read, self.warnings = Text(tone="idle", wrap=True), Text(tone="attention", wrap=True)
        """A saved calibration's summary and warnings, as `spadelab estimate` gives them."""
        self.start_from = self.button(
            "Check and reuse a run's calibration…",
            lambda: self._choose_run("Reuse it", self.controller.start_from),
            _TAKES_OVER,
        )
        self.from_run = self.button(
            "From a run…",
            lambda: self._choose_run("Use it", self.controller.use_calibration),
            "For the live estimate alone. Nothing moves, and nothing is checked.",
        )
        home = self.controller.workspace.home
        self.from_table = self.button(
            "From a table…",
            lambda: choose_path(self, "open", "Choose a table", home, self._read_table, FILE_FILTER),
            "For the live estimate alone.",
        )
        self.save = self.button("Save as a table…", self._save, "With its date, bench, p and drift rate")
        self.waist, self._unread = QLineEdit(), Path()
        self.waist.setPlaceholderText("800 µm, or 12.5 px")
        self.waist.setAccessibleName("Waist where x was measured")
        self.read_again = self.button(
            "Read the table", lambda: self._read_table(self._unread, Hints(waist=self.waist.text()))
        )
        self.waist.returnPressed.connect(self.read_again.click)
        self._question, give_up = Text(tone="attention", wrap=True), self.button("Cancel", self._stop_asking)
        self._asking = holder(
            row(self._question, self.waist, self.read_again, give_up, grow=[self._question])
        )
        self._asking.hide()
        self._shown: CalibrationSweep | Curves | None = None
        self._searched_for: Live | None = None
        self._latest: list[RemedyButton] = []
        unchecked = row("Unchecked, for the live estimate only:", self.from_run, self.from_table, None)
        buttons = column(row(self.start_from, None, self.save), unchecked)
        self.lay_out(
            self.message, self.read, self.warnings, self.view, self._asking, buttons, grow=[self.view]
        )

    def refresh(self) -> None:
        live, monitor = self.controller.live, self.controller.run_monitor
        shown: CalibrationSweep | Curves | None = None if monitor is None else monitor.sweep
        if isinstance(shown, CalibrationSweep):
            self.message.say(f"Calibrating: {sum(len(each.x) for each in shown.series)} points so far.")
        elif live is None:
            self.message.say(
                "No bench is connected. Connect one on the Bench page.", remedy=Remedy.SET_UP_BENCH
            )
        else:
            shown = self._describe(live)
        self._show_what_was_read(None if live is None or isinstance(shown, CalibrationSweep) else live.saved)
        if shown is not self._shown:
            self._shown = shown
            self.view.show_sweep(
                CalibrationSweep.of(shown)
                if isinstance(shown, Curves)
                else shown or CalibrationSweep.empty(())
            )
        free = self.controller.job is None
        self.from_run.setEnabled(free)
        for button in (self.start_from, self.from_table, self.read_again):
            button.setEnabled(free and live is not None)
        self.save.setEnabled(live is not None and shown is not None and shown is live.curves)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._searched_for = None
        super().showEvent(event)

    def _describe(self, live: Live) -> Curves | None:
        """Show the state of the calibration in use, and return the curves to plot, if there are any."""
        say, model, last = self.message.say, live.model, live.bench_state.last_calibration
        calibrate = remedy_buttons(self.session, Remedy.CALIBRATE, renew=live.can_renew)
        if model is None and last is None:
            say("There is no calibration yet.", "idle", [*self._latest_run(live), *calibrate])
            return None
        if model is None:
            say(f"Stale, since {live.bench_state.stale_because}.", "attention", calibrate)
            return None if last is None else last.curves
        if (unfit := not_for_the_counters(live)) is not None:
            say(unfit.words, "attention", remedy_buttons(self.session, Remedy.CALIBRATE, renew=False))
            return model.curves
        if (saved := live.saved) is not None:
            text = f"In use: the saved calibration of {saved.name}."
        else:
            at = "" if last is None or last.p is None else f" at p = {last.p:g}"
            degree = max(max(source.degrees) for source in model.curves.sources)
            text = f"In use: measured{at}, with polynomials up to degree {degree}."
        if (unchecked_s := model.unchecked_s(live.bench.clock.now())) is None:
            say(f"{text} {model.meaning}", "attention", calibrate)
        else:
            age = "The anchors were read {} ago." if model.has_anchors else "It is {} old."
            say(
                f"{text} {age.format(duration(unchecked_s))}",
                "good",
                [remedy_button(self.session, Remedy.READ_ANCHORS), *calibrate],
            )
        return model.curves

    def _latest_run(self, live: Live) -> list[RemedyButton]:
        """Return the button that starts from this bench's last calibrated run, once one has been found.

        The workspace is searched in the background, whenever this page is shown or a new bench connects.
        """
        if self._searched_for is not live:
            self._searched_for, self._latest, bench = live, [], live.bench
            simulated = bench.backend is not Backend.HARDWARE
            search = partial(latest_calibrated, self.controller.workspace.runs, bench.config.name, simulated)
            self.session.in_background(search, self._offer)
        return self._latest

    def _offer(self, run: RunFolder | None) -> None:
        if run is not None:
            start = partial(self.controller.start_from, run.path)
            label = f"Check and reuse the calibration of {run.manifest.created[:16].replace('T', ' ')}"
            tip = f"{run.path.name}, the last calibrated run of this bench. {_TAKES_OVER}"
            act = partial(unless_work_is_lost, self, "Reuse it", start)
            self._latest = [RemedyButton(label, act, tip, lambda: self.controller.job is None)]

    def _show_what_was_read(self, saved: SavedCalibration | None) -> None:
        lines, problems = [], []
        if saved is not None:
            dated_table = saved.measured is None and saved.stamp.calibrated is not None
            lines, problems = [saved.summary, *[str(saved.stamp)] * dated_table], saved.problems
        if len(problems) > _MAX_WARNINGS:
            problems = [*problems[:_MAX_WARNINGS], f"The log has {len(problems) - _MAX_WARNINGS} more."]
        self.read.say(" ".join(lines).strip())
        self.warnings.say("\n".join(f"{MARKS['attention']} {each}" for each in problems))
        for label in (self.read, self.warnings):
            label.setVisible(bool(label.text()))

    def _choose_run(self, verb: str, use: Callable[[Path], None]) -> None:
        def chosen(path: Path) -> None:
            unless_work_is_lost(self, verb, partial(use, path))

        choose_path(self, "folder", "Choose a run", self.controller.workspace.runs, chosen)

    def _read_table(self, path: Path, hints: Hints = NO_HINTS) -> None:
        def read() -> SavedCalibration | None:
            try:
                return SavedCalibration.from_table(path, hints=hints)
            except WaistNeeded:
                return None

        def use(saved: SavedCalibration | None) -> None:
            self._asking.setVisible(saved is None)
            if saved is None:
                self._unread = path
                self._question.say(
                    f"{MARKS['attention']} x in {path.name} is not in w0. The waist there was:"
                )
                self.waist.setFocus()
                return
            for line in (saved.summary, *saved.problems):
                self.controller.say(line)
            self.controller.use_calibration(saved)

        self.session.in_background(read, use)

    def _stop_asking(self) -> None:
        self._asking.hide()

    def _save(self) -> None:
        live = self.controller.connected()
        if (model := live.model) is None:
            raise InputError(
                "The calibration is stale, so it is not saved. Calibrate again.", remedy=Remedy.CALIBRATE
            )
        table = Calibration.from_curves(model.fitted, live.stamp())
        start = self.controller.workspace.home / "calibration.csv"
        choose_path(
            self,
            "save",
            "Save the calibration",
            start,
            lambda path: self.session.write(path, table.to_csv),
            _SAVED_AS,
        )
