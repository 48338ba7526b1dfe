"""The check for sudden changes, from the model's jumps and from scenes whose references contradict it."""

import math
from collections.abc import Iterator, Sequence

from spadelab.analysis.checks.check import Check
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.model.states import Quantity
from spadelab.analysis.model.track import Jump
from spadelab.analysis.scene.data import SceneResult
from spadelab.errors import Remedy
from spadelab.formatting import counted, listed
from spadelab.inference.fit.flags import Flag

_MOST_NAMED = 3
_UNITS = {
    Quantity.DEMULTIPLEXER: "w0",
    Quantity.POINTING: "w0",
    Quantity.QUADRANT: "w0",
    Quantity.OFFSET: "V",
}
_ADVICE = (
    "Likely causes: a knock, a gain switch, a loose cable or fibre, a laser's mode hop, a light that was "
    "switched, a draught, or a stage's backlash. Check those, and calibrate again. Do not use the scenes "
    "flagged step_change."
)


def check_step_change(model: BenchModel, scenes: Sequence[SceneResult]) -> Check:
    """Return the check that nothing changed suddenly, other than in a break. Any such change fails it."""
    jumps = [jump for drift in model.drifts for jump in drift.jumps if not model.came_in_a_break(jump)]
    jumps.sort(key=lambda jump: jump.by_s)
    if found := list(_findings(model, jumps, scenes)):
        if (more := len(found) - _MOST_NAMED) > 0:
            found[_MOST_NAMED:] = [f"There {'was' if more == 1 else 'were'} {counted(more, 'more change')}."]
        size, unit = math.nan, ""
        if jumps:
            step = jumps[0].steps[0]
            size, unit = step.size, _UNITS.get(step.term.quantity, "")
        return Check("step_change", False, " ".join(found), _ADVICE, size, unit, Remedy.CALIBRATE)
    visits = sum(len(drift.visits) for drift in model.drifts)
    if visits:
        return Check("step_change", True, f"No sudden change in {counted(visits, 'visit')} to the anchors.")
    if any(drift.references for drift in model.drifts) and scenes:
        return Check("step_change", True, "No sudden change shows in the scenes' references.")
    return Check("step_change", None, "It needs anchors or references after a calibration.")


def _findings(model: BenchModel, jumps: Sequence[Jump], scenes: Sequence[SceneResult]) -> Iterator[str]:
    for number, drift in enumerate(model.drifts, start=1):
        if drift.calibration.spoilt:
            yield f"Calibration {number} is spoilt: {drift.calibration.spoilt}."
    by_time: dict[str, list[str]] = {}
    for jump in jumps:
        by_time.setdefault(_when(jump, model, scenes), []).extend(step.words for step in jump.steps)
    for when, words in by_time.items():
        others = ", among other changes" * (len(words) > _MOST_NAMED)
        yield f"The readings changed suddenly {when}, as if {listed(words[:_MOST_NAMED])}{others}."
    by_calibration = {id(drift.calibration): drift for drift in model.drifts}
    contradicted = [
        scene.data.index
        for scene in scenes
        if Flag.STEP_CHANGE in scene.flags
        and (own := by_calibration.get(id(scene.data.calibration))) is not None
        and Flag.STEP_CHANGE not in own.flags_at(scene.data.time_s)
    ]
    if contradicted and not jumps:
        yield (
            f"In {counted(len(contradicted), 'scene')}, first in scene {contradicted[0]}, a source alone no "
            "longer fits its curves."
        )


def _when(jump: Jump, model: BenchModel, scenes: Sequence[SceneResult]) -> str:
    for number, drift in enumerate(model.drifts, start=1):
        if drift.started_s < jump.by_s <= drift.calibration.time_s:
            return f"during calibration {number}" + ", which is spoilt" * bool(drift.spoilt)
    between = [each.data.index for each in scenes if jump.after_s <= each.data.time_s <= jump.by_s]
    if between:
        return (
            f"at scene {between[0]}"
            if len(between) == 1
            else f"at one of scenes {between[0]} to {between[-1]}"
        )
    earlier = [each.data.index for each in scenes if each.data.time_s < jump.after_s]
    return f"after scene {earlier[-1]}" if earlier else "before the first scene"
