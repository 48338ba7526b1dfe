"""The controls that say what the live estimate, and a recording, assume of the scene."""

from PyQt6.QtWidgets import QLineEdit

from spadelab.analysis.scene.assumptions import MAX_HEIGHT, UNPLACED_HEIGHT, Assumptions
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import MARKS, Panel, Text, as_tip, column, row, set_tone
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import MODELS, PAIR, SINGLE, TRIPLE
from spadelab.live.monitor import Live

MODEL_CHOICES = (("One source", SINGLE.name), ("Pair", PAIR.name), ("Three sources", TRIPLE.name))
_EXAMPLES = {SINGLE.name: "x = 0", PAIR.name: "c = 0, p = 0.5 ± 0.01", TRIPLE.name: "x2 = 0, p2 = 0.3"}
_HEIGHT_TIP = (
    "The most by which the sample may sit off the horizontal axis, in w0. If it is empty, that is 0 for a "
    f"scene that the bench placed, and else {UNPLACED_HEIGHT}."
)


class AssumptionsBar(Panel):
    """The scene model, its known parameters and the height. Typed values apply on Enter, or on leaving."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.model, self.known = Choice("The scene model", MODEL_CHOICES, PAIR.name), QLineEdit()
        self.known.setAccessibleName("Known parameters")
        self.height_w0 = NumberField("Height", None, 0, MAX_HEIGHT, optional=True)
        self.height_w0.setPlaceholderText("Height")
        self.height_w0.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * 7) + 10)
        self.problem = Text(tone="fault", wrap=True)
        self.problem.hide()
        self._live: Live | None = None
        self._known_of = dict.fromkeys(MODELS, "")
        """What was last typed for each model, since each has its own parameters."""
        self.model.currentIndexChanged.connect(self._change_model)
        for field in (self.known, self.height_w0):
            field.editingFinished.connect(self._apply_typed)
        self.setLayout(column(row(self.model, self.known, self.height_w0, grow=[self.known]), self.problem))
        self._explain()

    def refresh(self) -> None:
        live = self.controller.live
        # A step that records has assumptions of its own.
        self.setEnabled(live is not None and not live.of_the_step)
        if live is not self._live:
            self._live = live
            self._apply_typed()

    def apply(self) -> None:
        """Give the live view these assumptions. Raise InputError if they cannot be read."""
        self._known_of[self.model.value] = self.known.text()
        keys = self.model.value, Known.from_text(self.known.text()), self.height_w0.value_or_none()
        Assumptions().changed(*keys)
        if (live := self.controller.live) is not None:
            live.assume(*keys)

    def _apply_typed(self) -> None:
        try:
            self.apply()
            problem = ""
        except InputError as error:
            problem = f"{MARKS['fault']} Not applied. {error}"
        self.problem.say(problem)
        self.problem.setVisible(bool(problem))
        set_tone(self.known, "fault" if problem and self.height_w0.name not in problem else "")
        self._explain()

    def _change_model(self) -> None:
        self.known.setText(self._known_of[self.model.value])
        self._apply_typed()

    def _explain(self) -> None:
        example, names = _EXAMPLES[self.model.value], listed(MODELS[self.model.value].names)
        self.known.setPlaceholderText(f"Known: {example}")
        tip = f"What is known of {names}, such as {example}. Lengths are in w0, and ± is one σ."
        self.known.setToolTip(as_tip(tip))
        self.height_w0.setToolTip(as_tip(_HEIGHT_TIP))
