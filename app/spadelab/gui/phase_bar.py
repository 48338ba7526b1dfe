"""The bar from which the operator chooses a page."""

from functools import partial

from PyQt6.QtWidgets import QTabBar

from spadelab.glossary import explain
from spadelab.gui.dock_area import DockArea
from spadelab.gui.pages import PAGE_GROUPS
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import PROGRESS_MARKS, Panel, as_tip, row
from spadelab.lab.console.workflow import progress


class PhaseBar(Panel):
    """A button for each page group, marked with its phase's progress, and tabs for the group in view."""

    def __init__(self, session: WindowSession, area: DockArea) -> None:
        super().__init__(session)
        self._area = area
        self.buttons = {
            group.title: self.button(group.title, partial(area.open_group, group)) for group in PAGE_GROUPS
        }
        for title, button in self.buttons.items():
            button.setObjectName("page_group")
            button.setCheckable(True)
            button.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"✔ 0 {title}") + 26)
        self.pages = QTabBar()
        self.pages.setExpanding(False)
        self.pages.setUsesScrollButtons(False)
        self.pages.currentChanged.connect(lambda index: area.turn_to(area.group.pages[index].name))
        layout = row(*self.buttons.values(), None, self.pages)
        layout.setSpacing(2)
        layout.setContentsMargins(6, 0, 6, 4)
        self.setLayout(layout)
        area.turned.connect(self._show_pages)

    def refresh(self) -> None:
        states = progress(self.controller)
        for number, group in enumerate(PAGE_GROUPS):
            if group.phase is not None:
                button, (health, text, _) = self.buttons[group.title], states[group.phase]
                button.setText(f"{PROGRESS_MARKS[health]} {number} {group.title}")
                button.setToolTip(as_tip(text))

    def _show_pages(self) -> None:
        group, tabs = self._area.group, self.pages
        for title, button in self.buttons.items():
            button.setChecked(title == group.title)
        titles = [page.title for page in group.pages]
        tabs.blockSignals(True)
        if titles != [tabs.tabText(index) for index in range(tabs.count())]:
            while tabs.count():
                tabs.removeTab(0)
            for title in titles:
                tabs.setTabToolTip(tabs.addTab(title), as_tip(explain(title)))
        tabs.setCurrentIndex([page.name for page in group.pages].index(self._area.page))
        tabs.blockSignals(False)
        tabs.setVisible(len(titles) > 1)
