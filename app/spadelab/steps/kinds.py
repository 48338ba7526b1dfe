"""The table of the kinds of step, and the lookup of a step's class by its kind."""

from pathlib import Path

from spadelab.errors import InputError
from spadelab.extensions import load_class
from spadelab.records.sweeps import SWEEP
from spadelab.steps.alignment import AlignSecond, AlignSource, ModeMatch, Shift
from spadelab.steps.base import BenchProcedure
from spadelab.steps.calibration import Calibrate, Dark, Scale
from spadelab.steps.counting import Detectors, Efficiencies
from spadelab.steps.power import SetP
from spadelab.steps.sample import Sample
from spadelab.steps.scan import RecordScene, References, Scan
from spadelab.steps.tracking import Anchors
from spadelab.steps.unknown.measure import Measure, MeasureOnce, Place
from spadelab.steps.unknown.series import GoBack, Hold
from spadelab.steps.unknown.trace import HoldForDrive, RecordTrace, TraceSegment
from spadelab.steps.verification import Patch, TakeOver, Verify
from spadelab.steps.wait import Wait
from spadelab.tomlfiles import suggest

PLAN_STEPS: dict[str, type[BenchProcedure]] = {
    each.kind: each
    for each in (
        *(
            Dark,
            ModeMatch,
            AlignSource,
            AlignSecond,
            Shift,
            Scale,
            SetP,
            Calibrate,
            Detectors,
            Efficiencies,
            Anchors,
        ),
        *(Scan, Place, Sample, Measure, RecordTrace, Wait),
    )
}
"""The built-in steps that a plan may name, by kind, in their usual order."""

PROCEDURES = PLAN_STEPS | {
    each.kind: each
    for each in (
        RecordScene,
        References,
        Hold,
        HoldForDrive,
        MeasureOnce,
        TraceSegment,
        GoBack,
        Patch,
        Verify,
        TakeOver,
    )
}
"""All built-in steps, including those that a scan, a measure or a trace expands to, or the engine adds."""

_TAKEN_NAMES = {*dir(BenchProcedure), "kind", "rig", "results", "follow_up", "status"}


def procedure_of(kind: str, beside: Path | None = None) -> type[BenchProcedure]:
    """Return the class of a kind of step, or raise `InputError`.

    A lab's own "module:Class" is imported from `beside`, which runs its code. So call this only to run or
    edit a step, and never to read a stored run.
    """
    if kind in PROCEDURES:
        return PROCEDURES[kind]
    if ":" not in kind:
        hint = (
            ' A step of your own is "module:Class".' if "." in kind else suggest(kind, [*PLAN_STEPS, SWEEP])
        )
        raise InputError(f"there is no kind of step called {kind!r}.{hint}")
    found = load_class(kind, beside)
    if not issubclass(found, BenchProcedure):
        raise InputError(f"{kind} is not a step. Make it a subclass of spadelab.BenchProcedure.")
    if found.execute is BenchProcedure.execute and "expand_to" not in vars(found):
        raise InputError(f"{kind} has no method execute(self). Add one that does the step's work.")
    if taken := _TAKEN_NAMES & set(found.declared_parameters()):
        raise InputError(f"{kind} has a parameter called {min(taken)}, a name that is taken. Rename it.")
    return found
