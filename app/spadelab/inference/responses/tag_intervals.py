"""The maximum-likelihood fit of dead time and afterpulsing to the intervals between a detector's counts.

After the dead time, the wait has the survival function exp(−r·t)·(1 − a + a·exp(−t/s)), for the event rate r,
the afterpulsing a and its delay s. The likelihood is greatest where the dead time is the shortest interval.
The waits are fitted as a histogram, which is quick and is not misled by the time tagger's resolution.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.fisher import cramer_rao

# The thresholds here are chosen values. With fewer tags, 1% of afterpulsing would be ten counts.
FEWEST_TAGS = 1000
CELLS = 150
# Findings of fewer standard deviations than this are put down to chance.
SIGNIFICANT = 5.0
# Afterpulsing is fitted only if it lowers the deviance by this much, which chance does once in 1,000 times.
AFTERPULSE_EVIDENCE = 14.0
# Light whose rate has this relative variance, 3% rms, looks like about as much afterpulsing.
STEADY_VARIANCE = 1e-3
# The fitted distribution may misplace this share of the intervals, as real afterpulses are not exponential.
TOLERATED_MISFIT = 0.005
# A result with a larger relative standard error than this gets a warning.
VAGUE = 0.25
# So does finding no afterpulsing, if its standard error is above this.
UNSEEN = 0.005
# Up to this share of the intervals may be strays, which are shorter than this share of the dead time.
MOST_STRAYS, STRAY_BELOW = 0.02, 0.8


class IntervalFit(NamedTuple):
    """The figures of a `CountingDetector` that time tags show."""

    dead_time_s: float
    afterpulsing: float
    afterpulse_s: float


def fit_intervals(tags: ArrayLike) -> IntervalFit:
    """Fit one channel's arrival times in steady light, in seconds. Warn if the result is doubtful."""
    times = _as_times(tags)
    intervals = np.diff(times)
    if np.ptp(intervals) <= 1e-3 * intervals.max():
        raise InputError("These time tags are evenly spaced, like a clock's. Give a detector's channel.")
    _require_steady(intervals)
    intervals = _without_strays(np.sort(intervals))
    waits = intervals - intervals[0]
    unit = float(waits.mean())
    steps = np.diff(waits)
    tick = steps[steps > 8 * np.spacing(np.abs(times).max())].min(initial=unit)
    # The edges lie halfway between the tagger's ticks.
    edges = np.geomspace(max(4 * tick, 1e-7 * unit), max(10 * unit, 8 * tick), CELLS)
    edges = np.unique(np.floor(edges / tick) + 0.5) * tick
    observed = np.diff(np.searchsorted(waits, edges), prepend=0, append=len(waits)).astype(float)
    (rate, chance, delay), chance_error = _fit_histogram(edges / unit, observed, intervals[0] / unit)
    if rate * waits[-1] / unit > np.log(len(waits)) + SIGNIFICANT**2 / 2:
        raise InputError(
            f"The light was not steady: there is no count for {intervals[-1]:.3g} s, where one is due every "
            f"{unit / rate:.3g} s. Give a stretch of the record in which the light stayed on."
        )
    misfit = np.abs(
        1 - observed.cumsum()[:-1] / len(waits) - _survival(edges / unit, rate, chance, delay)
    ).max()
    if misfit > max(TOLERATED_MISFIT, SIGNIFICANT / 2 / np.sqrt(len(waits))):
        _warn(
            f"The detector's model misplaces {misfit:.1%} of the intervals, so its figures may be wrong. "
            "Check that the light is neither pulsed nor bunched, and that the detector is not gated."
        )
    if chance_error > (VAGUE * chance or UNSEEN):
        _warn(
            f"The afterpulsing is {chance:.2%} ± {chance_error:.2%}. Record for longer, or in fainter light."
        )
    return IntervalFit(float(intervals[0]), chance, delay * unit)


