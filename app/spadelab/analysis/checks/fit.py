"""The check that the curves describe the readings: the scenes, the calibration's points and the anchors."""

import math
from collections.abc import Iterator, Sequence

from scipy.special import chdtri

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import Figure, judge
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.states import MINUTE_S, Quantity
from spadelab.analysis.scene.data import SceneResult
from spadelab.errors import Remedy
from spadelab.formatting import counted, rounded
from spadelab.inference.fit.estimator import MISFIT_CHANCE
from spadelab.inference.fit.flags import Flag

MISFIT_LIMIT = 2.0
"""The mean χ² for each degree of freedom. Beyond it, the model omits more variance than it counts."""
SHAPE_LIMIT = 3.0
"""A curve's fitted change of shape in a minute, over its prior, which is a standard deviation."""
_MOST_NAMED = 3
_WHY_A_MISFIT = (
    "Likely causes: curves that have changed, a part that wobbles between the anchors, a nonlinear detector, "
    "a third or an extended source, a reflection, a sample that changes the beams, or sources that "
    "interfere. Mend any other failed check, calibrate again, and see if it remains."
)
_WHY_A_BAD_POINT = (
    "A bad point may come from a passing shadow, a knock, a loose connector, an electrical spike or a stage "
    "that stuck."
)
_WHY_A_SHAPE = (
    "A change of shape may come from a drifting focus, waist, height, tilt or polarisation, from a "
    "reflection whose phase turns, or from a part that wobbles in step with the anchors."
)


def check_fit(drifts: Sequence[DriftModel], scenes: Sequence[SceneResult]) -> Check:
    """Return the check of the scenes' mean χ², of calibration points left out, and of the curves' shapes."""
    figures = [*_left_out(drifts), *_misfit(scenes), *_shapes(drifts)]
    if not figures:
        return Check("fit", None, "It needs anchors, or a scene and more than three modes.")
    return judge("fit", figures)


def _left_out(drifts: Sequence[DriftModel]) -> Iterator[Figure]:
    for number, drift in enumerate(drifts, start=1):
        if left_out := drift.calibration.left_out:
            named = "; ".join(left_out[:_MOST_NAMED])
            finding = f"Calibration {number} leaves out {counted(len(left_out), 'point')}: {named}."
            yield Figure(len(left_out), 1, "points", finding, _WHY_A_BAD_POINT, "", Remedy.CALIBRATE)


def _misfit(scenes: Sequence[SceneResult]) -> Iterator[Figure]:
    fitted = (each for each in scenes if math.isfinite(each.misfit) and each.freedom > 0)
    if not (tested := [each for each in fitted if Flag.STEP_CHANGE not in each.flags]):
        return
    freedom = sum(each.freedom for each in tested) / len(tested)
    models = {each.model.words for each in tested}
    total, limit = sum(each.misfit for each in tested), MISFIT_LIMIT * freedom
    finding = (
        f"The model{f' of {models.pop()} fits' if len(models) == 1 else 's fit'} "
        f"{counted(len(tested), 'scene')} with a mean χ² of "
        f"{rounded(total / len(tested))}, where {rounded(freedom)} is usual and {rounded(limit)} the limit."
    )
    if poor := sum(Flag.POOR_FIT in each.flags for each in tested):
        finding += f" Flagged poor_fit: {poor}, where chance flags one in {1 / MISFIT_CHANCE:,.0f}."
    doubt = "" if total > chdtri(freedom * len(tested), MISFIT_CHANCE) else "With so few, that may be chance."
    yield Figure(total / len(tested), limit, "χ²", finding, _WHY_A_MISFIT, doubt, Remedy.CALIBRATE)


def _shapes(drifts: Sequence[DriftModel]) -> Iterator[Figure]:
    for track in {id(drift.track): drift.track for drift in drifts if drift.visits}.values():
        layout = track.layout
        fitted, prior = (
            layout.variances_over(MINUTE_S, sizes) for sizes in (track.forecast.sizes, layout.prior_sizes)
        )
        shapes = (term for term in fitted if term.quantity in (Quantity.SHAPE, Quantity.WAIST))
        ratios = {term: fitted[term] / prior[term] for term in shapes}
        fastest = max(ratios, key=ratios.__getitem__)
        size = math.sqrt(ratios[fastest])
        what = (
            "The curves change shape as they would with a drifting waist"
            if fastest.quantity is Quantity.WAIST
            else f"The curve that changes shape fastest is that of {fastest.subject}"
        )
        finding = f"{what}, at {rounded(size)} times the rate that the model's prior expects."
        yield Figure(size, SHAPE_LIMIT, "times the prior", finding, _WHY_A_SHAPE, "", Remedy.CALIBRATE)
