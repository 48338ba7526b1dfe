"""The base class of all steps. Each kind of step declares on its class what the sequencer must know of it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from pymeasure.experiment import IntegerParameter, Parameter, Procedure

from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.records.steps import Reading
from spadelab.steps.requests import FEWEST_BINS, Goal, Request
from spadelab.steps.rig import GLANCE_BINS, Rig

MAX_BINS = 100_000
READING_S = 0.17
"""The rough duration of a move and a short reading, for estimates of a plan's duration and progress."""
# For the same estimates. `spadelab check` simulates the bench's own rate.
_TYPICAL_COUNT_HZ = 1e5


class StepSpec(NamedTuple):
    """A step to be run: its kind and its parameters."""

    kind: str
    parameters: Mapping[str, Any]


@dataclass
class Outlook:
    """The context of a step within its plan: the bench's settings, and what the earlier steps will have
    done.
    """

    config: BenchConfig
    rate_hz: float
    """The plan's number of time bins per second."""
    where: str = ""
    """What a message calls the step, such as "Step 3 (scan)"."""
    standing: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    """The parameters of the earlier steps that are still valid, by kind, with the latest last.

    It is filled in only for `check_plan`.
    """
    scenes: int = 0
    """The number of scenes before this step. It is filled in only for `expand_to`."""
    counts: Counter[str] = field(default_factory=Counter)
    """The number of earlier steps in the plan, by kind. It is filled in only for `expand_to`."""
    references_first: bool = False
    """Whether a source is switched by hand, so that a scan reads all its references first to save
    switching.
    """
    simulated: bool = False
    """Whether the plan is to run on the simulator. It is filled in only for `check_plan`."""
    warnings: list[str] = field(default_factory=list)
    """What `check_plan` found doubtful, but no reason to refuse the plan."""


def bins_parameter(default: int = 100) -> Any:
    """Return the PyMeasure parameter for the number of time bins in each reading."""
    return IntegerParameter("Bins per reading", default=default, minimum=FEWEST_BINS, maximum=MAX_BINS)


