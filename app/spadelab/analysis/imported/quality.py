"""Checks on the values[bins, modes] of an imported scene: gaps, repeats, rounding, outliers and jumps."""

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.tables.table import Indices, Mask

# The noise of a long scene is estimated from about this many bins, to save time.
_ROWS_SAMPLED = 2000
# A chosen value. A scene of fewer bins says too little about its noise to be checked.
_MIN_ROWS = 10
# In standard deviations of a bin. Chosen far beyond any noise, so that only gross errors are reported.
_OUTLIER_SIGMAS = 30.0
# The median of |a − b| for two independent normal draws, in units of their σ: 0.6745·√2.
_MEDIAN_STEP = 0.954
# A chosen value. Jumps are reported only if the scene's scatter is this many times its bin-to-bin noise.
_SCATTER_TO_NOISE = 10.0
# With a mean of 100 photons, two bins have the same count in one mode with a probability of 3%.
_MANY_COUNTS = 100


def holds_no_data(values: Floats, zeros_too: bool) -> Mask:
    """Return a mask, (bins,), of the bins with NaN or ±inf or, with `zeros_too`, with only zeros."""
    if values.all() and np.isfinite(values).all():
        return np.zeros(len(values), dtype=bool)
    missing = ~np.isfinite(values).all(axis=1)
    return np.asarray(missing | ~values.any(axis=1) if zeros_too else missing)


def repeated_at_an_end(values: Floats, counts: bool) -> Mask:
    """Return which bins, of values[bins, modes], form a run of equal rows at the start or the end.

    Faint counts and coarsely rounded values repeat by chance, so the other rows must never do so.
    """
    held = np.zeros(len(values), dtype=bool)
    if len(values) < _MIN_ROWS or not ((values[0] == values[1]).all() or (values[-1] == values[-2]).all()):
        return held
    repeats = (values[1:] == values[:-1]).all(axis=1)
    first, last = int(repeats.argmin()), int(repeats[::-1].argmin())
    between = repeats[first : len(repeats) - last]
    if len(between) >= _MIN_ROWS // 2 and not between.any() and not (counts and values.max() < _MANY_COUNTS):
        held[: first + bool(first)] = held[len(values) - last - bool(last) :] = True
    return held


def describe_rounding(values: Floats, names: list[str]) -> str:
    """Return a warning that names the columns whose noise was rounded away, or "" if there are none.

    A constant column in a file with many digits is a dead channel, and is not reported here.
    """
    rows = values[:_ROWS_SAMPLED]
    # A column with three different values shows its noise, and most scenes start with three.
    if len(rows) < _MIN_ROWS or (rows[:3] != rows[[1, 2, 0]]).all():
        return ""
    ordered = np.sort(rows, axis=0)
    if not (still := np.flatnonzero((np.diff(ordered, axis=0) > 0).sum(axis=0) < 2)).size:
        return ""
    written = [f"{value:.12e}".split("e") for value in np.abs(ordered[[0, -1]]).ravel().tolist() if value]
    digits = [len(mantissa.replace(".", "").rstrip("0")) for mantissa, _ in written]
    decimals = [count - 1 - int(exponent) for count, (_, exponent) in zip(digits, written, strict=True)]
    if not digits or (max(decimals) > 6 and max(digits) > 5):
        return ""
    return (
        "too few digits were exported: rounding has taken the noise out of "
        f"{', '.join(names[at] for at in still)}. Export it again with 9 significant digits or more."
    )


def describe_foreign_modes(curves: Curves, values: Floats) -> str:
    """Return a warning that names the modes whose mean is far outside their calibrated range, or ""."""
    calibrated = np.vstack([source.fractions for source in curves.sources])
    low, high, mean = calibrated.min(axis=0), calibrated.max(axis=0), values.mean(axis=0)
    far = np.flatnonzero((mean > 2 * high + 1e-3) | (mean < low / 2 - 1e-3))
    if not far.size:
        return ""
    findings = (f"{curves.modes[at]} is {mean[at]:.3g}, not {low[at]:.3g} to {high[at]:.3g}" for at in far)
    return (
        f"{'; '.join(findings)} as in the calibration. Check its unit, gain and column in both files, and "
        "whether a source lies outside the calibrated range."
    )


def outlier_bins(values: Floats) -> Indices:
    """Return the indices of the bins that lie so far from the median that they would dominate the noise."""
    rows = np.sort(values[:: 1 + len(values) // _ROWS_SAMPLED], axis=0)
    low, middle, high = (rows[round(share * (len(rows) - 1))] for share in (0.16, 0.5, 0.84))
    limit = np.where(high > low, _OUTLIER_SIGMAS * (high - low) / 2, np.inf)
    far = (values > middle + limit) | (values < middle - limit)
    if len(values) < _MIN_ROWS or not far.any():
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(far.any(axis=1))


def jump_bins(values: Floats) -> Indices:
    """Return the indices of the bins at which the values step to another level, as between two scenes."""
    if not 2 * _MIN_ROWS <= len(values) <= 100 * _ROWS_SAMPLED:
        return np.empty(0, dtype=np.intp)
    steps = np.abs(values[1:] - values[:-1])
    usual = np.sort(steps[:: 1 + len(steps) // _ROWS_SAMPLED], axis=0)
    noise = usual[len(usual) // 2] / _MEDIAN_STEP
    noise[noise == 0] = np.inf
    large = steps > _OUTLIER_SIGMAS * noise
    if not large.any() or not (values.std(axis=0) > _SCATTER_TO_NOISE * noise).any():
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(large.any(axis=1)) + 1
