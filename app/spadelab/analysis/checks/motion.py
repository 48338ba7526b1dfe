"""The checks of what moves: the beams and demultiplexers from reading to reading, and the quadrant slowly."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.model.observations import Kind
from spadelab.analysis.model.states import Part, Quantity
from spadelab.analysis.model.track import Track
from spadelab.formatting import counted

STEADINESS_LIMIT = 6e-5
"""In w0, root mean square: twice the scatter that the default priors take as ordinary."""
QUADRANT_LIMIT = 1e-3
"""In w0. A reference position that is off by more errs by more than a sound bench's half-width."""
# In s: about the time from one reading to the next.
_SHORT_S = 0.1
# A fitted variance counts as measured at this many times its prior: twice the standard deviation.
_RAISED = 4.0
_MOVING = {
    Quantity.DEMULTIPLEXER: "The {} demultiplexer",
    Quantity.POINTING: "The beam of {}",
    Quantity.QUADRANT: "The quadrant detector",
}
_WHY_IT_MOVES = (
    "Likely causes: air currents, a fan or a pump, a table that does not float, a loose mount, or a stage "
    "that does not repeat. A trace gives the frequency of a vibration."
)
_WHY_AN_OUTLIER = (
    "An outlier may come from a passing shadow, a knock, a flickering laser, a loose connector, electrical "
    "spikes or a slow shutter."
)
_WHY_THE_QUADRANT = (
    "Likely causes: the quadrant's mount drifts, or a mirror that both beams share, or both stages, as with "
    "a change of temperature. The references of c are off by that much if it is the quadrant. Tighten the "
    "mounts, and keep draughts out."
)


def check_steadiness(tracks: Sequence[Track]) -> Check:
    """Return the check of how far a reading's mean position scatters, and of readings that are outliers."""
    if not tracks:
        return Check("steadiness", None, "It needs a calibration.")
    return judge("steadiness", [*(each for track in tracks for each in _motions(track)), *_outliers(tracks)])


def _motions(track: Track) -> Iterator[Figure]:
    layout = track.layout
    # A size that no reading shows stays at its prior, so only one well above it has been measured.
    sizes, is_white = track.forecast.sizes, np.array([each.part is Part.WHITE for each in layout.sources])
    raised = sizes > _RAISED * layout.prior_sizes
    fitted, shown = (
        layout.variances_over(_SHORT_S, sizes * each, True) for each in (raised | is_white, raised)
    )
    within, error = _variance_within_readings(track)
    for term, between in fitted.items():
        if term.quantity not in _MOVING:
            continue
        own = within if term.quantity is Quantity.POINTING else 0.0
        size, who = math.sqrt(own + between), _MOVING[term.quantity].format(term.subject)
        if own > between:
            finding = (
                f"The beams vibrate within a reading, so that its mean position scatters by {size:.1e} w0."
            )
        else:
            finding = (
                f"{who} moves by {size:.1e} w0 from one reading to the next, which is the most of any part."
            )
        measured = own > SIGNIFICANT * error or shown[term] > 0
        doubt = "" if measured else "That is above the limit, but the readings do not establish it."
        yield Figure(size, STEADINESS_LIMIT, "w0", finding, _WHY_IT_MOVES, doubt)


def _variance_within_readings(track: Track) -> tuple[float, float]:
    """Return the variance in w0² that a beam's motion gives a reading's mean, and its standard error.

    The quadrant's noise is independent of a mode's, so their covariance is this times the mode's slope.
    """
    updates = [each.update for each in track.observed if each.kind in (Kind.SWEEP, Kind.ANCHOR)]
    if len(updates) < 2:
        return 0.0, math.inf
    noise, first = np.array([each.noise for each in updates]), track.layout.pointing[0]
    slopes = np.array([each.design[:-1, first : first + 2] for each in updates]).sum(axis=2)
    weighted = slopes / np.diagonal(noise, axis1=1, axis2=2)[:, :-1]
    shared, weights = np.sum(weighted * noise[:, -1, :-1], axis=1), np.sum(weighted * slopes, axis=1)
    # A reading with little motion has little noise, so weights from its own noise would favour it.
    each = (shared / weights)[weights >= np.median(weights) / 10]
    return max(float(each.mean()), 0.0), float(each.std() / math.sqrt(len(each)))


def _outliers(tracks: Sequence[Track]) -> Iterator[Figure]:
    if count := sum(each.kind is Kind.SUM for track in tracks for each in track.outliers):
        finding = f"In {counted(count, 'reading')}, both sources together are far from the sum of each alone."
        yield Figure(math.nan, 0.0, "", finding, _WHY_AN_OUTLIER)


def check_quadrant(drifts: Sequence[DriftModel]) -> Check:
    """Return the check of how far the quadrant has moved against the mean of both stages."""
    figures = [_quadrant_against_stages(drift) for drift in drifts if drift.visits]
    if not figures:
        return Check("quadrant", None, "It needs anchors, some time after the calibration.")
    return judge("quadrant", figures)


def _quadrant_against_stages(drift: DriftModel) -> Figure:
    layout, state = drift.response.layout, drift.forecast.state
    indices = np.append(layout.pointing, layout.quadrant)
    first, second, quadrant = state.mean[indices]
    weights = np.array([-0.5, -0.5, 1.0])
    size = abs(quadrant - (first + second) / 2)
    sigma = math.sqrt(weights @ state.covariance[np.ix_(indices, indices)] @ weights)
    finding = f"Since the scale step, the quadrant has moved by {size:.1e} w0 against both stages."
    # Beams that wander independently move their mean by as much as half their difference.
    measured = size > SIGNIFICANT * math.hypot(sigma, (first - second) / 2)
    doubt = (
        f"The beams have moved by {abs(first - second):.1e} w0 against each other, so it may be their wander."
    )
    return Figure(float(size), QUADRANT_LIMIT, "w0", finding, _WHY_THE_QUADRANT, "" if measured else doubt)