class BenchProcedure(Procedure):  # type: ignore[misc]
    """The base class of every step, including a lab's own.

    A subclass declares PyMeasure parameters, which become its keys in a plan, and defines `execute`. That
    works through `self.rig`, and must be safe to start again, since a pause, a fault or a resume repeats the
    step. The class methods describe a step before it runs, from its `parameters`.
    """

    kind: ClassVar[str]
    """The step's name in a plan. A lab's own class is named as "module:Class" instead."""
    name: ClassVar[str] = ""
    """The template of the step's title, in which {key} stands for a parameter."""
    signals: ClassVar[tuple[str, ...]] = ()
    """The signals that the step needs besides the total power. They decide the cable layout."""
    measures: ClassVar[bool] = False
    """Whether the step must run in the measurement layout."""
    calibrates: ClassVar[bool] = False
    """Whether the step runs in `BenchConfig.calibration_layout`, with photodiodes if the bench has both."""
    needs: ClassVar[str | tuple[str, ...] | None] = None
    """The kinds of step that must have come before, and must still be valid."""
    outdates: ClassVar[str | tuple[str, ...]] = ()
    """The kinds of step that become invalid once this one begins.

    Outdating scale or set_p also outdates the calibration.
    """
    sets_up: ClassVar[bool] = False
    """Whether later steps depend on this one, so that a run that starts from this run inherits it."""
    vouches_for: ClassVar[tuple[str, ...]] = ()
    """The kinds of step whose results this one verifies, so that they need no further check."""
    handles_cables: ClassVar[bool] = False
    """Whether cables are moved in the step, so that the bench must be verified after it."""
    moves: ClassVar[bool] = True
    """Whether the stages may move. If not, no verification of the bench is inserted before the step."""
    sees_sample: ClassVar[bool] = False
    """Whether a simulated sample stays in the beam. If not, the step sees the bench's own sources."""
    stored_as: ClassVar[str | None] = None
    """The kind under which the step is stored and analysed, if that is not its own."""
    phase: ClassVar[Literal["align", "calibrate", "measure"] | None] = None
    """The phase of the experiment that the console shows during the step."""
    by_hand: ClassVar[bool] = False
    """Whether the operator may have to turn knobs during the step."""
    if_missing: ClassVar[str | None] = None
    """The end of the error message for a step that needs this one, in a plan that lacks it."""
    rig: Rig
    """The step's access to the bench. It is set before `execute` is called."""

    def __init__(self, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self.set_parameters(dict(parameters or {}))  # Unlike keywords, this refuses a misspelt name.
        self.results: dict[str, Any] = {}
        """Values to store with the step, besides its readings."""
        self.follow_up: list[StepSpec] = []
        """Steps that this one found to be needed before the plan continues."""

    @classmethod
    def declared_parameters(cls) -> dict[str, Any]:
        """Return the class's PyMeasure parameters by key, in the order of declaration."""
        members = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        return {name: value for name, value in members.items() if isinstance(value, Parameter)}

    @classmethod
    def needed(cls) -> tuple[str, ...]:
        """Return `needs` as a tuple."""
        return _kinds(cls.needs)

    @classmethod
    def outdated(cls) -> tuple[str, ...]:
        """Return `outdates` as a tuple."""
        return _kinds(cls.outdates)

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        """Return the step's title, with the parameters filled in."""
        return (cls.name or cls.__name__).format(**parameters)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        """Return the approximate number of readings that the step takes."""
        return 1

    @classmethod
    def nominal_seconds(cls, parameters: Mapping[str, Any], rate_hz: float) -> float:
        """Return the step's approximate duration, at `rate_hz` time bins per second."""
        counting_s = cls.exposure_count(parameters) * float(parameters.get("photons", 0)) / _TYPICAL_COUNT_HZ
        return (
            cls.reading_count(parameters) * (READING_S + float(parameters.get("bins", 0)) / rate_hz)
            + counting_s
        )

    @classmethod
    def exposure_count(cls, parameters: Mapping[str, Any]) -> int:
        """Return how many of the readings go on until they have the step's `photons`."""
        return cls.scene_count(parameters) or cls.reading_count(parameters)

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        """Return the number of scenes that the step records, each of `bins` bins."""
        return 0

    @classmethod
    def disk_bytes(cls, parameters: Mapping[str, Any], outlook: Outlook) -> int:
        """Return the approximate size of what the step stores."""
        samples = cls.reading_count(parameters) * int(parameters.get("bins", GLANCE_BINS))
        return 8 * samples * len(outlook.config.layouts[MEASUREMENT])

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        """Raise `InputError` if the bench will not be able to do the step.

        This is called before anything moves.
        """

    @classmethod
    def expand_to(cls, parameters: Mapping[str, Any], outlook: Outlook) -> Iterable[StepSpec] | None:
        """Return the steps that run in this one's place, each stored separately, or None if it runs as
        one.
        """
        return None

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        """Return whether the cables must be confirmed, and the dark offsets read, before the step."""
        return True

    @classmethod
    def manual_steps(cls, parameters: Mapping[str, Any], config: BenchConfig) -> list[str]:
        """Return a title for each thing that the step will ask of the operator, for the queue's list."""
        return [cls.title(parameters)] if cls.by_hand else []

    def adjust(self, request: Request, label: str) -> None:
        """Ask the operator to reach the request's goal, then store a reading and the outcome under `label`.

        A goal that the operator accepts without meeting it gives a warning.
        """
        assert request.goal is not None
        request.goal.checked_figure(self.rig.glance().volts, self.rig.conversion)
        self.rig.ask(request)
        reading = self.read_goal(request.goal, label)
        if not request.goal.passes(figure := self.note_goal(request.goal, reading, label)):
            self.rig.log(
                "warning", message=f"{request.title}: accepted at {figure:.4g}. {request.goal.describe()}."
            )

    def read_goal(self, goal: Goal, label: str) -> Reading:
        """Store and return a reading of the default length, or of the goal's if that asks for more."""
        return self.rig.read(label, goal.bins if goal.bins > GLANCE_BINS else None)

    def note_goal(self, goal: Goal, reading: Reading, label: str) -> float:
        """Store the goal's figure for a reading, and whether it passes, in `results[label]`.

        Return the figure.
        """
        figure = goal.figure(reading.volts, self.rig.conversion)
        self.results[label] = {"figure": figure, "passed": goal.passes(figure), "goal": goal.describe()}
        return figure


def _kinds(declared: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (declared,) if isinstance(declared, str) else tuple(declared or ())
