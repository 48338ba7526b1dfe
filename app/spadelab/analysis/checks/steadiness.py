"""The check of how steady the beams, the demultiplexers and the quadrant are from reading to reading."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.model.observations import Kind
from spadelab.analysis.model.states import Part, Quantity, Term
from spadelab.analysis.model.track import Track
from spadelab.formatting import counted, listed

STEADINESS_LIMIT = 6e-5
"""In w0, root mean square: twice the scatter that the default priors take as ordinary."""
# In s: about the time from one reading to the next.
_SHORT_S = 0.1
# A fitted variance counts as measured at this many times its prior: twice the standard deviation.
_RAISED = 4.0
_MOVING = {
    Quantity.DEMULTIPLEXER: "the {} demultiplexer",
    Quantity.POINTING: "the beam of {}",
    Quantity.QUADRANT: "the quadrant detector",
}
_WHY_IT_MOVES = (
    "Likely causes: air currents, a fan or a pump, a table that does not float, a loose mount, or a stage "
    "that does not repeat. A trace gives the frequency of a vibration."
)
_WHY_AN_OUTLIER = (
    "An outlier may come from a passing shadow, a knock, a flickering laser, a loose connector, electrical "
    "spikes, or a shutter or detector that is slow."
)


def check_steadiness(tracks: Sequence[Track], of_counters: Iterable[Figure] = ()) -> Check:
    """Return the check of how far a reading's mean position scatters, and of readings that are outliers."""
    if not tracks:
        return Check("steadiness", None, "It needs a calibration.")
    return judge("steadiness", [*map(_motion, tracks), *_outliers(tracks), *of_counters])


def _motion(track: Track) -> Figure:
    """Return the scatter of the part that moves most."""
    layout, sizes = track.layout, track.forecast.sizes
    # A size that no reading shows stays near its prior. That of a drift is then no sign of quick motion.
    raised = sizes > _RAISED * layout.prior_sizes
    is_white = np.array([each.part is Part.WHITE for each in layout.sources])
    between = layout.variances_over(_SHORT_S, sizes * (raised | is_white), white=True)
    within, error = _variance_within_readings(track)
    scatter = {
        term: math.sqrt(variance + within * (term.quantity is Quantity.POINTING))
        for term, variance in between.items()
        if term.quantity in _MOVING and (layout.has_quadrant or term.quantity is not Quantity.QUADRANT)
    }
    worst, *others = sorted(scatter, key=scatter.__getitem__, reverse=True)
    finding = f"The readings scatter as if {_name(worst)} moved by {scatter[worst]:.1e} w0 between them."
    if also := [_name(term) for term in others if scatter[term] >= STEADINESS_LIMIT]:
        finding += f" Also above the limit: {listed(also)}."
    if vibrates := within > SIGNIFICANT * error:
        finding += " The beams vibrate within a reading."
    measured = layout.variances_over(_SHORT_S, sizes * raised, white=True)[worst] > 0 or (
        vibrates and worst.quantity is Quantity.POINTING
    )
    doubt = "" if measured else "That is above the limit, but the readings do not establish it."
    return Figure(scatter[worst], STEADINESS_LIMIT, "w0", finding, _WHY_IT_MOVES, doubt)


def _name(term: Term) -> str:
    return _MOVING[term.quantity].format(term.subject)


def _variance_within_readings(track: Track) -> tuple[float, float]:
    """Return the variance in w0² that a beam's motion gives a reading's mean, and its standard error.

    The quadrant's noise is independent of a mode's, so their covariance is this times the mode's slope.
    """
    updates = [each.update for each in track.observed if each.kind in (Kind.SWEEP, Kind.ANCHOR)]
    if len(updates) < 2 or not track.layout.has_quadrant:
        return 0.0, math.inf
    noise, first = np.array([each.noise for each in updates]), track.layout.pointing[0]
    slopes = np.array([each.design[:-1, first : first + 2] for each in updates]).sum(axis=2)
    weighted = slopes / np.diagonal(noise, axis1=1, axis2=2)[:, :-1]
    shared, weights = np.sum(weighted * noise[:, -1, :-1], axis=1), np.sum(weighted * slopes, axis=1)
    # Where every slope is small, a reading says almost nothing. The others count equally, since weights from
    # their own noise would favour those with little motion.
    each = (shared / weights)[weights >= np.median(weights) / 10]
    return max(float(each.mean()), 0.0), float(each.std() / math.sqrt(len(each)))


def _outliers(tracks: Sequence[Track]) -> Iterator[Figure]:
    if outliers := [each for track in tracks for each in track.outliers]:
        finding = f"The model leaves out {counted(len(outliers), 'outlier')} among the readings."
        if sums := sum(each.kind is Kind.SUM for each in outliers):
            finding += f" In {sums}, both sources together are far from the sum of each alone."
        yield Figure(math.nan, 0.0, "", finding, _WHY_AN_OUTLIER)
