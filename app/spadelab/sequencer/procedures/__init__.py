"""One PyMeasure Procedure for each kind of step."""

from spadelab.sequencer.procedures.alignment import AlignSecond, AlignSource, ModeMatch, Shift
from spadelab.sequencer.procedures.base import BenchProcedure
from spadelab.sequencer.procedures.checks import Patch, Verify
from spadelab.sequencer.procedures.measurement import Calibrate, Dark, Scale, Scan, Scene
from spadelab.sequencer.procedures.power import SetP
from spadelab.sequencer.procedures.tracking import Anchors

PLAN_STEPS: dict[str, type[BenchProcedure]] = {
    each.kind: each
    for each in (Dark, ModeMatch, AlignSource, AlignSecond, Shift, Scale, SetP, Calibrate, Scan)
}
"""What a plan may name, in the usual order."""

PROCEDURES = PLAN_STEPS | {each.kind: each for each in (Scene, Anchors, Patch, Verify)}
"""With the steps that a scan expands to, and those that the engine adds."""
