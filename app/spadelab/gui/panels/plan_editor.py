"""The editor of a plan: its list of steps, and the form of the chosen step."""

from functools import partial

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QListWidget, QMenu, QPushButton

from spadelab.errors import InputError, Remedy
from spadelab.gui.fields import NumberField
from spadelab.gui.plan_draft import ACQUISITION, PlanDraft, StepDraft
from spadelab.gui.session import WindowSession
from spadelab.gui.views.step_form import GridPreview, StepForm
from spadelab.gui.widgets import Panel, column, row
from spadelab.sequencer.plan import make_plan
from spadelab.steps.kinds import PLAN_STEPS


class PlanEditor(Panel):
    """Edits a `PlanDraft` in place, and emits `edited` on every change."""

    edited = pyqtSignal(arguments=[])

    def __init__(self, session: WindowSession, draft: PlanDraft) -> None:
        super().__init__(session)
        self.draft = draft
        self.name, self.description = QLineEdit(), QLineEdit()
        self.description.setPlaceholderText("Description")
        self.acquisition = {
            key: NumberField(label, None, 1, 1e7, whole=whole) for key, (label, whole) in ACQUISITION.items()
        }
        for field in (self.name, self.description, *self.acquisition.values()):
            field.textEdited.connect(self._store_plan_settings)
        self.whole_periods = QCheckBox("Whole mains periods")
        self.whole_periods.setToolTip(
            "Where the dark reading shows hum, lengthen each reading so that it cancels"
        )
        self.whole_periods.clicked.connect(self._store_plan_settings)
        self.steps, self.form, self.preview = QListWidget(), StepForm(session), GridPreview(session)
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.steps.currentRowChanged.connect(self._open_step)
        self.form.edited.connect(self._step_edited)
        self.add, self.kinds = QPushButton("Add"), QMenu(self)
        self.add.setMenu(self.kinds)
        self.remove = self.button("Remove", self._remove)
        self.up = self.button("↑", lambda: self._move(-1), "Move the step up")
        self.down = self.button("↓", lambda: self._move(1), "Move the step down")
        copy = self.button("Copy", lambda: self._add(self._step()), "Repeat the step")
        self.run_step = self.button("Run this step alone", self._run_step)
        left = column(self.steps, row(self.add, copy, self.remove, self.up, self.down))
        right = column(
            self.form, self.preview, row(None, self.run_step), grow=[*[self.form] * 3, *[self.preview] * 2]
        )
        body = row(left, right, grow=[left, right])
        rates = [part for key, field in self.acquisition.items() for part in (ACQUISITION[key][0], field)]
        self.setLayout(
            column(
                row("Name", self.name, *rates), row(self.description, self.whole_periods), body, grow=[body]
            )
        )
        self.edit(draft)

    def edit(self, draft: PlanDraft) -> None:
        """Show this draft, with its first scan selected, or else its first step."""
        self.draft = draft
        self.kinds.clear()
        own = {step.kind: step.copy() for step in draft.steps if step.kind not in PLAN_STEPS}
        for step in (*map(StepDraft, PLAN_STEPS), *own.values()):
            self.kinds.addAction(step.title.replace("&", "&&"), partial(self._add, step))
        self.name.setText(draft.name)
        self.description.setText(draft.description)
        self.description.setCursorPosition(0)
        self.whole_periods.setChecked(draft.whole_mains_periods)
        for key, field in self.acquisition.items():
            field.setText(draft.acquisition[key])
        self._list(next((n for n, step in enumerate(draft.steps) if _has_grid(step)), 0))

    def _step(self) -> StepDraft:
        if not self.draft.steps:
            raise InputError("The plan has no steps. Add one.", remedy=Remedy.EDIT_PLAN)
        return self.draft.steps[self.steps.currentRow()]

    def _list(self, chosen: int) -> None:
        self.steps.blockSignals(True)
        self.steps.clear()
        self.steps.addItems(f"{number}. {step.title}" for number, step in enumerate(self.draft.steps, 1))
        self.steps.setCurrentRow(min(chosen, len(self.draft.steps) - 1))
        self.steps.blockSignals(False)
        self._open_step()

    def _open_step(self) -> None:
        self.form.edit(self._step() if self.draft.steps else None)
        self._preview()

    def _preview(self) -> None:
        scan = bool(self.draft.steps) and _has_grid(self._step())
        self.preview.setVisible(scan)
        if scan:
            self.preview.preview(self.draft.steps[: self.steps.currentRow()], self._step())

    def _store_plan_settings(self) -> None:
        draft = self.draft
        draft.name, draft.description = self.name.text(), self.description.text()
        draft.acquisition = {key: field.text() for key, field in self.acquisition.items()}
        draft.whole_mains_periods = self.whole_periods.isChecked()
        self.edited.emit()

    def _step_edited(self) -> None:
        if (item := self.steps.currentItem()) is not None:
            item.setText(f"{self.steps.currentRow() + 1}. {self._step().title}")
        self._preview()
        self.edited.emit()

    def _add(self, like: StepDraft) -> None:
        place = self.steps.currentRow() + 1
        self.draft.steps.insert(place, like.copy())
        self._list(place)
        self.edited.emit()

    def _remove(self) -> None:
        self.draft.steps.remove(self._step())
        self._list(self.steps.currentRow())
        self.edited.emit()

    def _move(self, by: int) -> None:
        steps, here = self.draft.steps, self.steps.currentRow()
        if 0 <= here + by < len(steps):
            steps.insert(here + by, steps.pop(here))
            self._list(here + by)
            self.edited.emit()

    def _run_step(self) -> None:
        step = self._step().read()
        alone = {"name": step["kind"], "acquisition": self.draft.read_acquisition(), "steps": [step]}
        self.controller.start(make_plan(alone, beside=self.draft.beside))


def _has_grid(step: StepDraft) -> bool:
    return hasattr(step.procedure, "grid")
