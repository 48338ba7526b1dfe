"""The bar with which a stored run is analysed again under other assumptions than its plan's."""

from collections.abc import Callable
from typing import Any

from spadelab.analysis.scene.assumptions import MAX_HEIGHT
from spadelab.gui.fields import CheckedField, Choice, NumberField, parse_known
from spadelab.gui.session import WindowSession
from spadelab.gui.views.assumptions import MODEL_CHOICES
from spadelab.gui.widgets import Panel, column, hint, row

_AS_PLANNED = "as planned"
_HELP = (
    "Type known values as c = 0, p = 0.5 ± 0.01, or none. The height is the most by which the sample may sit "
    "off the axis. Lengths are in w0. Scans stay pairs on the axis, and the stored run is not changed."
)


class OtherAssumptions(Panel):
    """A model, known parameters and a height. Apply passes them to `assume`, as `Run.assuming` takes them."""

    def __init__(self, session: WindowSession, assume: Callable[[dict[str, Any]], object]) -> None:
        super().__init__(session)
        self._assume = assume
        self.model = Choice("Scene model", [(_AS_PLANNED, None), *MODEL_CHOICES])
        self.known = CheckedField("Known parameters", "", parse_known)
        self.height_w0 = NumberField("The height", None, 0, MAX_HEIGHT, optional=True)
        self.apply = self.button("Apply", self._apply)
        self.reset = self.button("As planned", self._reset)
        for field in (self.known, self.height_w0):
            field.setPlaceholderText(_AS_PLANNED)
            field.returnPressed.connect(self.apply.click)
        fields = "Model", self.model, "Known", self.known, "Height", self.height_w0
        self.setLayout(column(row(*fields, self.apply, self.reset, grow=[self.known]), hint(_HELP)))

    def clear(self) -> None:
        """Empty the fields, which then stand for the plan's assumptions."""
        self.model.choose(None)
        self.known.clear()
        self.height_w0.clear()

    def _apply(self) -> None:
        known = self.known.value() if self.known.text().strip() else None
        keys = {"model": self.model.value, "known": known, "height": self.height_w0.value_or_none()}
        self._assume({key: value for key, value in keys.items() if value is not None})

    def _reset(self) -> None:
        self.clear()
        self._apply()
