"""The check of the quadrant detector, which is the position reference, against the stages."""

import math
from collections.abc import Sequence

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.observations import Kind
from spadelab.analysis.model.states import MINUTE_S
from spadelab.arrays import Floats

LIMIT = 1e-3
"""In w0. A reference position that is off by more errs by more than a sound bench's half-width."""
_ADVICE = (
    "Likely causes: the quadrant's mount drifts, or a mirror that both beams share, or both stages, as with "
    "a change of temperature. If it is the quadrant, the references of c are off by that much. Tighten the "
    "mounts, and keep draughts out."
)


def check_quadrant(drifts: Sequence[DriftModel]) -> Check:
    """Return the check of how far the quadrant has moved against the mean of both stages."""
    if not all(drift.response.layout.has_quadrant for drift in drifts):
        finding = "The bench has no quadrant detector, so nothing checks the beams against their stages."
        return Check("quadrant", None, finding)
    began_s = {id(drift.track): drift.started_s for drift in reversed(drifts)}
    figures = [_figure(each, began_s[id(each.track)]) for each in drifts if each.visits or each.references]
    if not figures:
        return Check("quadrant", None, "It needs anchors or references after a calibration.")
    return judge("quadrant", figures)


def _figure(drift: DriftModel, began_s: float) -> Figure:
    beams, variance = _from_the_state(drift) if drift.visits else _from_the_last_references(drift)
    size, apart = abs(float(beams.mean())), float(np.ptp(beams))
    finding = (
        f"Since the scale step, the quadrant and both stages have moved {size:.1e} w0 against each other."
    )
    # Beams that wander independently move their mean by as much as half their difference.
    walk = drift.response.layout.priors.pointing.walk**2 * (drift.forecast.time_s - began_s) / MINUTE_S
    measured = size > SIGNIFICANT * math.sqrt(variance + max(apart**2 / 4, walk / 2))
    doubt = "" if measured else "Each beam's own wander or scatter may be all of that."
    return Figure(size, LIMIT, "w0", finding, _ADVICE, doubt)


def _from_the_state(drift: DriftModel) -> tuple[Floats, float]:
    """Return each beam's place on the quadrant less that by its stage, in w0, and their mean's variance."""
    layout, state = drift.response.layout, drift.forecast.state
    design = layout.selecting(layout.pointing) - layout.selecting(layout.quadrant[None])
    return design @ state.mean, float(design.mean(axis=0) @ state.covariance @ design.mean(axis=0))


def _from_the_last_references(drift: DriftModel) -> tuple[Floats, float]:
    """Return the same for a run without anchors, whose states no reading after the calibration informs."""
    layout, mean, sizes = drift.response.layout, drift.forecast.state.mean, drift.forecast.sizes
    readings = drift.references[max(drift.references)]
    updates = [
        each.update for each in drift.observer.lone_sources(readings, drift.response, mean, Kind.ANCHOR)
    ]
    others = np.arange(layout.size) >= layout.positions
    beams = np.array([each.value[-1] - each.design[-1] @ (mean * others) for each in updates])
    return beams, float(sum(each.total_noise(sizes)[-1, -1] for each in updates) / len(updates) ** 2)
