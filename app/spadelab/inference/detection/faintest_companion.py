"""The detection limit: the faintest companion that `one_or_two` finds nine times in ten.

The test itself is simulated, because its statistic is far from Gaussian where a dark mode holds a few counts.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.detection.averages import Average, AveragedFractions, TotalCounts, as_systematic
from spadelab.inference.detection.null_model import LEVEL, TIE, Fits, NullModel
from spadelab.inference.fit.any_sources import require_likelihood
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.fisher import cramer_rao
from spadelab.inference.responses.ideal import camera_fractions
from spadelab.inference.responses.likelihoods import Poisson, as_background
from spadelab.inference.responses.mixture import Mixture
from spadelab.inference.responses.validation import require_modes, require_photons

# The chance of detection that defines the limit.
POWER = 0.9
# The shares that are considered. A companion is the fainter source, so they end at one half.
SHARES = np.geomspace(1e-13, 0.5, 60)
# With these numbers of draws, the power and the critical value are each good to 0.05 standard deviations.
TRIALS = 1200
NULL_DRAWS = 2000
# The search ends with a correction below this many standard deviations, about twice that sampling error.
SETTLED = 0.1
MOST_STEPS = 8
# Critical values are tabulated at x₀ + σ·sinh(k·NODE_STEP), for a source at x₀ with the standard error σ.
NODE_STEP = 1.0
# In w0. Pixels of this width raise a camera's limit by about 1%.
PIXEL = 0.2
# In w0. Sources further apart than this are resolved, and a polynomial no longer follows a pixel's response.
WIDEST_ON_CAMERA = 2.0

_PROBIT = NormalDist().inv_cdf


def detection_limit(
    calibration: Curves,
    d: ArrayLike,
    photons: float | None = None,
    *,
    covariance: ArrayLike | None = None,
    position: float = 0.0,
    source: int = 0,
    modes: Sequence[str] | None = None,
    systematic: ArrayLike | None = None,
    background: ArrayLike = 0.0,
    free_brightness: bool = False,
    detectors: Detectors = None,
    bin_s: float | None = None,
) -> Floats:
    """Return the least share of the light at which `one_or_two` finds a companion nine times in ten.

    The bright source is the calibration's `source`, 0 or 1, at `position`. The companion is the other one, at
    `position` + `d`, in w0. The result has the shape of `d`. It is infinite where not even an equal pair is
    found, and NaN where the companion would lie outside the calibrated range.

    Give the noise of the whole measurement, not of one bin: either the `photons` that enter the bench, with
    any `background` counts in each mode, or the `covariance` (modes, modes) of the mean fractions.
    `systematic` is as in `one_or_two`. With `free_brightness` the test fits a factor on the whole
    signal, as it does for counts whose photon number it is not told. With `detectors`, as in
    `estimate_scene`, `bin_s` is the duration of the whole measurement.
    """
    curves = calibration if modes is None else calibration.select(modes)
    if (photons is None) == (covariance is None):
        raise InputError("Give the noise as either photons or a covariance. Add other errors as systematic.")
    require_likelihood(
        "gaussian" if photons is None else "poisson", photons, background, covariance, detectors
    )
    counters = Counters.checked(curves.modes, detectors, bin_s)
    require_modes(curves, unknowns=2 + free_brightness)
    if source not in (0, 1):
        raise InputError(f"The bright source is the calibration's source 0 or 1, not {source!r}.")
    bright, faint = curves.sources[source], curves.sources[1 - source]
    if not bright.covers(position):
        raise InputError(
            f"The bright source, at {position:.4g} w0, must lie in its calibrated range, "
            f"{bright.range[0]:.4g} to {bright.range[1]:.4g} w0. Give its position, or calibrate further out."
        )
    places = position + _separations(d)
    signal, shared = bright.response(position), as_systematic(curves, systematic)
    average: Average
    if photons is None:
        average = AveragedFractions.of(curves, signal[None], covariance, shared)
    else:
        require_photons(photons)
        average = TotalCounts(signal, Poisson(as_background(curves, background), photons, counters), shared)
    trials = _Trials(NullModel(curves, average, free_brightness), position, bright.slope(position))
    limits = np.full(places.shape, np.nan)
    for index in np.ndindex(places.shape):
        if faint.covers(places[index]):
            limits[index] = trials.faintest(faint.response(places[index]))
    return limits[()]


def direct_imaging_detection_limit(d: ArrayLike, photons: float) -> Floats:
    """Return the `detection_limit` of a noiseless camera that gets all `photons` of two Gaussian sources.

    The companion is sought as far out as the largest |d|, in w0. The result is NaN beyond 2 w0.
    """
    separations = _separations(d)
    half_range = float(np.clip(np.abs(separations).max(initial=0.0), PIXEL, WIDEST_ON_CAMERA))
    # The evidence of a faint companion at d peaks at 2d, and has the spot's width.
    pixels = math.ceil((2 * half_range + 0.8) / PIXEL)
    x = np.linspace(-half_range, half_range, 121)
    fractions = camera_fractions(PIXEL * np.arange(-pixels, pixels + 1, dtype=float), x)
    camera = Curves.fit([f"pixel {k}" for k in range(fractions.shape[1])], [(x, fractions)])
    return detection_limit(camera, separations, photons)


def _separations(d: ArrayLike) -> Floats:
    message = "The separations d must be finite numbers, in units of w0."
    try:
        separations = np.asarray(d, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if not np.isfinite(separations).all():
        raise InputError(message)
    return separations


class _Trials:
    """Simulated tests of the bright source whose signal is `model.average.row`, with a companion.

    Every simulation starts from the same seed, so a limit is repeatable and varies smoothly with d.
    """

    def __init__(self, model: NullModel, position: float, slope: Floats) -> None:
        self._model, self._position, self._signal = model, position, model.average.row
        sigma = cramer_rao(model.average.whiteners(self._signal[None])[0] @ slope[:, None])[0]
        self._sigma = min(float(sigma), model.curves.sources[0].half_range)
        self._critical: dict[tuple[tuple[int, ...], int], float] = {}

    def faintest(self, companion: Floats) -> float:
        """Return the least share at which a companion with the response `companion` (modes,) is found."""
        model, contrast = self._model, companion - self._signal
        # Without noise, the root of the loss says by how many standard deviations the pair differs from one
        # source. The probit of the power follows that distance with a slope near 1.
        fits = model.fit(model.mixtures(1), model.average.expected(self._signal + SHARES[:, None] * contrast))
        distances = np.maximum.accumulate(np.sqrt(np.maximum(fits.losses.min(axis=0), 1e-12)))
        needed = _PROBIT(1 - LEVEL) + _PROBIT(POWER)
        if distances[-1] < _PROBIT(POWER):
            return math.inf

        def share_at(distance: float) -> float:
            return float(np.exp(np.interp(np.log(distance), np.log(distances), np.log(SHARES))))

        for step in range(MOST_STEPS):
            needed = min(needed, distances[-1])
            share = share_at(needed)
            near = fits._replace(losses=fits.losses[:, np.abs(np.log(SHARES / share)) < 1])
            power = self._power(self._signal + share * contrast, near.contenders())
            shortfall = _PROBIT(POWER) - _PROBIT(min(max(power, 0.01), 1 - 0.5 / TRIALS))
            if needed == distances[-1] and shortfall > 0:
                return math.inf
            # The later steps are halved, so that the search settles where the slope is steeper too.
            needed = max(needed + shortfall / (1 if step < MOST_STEPS // 2 else 2), needed / 2)
            if abs(shortfall) < SETTLED:
                break
        return share_at(needed)

    def _power(self, signal: Floats, mixtures: Sequence[Mixture]) -> float:
        rows = self._model.average.draw(signal, TRIALS, np.random.default_rng(0), darkest=0.0)
        fits = self._model.fit(mixtures, rows)
        return float(np.mean(self._model.statistic(fits, rows) - TIE > self._critical_values(fits)))

    def _critical_values(self, fits: Fits) -> Floats:
        """Return the statistic that each fitted source exceeds in 5% of repeats, from a table by position."""
        places = np.arcsinh((fits.theta[:, 0] - self._position) / self._sigma) / NODE_STEP
        values = np.empty(len(places))
        for index in np.unique(fits.best):
            own = fits.best == index
            nodes = np.union1d(np.floor(places[own]), np.ceil(places[own]))
            table = [self._critical_value(fits.mixtures[index], int(node)) for node in nodes]
            values[own] = np.interp(places[own], nodes, table)
        return values

    def _critical_value(self, single: Mixture, node: int) -> float:
        if (key := (single.responses, node)) not in self._critical:
            model, source = self._model, single.curves.sources[single.responses[0]]
            x = np.clip(self._position + self._sigma * math.sinh(node * NODE_STEP), *source.range)
            signal = source.response(x)
            rows = model.average.draw(signal, NULL_DRAWS, np.random.default_rng(1))
            fits = model.fit(model.fit(model.mixtures(1), rows[:1]).contenders(), rows)
            found = model.statistic(fits, rows)
            self._critical[key] = float(np.quantile(found, 1 - LEVEL, method="higher"))
        return self._critical[key]
