"""The console's window. It polls the controller once a frame; nothing calls into it from another thread."""

from functools import partial
from typing import Any, ClassVar

from PyQt6.QtCore import QByteArray, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QDockWidget, QMainWindow

from spadelab.gui.banner import Banner
from spadelab.gui.dialogs import ask
from spadelab.gui.dock_area import DockArea
from spadelab.gui.escape_key import EscapeKey
from spadelab.gui.fields import Choice
from spadelab.gui.header import Header
from spadelab.gui.last_bench import remember_bench
from spadelab.gui.menus import Menus
from spadelab.gui.pages import PAGES
from spadelab.gui.phase_bar import PhaseBar
from spadelab.gui.session import WindowSession
from spadelab.gui.status_bar import StatusBar
from spadelab.gui.widgets import Panel, column, holder
from spadelab.lab.console import workflow

FRAME_MS = 28
# Chosen values: the window draws less often while the samples arrive more than _BEHIND_S late.
_FRAME_MS_WHILE_BEHIND = 100
_BEHIND_S = 0.2
_FRAMES_PER_SLOW_REFRESH = 4
_SAVE_EVERY_MS = 5000
_FOLLOWED = {
    workflow.Phase.ALIGN: "align",
    workflow.Phase.CALIBRATE: "calibration",
    workflow.Phase.MEASURE: "scan",
}


