"""One source or two? A score test of a scene against the best single source, calibrated by simulation.

A companion at x moves the signal towards I(x). The statistic is the residual's largest component along any
such direction, less what moving the single source would explain. Near the null hypothesis it is the root of
the likelihood-ratio statistic, and it needs no fit of d and p, which the data do not determine there.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.detection.averages import (
    Average,
    AveragedFractions,
    TotalCounts,
    as_systematic,
    scatter_beyond_poisson,
)
from spadelab.inference.detection.hidden_pair import widest_pair
from spadelab.inference.fit.any_sources import require_likelihood
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.mixture_search import search_mixture
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import Poisson
from spadelab.inference.responses.mixture import Mixture
from spadelab.inference.responses.validation import as_samples, require_finite, require_modes

# The significance level of the test. It and the sizes and thresholds below are chosen values.
LEVEL = 0.05
COMPANION_PLACES = 25
DRAWS_PER_BATCH = 250
# Once this many simulated statistics exceed the measured one, the p-value is known to a tenth of itself.
ENOUGH_BEYOND = 100
# A loss with a p-value below this is flagged as a poor fit.
MISFIT_CHANCE = 1e-6
# A response whose loss is this far above the best would be the best in no simulation, and is left out.
NEVER_BEST_LOSS = 100.0


class SingleSourceFits(NamedTuple):
    """The best single source for each of some rows: its response (0 or 1), position in w0 and brightness."""

    source: NDArray[np.int64]
    position: Floats
    brightness: Floats
    losses: Floats
    """The least loss of each response that was tried, as (responses, rows)."""


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null hypothesis: one source with either response, and the noise of this measurement."""

    curves: Curves
    average: Average
    free_brightness: bool

    @property
    def responses(self) -> tuple[int, ...]:
        """The calibrated sources whose curves differ."""
        return (0,) if self.curves.identical else (0, 1)

    def fit(self, responses: tuple[int, ...], rows: Floats) -> tuple[Floats, Floats]:
        """Return the best parameters and loss for each of `rows`, with one source for each of `responses`."""
        mixture = Mixture(self.curves, responses, self.free_brightness)
        found = search_mixture(mixture, *self.average.for_fit(rows))
        return found.theta[found.best], found.loss[found.best]

    def fit_single(self, responses: Sequence[int], rows: Floats) -> SingleSourceFits:
        """Fit one source to each of `rows` (rows, modes), with the best of `responses`."""
        fits = [self.fit((response,), rows) for response in responses]
        thetas, losses = (np.array(each) for each in zip(*fits, strict=True))
        best = losses.argmin(axis=0)
        theta = thetas[best, np.arange(len(rows))]
        brightness = theta[:, 1] if self.free_brightness else np.ones(len(rows))
        return SingleSourceFits(np.array(responses)[best], theta[:, 0], brightness, losses)

    def shapes(self, singles: SingleSourceFits) -> tuple[Floats, Floats]:
        """Return each fitted source's response and its slope, each (rows, modes)."""
        values, slopes = np.empty((2, len(singles.source), len(self.curves.modes)))
        for response in self.responses:
            own = singles.source == response
            values[own] = self.curves.response(response, singles.position[own])
            slopes[own] = self.curves.slope(response, singles.position[own])
        return values, slopes

    def statistic(
        self, singles: SingleSourceFits, rows: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """Return each row's score statistic, in standard deviations. For `rng`, see `Average.whiteners`."""
        values, slopes = self.shapes(singles)
        signals = singles.brightness[:, None] * values
        white = self.average.whiteners(signals, rng)
        for free in (slopes, values)[: 1 + self.free_brightness]:
            column = white @ free[..., None]
            white = white - column @ (column.mT @ white) / (column.mT @ column + 1e-300)
        places = [np.linspace(*self.curves.sources[each].range, COMPANION_PLACES) for each in self.responses]
        companions = np.vstack([self.curves.response(*at) for at in enumerate(places)])
        towards = (white.reshape(-1, values.shape[1]) @ companions.T).reshape(*values.shape, -1)
        towards -= white @ values[..., None]
        along = ((white @ (rows - signals)[..., None]).mT @ towards)[:, 0]
        length = np.sqrt(np.einsum("nmk,nmk->nk", towards, towards))
        # A companion on top of the source has no direction but that of rounding.
        distinct = length > 1e-9 * length.max(axis=1, keepdims=True)
        return np.asarray(np.where(distinct, along / np.where(distinct, length, 1), -np.inf).max(axis=1))


@dataclass(frozen=True, eq=False)
class OneOrTwo:
    """The result of `one_or_two`."""

    p_value: float
    """The chance that a single source gives this much evidence of a second; at least 1/(simulations + 1)."""
    statistic: float
    """The score statistic, which measures that evidence in standard deviations."""
    source: int
    """Which calibrated source, 0 or 1, the best single source behaves like."""
    position: float
    """The position of that source, in w0."""
    loss: float
    """The loss of the scene's mean against that source."""
    flags: tuple[Flag, ...]
    _model: NullModel = field(repr=False)

    @property
    def two(self) -> bool:
        """Whether one source is rejected at the 5% level."""
        return self.p_value <= LEVEL

    def hidden_separation(self, p: float = 0.5, level: float = 0.95) -> float | None:
        """Return the largest |d|, in w0, at which a pair with the shares p and 1 − p still fits the data.

        It is an upper limit at the confidence `level`. It is None if one source is rejected at that level, or
        if the fit is poor.
        """
        if not 0 < p < 1:
            raise InputError(f"p is one source's share of the light: give a number between 0 and 1, not {p}.")
        if not 0 < level < 1:
            raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
        if self.p_value <= round(1 - level, 12) or Flag.POOR_FIT in self.flags:
            return None
        curves, average, free = self._model.curves, self._model.average, self._model.free_brightness
        limit = self.loss + average.critical_rise(1 - level, 1, self.loss)
        pairs = [Mixture(curves, (self.source, companion), free) for companion in self._model.responses]
        noise, data = average.for_fit(average.row)
        return max(widest_pair(pair, noise, data, self.position, max(p, 1 - p), limit) for pair in pairs)

    def summary(self, p: float = 0.5) -> str:
        """Return the result in words. `p` is the share assumed for a pair that went undetected."""
        chance = f"p-value {self.p_value:.2g}"
        if Flag.POOR_FIT in self.flags:
            return "No answer: neither one source nor two fit the data within the noise."
        if self.two and Flag.EDGE in self.flags:
            return f"Two sources ({chance}), or one beyond the calibrated range."
        if self.two:
            return f"Two sources ({chance})."
        hidden = self.hidden_separation(p)
        return f"One source suffices ({chance}). A pair with p = {p:.2g} could hide up to {hidden:.2g} w0."


def one_or_two(
    calibration: Curves,
    y: ArrayLike,
    covariance: ArrayLike | None = None,
    likelihood: str = "gaussian",
    *,
    modes: Sequence[str] | None = None,
    systematic: ArrayLike | None = None,
    photons: float | None = None,
    background: ArrayLike = 0.0,
    simulations: int = 1999,
    seed: int = 0,
) -> OneOrTwo:
    """Test the bins `y` of one scene against a single source, of either response and anywhere in the range.

    `covariance`, `likelihood`, `photons` and `background` describe one bin, as in `estimate_scene`.
    `systematic` is the covariance, in fractions, of the errors that all bins share, such as the calibration's
    and drift. The same data and `seed` give the same answer.
    """
    curves = calibration if modes is None else calibration.select(modes)
    require_likelihood(likelihood, photons, background, covariance)
    if not (isinstance(simulations, int | np.integer) and simulations >= 19):
        raise InputError(
            f"A test at the 5% level needs a whole number of simulations from 19: {simulations}."
        )
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"The seed must be a whole number from 0, not {seed!r}.")
    counted = likelihood == "poisson"
    free_brightness = counted and photons is None
    require_modes(curves, unknowns=2 + free_brightness)
    bins = as_samples(curves, y)
    require_finite(curves, bins)
    shared = as_systematic(curves, systematic)
    average: Average = (
        TotalCounts.of(bins, Poisson.checked(curves, bins, photons, background), shared)
        if counted
        else AveragedFractions.of(curves, bins, covariance, shared)
    )
    if not average.row.sum() > 0:
        raise InputError("The scene holds no light above the background. Check the sources and shutters.")

    model = NullModel(curves, average, free_brightness)
    single = model.fit_single(model.responses, average.row[None])
    statistic = float(model.statistic(single, average.row[None])[0])
    # With one stream for all scenes, they would share its sampling error and the level would be off by that.
    rng = np.random.default_rng([seed, zlib.crc32(bins.tobytes())])
    p_value = _p_value(model, single, statistic, simulations, rng)

    source, position, loss = int(single.source[0]), float(single.position[0]), float(single.losses.min())
    flags = []
    if _nothing_fits(model, source, loss) or (counted and scatter_beyond_poisson(bins, MISFIT_CHANCE)):
        flags.append(Flag.POOR_FIT)
    if np.isclose(position, curves.sources[source].range, rtol=0, atol=1e-9).any():
        flags.append(Flag.EDGE)
    return OneOrTwo(p_value, statistic, source, position, loss, tuple(flags), model)


def _p_value(
    model: NullModel, single: SingleSourceFits, statistic: float, simulations: int, rng: np.random.Generator
) -> float:
    signal = single.brightness[0] * model.shapes(single)[0][0]
    losses = single.losses[:, 0]
    responses = np.flatnonzero(losses < losses.min() + NEVER_BEST_LOSS).tolist()
    beyond = drawn = 0
    while drawn < simulations and beyond < ENOUGH_BEYOND:
        rows = model.average.draw(signal, min(max(DRAWS_PER_BATCH, drawn), simulations - drawn), rng)
        found = model.statistic(model.fit_single(responses, rows), rows, rng)
        beyond += int(np.sum(~(found < statistic - 1e-6)))  # Equal counts tie, whatever the rounding.
        drawn += len(rows)
    return (beyond + 1) / (drawn + 1)


def _nothing_fits(model: NullModel, source: int, loss: float) -> bool:
    limit = model.average.critical_rise(MISFIT_CHANCE, len(model.curves.modes) - 1 - model.free_brightness)
    pairs = dict.fromkeys([(0, model.responses[-1]), (source, source)])
    return loss > limit and all(model.fit(pair, model.average.row[None])[1][0] > limit for pair in pairs)
