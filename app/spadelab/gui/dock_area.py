"""The middle of the window: one page, beside the live columns of its group."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from PyQt6.QtCore import QByteArray, QEvent, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QResizeEvent
from PyQt6.QtWidgets import QDockWidget, QMainWindow, QWidget

from spadelab.gui.pages import COLUMNS, GROUP_OF, PAGES, Page, PageGroup, columns_beside
from spadelab.gui.session import WindowSession
from spadelab.gui.term_tips import explain_terms
from spadelab.gui.widgets import Panel, Text

_LAYOUT_VERSION = 2
# Each column's default width, as a fraction of the whole.
_SHARES = {"signals": 0.245, "estimates": 0.29}
# In a window lower than this many pixels, the columns lose their title bars.
_LOW = 640
_FIRST_PAGE = "overview"
_COLUMNS = tuple(page.name for page in COLUMNS)


def _width_key(page: str, column: str) -> str:
    """Return a column width's settings key. Pages with the same columns share it, so none jumps."""
    return f"width/{column}-of-{len(columns_beside(page))}"


class _Dock(QDockWidget):
    closed = pyqtSignal(arguments=[])

    def __init__(self, page: Page, parent: QWidget) -> None:
        super().__init__(page.title, parent)
        self.setObjectName(page.name)
        # A click on the dock must end the editing of a field, even while the dock floats.
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        waiting = Text("Loading…", tone="idle")
        waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setWidget(waiting)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        super().closeEvent(event)
        self.closed.emit()


