"""What every kind of step has in common. A kind declares on its class all that the rest must know."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from pymeasure.experiment import IntegerParameter, Parameter, Procedure

from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.records.steps import Reading
from spadelab.steps.requests import Goal, Request
from spadelab.steps.rig import GLANCE_BINS, Rig

MAX_BINS = 100_000
READING_S = 0.17
"""A move and a short reading, roughly. It only weighs the progress bar."""


class StepSpec(NamedTuple):
    kind: str
    parameters: Mapping[str, Any]


@dataclass
class Outlook:
    """How things will stand when a step of a plan begins."""

    config: BenchConfig
    rate_hz: float
    where: str = ""
    """What a message calls the step, such as "Step 3 (scan)"."""
    standing: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    """By kind, the parameters of the earlier steps that still hold. Only `check_plan` is told."""
    scenes: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    """How many scenes, and how many steps of each kind in the plan, come before. Only `expand_to` is told."""
    references_first: bool = False
    """Whether switching a source is so slow that a scan reads all its references ahead."""


def bins_parameter(default: int = 100) -> Any:
    return IntegerParameter("Bins per reading", default=default, minimum=20, maximum=MAX_BINS)


class BenchProcedure(Procedure):  # type: ignore[misc]
    """`execute` works through `rig`, and must be safe to start again after any interruption."""

    kind: ClassVar[str]
    """Its name in a plan. A lab's own class goes by "module:Class" instead."""
    name: ClassVar[str] = ""
    """Its title, in which {key} stands for a parameter."""
    signals: ClassVar[tuple[str, ...]] = ()
    """Besides the total power. They decide the layout."""
    measures: ClassVar[bool] = False
    """Whether it must run in the measurement layout."""
    needs: ClassVar[str | tuple[str, ...] | None] = None
    """The kinds of step that must have come before, and must still hold."""
    outdates: ClassVar[str | tuple[str, ...]] = ()
    """The kinds of step that no longer hold once it has begun. A calibration falls with scale or set_p."""
    sets_up: ClassVar[bool] = False
    """Whether later steps rest on it, so that a later run inherits it."""
    vouches_for: ClassVar[tuple[str, ...]] = ()
    """The kinds of step that it checks, and that are then no longer in doubt."""
    handles_cables: ClassVar[bool] = False
    """Whether everything is in doubt after it."""
    moves: ClassVar[bool] = True
    """False if the scene must stay as it is. Then no check of the bench is put in front of it."""
    stored_as: ClassVar[str | None] = None
    """The kind of step that the analysis is to take it for, if not its own."""
    phase: ClassVar[Literal["align", "calibrate", "measure"] | None] = None
    """The part of a day that it belongs to, which the console then shows."""
    by_hand: ClassVar[bool] = False
    """Whether a person may have to turn knobs in it."""
    if_missing: ClassVar[str | None] = None
    """What is said of a step that needs this one and lacks it."""
    rig: Rig

    def __init__(self, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self.set_parameters(dict(parameters or {}))  # Unlike keywords, this refuses a misspelt name.
        self.results: dict[str, Any] = {}
        self.follow_up: list[StepSpec] = []
        """Steps that this one found to be needed before the plan goes on."""

    @classmethod
    def declared_parameters(cls) -> dict[str, Any]:
        """In the order of declaration, for files and forms."""
        members = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        return {name: value for name, value in members.items() if isinstance(value, Parameter)}

    @classmethod
    def needed(cls) -> tuple[str, ...]:
        return _kinds(cls.needs)

    @classmethod
    def outdated(cls) -> tuple[str, ...]:
        return _kinds(cls.outdates)

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        return (cls.name or cls.__name__).format(**parameters)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        """About how many readings it takes."""
        return 1

    @classmethod
    def nominal_seconds(cls, parameters: Mapping[str, Any], rate_hz: float) -> float:
        """About how long it takes."""
        return cls.reading_count(parameters) * (READING_S + float(parameters.get("bins", 0)) / rate_hz)

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        """How many scenes it records, each of `bins` bins."""
        return 0

    @classmethod
    def disk_bytes(cls, parameters: Mapping[str, Any], outlook: Outlook) -> int:
        """About how much it stores."""
        samples = cls.reading_count(parameters) * int(parameters.get("bins", GLANCE_BINS))
        return 8 * samples * len(outlook.config.layouts[MEASUREMENT])

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        """Raise InputError for what the bench will not be able to do. Nothing has moved yet."""

    @classmethod
    def expand_to(cls, parameters: Mapping[str, Any], outlook: Outlook) -> Iterable[StepSpec] | None:
        """The steps that run in its place, each stored and resumed on its own. None if it runs whole."""
        return None

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        """Whether the patching must be confirmed, and the dark offsets read, before it."""
        return True

    def adjust(self, request: Request, label: str) -> None:
        """Have the operator pursue a goal, and record what came of it."""
        assert request.goal is not None
        request.goal.checked_figure(self.rig.glance().volts, self.rig.conversion)
        self.rig.ask(request)
        if not request.goal.passes(figure := self.note_goal(request.goal, self.rig.read(label), label)):
            self.rig.log(
                "warning", message=f"{request.title}: accepted at {figure:.4g}. {request.goal.describe()}."
            )

    def note_goal(self, goal: Goal, reading: Reading, label: str) -> float:
        """Record how a reading stands to a goal, and return its figure."""
        figure = goal.figure(reading.volts, self.rig.conversion)
        self.results[label] = {"figure": figure, "passed": goal.passes(figure), "goal": goal.describe()}
        return figure


def _kinds(declared: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (declared,) if isinstance(declared, str) else tuple(declared or ())
