"""The check of the detectors' linearity, from the model's states of nonlinearity."""

from collections.abc import Iterable, Sequence

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.figure import SIGNIFICANT, Figure, judge
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.model.observations import Kind
from spadelab.analysis.model.track import Track
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.signals import TOTAL
from spadelab.errors import Remedy
from spadelab.formatting import listed, percent

LIMIT = 0.003
"""At full scale. A fraction that is off by this changes d by half as much: about the scale's uncertainty."""
# A detector that is measured worse than this saw so little light that any curvature is lost in its offset.
_LARGEST_SIGMA = 0.1
# In standard deviations. A poorly measured detector this far from linear keeps the check from passing.
_SUSPECT = 3.0
_ADVICE = (
    "Likely causes: a detector or amplifier near saturation, a detector that recovers slowly, or light that "
    "changes when the other source is switched. The error is within {limit} up to {share} of its full scale. "
    "Keep its signal below that, as the advice on gains does, or widen the spot on the diode."
)
_TOO_NOISY = f"The readings are too few, too faint or too unsteady to test any detector to {percent(LIMIT)}."
_NO_SUMS = "It needs each source read alone just before both, as in a scan or at the anchors."


def check_linearity(tracks: Sequence[Track], of_counters: Iterable[Figure] = ()) -> Check:
    """Return the check of the largest nonlinearity among the detectors that the readings have tested."""
    figures = [*of_counters, *(figure for track in tracks for figure in _figures(track).values())]
    if figures:
        return judge("linearity", figures)
    has_sums = any(each.kind is Kind.SUM for track in tracks for each in track.observed)
    return Check("linearity", None, _TOO_NOISY if has_sums else _NO_SUMS)


def linear_limits(model: BenchModel) -> dict[str, float]:
    """Return the volts up to which the error stays within `LIMIT`, by signal of the measurement layout.

    It has only the photodiodes that fail the check. The relative error grows in proportion to the volts.
    """
    limits: dict[str, float] = {}
    latest = {id(drift.track): drift for drift in model.drifts if drift.track.cabling == MEASUREMENT}
    for drift in latest.values():
        full_scale = {each.signal: each.saturation_volts for each in drift.calibration.conversion.channels}
        for signal, figure in _figures(drift.track).items():
            if figure.passed is False:
                volts = full_scale[signal] * LIMIT / abs(figure.size)
                limits[signal] = min(volts, limits.get(signal, volts))
    return limits


def _figures(track: Track) -> dict[str, Figure]:
    signals = np.array([*track.layout.modes, *[TOTAL] * track.layout.has_total])
    analog = np.flatnonzero(~track.layout.counted[: len(signals)])
    signals, curvatures, spreads = (each[analog] for each in (signals, *_without_the_prior(track)))
    deviations = np.where(spreads < _LARGEST_SIGMA, np.abs(curvatures) / spreads, 0.0)
    # The model's ε multiplies the volts as they were read, so a reading at full scale should have been 1 + ε
    # times as large. The difference is given as a share of the larger of the two.
    larger = 1 + np.maximum(curvatures, 0.0)
    sizes, sigmas = curvatures / larger, spreads / larger**2
    significant = deviations > SIGNIFICANT
    # A detector is tested if one at the limit would stand two standard deviations from a linear one.
    # A large value counts even if it is measured less well.
    tested = (deviations > _SUSPECT) | (2 * spreads < LIMIT)
    nonlinear, figures = significant & (np.abs(sizes) >= LIMIT), {}
    for n in np.flatnonzero(tested):
        finding = (
            f"{signals[n]} reads {percent(abs(sizes[n]))} ± {percent(sigmas[n])} "
            f"{'low' if sizes[n] > 0 else 'high'} at its full scale, by the sum of the sources."
        )
        rest = signals != signals[n]
        for heading, chosen in (("Also nonlinear", nonlinear), ("Also tested", tested & ~nonlinear)):
            if (chosen & rest).any():
                finding += f" {heading}: {listed(signals[chosen & rest].tolist())}."
        if not tested.all():
            finding += f" Untested: {listed(signals[~tested].tolist())}."
        doubt = "" if significant[n] else f"That is above the limit of {percent(LIMIT)}, but may be noise."
        size = float(sizes[n])
        advice = _ADVICE.format(limit=percent(LIMIT), share=percent(LIMIT / max(abs(size), LIMIT)))
        figures[str(signals[n])] = Figure(size, LIMIT, "", finding, advice, doubt, Remedy.ADJUST_CHANNELS)
    return figures


def _without_the_prior(track: Track) -> tuple[Floats, Floats]:
    """Return each detector's nonlinearity and its standard deviation, with its own prior divided out.

    The prior pulls a poorly measured value towards zero, which would make a large one look small.
    """
    state, indices = track.forecast.state, track.layout.nonlinearity
    variances = state.covariance[indices, indices]
    from_readings = np.maximum(1 - variances / track.nonlinearity_variance, 1e-9)
    return state.mean[indices] / from_readings, np.sqrt(variances / from_readings)
