"""A console in a scratch home folder, for the scripts beside this one."""

import contextlib
import logging
import os
import sys
import tempfile
import time
from pathlib import Path

if not os.environ.get("DISPLAY") and sys.platform == "linux":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PyQt6.QtCore import QEventLoop, Qt, QTimer

from spadelab.gui.application import ErrorGuard, make_application, open_window

try:
    from spadelab.lab.console.controller import Controller
    from spadelab.lab.workspace.folders import Workspace
except ImportError:  # Measuring 5d71fc8
    from spadelab.sequencer.controller import Controller
    from spadelab.sequencer.station_files import Workspace


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The console did not get there in time."
        wait(0.02)


def until_idle(window):
    until(lambda: window.controller.job is None and not window.session.tasks_pending)


def click(button):
    until(button.isEnabled)
    button.click()


def resize(window, width, height):
    window.setWindowState(Qt.WindowState.WindowNoState)
    window.setGeometry(0, 0, width, height)
    wait(0.1)
    window.reset_layout()


@contextlib.contextmanager
def console(seed, bench="sim", home=None, **opening):
    """Without a seed, it is handed over while it is still starting."""
    application = make_application()
    with tempfile.TemporaryDirectory() as scratch:
        home = home or scratch
        os.environ.update(HOME=home, USERPROFILE=home)
        controller = Controller(Workspace(Path(home) / "spadelab-data"))
        logging.getLogger().addHandler(ErrorGuard(controller))
        window = open_window(controller, bench, **opening)
        if seed is not None:
            until_idle(window)
            controller.connect(bench, seed=seed)
            until(lambda: controller.job is None and controller.live.estimator.ready)
            until_idle(window)
        try:
            yield window
        finally:
            window.close_without_asking()
            window.session.join()
            application.quit()
