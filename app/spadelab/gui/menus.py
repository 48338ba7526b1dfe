"""The menus and their keyboard shortcuts."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QActionGroup, QKeySequence
from PyQt6.QtWidgets import QMainWindow, QMenu, QMenuBar

from spadelab.gui import help
from spadelab.gui.dialogs import inform
from spadelab.gui.dock_area import DockArea
from spadelab.gui.escape_key import EscapeKey
from spadelab.gui.header import Header
from spadelab.gui.pages import COLUMNS, PAGE_GROUPS
from spadelab.gui.theme import THEMES


class Menus(QMenuBar):
    """The menu bar. Its actions are added to `window` too, so that their shortcuts work there."""

    def __init__(
        self,
        window: QMainWindow,
        header: Header,
        area: DockArea,
        escape: EscapeKey,
        confirm: Callable[[], None],
    ) -> None:
        """`confirm` is called when the operator says that a manual step is done."""
        super().__init__(window)
        self._window, self._session = window, header.session
        self._header, self._area, self._escape, self._confirm = header, area, escape, confirm
        self.manual: help.Manual | None = None
        self.themes: dict[str, QAction] = {}
        for title, fill in (("&Bench", self._bench), ("&View", self._view), ("&Help", self._help)):
            menu = QMenu(title, self)
            self.addMenu(menu)
            fill(menu)

    def _bench(self, menu: QMenu) -> None:
        self._add(menu, "&Start the plan", self._header.start.click, "F5")
        self._add(menu, "&Pause, or go on", self._header.pause.click, "F6")
        self._add(menu, "&Done with the manual step", self._confirm, "F7")
        stop = self._add(menu, "S&top, also from a field or a dialog", self._session.controller.stop, "F12")
        stop.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self._add(None, "Stop; in a field, undo the typing", self._escape.pressed, "Esc")
        menu.addSeparator()
        self._add(menu, "&Quit", self._window.close, "Ctrl+Q")

    def _view(self, menu: QMenu) -> None:
        area, session = self._area, self._session
        for number, group in enumerate(PAGE_GROUPS):
            self._add(menu, group.title, partial(area.open_group, group), f"Ctrl+{number}")
        menu.addSeparator()
        for page in COLUMNS:
            wanted = partial(area.wants_column, page.name)
            self._add_switch(menu, page.title, wanted, partial(area.want_column, page.name))
        self._add(menu, "&Reset the layout", area.reset)

        def lock(locked: bool) -> None:
            session.remember("unlocked", "no" if locked else "yes")
            area.show_title_bars()

        self._add_switch(menu, "&Lock the layout", lambda: session.recall("unlocked") != "yes", lock)
        self._add_switch(
            menu,
            "&Follow the run",
            lambda: session.recall("follow") == "yes",
            lambda on: session.remember("follow", "yes" if on else "no"),
        )
        menu.addSeparator()
        themes = QActionGroup(self)
        for name, theme in THEMES.items():
            action = self._add(menu, f"{name.capitalize()} theme", partial(session.remember, "theme", name))
            action.setCheckable(True)
            action.setChecked(theme is session.theme)
            themes.addAction(action)
            self.themes[name] = action

    def _help(self, menu: QMenu) -> None:
        window = self._window
        self._add(menu, "&Manual", self._open_manual, "F1")
        self._add(menu, "&Glossary", lambda: self._show_manual().open_page("glossary.md"))
        self._add(menu, "&Keys", lambda: inform(window, "Keys", help.keys_table(window.actions())))
        self._add(menu, "Save a &support bundle…", self._save_support_bundle)
        self._add(menu, "&Version", lambda: inform(window, "Version", help.versions()))

    def _save_support_bundle(self) -> None:
        from spadelab.gui.support import save_support_bundle

        save_support_bundle(self._area.panel(self._area.page))

    def _open_manual(self) -> None:
        """Open the manual at the section about the page group in view."""
        group = self._area.group
        self._show_manual().open_page("console.md", group.title.lower() if group.phase else "")

    def _show_manual(self) -> help.Manual:
        self.manual = self.manual or help.Manual(self._window)
        self.manual.show()
        self.manual.raise_()
        return self.manual

    def _add(self, menu: QMenu | None, text: str, act: Callable[[], object], key: str = "") -> QAction:
        action = QAction(text, self._window)
        action.setShortcut(QKeySequence(key))
        action.setAutoRepeat(False)
        action.triggered.connect(lambda: self._session.attempt(act))
        if menu is not None:
            menu.addAction(action)
        self._window.addAction(action)
        return action

    def _add_switch(
        self, menu: QMenu, text: str, is_on: Callable[[], bool], switch: Callable[[bool], object]
    ) -> None:
        action = self._add(menu, text, lambda: switch(not is_on()))
        action.setCheckable(True)
        menu.aboutToShow.connect(lambda: action.setChecked(is_on()))
