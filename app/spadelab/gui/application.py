"""Starts the console, and makes sure that the bench is left safe however the program ends."""

import contextlib
import logging
import math
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from types import TracebackType

from PyQt6.QtCore import QEventLoop, QMessageLogContext, QThread, QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

from spadelab.errors import SpadelabError, remedy_of
from spadelab.gui.display import require_display
from spadelab.gui.last_bench import FIRST_BENCH, recall_bench
from spadelab.gui.main_thread_gc import MainThreadCollector
from spadelab.gui.session import WindowSession
from spadelab.gui.window import Window
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.job_queue import Notice
from spadelab.lab.console.workflow import STARTER_PLAN
from spadelab.lab.workspace.folders import Workspace
from spadelab.lab.workspace.logfile import explain, is_from_a_library
from spadelab.presets import preset_names
from spadelab.textfiles import expand_home

# How long a busy thread may hold the interpreter while the window, and so Stop, waits. The default is 5 ms.
_SWITCH_INTERVAL_S = 0.001
# PyMeasure warns of these when it is imported. The console needs neither, so they go to the log file only.
_UNUSED_FEATURES = ("ZMQ and cloudpickle are required", "IPython could not be imported")
# Longer than the time between two refreshes of the slowest panel.
_SAME_FAULT_WITHIN_S = 1.0
# Qt deletes an application object unless Python keeps a reference to it.
_applications: list[QApplication] = []
_shown: dict[Controller, Window] = {}


class ErrorGuard(logging.Handler):
    """Shows logged warnings as notices, and stops the bench when an exception is not caught."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(logging.WARNING)
        self.addFilter(lambda record: not record.getMessage().startswith(_UNUSED_FEATURES))
        self._controller = controller
        self._last_raised_s: dict[object, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        """Queue the record as a notice. Tracebacks and libraries' warnings go to the Log page only."""
        in_banner = not (record.exc_info or is_from_a_library(record))
        transient = getattr(record, "transient", False)
        self._controller.notices.append(
            Notice(record.levelno, self.format(record), in_banner, transient=transient)
        )

    def caught(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Stop the bench and report the error. It has the signature of `sys.excepthook`."""
        call_stack = tuple((frame.filename, frame.lineno) for frame in traceback.extract_tb(trace))
        before_s = self._last_raised_s.get(call_stack, -math.inf)
        now_s = self._last_raised_s[call_stack] = time.monotonic()
        # A fault in drawing comes back with every frame. Report it once while the bench is stopped.
        if now_s - before_s > _SAME_FAULT_WITHIN_S or not self._controller.stopped:
            self._controller.stop()
            self._controller.say(
                f"{explain(error)} The bench was stopped.", logging.ERROR, remedy=remedy_of(error)
            )


def open_window(
    controller: Controller, bench: str | Path | None = "sim", simulate: bool = False, plan: str = "paper"
) -> Window:
    """Show a window on `controller`, and start to connect `bench` in the background.

    With None, it is the bench that was connected last. Connecting moves nothing and switches nothing.
    `plan` is the plan that Start runs until the operator has chosen another.
    """
    session = WindowSession(controller)
    session.first_plan = plan
    window = Window(session)
    window.show()
    if bench is not None:
        origin = bench if bench in preset_names("benches") else expand_home(bench).absolute()
    elif (last := recall_bench(session)) is not None:
        origin, simulate = last[0], simulate or last[1]
    else:
        window.area.when_built("bench", lambda panel: panel.start_with(FIRST_BENCH, simulate))
        return window
    window.area.when_built("bench", lambda panel: panel.start_with(origin, simulate))
    controller.connect(origin, simulate)
    return window


def make_application() -> QApplication:
    """Create the Qt application for a process that runs only the console."""
    qInstallMessageHandler(_on_qt_message)
    application = QApplication(["spadelab"])
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    MainThreadCollector(application)
    return application


def run_console(bench: str | None, simulate: bool) -> None:
    """Run the console until its window is closed, then release the bench and print any unseen warnings."""
    application = make_application()
    controller = Controller(Workspace())
    try:
        with contextlib.ExitStack() as hooks:
            _guard(controller, hooks, threads=True)
            window = open_window(controller, bench, simulate, STARTER_PLAN)
            _close_at_signals(window, hooks, ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"))
            application.exec()
            window.session.close()
            window.session.join()
    finally:
        controller.close()
        controller.join()
    for notice in controller.notices:
        if notice.level >= logging.WARNING:
            print(f"Warning: {notice.text}", file=sys.stderr)


def show(controller: Controller) -> Window:
    """Open the console on a script's controller, which stays connected when the window closes.

    It returns at once if Qt's event loop is running or IPython can run it, and otherwise when the window is
    closed.
    """
    if threading.current_thread() is not threading.main_thread():
        raise SpadelabError("Qt opens windows on the main thread only. Call show() from there.")
    if (window := _shown.get(controller)) is not None:
        window.raise_()
        return window
    if QApplication.instance() is None:
        require_display()
        _applications.append(QApplication(["spadelab"]))
    driven = _is_event_loop_driven()
    with contextlib.ExitStack() as unless_shown:
        unless_shown.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        _guard(controller, unless_shown, threads=False)
        session = WindowSession(controller, borrowed=True)
        session.first_plan = STARTER_PLAN
        window = _shown[controller] = Window(session)
        unless_shown.callback(_shown.pop, controller)
        unless_shown.callback(session.join)
        if not driven:
            _close_at_signals(window, unless_shown, ("SIGINT",))
        hooks = unless_shown.pop_all()
    window.closed.connect(lambda: hooks.close())
    window.show()
    if not driven:
        loop = QEventLoop()
        window.closed.connect(loop.quit)
        loop.exec()
    return window


def _is_event_loop_driven() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None and not getattr(shell, "active_eventloop", None):
        shell.run_line_magic("gui", "qt")
    hooked = str(getattr(shell, "active_eventloop", "")).startswith("qt")
    thread: QThread | None = QThread.currentThread()
    return hooked or (thread is not None and thread.loopLevel() > 0)


def _guard(controller: Controller, hooks: contextlib.ExitStack, threads: bool) -> None:
    guard = ErrorGuard(controller)
    logging.getLogger().addHandler(guard)
    hooks.callback(logging.getLogger().removeHandler, guard)
    hooks.callback(setattr, sys, "excepthook", sys.excepthook)
    sys.excepthook = guard.caught  # Without one, PyQt aborts the process.
    if threads:
        hooks.callback(setattr, threading, "excepthook", threading.excepthook)
        threading.excepthook = lambda failure: guard.caught(
            failure.exc_type, failure.exc_value or failure.exc_type(), failure.exc_traceback
        )


def _close_at_signals(window: Window, hooks: contextlib.ExitStack, names: tuple[str, ...]) -> None:
    def close(*_: object) -> None:
        if window.controller.job is not None:
            window.controller.stop()
        window.close_without_asking()

    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        hooks.callback(signal.signal, number, signal.signal(number, close))


def _on_qt_message(kind: QtMsgType, _: QMessageLogContext, text: str | None) -> None:
    if kind is not QtMsgType.QtFatalMsg:
        print(text, file=sys.stderr)
        return
    # Qt would abort with a core dump on return.
    cause = "Qt cannot open the display" if "platform plugin" in (text or "") else f"Qt failed ({text})"
    print(
        f"Error: {cause}. Check DISPLAY; `python start.py` installs or names "
        "the system libraries that Qt needs.",
        file=sys.stderr,
        flush=True,
    )
    os._exit(1)