class Window(QMainWindow):
    """The main window. Each panel of `pages.PAGES` is also an attribute, as in `window.plans`."""

    ready = pyqtSignal(arguments=[])
    """Emitted when every panel has been built."""
    closed = pyqtSignal(arguments=[])
    prepared: ClassVar[tuple[str, ...]] = tuple(dict.fromkeys(("plans", *PAGES)))
    """The panels to build once the bench has connected, so that building none of them delays a run."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self.session, self.controller = session, session.controller
        self.frames = 0
        """The number of frames so far."""
        self._followed: object = None
        self._remembered: object = None
        self._may_close = self._started = False
        self.area = DockArea(session)
        session.panel, session.bring_up = self.panel, self.bring_up
        first = Choice("Plan", [(session.first_plan, session.first_plan)])
        self.header = Header(session, first, lambda: self.plans.plan())
        self.banner, self.status = Banner(session, self.confirm), StatusBar(session)
        self.phase_bar = PhaseBar(session, self.area)
        self.escape = EscapeKey(self.controller.stop, lambda: session.attempt(lambda: None))
        self.banner.open_run.connect(lambda path: self.runs.open(path))
        self.area.when_built("plans", lambda plans: self.header.use_choice(plans.choice))
        self.area.when_built("runs", lambda runs: runs.wanted.connect(lambda: self.bring_up(runs)))
        whole = column(self.header, self.banner, self.phase_bar, self.area, self.status, grow=[self.area])
        whole.setSpacing(0)
        self.setCentralWidget(central := holder(whole))
        # A click anywhere else ends the editing of a field, so that Esc is Stop again.
        central.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        central.setFocus()
        self.menus = Menus(self, self.header, self.area, self.escape, self.confirm)
        self.setMenuBar(self.menus)
        self.theme_actions = self.menus.themes
        self._restore()
        for part in (self.header, self.banner, self.phase_bar, self.status):
            part.refresh()
        self._frame_timer, self._save_timer = QTimer(self), QTimer(self)
        self._frame_timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._frame_timer.timeout.connect(self._frame)
        self._frame_timer.start(FRAME_MS)
        self._save_timer.timeout.connect(self._save)
        self._save_timer.start(_SAVE_EVERY_MS)

    def __getattr__(self, name: str) -> Any:
        if name not in PAGES:
            raise AttributeError(f"The window has no attribute {name!r}")
        return self.panel(name)

    @property
    def docks(self) -> dict[Panel, QDockWidget]:
        """The dock of each panel. Reading it builds every panel."""
        return {self.panel(name): dock for name, dock in self.area.docks.items()}

    def panel(self, name: str) -> Any:
        """Return the panel of the page `name`, and build it first if necessary."""
        return self.area.panel(name)

    def bring_up(self, panel: Panel | str) -> None:
        """Show a page, given its panel or its name."""
        names = (name for name, built in self.area.built.items() if built is panel)
        name = panel if isinstance(panel, str) else next(names)
        self.area.turn_to(name)
        self.panel(name).refresh()

    def can_be_seen(self, panel: Panel) -> bool:
        """Return whether any part of the panel is in view."""
        return panel.isVisible() and not panel.visibleRegion().isEmpty()

    def confirm(self) -> None:
        """Tell the run that the manual step on display has been done."""
        if "align" in self.area.built:
            self.align.confirm()

    def reset_layout(self) -> None:
        """Return to the default layout."""
        self.area.reset()

    def close_without_asking(self) -> None:
        """Close the window, even if a run is under way or changes are unsaved."""
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        """Ask before a run is stopped, or before unsaved changes are lost. The queue is kept."""
        assert event is not None
        unsaved = [panel for panel in self.area.built.values() if getattr(panel, "unsaved", False)]
        if not self._may_close and self.controller.engine is not None:
            ask(
                self,
                "A run is under way. Stop it and close?",
                "The stages halt and the sources close. The finished steps are kept, and it can be resumed.",
                "Stop and close",
                "Keep running",
                self._stop_and_close,
            )
            event.ignore()
        elif not self._may_close and unsaved:
            self._close_once_saved(unsaved)
            event.ignore()
        else:
            self._frame_timer.stop()
            self._save_timer.stop()
            self._save()
            self.session.close()
            event.accept()
            self.closed.emit()

    def _stop_and_close(self) -> None:
        self.controller.stop()
        self._close_once_saved([each for each in self.area.built.values() if getattr(each, "unsaved", False)])

    def _close_once_saved(self, unsaved: list[Any]) -> None:
        if unsaved:
            unsaved[0].unless_unsaved(lambda: self._close_once_saved(unsaved[1:]))
        else:
            self.close_without_asking()

    def _frame(self) -> None:
        self.frames += 1
        self._adapt_frame_rate()
        self.session.take_snapshot()
        news = bool(self.controller.notices)
        while self.controller.notices:
            notice = self.controller.notices.popleft()
            self.log.add(notice)
            if notice.headline:
                self.banner.notice = notice
        if self.controller.request is not None or "align" in self.area.built:
            self.align.take_request()
        self.header.show_stop_key("F12" if self.escape.editing else "Esc")
        if not self._started and self.controller.job is None:
            self._finish_starting()
        if self.controller.engine is not None:
            self.session.unfinished = None
        if (bench := self.controller.bench) is not self._remembered:
            self._remembered = bench
            remember_bench(self.session)
        # The slow parts take turns, so that no frame has to do them all.
        turn = self.frames % _FRAMES_PER_SLOW_REFRESH
        if turn == 0 or news:
            self.header.refresh()
            self._follow()
            self.banner.refresh()
        if turn == 1:
            self.phase_bar.refresh()
            self._update_title()
        self.status.refresh()  # In every frame, so that it agrees with the live columns.
        for panel in tuple(self.area.built.values()):
            if (panel.every_frame or turn == 2) and self.can_be_seen(panel):
                panel.refresh()

    def _finish_starting(self) -> None:
        self._started, runs = True, self.controller.workspace.runs
        self.area.prepare(self.prepared, self.ready.emit)
        self.session.in_background(
            lambda: workflow.left_unfinished(runs), partial(setattr, self.session, "unfinished")
        )

    def _adapt_frame_rate(self) -> None:
        """Draw less often while the stream is behind, since drawing can starve the DAQ's thread."""
        behind = (live := self.controller.live) is not None and live.lag_s > _BEHIND_S
        interval_ms = _FRAME_MS_WHILE_BEHIND if behind else FRAME_MS
        if self._frame_timer.interval() != interval_ms:
            self._frame_timer.setInterval(interval_ms)

    def _follow(self) -> None:
        """Show the page that the step is about, unless the operator is busy on another one."""
        engine, request = self.controller.engine, self.controller.request
        phase = None if engine is None or (step := engine.current) is None else step.procedure.phase
        needed = request is not None and not workflow.simulated_operator_acts(self.controller)
        page = "align" if needed else None if phase is None else _FOLLOWED[workflow.Phase(phase)]
        if self.area.page == "commission" and engine is None:  # It shows its own requests.
            return
        if page is None or self._followed == (subject := request if needed else (engine, page)):
            return
        first = not isinstance(self._followed, tuple) or self._followed[0] is not engine
        self._followed = subject
        watching = self.area.page in (*_FOLLOWED.values(), *(("overview",) if first else ()))
        if self.area.page == "plans":  # The banner offers the way to a manual step.
            return
        if needed or (watching and self.session.recall("follow") == "yes" and not self.escape.editing):
            self.bring_up(page)

    def _update_title(self) -> None:
        bench = self.controller.bench
        # Qt takes [*] in a title for a placeholder.
        name = (
            ""
            if bench is None
            else f": {bench.config.name.replace('[*]', '[*][*]')} ({self.header.kind.upper()})"
        )
        self.setWindowTitle(f"spadelab{name}")

    def _restore(self) -> None:
        geometry: QByteArray = QByteArray.fromHex(self.session.recall("geometry").encode())
        placed = self.restoreGeometry(geometry) and not self.isMaximized()
        if not placed and (screen := self.screen()) is not None:
            # The docks are laid out for this size, before the window manager maximises the window.
            self.setGeometry(screen.availableGeometry())
            self.setWindowState(Qt.WindowState.WindowMaximized)
        self.area.restore()

    def _save(self) -> None:
        self.session.remember("geometry", self.saveGeometry().data().hex())
        self.area.save()
        self.session.save_settings()
