"""The seven checks, from the evidence so far."""

from bisect import bisect
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from spadelab.analysis.calibration.vibration import Sway
from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.dark import check_hum, check_stray_light
from spadelab.analysis.checks.evidence import Evidence
from spadelab.analysis.model.nonlinearity import Sums
from spadelab.analysis.model.random_walks import KINDS, TYPICAL_RATES
from spadelab.analysis.scene.data import SceneResult
from spadelab.bench.signals import TOTAL
from spadelab.errors import Remedy
from spadelab.formatting import counted, duration, listed, millivolts, percent, rounded
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.intervals import MISFIT_CHANCE

_SMALLEST_SWAY, _SWAY_OVER_NOISE = 4e-5, 3.0
_MOST_UNREST = 3.0
_USUAL_SHAPE_RATE, _FASTEST_SHAPE = float(TYPICAL_RATES[KINDS.index("other")]), 2.0
_MOST_MISFITTING = 0.05
_MOST_NAMED = 3
_NO_SCENES = "It needs each source read alone just before both, as in a scan or at the anchors."


def run_checks(evidence: Evidence, scenes: Sequence[SceneResult]) -> tuple[Check, ...]:
    """In the order of `NAMES`. `scenes` are those solved so far, with all the modes."""
    signals = (*evidence.epochs[-1].calibration.curves.modes, TOTAL) if evidence.epochs else ()
    visits = [(epoch.calibration.dark_s, dark) for epoch in evidence.epochs for dark in epoch.darks]
    return (
        check_hum(evidence.darks, bool(evidence.epochs) and evidence.epochs[-1].calibration.whole_periods),
        _linearity(evidence.sums, signals),
        _steadiness(evidence, signals),
        check_stray_light(evidence.darks, evidence.sums, signals, visits),
        _quadrant(evidence),
        _step_change(evidence),
        _fit(evidence, scenes),
    )


def _linearity(sums: Sums, signals: Sequence[str]) -> Check:
    if not len(sums):
        return Check("linearity", None, _NO_SCENES)
    measured, sigma = sums.measured
    if not sums.bent:
        best = int(sigma.argmin())
        within = abs(measured[best]) + 2 * sigma[best]
        finding = (
            f"Both sources together read the sum of each alone. {signals[best]}, the best tested, is linear "
            f"to {percent(within)} at full scale."
        )
        return Check("linearity", True, finding, size=float(measured[best]))
    first, *others = sums.bent
    size = float(measured[first])
    finding = f"{signals[first]} reads {percent(abs(size))} {'low' if size > 0 else 'high'} at its full scale"
    finding += (
        f"; {listed([signals[n] for n in others])} {'is' if len(others) == 1 else 'are'} nonlinear too."
        if others
        else "."
    )
    advice = "Lower the power or the gain, or widen the spot on the diode. The best estimates allow for it."
    return Check("linearity", False, finding, advice, size, remedy=Remedy.ADJUST_CHANNELS)


def _steadiness(evidence: Evidence, signals: Sequence[str]) -> Check:
    sums, sway = (
        evidence.sums,
        max((each.sway for each in evidence.epochs), key=lambda s: s.size, default=Sway()),
    )
    if not (len(sums) or sway.weight):
        return Check("steadiness", None, "It needs a calibration.")
    shake = max((each.shake for epoch in evidence.epochs for each in epoch.calibration.series), default=0.0)
    if shake or (sway.size > _SMALLEST_SWAY and sway.over_noise > _SWAY_OVER_NOISE):
        size = float(np.hypot(shake, sway.size))
        finding = f"The beams vibrate by about {size:.1e} w0. The intervals include that."
        advice = "Look for a fan, a pump or a table that does not float. A trace gives the frequency."
        return Check("steadiness", False, finding, advice, size, "w0")
    advice = "Look for a flickering laser, a loose fibre or connector, a draught, or a slow shutter."
    if len(sums) and sums.unrest.max() > _MOST_UNREST:
        worst = int(sums.unrest.argmax())
        volts = float(sums.unrest[worst] * np.median(sums.usual[:, worst]))
        finding = (
            f"On {signals[worst]}, both sources together differ from the sum of each alone by "
            f"{millivolts(volts)} from scene to scene: {rounded(sums.unrest[worst])} times the usual scatter."
        )
        return Check("steadiness", False, finding, advice, volts, "V")
    changes = [each for epoch in evidence.epochs for each in epoch.changes if each.lasting]
    indices = dict(evidence.scenes)
    upsets = {
        time_s: upset
        for time_s, upset in sums.upsets.items()
        if time_s in indices and not any(each.after_s - 2 <= time_s <= each.by_s + 2 for each in changes)
    }
    if upsets:
        time_s, (column, volts) = max(upsets.items(), key=lambda item: abs(item[1][1]))
        finding = (
            f"Something changed between the readings of {counted(len(upsets), 'scene')}, now flagged: "
            f"by {millivolts(abs(volts))} on {signals[column]} in scene {indices[time_s]}."
        )
        return Check("steadiness", False, finding, advice, abs(volts), "V")
    finding = "The beams hold still within a reading" + ", and from one reading to the next" * bool(len(sums))
    return Check("steadiness", True, finding + ".", size=sway.size, unit="w0")


