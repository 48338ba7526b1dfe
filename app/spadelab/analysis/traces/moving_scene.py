"""The noise and the estimates of a scene that changes while it is recorded."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from spadelab.analysis.detectors.chain import chain_of
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.arrays import Floats
from spadelab.inference.fit.any_model import ModelEstimate, estimate_model
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.inference.responses.validation import whitener

Rows = NDArray[np.intp]

FEWEST_NOISE_BINS = 80
"""The fewest bins that a piece of a trace needs for its noise covariance to be used. A chosen value."""
# The chosen probability that pure noise is rejected as a jump or a line, for each bin or frequency.
_FALSE_ALARM = 1e-5
_ROUNDS = 3
_SLOWEST_SHARE = 0.02
_FAINTEST_WINDOW = 0.01
# The chosen width of a group of bins that share one search, in σ of one bin. A still scene spans about 8.
_WIDEST_GROUP = 40.0
_MOST_HALVINGS = 8


def noise_despite_motion(y: Floats) -> Floats:
    """Return the noise covariance Γ of one bin, from consecutive fractions shaped (bins, modes).

    A jump stands out among the differences of successive bins, and a vibration or a slow motion in their
    spectrum. Both are left out, and the rest of the spectrum is averaged.
    """
    steps = np.diff(y, axis=0)
    steps -= np.median(steps, axis=0)
    modes, window = steps.shape[1], np.hanning(len(steps))[:, None]
    frequency = np.fft.rfftfreq(len(steps))
    fast = frequency > _SLOWEST_SHARE / 2
    gain = 2 * np.sin(np.pi * frequency[fast, None]) * np.linalg.norm(window)
    jumps = ~_ordinary(steps, modes / 2)[:, None]
    spectrum = np.fft.rfft(np.where(jumps, 0.0, steps) * window, axis=0)
    quiet = _ordinary(spectrum[fast] / gain, modes)
    # A strong vibration hides a jump, and spoils its removal. So jumps are sought again without it.
    spectrum[np.flatnonzero(fast)[quiet]] = 0.0
    rest = steps * window - np.fft.irfft(spectrum, len(steps), axis=0)
    seen = window[:, 0] > _FAINTEST_WINDOW
    jumps[seen, 0] = ~_ordinary(rest[seen] / window[seen], modes / 2)
    noise = (np.fft.rfft(np.where(jumps, 0.0, rest), axis=0)[fast] / gain)[quiet]
    return _second_moment(noise[_ordinary(noise, modes)])


def noise_with_counters(
    conversion: Conversion, modes: Sequence[str], volts: Floats, rate_hz: float
) -> Floats:
    """Return the noise covariance Γ of one bin of `volts` (bins, channels), in a layout with counters.

    A counter has its detector model's variance. What it scatters beyond that is taken to be motion.
    """
    level = chain_of(conversion, modes).observe(volts, rate_hz)
    assert level.shot_noise is not None
    analog = level.shot_noise.excess == 0
    noise = len(volts) * level.covariance / np.where(analog, 1.0, level.shot_noise.excess)
    if analog.any() and len(volts) >= FEWEST_NOISE_BINS:
        noise[np.ix_(analog, analog)] = noise_despite_motion(conversion.fractions(volts, modes)[:, analog])
    return np.asarray(noise)


def _second_moment(rows: NDArray[np.inexact]) -> Floats:
    return np.asarray((rows.conj().T @ rows).real / len(rows), dtype=float)


def _ordinary(rows: NDArray[np.inexact], shape: float) -> NDArray[np.bool_]:
    """Return which rows are as small as noise, whose squared lengths follow a gamma law of this shape."""
    limit = gammainccinv(shape, _FALSE_ALARM) * rows.shape[1] / shape
    # Starting from the smaller rows keeps a few large ones from hiding each other.
    sizes = np.abs(rows) / np.maximum(np.median(np.abs(rows), axis=0), 1e-300)
    kept = np.asarray(sizes.max(axis=1) <= max(10.0, float(np.median(sizes.max(axis=1)))))
    for _ in range(_ROUNDS):
        inverse = np.linalg.pinv(_second_moment(rows[kept]), hermitian=True)
        kept = np.asarray(((rows @ inverse) * rows.conj()).real.sum(axis=1) <= limit)
    return kept


def estimate_in_groups(
    curves: Curves, y: Floats, covariance: Floats, model: SceneModel = PAIR, near: Floats | None = None
) -> Iterator[tuple[Rows, ModelEstimate]]:
    """Split the bins `y` into groups with similar fractions, and yield each group's rows and estimate.

    A search starts from the minima for the mean of its rows, so bins far apart need separate searches.
    `near` is as in `estimate_model`.
    """
    white = y @ whitener(curves, covariance).T
    for rows in _alike(white, np.arange(len(y)), _MOST_HALVINGS):
        yield rows, estimate_model(curves, model, y[rows], covariance, near)


def likeliest_model(curves: Curves, y: Floats, covariance: Floats, assumed: Assumptions) -> SceneModel:
    """Return the model of `assumed.alternatives()` that fits the bins `y` best, each with its own values."""
    if len(models := [each.model for each in assumed.alternatives()]) == 1:
        return models[0]
    some = y[:: len(y) // FEWEST_NOISE_BINS + 1]
    return min(models, key=lambda model: estimate_model(curves, model, some, covariance).loss.sum())


def _alike(white: Floats, rows: Rows, halvings: int) -> Iterator[Rows]:
    columns = np.ascontiguousarray(white[rows].T)
    low, high = columns.min(axis=1), columns.max(axis=1)
    widest = int(np.argmax(high - low))
    if not halvings or high[widest] - low[widest] <= _WIDEST_GROUP:
        yield rows
        return
    below = columns[widest] < (low[widest] + high[widest]) / 2
    for half in (rows[below], rows[~below]):
        yield from _alike(white, half, halvings - 1)