def _as_times(tags: ArrayLike) -> Floats:
    message = "Give one channel's time tags, as finite numbers of seconds, such as read_time_tags(path)[0]."
    try:
        times = np.asarray(tags, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(message)
    if len(times) < FEWEST_TAGS:
        raise InputError(f"Too few time tags: {len(times)}. Record at least {FEWEST_TAGS}, better 100,000.")
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(
            f"Time tag {backwards[0] + 1} is earlier than the one before. Give one record, in order."
        )
    if np.median(np.diff(times)) >= 1:
        raise InputError("These time tags are over a second apart. Give them in seconds, not in ticks.")
    return times


def _require_steady(intervals: Floats) -> None:
    """Refuse intervals that are correlated: in steady light they are independent, whatever the detector."""
    means = intervals / intervals.mean() - 1
    # What nearby blocks share is the relative variance of the rate, on the time scale of a block.
    while len(means) > SIGNIFICANT**2:
        shared = max(abs(float(np.mean(means[lag:] * means[:-lag]))) for lag in (1, 2, 3))
        if shared > max(STEADY_VARIANCE, SIGNIFICANT * means.var() / np.sqrt(len(means))):
            raise InputError(
                f"The light was not steady: the mean interval varies by about {np.sqrt(shared):.0%}, which "
                "would pass for afterpulsing. Record a steady source, such as an attenuated laser."
            )
        means = means[: len(means) // 4 * 4].reshape(-1, 4).mean(axis=1)


def _without_strays(intervals: Floats) -> Floats:
    """Return sorted `intervals` without any few that lie far below the edge of the rest, as ringing does."""
    first = intervals[: int(MOST_STRAYS * len(intervals))]
    # A later edge raises the log-likelihood by the sum of the rates, and each stray costs a fixed amount.
    gain = len(intervals) * first / max(intervals.mean() - first[-1], 1e-300)
    edge = first[np.argmax(gain - SIGNIFICANT**2 / 2 * np.arange(len(first)))]
    if strays := int(np.searchsorted(intervals, STRAY_BELOW * edge)):
        _warn(
            f"{strays} of the intervals are far shorter than the dead time of the rest, and are left out. "
            "Check the cable and the trigger level for ringing."
        )
    return intervals[strays:]


def _survival(waits: Floats, rate: float, chance: float, delay: float) -> Floats:
    return np.exp(-rate * waits) * (1 - chance + (chance * np.exp(-waits / delay) if chance else 0.0))


def _fit_histogram(
    edges: Floats, observed: Floats, dead_time: float
) -> tuple[tuple[float, float, float], float]:
    """Return r, a and s in units of the mean wait, and the standard error of a.

    Where no afterpulsing is found, that error is for a delay like the `dead_time`.
    """
    from scipy.optimize import least_squares  # SciPy is slow to import, and the console starts without it.
    from scipy.special import kl_div

    def residuals(logarithms: Floats) -> Floats:
        """Return the signed roots of the deviance. A single parameter means no afterpulsing."""
        survival = _survival(edges, *np.append(np.exp(logarithms), [0.0, 0.0])[:3])
        expected = -observed.sum() * np.diff(survival, prepend=1.0, append=0.0) + 1e-100
        return np.asarray(np.sign(observed - expected) * np.sqrt(2 * np.abs(kl_div(observed, expected))))

    plain = least_squares(residuals, [0.0])
    # An afterpulse that is much slower than the photons is always cancelled, and cannot be seen.
    limits = np.log([[1e-3, 1e-7, edges[0] / 30], [10.0, 0.99, 3.0]])
    starts = (np.log([1.0, 0.03, delay]) for delay in np.geomspace(min(edges[0], 1.0), 1.0, 6))
    best = min((least_squares(residuals, start, bounds=limits) for start in starts), key=lambda fit: fit.cost)
    if 2 * (plain.cost - best.cost) < AFTERPULSE_EVIDENCE:
        slight, delay = 1e-4, np.clip(dead_time, edges[0], 3.0)
        by_chance = (residuals(np.append(plain.x, np.log([slight, delay]))) - plain.fun) / slight
        return (float(np.exp(plain.x[0])), 0.0, 0.0), float(
            cramer_rao(np.column_stack([plain.jac, by_chance]))[1]
        )
    rate, chance, delay = np.exp(best.x).tolist()
    return (rate, chance, delay), chance * float(cramer_rao(best.jac)[1])


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