def _quadrant(evidence: Evidence) -> Check:
    rulers = [
        frame.ruler for frame in evidence.frames if frame.ruler is not None and frame.ruler.has_evidence
    ]
    if not rulers:
        return Check("quadrant", None, "It needs anchors or references, some time after the scale step.")
    advice = "Tighten its mount and keep it out of draughts."
    for ruler in rulers:
        if jumps := [each for each in ruler.jumps if each.of_quadrant]:
            size = max(abs(each.size) for each in jumps)
            finding = (
                f"The quadrant jumped by {size:.1e} w0 against the stages, {_when(evidence, jumps[0].by_s)}."
            )
            return Check("quadrant", False, finding, advice, size, "w0")
    ruler = max(rulers, key=lambda each: each.shared_rate / each.own_rate)
    far = f"{ruler.farthest:.1e} w0 in {duration(ruler.span_s)}"
    if ruler.drifting:
        finding = f"The quadrant drifted against both stages alike, by {far}."
        advice += " The best estimate of c follows the stages; the references follow the quadrant."
        return Check("quadrant", False, finding, advice, ruler.farthest, "w0")
    finding = f"The quadrant and the stages agree, to {far}."
    return Check("quadrant", True, finding, size=ruler.farthest, unit="w0")


def _when(evidence: Evidence, time_s: float) -> str:
    scenes = evidence.scenes
    if not scenes or time_s < scenes[0][0] - 1:
        return "before the first scene"
    return f"at about scene {scenes[min(bisect(scenes, (time_s, 0)), len(scenes) - 1)][1]}"


def _changes(evidence: Evidence) -> Iterator[tuple[str, float, str]]:
    """The words, the size and the unit of each."""
    for number, epoch in enumerate(evidence.epochs, start=1):
        if epoch.calibration.spoilt:
            yield f"Calibration {number} is spoilt: {epoch.calibration.spoilt}.", np.nan, ""
        told_s = -np.inf
        for change in epoch.changes:
            # What follows at once, or after a lasting change, is most likely that one seen again.
            if change.after_s > told_s:
                back = "" if change.lasting else ", for a moment"
                unit = {"origin": "w0", "offset": "V"}.get(change.kind, "")
                size = np.nan if change.kind == "other" else change.size
                yield f"{change.words} {_when(evidence, change.by_s)}{back}.", size, unit
            told_s = np.inf if change.lasting else change.by_s + 2
    for frame in evidence.frames:
        told_s = -np.inf
        for jump in sorted(frame.ruler.jumps if frame.ruler else (), key=lambda each: each.by_s):
            if not jump.of_quadrant and jump.after_s > told_s:
                when = _when(evidence, jump.by_s)
                yield f"A beam jumped by {abs(jump.size):.1e} w0 against its stage {when}.", jump.size, "w0"
            told_s = jump.by_s + 2


def _step_change(evidence: Evidence) -> Check:
    if found := list(_changes(evidence)):
        words = [each[0] for each in found[:_MOST_NAMED]]
        if more := len(found) - len(words):
            words.append(f"There {'was' if more == 1 else 'were'} {counted(more, 'more change')}.")
        advice = (
            "Check the gain switches, the cables and the mounts, and calibrate again. "
            "The scenes that it leaves in doubt are flagged."
        )
        return Check("step_change", False, " ".join(words), advice, *found[0][1:], remedy=Remedy.CALIBRATE)
    if (looks := sum(epoch.watch.looks for epoch in evidence.epochs)) == 0:
        return Check("step_change", None, "It needs anchors or references after a calibration.")
    return Check(
        "step_change", True, f"No sudden change in {counted(looks, 'reading')} of each source alone."
    )


def _fit(evidence: Evidence, scenes: Sequence[SceneResult]) -> Check:
    for number, epoch in enumerate(evidence.epochs, start=1):
        if left_out := epoch.calibration.left_out:
            named = "; ".join(left_out[:_MOST_NAMED])
            finding = f"Calibration {number} leaves out {counted(len(left_out), 'point')}: {named}."
            advice = "Look for a loose connector or a passing shadow. The curves go through the other points."
            return Check(
                "fit", False, finding, advice, float(len(left_out)), "points", remedy=Remedy.CALIBRATE
            )
    shapes = {mode: np.sqrt(rate / _USUAL_SHAPE_RATE) for mode, rate in evidence.shape_rates.items()}
    if shapes and (fastest := float(max(shapes.values()))) > _FASTEST_SHAPE:
        finding = (
            f"The curves of {max(shapes, key=shapes.__getitem__)} change shape {rounded(fastest)} times "
            "as fast as is usual, which no origin, gain or offset accounts for. The intervals include that."
        )
        advice = "Look for a drifting waist or focus, and check the beams' height and polarisation."
        return Check("fit", False, finding, advice, fastest, remedy=Remedy.CALIBRATE)
    tested = [each for each in scenes if np.isfinite(each.misfit) and Flag.STEP_CHANGE not in each.flags]
    if not tested or (freedom := len(tested[0].data.modes) - 3) < 1:
        if shapes:
            return Check("fit", True, "Each source alone still fits its curves.")
        return Check("fit", None, "It needs a scene, and more than three modes.")
    misfits = np.array([each.misfit for each in tested])
    poor, high = (
        sum(Flag.POOR_FIT in each.flags for each in tested),
        int((misfits > chdtri(freedom, MISFIT_CHANCE)).sum()),
    )
    typical = f"The mean χ² is {rounded(misfits.mean())}, for {freedom} degrees of freedom."
    if poor or high > 1 + _MOST_MISFITTING * len(tested):
        finding = f"Two sources do not account for {high} of {counted(len(tested), 'scene')}. {typical}"
        advice = "Calibrate again. If that does not help, look for a third source or a reflection."
        return Check("fit", False, finding, advice, float(misfits.mean()), "χ²", remedy=Remedy.CALIBRATE)
    return Check("fit", True, f"The scenes fit the curves. {typical}", size=float(misfits.mean()), unit="χ²")
