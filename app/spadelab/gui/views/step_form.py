"""A form for the parameters of a plan's step, and a preview of the scenes that a scan would visit."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from pymeasure.experiment import IntegerParameter
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from spadelab.errors import InputError
from spadelab.gui.fields import CheckedField, Choice, NumberField, fit_to_a_number
from spadelab.gui.plan_outline import Row
from spadelab.gui.session import WindowSession
from spadelab.gui.step_draft import PARSERS, Form, StepDraft
from spadelab.gui.term_tips import explain_terms
from spadelab.gui.theme import SERIES
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import draw
from spadelab.gui.views.sample_points import PointsEditor
from spadelab.gui.widgets import Text, as_tip, column, hint, holder, scrolling
from spadelab.steps.parameters import NamedInteger

_MAX_SCENES_PREVIEWED = 5000


class StepForm(QWidget):
    """A field for each parameter of a step. Edits go straight into the step's draft, and emit `edited`."""

    edited = pyqtSignal(arguments=[])

    def __init__(self, session: WindowSession) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self.last_edited = ""
        """The key whose field was changed last."""
        self._area = scrolling()
        self.setLayout(column(self._area))

    def edit(self, step: StepDraft | None, swept: Collection[str] = ()) -> None:
        """Show the form of this step, or an empty one for None. Sweeps set the keys in `swept`."""
        self.fields, grid = {}, QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(0, 1)
        for name, each in step.parameters.items() if step else ():
            assert step is not None
            field = self.fields[name] = (
                Text("set by the sweep", tone="idle") if name in swept else self._input(step, name)
            )
            field.setAccessibleName(each.name)
            label = Text(step.label(name), wrap=True)
            limits = f"From {each.minimum:g} to {each.maximum:g}. " if step.forms[name] is Form.NUMBER else ""
            label.setToolTip(as_tip(f"{limits}{each.description or ''}"))
            index = grid.rowCount()
            if name in swept or step.forms[name] in (Form.NUMBER, Form.HEIGHT, Form.SWITCH, Form.CHOICE):
                grid.addWidget(label, index, 0)
                grid.addWidget(field, index, 1, Qt.AlignmentFlag.AlignRight)
            else:
                grid.addWidget(label, index, 0, 1, 2)
                grid.addWidget(field, index + 1, 0, 1, 2)
        purpose = hint((step.procedure.__doc__ or "").strip().partition("\n\n")[0] if step else "")
        self._area.setWidget(holder(column(purpose, grid, None)))
        explain_terms(self)

    def _input(self, step: StepDraft, name: str) -> QWidget:
        each, text, keep = step.parameters[name], step.texts[name], partial(self._keep, step, name)
        line: QLineEdit
        match step.forms[name]:
            case Form.SWITCH:
                box = QCheckBox()
                box.setChecked(bool(text))
                box.toggled.connect(keep)
                return box
            case Form.CHOICE:
                choice = Choice(each.name, [(str(option), option) for option in each.choices], text)
                choice.currentIndexChanged.connect(lambda: keep(choice.value))
                return choice
            case Form.POINTS:
                editor = PointsEditor(text)
                editor.edited.connect(keep)
                return editor
            case Form.NUMBER if isinstance(each, NamedInteger):
                named = Choice(each.name, [(words, str(n)) for n, words in enumerate(each.value_names)], text)
                named.currentIndexChanged.connect(lambda: keep(named.value))
                return named
            case Form.NUMBER:
                whole = isinstance(each, IntegerParameter)
                line = NumberField(each.name, text, each.minimum, each.maximum, whole=whole)
            case form if form in PARSERS:
                line = CheckedField(each.name, text, PARSERS[form])
                if form is Form.KNOWN:
                    line.setPlaceholderText(each.description)
                elif form is Form.HEIGHT:
                    fit_to_a_number(line)
            case _:
                line = QLineEdit(text)
                line.setPlaceholderText(each.description or "")
        line.textEdited.connect(keep)
        return line

    def _keep(self, step: StepDraft, name: str, text: object) -> None:
        step.texts[name], self.last_edited = text, name
        self.edited.emit()


class GridPreview(Figure):
    """A scan's scenes in the (d, c) plane, with the boundary of the calibrated range."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session, "scenes-planned")
        plot = self.add_plot(0)
        plot.label("bottom", "Separation d", "w0")
        plot.label("left", "Centroid c", "w0")
        self._range, self.scenes = (
            plot.curve(SERIES[-1], dashed=True, name="Calibrated range"),
            plot.points(SERIES[0], size=5, name="Scenes"),
        )
        self.setToolTip("The scenes of this scan. The dashed line bounds the calibrated range.")

    def preview(self, earlier: Sequence[Row], row: Row) -> None:
        """Draw the scenes of the scan in `row`, and the range of the last calibration in the `earlier` rows.

        Inside a sweep, they are those of its first point.
        """
        grid: list[tuple[float, float]] = []
        half = np.nan
        try:
            scan = row.at_first_point()
            assert isinstance(scan, StepDraft)
            step = scan.read()
            grid = (
                scan.procedure.grid(step) if scan.procedure.scene_count(step) <= _MAX_SCENES_PREVIEWED else []
            )
            for each in earlier:
                if each.step.kind in scan.procedure.needed():
                    half = each.at_first_point().read().get("half_range", half)
        except InputError:
            pass  # The field is marked, and the plan's summary says why.
        self.scenes.setData(*np.reshape(grid, (-1, 2)).T)
        draw(self._range, half * np.array([2, 0, -2, 0, 2.0]), half * np.array([0, 1, 0, -1, 0.0]))