class DockArea(QMainWindow):
    """Holds a dock for each page, and builds its panel when that is first needed.

    A floating panel stays in view whichever page is shown.
    """

    turned = pyqtSignal(arguments=[])
    """Emitted when the page or the columns in view have changed."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self._session = session
        self.page = _FIRST_PAGE
        """The name of the page in view."""
        self.built: dict[str, Panel] = {}
        """The panels that have been built so far, by page name."""
        self.docks = {name: _Dock(page, self) for name, page in PAGES.items()}
        self._last_pages: dict[str, str] = {}
        self._when_built: dict[str, list[Callable[[Any], object]]] = defaultdict(list)
        self.setDockNestingEnabled(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        for name, dock in self.docks.items():
            dock.closed.connect(partial(self._closed, name))

    def event(self, event: QEvent | None) -> bool:
        handled = super().event(event)
        # Keep only the widths that the operator drags. Qt also changes them while it lays the docks out.
        if handled and event is not None and event.type() is QEvent.Type.MouseButtonRelease:
            self._note_widths()
        return handled

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self.show_title_bars()
        self._set_widths()

    @property
    def group(self) -> PageGroup:
        """The group of the page in view."""
        return GROUP_OF[self.page]

    def panel(self, name: str) -> Panel:
        """Return the panel of the page `name`, and build it first if necessary."""
        if name not in self.built:
            panel = self.built[name] = PAGES[name].load()(self._session)
            explain_terms(panel)
            waiting = self.docks[name].widget()
            self.docks[name].setWidget(panel)
            panel.show()
            if waiting is not None:
                waiting.deleteLater()
            for action in self._when_built.pop(name, ()):
                action(panel)
            panel.refresh()
        return self.built[name]

    def when_built(self, name: str, action: Callable[[Any], object]) -> None:
        """Call `action` with the panel as soon as it exists, without causing it to be built."""
        if name in self.built:
            action(self.built[name])
        else:
            self._when_built[name].append(action)

    def prepare(self, names: Sequence[str], then: Callable[[], object] = lambda: None) -> None:
        """Build these panels one at a time, so that the window stays responsive, and then call `then`.

        Their modules are imported on another thread.
        """
        if missing := [name for name in names if name not in self.built]:

            def build(_: object) -> None:
                self.panel(missing[0])
                self.prepare(missing[1:], then)

            self._session.in_background(PAGES[missing[0]].load, build)
        else:
            then()

    def open_group(self, group: PageGroup) -> None:
        """Show the page of this group that was last in view, or else its first."""
        self.turn_to(self._last_pages.get(group.title, group.pages[0].name))

    def turn_to(self, name: str) -> None:
        """Show the page `name`. For a live column, open it, and turn to a page that has it if necessary."""
        if name in _COLUMNS:
            self.want_column(name, True)
            if name not in columns_beside(self.page):
                self.turn_to("scan")
            return
        self.page = self._last_pages[GROUP_OF[name].title] = name
        self._arrange()
        self.docks[name].raise_()

    def wants_column(self, name: str) -> bool:
        """Return whether the operator has left this live column open."""
        return self._session.recall(f"column/{name}") != "closed"

    def want_column(self, name: str, wanted: bool) -> None:
        """Open or close a live column, and remember the choice."""
        self._session.remember(f"column/{name}", "open" if wanted else "closed")
        self._arrange()

    def reset(self) -> None:
        """Return to the default layout, on the Scan page."""
        self._dock_all()
        for name in _COLUMNS:
            self._session.remember(f"column/{name}", "open")
            for page in GROUP_OF:
                self._session.remember(_width_key(page, name), "")
        self.page = "scan"
        self._arrange()

    def restore(self) -> None:
        """Restore the saved layout, on the Overview page, or on the Runs page if that was last in view."""
        self._dock_all()
        self.restoreState(QByteArray.fromHex(self._session.recall("layout").encode()), _LAYOUT_VERSION)
        self.page = "runs" if self._session.recall("page") == "runs" else _FIRST_PAGE
        self._arrange()

    def save(self) -> None:
        """Store the layout and the page in view in the session's settings."""
        self._session.remember("layout", self.saveState(_LAYOUT_VERSION).data().hex())
        self._session.remember("page", self.page)

    def show_title_bars(self) -> None:
        """Update the title bars. A locked layout has none on the page, nor on a low window's columns."""
        unlocked, feature = self._session.recall("unlocked") == "yes", QDockWidget.DockWidgetFeature
        for name, dock in self.docks.items():
            free = unlocked or dock.isFloating()
            bare = not free and (name not in _COLUMNS or self.height() < _LOW)
            if bare != (dock.titleBarWidget() is not None):
                dock.setTitleBarWidget(QWidget() if bare else None)
            features = feature.DockWidgetClosable
            dock.setFeatures(
                features | feature.DockWidgetMovable | feature.DockWidgetFloatable if free else features
            )

    def _dock_all(self) -> None:
        for dock in self.docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        for name in (*_COLUMNS, _FIRST_PAGE):
            self.addDockWidget(
                Qt.DockWidgetArea.LeftDockWidgetArea, self.docks[name], Qt.Orientation.Horizontal
            )
        for name in GROUP_OF.keys() - {_FIRST_PAGE}:
            self.tabifyDockWidget(self.docks[_FIRST_PAGE], self.docks[name])

    def _arrange(self) -> None:
        beside = columns_beside(self.page)
        shown = [
            name
            for name, dock in self.docks.items()
            if (name == self.page or name in beside or dock.isFloating())
            and (name not in _COLUMNS or self.wants_column(name))
        ]
        # Hide first: a wide page beside the columns of the next one would make the window grow.
        for name in sorted(self.docks, key=shown.__contains__):
            self.docks[name].setVisible(name in shown)
        self.show_title_bars()
        self.prepare(shown)
        self._set_widths()
        QTimer.singleShot(0, self._set_widths)  # Again, once the docks' minimum sizes are known.
        self.turned.emit()

    def _docked_columns(self) -> list[str]:
        return [
            name for name in _COLUMNS if not (self.docks[name].isHidden() or self.docks[name].isFloating())
        ]

    def _set_widths(self) -> None:
        names = self._docked_columns()
        kept = (self._session.recall(_width_key(self.page, name)) for name in names)
        shares = [
            int(each) / 1000 if each.isdecimal() else _SHARES[name]
            for name, each in zip(names, kept, strict=True)
        ]
        widths = [round(share * self.width()) for share in (*shares, 1 - sum(shares))]
        self.resizeDocks(
            [self.docks[name] for name in (*names, self.page)], widths, Qt.Orientation.Horizontal
        )

    def _note_widths(self) -> None:
        """Remember each column's width, in thousandths of the whole."""
        if self.isVisible() and not self.docks[self.page].visibleRegion().isEmpty():
            for name in self._docked_columns():
                share = round(1000 * self.docks[name].width() / self.width())
                self._session.remember(_width_key(self.page, name), str(min(share, 450)))

    def _closed(self, name: str) -> None:
        if name in _COLUMNS:
            self._session.remember(f"column/{name}", "closed")
        else:
            self.docks[name].setFloating(False)
            QTimer.singleShot(0, self._arrange)
