import os

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFileDialog, QLineEdit, QMessageBox

from spadelab.gui.application import open_window
from spadelab.lab.console.controller import Controller
from spadelab.lab.workspace.folders import Workspace
from support.twin_runs import plan_with, record

# Long enough for the first compilation of the estimator on a slow machine. No test waits it out.
PATIENCE_MS = 1000 * int(os.environ.get("SPADELAB_TEST_PATIENCE_S", "120"))


class Person:
    """Works the window by clicks and keys."""

    def __init__(self, qtbot, home):
        self.qtbot, self.home = qtbot, home
        self.sit_down()

    def sit_down(self):
        self.controller = Controller(Workspace(self.home), speed=1)
        self.window = open_window(self.controller)
        self.window.setWindowState(Qt.WindowState.WindowNoState)
        self.window.resize(1280, 690)
        self.window.activateWindow()
        self.wait_for_idle()

    def disconnect(self):
        """Simulating and drawing the stream takes processor time that a test of stored runs can save."""
        self.controller.disconnect()
        self.wait_for_idle()

    def leave(self):
        self.window.close_without_asking()
        self.window.session.join()
        self.window.deleteLater()

    def wait(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)
        except self.qtbot.TimeoutError:
            pytest.fail(f"It never happened. The banner says: {self.window.banner.text.text()}")

    def wait_for_idle(self):
        self.wait(lambda: self.controller.job is None and not self.window.session.tasks_pending)

    def reads(self, text):
        self.wait(lambda: text in self.window.banner.text.text())

    def no_longer_reads(self, text):
        self.wait(lambda: text not in self.window.banner.text.text())

    def take_remedy(self, label, where=None):
        """Clicks a button that a message carries, by default the banner's."""
        remedies = (where or self.window.banner).remedies
        self.wait(lambda: label in remedies.labels)
        self.click(remedies.buttons[label])

    def see_frames(self, count=4):
        """In four frames every part of the window is refreshed."""
        until = self.window.frames + count
        self.wait(lambda: self.window.frames > until)

    def click(self, button):
        self.wait(lambda: button.isEnabled() and not button.visibleRegion().isEmpty())
        spot = button.rect().center()
        spot.setX(min(spot.x(), 10))  # A check box ends with its text.
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton, pos=spot)

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)
        self.qtbot.keyClick(self.window, key, modifier)

    def type(self, field, text):
        self.wait(field.isEnabled)
        field.selectAll()
        self.qtbot.keyClicks(field, text)

    def pick(self, choice, text):
        self.wait(lambda: choice.isEnabled() and choice.findText(text) >= 0)
        choice.setCurrentIndex(choice.findText(text))
        choice.activated.emit(choice.currentIndex())

    def go_to(self, panel):
        self.window.bring_up(panel)
        self.wait(lambda: not self.window.session.tasks_pending)
        return panel

    def dialog(self, kind):
        def shown():
            return [each for each in self.window.findChildren(kind) if each.isVisible()]

        self.wait(shown)
        return shown()[-1]

    def answer(self, text):
        self.click(next(each for each in self.dialog(QMessageBox).buttons() if each.text() == text))

    def name_file(self, path):
        dialog = self.dialog(QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def sees_a_safe_bench(self):
        self.wait(lambda: not any(self.controller.bench.simulation.shutters_open()))


@pytest.fixture
def person(qtbot, tmp_path, monkeypatch):
    monkeypatch.setattr("spadelab.gui.window.FRAME_MS", 70)  # Drawing is most of these tests' time.
    monkeypatch.setattr("spadelab.gui.window.Window.prepared", ("plans",))  # The others, when they are used.
    person = Person(qtbot, tmp_path / "dossier é")
    yield person
    person.leave()


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A short finished run with anchors."""
    plan = plan_with("quick", scan={"anchor_every": 4}, calibrate={"step": 0.03})
    return record(plan, tmp_path_factory.mktemp("runs") / "old")
