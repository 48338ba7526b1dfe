"""The form of a sweep: which settings of its steps it varies, their values, and the repeats."""

from collections.abc import Collection, Hashable
from functools import partial
from typing import Any

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QPushButton, QSizePolicy, QWidget

from spadelab.gui.fields import CheckedField, Choice, NumberField
from spadelab.gui.plan_outline import rows_of
from spadelab.gui.step_draft import Form
from spadelab.gui.sweep_draft import SweepDraft, SweptKey, example_of_values, limits_of
from spadelab.gui.widgets import Card, Part, Text, as_tip, column, hint, holder, row, scrolling
from spadelab.sequencer.sweep import MAX_POINTS, MAX_SEED

_SPACINGS = (("List", "list"), ("Linear range", "linear"), ("Logarithmic range", "log"))
_PURPOSE = (
    "Runs its steps once for each value. Only their settings can be varied; ↑ and ↓ move steps in and out."
)


class SweepForm(QWidget):
    """The fields of a sweep. Edits go straight into the sweep's draft, and emit `edited`."""

    edited = pyqtSignal(arguments=[])

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[Hashable, Any] = {}
        """The inputs by the draft's attribute, which for a swept key is paired with its place in `over`."""
        self.last_edited: Hashable = None
        """The key in `fields` of the field that was typed in last, or None after any other change."""
        self._sweep = SweepDraft()
        self._swept: Collection[str] = ()
        self._area = scrolling()
        self.setLayout(column(self._area))

    def edit(self, sweep: SweepDraft, swept: Collection[str] = ()) -> None:
        """Show the form of this sweep. The sweeps around it set the keys in `swept`."""
        self._sweep, self._swept, self.fields = sweep, swept, {}
        cards = [self._card(place, each) for place, each in enumerate(sweep.over)]
        more = self.fields["more"] = QPushButton("Vary another setting" if cards else "Vary a setting")
        more.setToolTip("With several settings, the sweep takes every combination of their values")
        more.clicked.connect(self._add_key)
        repeats = self._line(
            NumberField("Repeats", sweep.repeats, 1, MAX_POINTS, whole=True), sweep, "repeats"
        )
        repeats.setToolTip("The number of passes through all the values")
        shuffle = self.fields["shuffle"] = QCheckBox("Shuffle the order of each pass")
        shuffle.setChecked(sweep.shuffle)
        shuffle.toggled.connect(self._set_shuffle)
        parts: list[Part] = [hint(_PURPOSE), *cards, row(Text("Repeats"), repeats, None, more), shuffle]
        if sweep.shuffle:
            seed = self._line(NumberField("Seed", sweep.seed, 0, MAX_SEED, whole=True), sweep, "seed")
            parts.append(row(Text("Seed of the order"), seed, None))
        # The old form is deleted later, since one of its inputs may be sending the signal that led here.
        if (old := self._area.takeWidget()) is not None:
            old.deleteLater()
        self._area.setWidget(holder(column(*parts, None)))

    def _card(self, place: int, swept: SweptKey) -> Card:
        key, owners = swept.key, self._sweep.owners(swept.key)
        chooser = self.fields[place, "key"] = _narrow(Choice("Setting to vary", self._options(key), key))
        chooser.activated.connect(lambda: self._choose(place, chooser.value))
        drop = self.fields[place, "drop"] = QPushButton("✕")
        drop.setToolTip("Do not vary this setting")
        drop.clicked.connect(partial(self._drop_key, swept))
        parts: list[Part] = [row(Text("Vary"), chooser, drop, grow=[chooser])]
        if key is None or not owners:
            return Card(column(*parts))
        step = owners[0]
        spacing = self.fields[place, "spacing"] = Choice("Kind of values", _SPACINGS, swept.spacing)
        spacing.activated.connect(lambda: self._set_spacing(swept, spacing.value))
        spacing.setEnabled(step.forms[key] in (Form.NUMBER, Form.HEIGHT) or swept.spacing != "list")
        if swept.spacing == "list":
            values = CheckedField(
                "Values", swept.values, lambda text, _: self._sweep.read_values(SweptKey(key, values=text))
            )
            spacing.setMaximumWidth(spacing.fontMetrics().horizontalAdvance("List") + 45)
            parts.append(row(spacing, self._line(values, swept, "values", place), grow=[values]))
            parts.append(hint(example_of_values(step, key)))
        else:
            low, high, whole = limits_of(step, key)
            start, stop = (
                self._line(NumberField(name, getattr(swept, end), low, high, whole=whole), swept, end, place)
                for name, end in (("From", "start"), ("To", "stop"))
            )
            points = self._line(
                NumberField("Points", swept.points, 2, MAX_POINTS, whole=True), swept, "points", place
            )
            parts += [
                row(spacing, None),
                row(Text("From"), start, Text("to"), stop, Text("in"), points, Text("points"), None),
            ]
        return Card(column(*parts))

    def _options(self, chosen: str | None) -> list[tuple[str, str | None]]:
        """Return the inner steps' keys that no sweep sets yet, each with the kinds of step that have it."""
        sweep = self._sweep
        inner = (
            key
            for each in rows_of(sweep.steps)
            if isinstance(each.step, SweepDraft)
            for key in each.step.keys
        )
        taken = {*self._swept, *sweep.keys, *inner} - {chosen}
        keys = dict.fromkeys(
            key for step in sweep.plain_steps() for key in step.parameters if key not in taken
        )
        options: list[tuple[str, str | None]] = [("Choose a setting…", None)] if chosen is None else []
        for key in keys:
            owners = sweep.owners(key)
            kinds = dict.fromkeys(step.kind.rpartition(":")[2] for step in owners)
            options.append((f"{owners[0].label(key)}, in {', '.join(kinds)}", key))
        return (
            options if chosen is None or chosen in keys else [(f"✖ {chosen}, in no step", chosen), *options]
        )

    def _line(self, field: QLineEdit, draft: object, name: str, place: int | None = None) -> QLineEdit:
        """Connect a field to the attribute `name` of the sweep or of its swept key at `place`."""
        token = name if place is None else (place, name)

        def keep(text: str) -> None:
            setattr(draft, name, text)
            self.last_edited = token
            self.edited.emit()

        self.fields[token] = field
        field.textEdited.connect(keep)
        return field

    def _changed(self, focus: Hashable = None) -> None:
        self.edit(self._sweep, self._swept)
        if focus in self.fields:
            self.fields[focus].setFocus(Qt.FocusReason.OtherFocusReason)
        self.last_edited = None
        self.edited.emit()

    def _choose(self, place: int, key: str | None) -> None:
        if key != self._sweep.over[place].key:
            self._sweep.choose(self._sweep.over[place], key)
            self._changed(focus=(place, "values"))

    def _set_spacing(self, swept: SweptKey, spacing: Any) -> None:
        swept.spacing = spacing
        self._changed()

    def _set_shuffle(self, shuffle: bool) -> None:
        self._sweep.shuffle = shuffle
        self._changed(focus="shuffle")

    def _add_key(self) -> None:
        self._sweep.over.append(SweptKey())
        self._changed(focus=(len(self._sweep.over) - 1, "key"))

    def _drop_key(self, swept: SweptKey) -> None:
        self._sweep.over = [each for each in self._sweep.over if each is not swept]
        self._changed()


def _narrow(choice: Choice) -> Choice:
    """Let a drop-down list take the width that is left, while its open list shows each option whole."""
    choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    choice.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    choice.setMaximumWidth(2**24 - 1)
    choice.setToolTip(as_tip(choice.currentText()))
    if (view := choice.view()) is not None:
        view.setMinimumWidth(view.sizeHintForColumn(0) + 30)
    return choice
