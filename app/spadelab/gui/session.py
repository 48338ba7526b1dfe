"""What every panel shares: the controller, the display options, and a way to do slow work elsewhere."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from PyQt6.QtCore import QObject, QSettings, pyqtSignal
from PyQt6.QtWidgets import QApplication

from spadelab.arrays import Floats
from spadelab.errors import Remedy, SpadelabError, remedy_of
from spadelab.gui.theme import THEMES, Theme
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.job_queue import Notice
from spadelab.lab.workspace.folders import RunEntry
from spadelab.lab.workspace.logfile import explain

T = TypeVar("T")

LENGTH_UNITS = ("w0", "µm")
_DEFAULTS = {"theme": "dark", "lengths": "w0", "follow": "yes"}


class Lengths(NamedTuple):
    unit: str = "w0"
    factor: float = 1.0

    @property
    def factors(self) -> Floats:
        """For d, c and p."""
        return np.array([self.factor, self.factor, 1.0])

    @property
    def units(self) -> tuple[str, str, str]:
        return self.unit, self.unit, "share"

    def decimals(self, parameter: int = 0) -> int:
        return 2 if self.unit == "µm" and parameter < 2 else 4


class RemedyButton(NamedTuple):
    """A button that a message carries."""

    label: str
    act: Callable[[], object]
    tip: str = ""
    possible: Callable[[], bool] = lambda: True
    """The button is shown only while this is true."""


@dataclass(frozen=True)
class Announcement(Notice):
    """A notice that knows its own buttons, and how long it is true."""

    buttons: tuple[RemedyButton, ...] = ()
    holds: Callable[[], bool] = lambda: True


class WindowSession(QObject):
    restyled = pyqtSignal(arguments=[])
    """The theme or the unit of length has changed."""
    _finished = pyqtSignal(object, arguments=["outcome"])

    def __init__(self, controller: Controller, borrowed: bool = False) -> None:
        """A `borrowed` controller is a script's, and stays connected when the window closes."""
        super().__init__()
        self.controller, self.borrowed = controller, borrowed
        self.tasks_pending = 0
        self.actions = 0
        """How many things the operator has done. A refusal stands until the next one."""
        self.first_plan = "paper"
        """The plan beside Start, until another has been chosen."""
        self.unfinished: RunEntry | None = None
        """The run that was cut short before the console opened, until it is dismissed or another begins."""
        self.panel: Callable[[str], Any] = _no_window
        """The window's panel of that name in `pages.PAGES`."""
        self.bring_up: Callable[[str], object] = _no_window
        self._file = str(self.controller.workspace.home / "console.ini")
        stored = QSettings(self._file, QSettings.Format.IniFormat)
        self._settings: dict[str, Any] = _DEFAULTS | {key: stored.value(key) for key in stored.allKeys()}
        self._saved = dict(self._settings)
        if (runs := self.recall("runs")) and not borrowed:
            self.controller.workspace.runs = Path(runs)
        self._pool = ThreadPoolExecutor(3, "task")
        self._finished.connect(self._deliver)
        self.closed = False
        self._apply_theme()

    @property
    def theme(self) -> Theme:
        return THEMES.get(self.recall("theme"), THEMES["dark"])

    def lengths(self, waist_um: float | None = None) -> Lengths:
        """For the connected bench, unless a waist is given."""
        if waist_um is None and (bench := self.controller.bench) is not None:
            waist_um = bench.config.waist_um
        return Lengths("µm", waist_um) if self.recall("lengths") == "µm" and waist_um else Lengths()

    def recall(self, key: str) -> str:
        value = self._settings.get(key)
        return value if isinstance(value, str) else ""

    def remember(self, key: str, value: str) -> None:
        changed, self._settings[key] = value != self.recall(key), value
        if changed and key == "theme":
            self._apply_theme()
        if changed and key in ("theme", "lengths"):
            self.restyled.emit()

    def save_settings(self) -> None:
        if self._settings == self._saved:
            return
        values = self._saved = dict(self._settings)

        def write() -> None:
            stored = QSettings(self._file, QSettings.Format.IniFormat)
            for key, value in values.items():
                stored.setValue(key, value)
            stored.sync()

        self.in_background(write)

    def attempt(self, action: Callable[[], object]) -> None:
        """A refusal becomes a message. Anything else is a bug, and goes to the exception hook."""
        self.actions += 1
        self._unless_refused(action)

    def complain(self, text: str, remedy: Remedy = Remedy.NONE) -> None:
        """It stands until the operator does something else, or the bench does."""
        actions, job = self.actions, self.controller.job
        self.announce(
            text,
            logging.WARNING,
            holds=lambda: self.actions == actions and self.controller.job is job,
            remedy=remedy,
        )

    def announce(
        self,
        text: str,
        level: int = logging.INFO,
        buttons: Iterable[RemedyButton] = (),
        holds: Callable[[], bool] = lambda: True,
        remedy: Remedy = Remedy.NONE,
    ) -> None:
        """Show the text in the banner while `holds` is true, with these buttons and those of `remedy`."""
        self.controller.notices.append(
            Announcement(level, text, True, remedy=remedy, buttons=tuple(buttons), holds=holds)
        )

    def in_background(
        self,
        work: Callable[[], T],
        done: Callable[[T], object] = lambda result: None,
        failed: Callable[[str], object] | None = None,
    ) -> None:
        """`work` runs on another thread, then `done` or `failed` on this one."""

        def task() -> None:
            try:
                outcome = done, work()
            except Exception as error:
                complain = partial(self.complain, remedy=remedy_of(error))
                self._finished.emit((failed or complain, explain(error)))
            else:
                self._finished.emit(outcome)

        if not self.closed:
            self.tasks_pending += 1
            self._pool.submit(task)

    def write(
        self, path: Path, writer: Callable[[Path], object], then: Callable[[], object] = lambda: None
    ) -> None:
        """In the background, with a message before and after."""

        def written(_: object) -> None:
            self.controller.say(f"Saved {path.name}.", headline=True)
            then()

        self.announce(f"Writing {path.name}…")
        self.in_background(lambda: writer(path), written)

    def close(self) -> None:
        self.save_settings()
        self.closed = True
        if not self.borrowed:
            self.controller.close()

    def join(self) -> None:
        """Wait until the bench is released, and every file that was asked for is written."""
        if not self.borrowed:
            self.controller.join()
        self._pool.shutdown()

    def _deliver(self, outcome: tuple[Callable[[Any], object], object]) -> None:
        self.tasks_pending -= 1
        if not self.closed:
            self._unless_refused(lambda: outcome[0](outcome[1]))

    def _unless_refused(self, action: Callable[[], object]) -> None:
        try:
            action()
        except SpadelabError as error:
            self.complain(str(error), error.remedy)

    def _apply_theme(self) -> None:
        application: object = QApplication.instance()
        assert isinstance(application, QApplication)
        if application.styleSheet() != (sheet := self.theme.style_sheet()):
            application.setStyle("Fusion")
            application.setPalette(self.theme.palette())
            application.setStyleSheet(sheet)


def _no_window(name: str) -> Any:
    raise SpadelabError(f"There is no window to show the page “{name}” in.")
