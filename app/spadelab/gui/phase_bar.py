"""The stages of the day, each with how far it has got, and the pages of the present one."""

from functools import partial

from PyQt6.QtWidgets import QTabBar

from spadelab.gui.dock_area import DockArea
from spadelab.gui.pages import STAGES
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import PROGRESS_MARKS, Panel, as_tip, row
from spadelab.lab.console.workflow import progress


class PhaseBar(Panel):
    def __init__(self, session: WindowSession, desk: DockArea) -> None:
        super().__init__(session)
        self._desk = desk
        self.stages = {
            stage.title: self.button(stage.title, partial(desk.open_stage, stage)) for stage in STAGES
        }
        for title, button in self.stages.items():
            button.setObjectName("stage")
            button.setCheckable(True)
            button.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"✔ 0 {title}") + 26)
        self.pages = QTabBar()
        self.pages.setExpanding(False)
        self.pages.setUsesScrollButtons(False)
        self.pages.currentChanged.connect(lambda index: desk.turn_to(desk.stage.pages[index].name))
        layout = row(*self.stages.values(), None, self.pages)
        layout.setSpacing(2)
        layout.setContentsMargins(6, 0, 6, 4)
        self.setLayout(layout)
        desk.turned.connect(self._show_pages)

    def refresh(self) -> None:
        states = progress(self.controller)
        for number, stage in enumerate(STAGES):
            if stage.task is not None:
                button, (health, text, _) = self.stages[stage.title], states[stage.task]
                button.setText(f"{PROGRESS_MARKS[health]} {number} {stage.title}")
                button.setToolTip(as_tip(text))

    def _show_pages(self) -> None:
        stage, tabs = self._desk.stage, self.pages
        for title, button in self.stages.items():
            button.setChecked(title == stage.title)
        titles = [page.title for page in stage.pages]
        tabs.blockSignals(True)
        if titles != [tabs.tabText(index) for index in range(tabs.count())]:
            while tabs.count():
                tabs.removeTab(0)
            for title in titles:
                tabs.addTab(title)
        tabs.setCurrentIndex([page.name for page in stage.pages].index(self._desk.page))
        tabs.blockSignals(False)
        tabs.setVisible(len(titles) > 1)
