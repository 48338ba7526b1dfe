"""The editor of a plan: its list of steps, and the form of the chosen step or sweep."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QMenu, QPushButton

from spadelab.errors import InputError, Remedy
from spadelab.gui import plan_outline
from spadelab.gui.fields import NumberField
from spadelab.gui.plan_draft import ACQUISITION, PlanDraft
from spadelab.gui.plan_outline import History, Row, rows_of
from spadelab.gui.session import WindowSession
from spadelab.gui.step_draft import StepDraft
from spadelab.gui.sweep_draft import Draft, SweepDraft, read_drafts
from spadelab.gui.views.step_form import GridPreview, StepForm
from spadelab.gui.views.step_list import StepList
from spadelab.gui.views.sweep_form import SweepForm
from spadelab.gui.widgets import Panel, column, hint, row
from spadelab.sequencer.plan import make_plan
from spadelab.steps.kinds import PLAN_STEPS

_HOW_TO_SWEEP = (
    "To repeat steps, or to vary a setting such as the power in “Set p”, select the steps with Shift held "
    "down, and press “Make a sweep”."
)


class PlanEditor(Panel):
    """Edits a `PlanDraft` in place, and emits `edited` on every change."""

    edited = pyqtSignal(arguments=[])

    def __init__(self, session: WindowSession, draft: PlanDraft) -> None:
        super().__init__(session)
        self.draft, self._history = draft, History(draft)
        self.name, self.description = QLineEdit(), QLineEdit()
        self.description.setPlaceholderText("Description")
        self.acquisition = {
            key: NumberField(label, None, 1, 1e7, whole=whole) for key, (label, whole) in ACQUISITION.items()
        }
        for field in (self.name, self.description, *self.acquisition.values()):
            field.textEdited.connect(partial(self._store_plan_settings, field))
        self.whole_periods = QCheckBox("Whole mains periods")
        self.whole_periods.setToolTip(
            "Where the dark reading shows hum, lengthen each reading so that it cancels"
        )
        self.whole_periods.clicked.connect(lambda: self._store_plan_settings(None))
        self.steps, self.form, self.preview = StepList(), StepForm(session), GridPreview(session)
        self.sweep_form, self._several = SweepForm(), hint()
        self._several.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.steps.chosen.connect(self._open_step)
        for form in (self.form, self.sweep_form):
            form.edited.connect(partial(self._step_edited, form))
        self._make_buttons()
        self._how_to = hint(_HOW_TO_SWEEP)
        left = column(
            self.steps,
            row(self.add, self.copy, self.remove, self.up, self.down),
            row(self.wrap, self.undo, self.redo),
        )
        forms = [self.form, self.sweep_form, self._several]
        right = column(
            *forms,
            self.preview,
            row(self.unwrap, None, self.run_step),
            grow=[*forms * 3, *[self.preview] * 2],
        )
        body = row(left, right, grow=[left, right])
        rates = [part for key, field in self.acquisition.items() for part in (ACQUISITION[key][0], field)]
        self.setLayout(
            column(
                row("Name", self.name, *rates),
                row(self.description, self.whole_periods),
                body,
                self._how_to,
                grow=[body],
            )
        )
        self.edit(draft)

    def _make_buttons(self) -> None:
        def command(
            text: str, tip: str, key: str | QKeySequence.StandardKey, action: Callable[[], object]
        ) -> QPushButton:
            """Return a button, whose action is also a shortcut and an entry of the list's context menu."""
            keys = QKeySequence(key)
            button = self.button(
                text, action, f"{tip} ({keys.toString(QKeySequence.SequenceFormat.NativeText)})"
            )
            entry = QAction(tip, self)
            entry.triggered.connect(button.click)
            entry.setShortcut(keys)
            entry.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            self.steps.addAction(entry)
            if text in ("Undo", "Redo"):
                self.addAction(entry)
            return button

        def change(how: Callable[..., list[Draft]], **options: bool) -> Callable[[], None]:
            return lambda: self._rearrange(how, self.steps.selected_steps, **options)

        self.steps.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.add, self.kinds = QPushButton("Add"), QMenu(self)
        self.add.setMenu(self.kinds)
        self.wrap = command(
            "Make a sweep", "Put the selected steps into a sweep", "Ctrl+G", change(plan_outline.wrap)
        )
        self.copy = command("Copy", "Duplicate the selected steps", "Ctrl+D", change(plan_outline.duplicate))
        self.remove = command("Remove", "Remove the selected steps", "Del", change(plan_outline.remove))
        self.up = command(
            "↑", "Move up, also into or out of a sweep", "Alt+Up", change(plan_outline.move, down=False)
        )
        self.down = command(
            "↓", "Move down, also into or out of a sweep", "Alt+Down", change(plan_outline.move, down=True)
        )
        standard = QKeySequence.StandardKey
        self.undo = command(
            "Undo", "Undo the last change", standard.Undo, lambda: self._restore(self._history.undo())
        )
        self.redo = command(
            "Redo", "Redo the change", standard.Redo, lambda: self._restore(self._history.redo())
        )
        self.unwrap = self.button(
            "Remove the sweep only",
            lambda: self._rearrange(plan_outline.unwrap, self._row().step),
            "Its steps stay in the plan",
        )
        self.run_step = self.button(
            "Run this step alone", self._run_step, "A step inside a sweep takes the sweep's first values"
        )

    def edit(self, draft: PlanDraft) -> None:
        """Show this draft, with its first sweep or scan selected, or else its first step."""
        self.draft, self._history = draft, History(draft)
        steps = [each.step for each in rows_of(draft.steps)]
        self.kinds.clear()
        own = {
            each.kind: each.copy()
            for each in steps
            if isinstance(each, StepDraft) and each.kind not in PLAN_STEPS
        }
        for step in (*map(StepDraft, PLAN_STEPS), *own.values()):
            self.kinds.addAction(step.title.replace("&", "&&"), partial(self._add, step))
        self.kinds.addSeparator()
        self.kinds.addAction("Sweep: steps at several values, or repeated", partial(self._add, SweepDraft()))
        self._show_plan_settings()
        self._list(
            [next((n for n, each in enumerate(steps) if isinstance(each, SweepDraft) or _has_grid(each)), 0)]
        )

    def _show_plan_settings(self) -> None:
        draft = self.draft
        self.name.setText(draft.name)
        self.description.setText(draft.description)
        self.description.setCursorPosition(0)
        self.whole_periods.setChecked(draft.whole_mains_periods)
        for key, field in self.acquisition.items():
            field.setText(draft.acquisition[key])

    def _row(self) -> Row:
        if not self.draft.steps:
            raise InputError("The plan has no steps. Add one.", remedy=Remedy.EDIT_PLAN)
        if len(selection := self.steps.selection) != 1:
            raise InputError("Select one step of the plan.", remedy=Remedy.EDIT_PLAN)
        return self.steps.rows[selection[0]]

    def _list(self, selection: Sequence[int]) -> None:
        self.steps.show_rows(list(rows_of(self.draft.steps)), selection)
        self._how_to.setVisible(not any(isinstance(step, SweepDraft) for step in self.draft.steps))
        self._open_step()

    def _open_step(self) -> None:
        count = len(self.steps.selection)
        step, swept = (self._row().step, self._row().swept) if count == 1 else (None, [])
        self.form.edit(step if isinstance(step, StepDraft) else None, swept)
        if isinstance(step, SweepDraft):
            self.sweep_form.edit(step, swept)
        self._several.say(
            f"{count} steps are selected. The buttons below the list act on all of them." if count else ""
        )
        self._several.setVisible(step is None)
        self.form.setVisible(isinstance(step, StepDraft))
        for part in (self.sweep_form, self.unwrap):
            part.setVisible(isinstance(step, SweepDraft))
        self.run_step.setVisible(step is not None)
        self.run_step.setText(
            "Run this sweep alone" if isinstance(step, SweepDraft) else "Run this step alone"
        )
        for button in (self.wrap, self.copy, self.remove, self.up, self.down):
            button.setEnabled(count > 0)
        self._show_history()
        self._preview()

    def _show_history(self) -> None:
        self.undo.setEnabled(self._history.can_undo)
        self.redo.setEnabled(self._history.can_redo)

    def _preview(self) -> None:
        selection = self.steps.selection
        self.preview.setVisible(scan := len(selection) == 1 and _has_grid(self._row().step))
        if scan:
            self.preview.preview(self.steps.rows[: selection[0]], self._row())

    def _note_change(self, before: Sequence[int], field: Hashable = None) -> None:
        self._history.note(before, self.steps.selection, field)
        self._show_history()
        self.edited.emit()

    def _store_plan_settings(self, changed: QLineEdit | None, _: str = "") -> None:
        draft = self.draft
        draft.name, draft.description = self.name.text(), self.description.text()
        draft.acquisition = {key: field.text() for key, field in self.acquisition.items()}
        draft.whole_mains_periods = self.whole_periods.isChecked()
        self._note_change(self.steps.selection, changed)

    def _step_edited(self, form: StepForm | SweepForm) -> None:
        self.steps.retitle()
        self._preview()
        field = None if form.last_edited is None else (self._row().step, form.last_edited)
        self._note_change(self.steps.selection, field)

    def _add(self, like: Draft) -> None:
        self._rearrange(plan_outline.insert, like.copy(), next(reversed(self.steps.selected_steps), None))

    def _rearrange(self, how: Callable[..., list[Draft]], *arguments: object, **options: bool) -> None:
        """Call a function of `plan_outline` on the draft's steps, and select the steps that it returns."""
        before, places = self.steps.selection, [(each.step, each.number) for each in self.steps.rows]
        chosen = how(self.draft.steps, *arguments, **options)
        self._list([n for n, each in enumerate(rows_of(self.draft.steps)) if each.step in chosen])
        self.steps.setFocus()
        if places != [(each.step, each.number) for each in self.steps.rows]:
            self._note_change(before)

    def _restore(self, selection: Sequence[int]) -> None:
        self._show_plan_settings()
        self._list(selection)
        self.steps.setFocus()
        self.edited.emit()

    def _run_step(self) -> None:
        (step,) = read_drafts([self._row().at_first_point()])
        alone = {"name": step["kind"], "acquisition": self.draft.read_acquisition(), "steps": [step]}
        self.controller.start(make_plan(alone, beside=self.draft.beside), alone=True)


def _has_grid(step: Draft) -> bool:
    return isinstance(step, StepDraft) and hasattr(step.procedure, "grid")
