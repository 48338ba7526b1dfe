"""What the measure and trace steps share: the scene stays where it is, and may have any power."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from spadelab.analysis.scene.assumptions import AUTOMATIC, default_height
from spadelab.bench.config import BenchConfig
from spadelab.errors import InputError
from spadelab.steps import interlocks
from spadelab.steps.assumptions import (
    KEYS,
    HeightParameter,
    KnownParameter,
    model_parameter,
    require_determinable,
)
from spadelab.steps.base import BenchProcedure, Outlook, StepSpec
from spadelab.steps.calibration import MAX_POSITION
from spadelab.steps.exposure import photons_at_anchors
from spadelab.steps.parameters import NamedInteger
from spadelab.steps.requests import Request
from spadelab.steps.rig import Rig
from spadelab.steps.scan import require_calibrated
from spadelab.steps.tracking import Anchors
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.stream import Block

_MAX_LABEL_LENGTH = 100


def _check_label(label: str, where: str) -> None:
    """Raise InputError unless the label is one line of text, in any script."""
    for position, character in enumerate(label, 1):
        if (what := _unfit_for_a_label(character)) is not None:
            raise InputError(
                f"{where}: the label has {what} (U+{ord(character):04X}) at character {position}. "
                "A label is one line of text, so remove it."
            )
    if len(label) > _MAX_LABEL_LENGTH:
        raise InputError(
            f"{where}: the label has {len(label)} characters; the limit is {_MAX_LABEL_LENGTH}. Shorten it."
        )


def _unfit_for_a_label(character: str) -> str | None:
    """Return why a character may not be in a label, or None if it may.

    Unlike `str.isprintable`, this allows all spaces, joiners, and characters too new for Python.
    """
    if character.splitlines() != [character]:
        return "a line break"
    if character == "\t":
        return "a tab"
    if unicodedata.category(character) == "Cc":
        return "a control character"
    if unicodedata.bidirectional(character) in ("LRO", "RLO"):  # It would act on the numbers beside a label.
        return "an override that reverses the direction of text"
    if unicodedata.category(character) == "Cs" or character in "\ufffe\uffff":
        return "a code that is not a character"
    return None


def anchor_spread_parameter() -> Any:
    """Return the PyMeasure parameter for the outer anchors' distance from the axis, in w0."""
    return FloatParameter(
        "Spread of the anchors", units="w0", default=0.1, minimum=0.01, maximum=MAX_POSITION
    )


def anchors_for(parameters: Mapping[str, Any]) -> StepSpec:
    """Return the visit to the anchors for a measure or a trace with these parameters."""
    return StepSpec(Anchors.kind, {"spread": parameters["anchor_spread"]} | photons_at_anchors(parameters))


class Hold(BenchProcedure):
    """Note where the stages are, so that they can go back there after a visit to the anchors."""

    kind = "hold"
    name = "Note where the sources are"
    moves = False
    sees_sample = True
    phase = "measure"
    repeats = IntegerParameter("Scenes to come", default=1, minimum=1)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 0

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        return False

    def execute(self) -> None:
        self.results = {"scene_mm": [axis.ready_state().position_mm for axis in self.rig.bench.axes]}


class GoBack(Hold):
    """Put the sources back after the last visit to the anchors."""

    kind = "go_back"
    name = "Put the sources back"

    def execute(self) -> None:
        go_back(self.rig)


def go_back(rig: Rig) -> None:
    """Return the stages to the positions that `Hold` noted. A stage that is still there is not moved."""
    rig.move_if_away(dict(enumerate(rig.bench_state.scene_mm or ())))


class UnknownSceneSeries(BenchProcedure):
    """The base of the steps that record an unknown scene, and of the steps that they expand to."""

    measures = True
    needs = "calibrate"
    moves = False
    sees_sample = True
    phase = "measure"
    label = Parameter("Label", default="")
    prompt = Parameter("Ask the operator first", default="", description="Empty asks nothing")
    source = NamedInteger("Open sources", ("Both", "Source 1 alone", "Source 2 alone"))
    model = model_parameter()
    known = KnownParameter()
    height = HeightParameter()

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        return super().title(parameters) + (f": {parameters['label']}" if parameters["label"] else "")

    @classmethod
    def manual_steps(cls, parameters: Mapping[str, Any], config: BenchConfig) -> list[str]:
        ending = [f"End the recording “{cls.title(parameters)}”"] if parameters.get("open_ended") else []
        return [*filter(None, [parameters["prompt"]]), *ending]

    @classmethod
    def shared(cls, parameters: Mapping[str, Any], first: bool) -> dict[str, Any]:
        """Return the parameters that each expanded step inherits. Only the `first` gets the prompt."""
        prompt = parameters["prompt"] if first else ""
        return {key: parameters[key] for key in ("label", "source", *KEYS)} | {"prompt": prompt}

    @classmethod
    def check_series(cls, parameters: Mapping[str, Any], outlook: Outlook, tracked: bool) -> None:
        """Raise `InputError` for a bad label or model or, if `tracked`, anchors beyond the calibration."""
        _check_label(parameters["label"], outlook.where)
        require_calibrated(parameters["anchor_spread"] if tracked else 0.0, outlook)
        require_determinable(parameters, outlook)

    def assumed_height(self) -> dict[str, float]:
        """Return the result `height`, with which the scene is analysed."""
        placed = self.rig.bench_state.placed and not self.prompt
        return {"height": default_height(placed) if self.height == AUTOMATIC else self.height}

    def open_the_scene(self, ask: bool = True) -> None:
        """Put the stages back, show any prompt if `ask` is set, and turn on the chosen sources."""
        go_back(self.rig)
        if self.prompt and ask:
            self.rig.light()  # Somebody is about to reach into the beams.
            self.rig.ask(Request(self.title(self.parameter_values()), self.prompt))
        self.rig.light(*((self.source - 1,) if self.source else (0, 1)))

    def require_usable(self, block: Block) -> None:
        """Raise `BadSignal` for darkness or saturation. An unknown scene has no expected power to check."""
        rig = self.rig
        interlocks.require_unsaturated(block, rig.conversion)
        faintest_uw = interlocks.faintest_uw(block, rig.conversion)
        if faintest_uw < (dark_uw := rig.bench.config.safety.dark_below_uw):
            raise BadSignal(
                "The scene",
                f"there is no light (the total power fell to {faintest_uw:.1f} µW, below {dark_uw:g} µW)",
                "Check the lasers, the shutters and whatever stands in the beam",
            )
