"""What all the panels share: the controller, the display settings, and threads for slow work."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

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

if TYPE_CHECKING:
    from spadelab.live.monitor import Live
    from spadelab.live.snapshot import Snapshot

T = TypeVar("T")

LENGTH_UNITS = ("w0", "µm")
_DEFAULTS = {"theme": "dark", "lengths": "w0", "follow": "yes"}


class Lengths(NamedTuple):
    """The unit in which lengths are shown, and the factor that converts from beam waists (w0) to it."""

    unit: str = "w0"
    factor: float = 1.0

    @property
    def factors(self) -> Floats:
        """The conversion factors for d, c and p, shape (3,)."""
        return np.array([self.factor, self.factor, 1.0])

    @property
    def units(self) -> tuple[str, str, str]:
        """The unit labels of d, c and p."""
        return self.unit, self.unit, "share"

    def decimals(self, parameter: int = 0) -> int:
        """Return how many decimals to show for d (0), c (1) or p (2)."""
        return 2 if self.unit == "µm" and parameter < 2 else 4


class RemedyButton(NamedTuple):
    """A button shown with a message: its label, its action and its tool tip."""

    label: str
    act: Callable[[], object]
    tip: str = ""
    possible: Callable[[], bool] = lambda: True
    """The button is shown only while this is true."""


@dataclass(frozen=True)
class Announcement(Notice):
    """A notice from the window itself, with its own buttons and a test of whether it still applies."""

    buttons: tuple[RemedyButton, ...] = ()
    holds: Callable[[], bool] = lambda: True


class WindowSession(QObject):
    """The state and services that the parts of one window share. Use it on the main thread only."""

    restyled = pyqtSignal(arguments=[])
    """Emitted when the theme or the unit of length has changed."""
    _finished = pyqtSignal(object, arguments=["outcome"])

    def __init__(self, controller: Controller, borrowed: bool = False) -> None:
        """A `borrowed` controller is a script's, and stays connected when the window closes."""
        super().__init__()
        self.controller, self.borrowed = controller, borrowed
        self.tasks_pending = 0
        """The number of background tasks whose result has not been delivered yet."""
        self.actions = 0
        """The number of actions that the operator has taken. A refusal is shown until the next one."""
        self.first_plan = "paper"
        """The name of the plan that Start runs until another has been chosen."""
        self.unfinished: RunEntry | None = None
        """The run that was cut short before the console opened, until it is dismissed or another begins."""
        self.dismissed_queue: object = None
        """The held queue that the banner is no longer to offer."""
        self.panel: Callable[[str], Any] = _no_window
        """Returns the panel of a page, given its name in `pages.PAGES`. The window sets it."""
        self.bring_up: Callable[[str], object] = _no_window
        """Shows a page, given its name. The window sets it."""
        self._file = str(self.controller.workspace.home / "console.ini")
        stored = QSettings(self._file, QSettings.Format.IniFormat)
        self._settings: dict[str, Any] = _DEFAULTS | {key: stored.value(key) for key in stored.allKeys()}
        self._saved = dict(self._settings)
        if (runs := self.recall("runs")) and not borrowed:
            self.controller.workspace.runs = Path(runs)
        self._pool = ThreadPoolExecutor(3, "task")
        self._finished.connect(self._deliver)
        self.closed = False
        self._view: tuple[Live, Snapshot] | None = None
        self._apply_theme()

    @property
    def theme(self) -> Theme:
        """The chosen colour theme."""
        return THEMES.get(self.recall("theme"), THEMES["dark"])

    def take_snapshot(self) -> None:
        """Renew `view`. The window does so before each frame."""
        self._view = None if (live := self.controller.live) is None else (live, live.snapshot())

    @property
    def view(self) -> "tuple[Live, Snapshot] | tuple[None, None]":
        """The connected bench's live view, and the snapshot of it that every part of this frame shows."""
        if (self._view and self._view[0]) is not self.controller.live:
            self.take_snapshot()
        return self._view or (None, None)

    def lengths(self, waist_um: float | None = None) -> Lengths:
        """Return the chosen unit of length, for this waist in µm or else for the connected bench's."""
        if waist_um is None and (bench := self.controller.bench) is not None:
            waist_um = bench.config.waist_um
        return Lengths("µm", waist_um) if self.recall("lengths") == "µm" and waist_um else Lengths()

    def recall(self, key: str) -> str:
        """Return the setting `key`, or "" if it has none."""
        value = self._settings.get(key)
        return value if isinstance(value, str) else ""

    def remember(self, key: str, value: str) -> None:
        """Change a setting. It is written to disk by the next `save_settings`."""
        changed, self._settings[key] = value != self.recall(key), value
        if changed and key == "theme":
            self._apply_theme()
        if changed and key in ("theme", "lengths"):
            self.restyled.emit()

    def save_settings(self) -> None:
        """Write the settings to console.ini in the background, if they have changed."""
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
        """Carry out an action of the operator's, and show any `SpadelabError` in the banner.

        Any other exception is a bug, and goes to the exception hook.
        """
        self.actions += 1
        self._unless_refused(action)

    def complain(self, text: str, remedy: Remedy = Remedy.NONE) -> None:
        """Show a warning until the operator's next action, or until the bench's job changes."""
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
        """Run `work` on another thread, then call `done` with its result on the main thread.

        If it raises, `failed` is called with the error's message instead. By default the banner shows that.
        """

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
        """Call `writer(path)` in the background, with a message before and after, and then call `then`."""

        def written(_: object) -> None:
            self.controller.say(f"Saved {path.name}.", headline=True)
            then()

        self.announce(f"Writing {path.name}…")
        self.in_background(lambda: writer(path), written)

    def close(self) -> None:
        """Save the settings and, unless the controller is borrowed, start to release the bench."""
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
