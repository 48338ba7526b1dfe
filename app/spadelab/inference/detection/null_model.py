"""The score test of k sources against one more, calibrated by simulation.

A further source at x moves the signal towards I(x). The statistic is the residual's largest component along
any such direction, less what a change of the k sources would explain. Near the null hypothesis it is the root
of the likelihood-ratio statistic, and it needs no fit of the further source, which the data do not determine
there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.inference.detection.averages import Average
from spadelab.inference.fit.mixture_search import search_mixture
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.mixture import Mixture

# The significance level of the test. It and the sizes and thresholds below are chosen values.
LEVEL = 0.05
COMPANION_PLACES = 25
DRAWS_PER_BATCH = 250
# Once this many simulated statistics exceed the measured one, the p-value is known to a tenth of itself.
ENOUGH_BEYOND = 100
# A loss with a p-value below this is flagged as a poor fit.
MISFIT_CHANCE = 1e-6
# Responses whose loss is this far above the best would be the best in no simulation, and are left out.
NEVER_BEST_LOSS = 100.0
# Equal counts give statistics that differ by rounding. Within this distance they are a tie.
TIE = 1e-6


class Fits(NamedTuple):
    """The best fit to each of some rows, among `mixtures` that differ only in their sources' responses."""

    mixtures: Sequence[Mixture]
    best: NDArray[np.int64]
    """The index of each row's best mixture, (rows,)."""
    theta: Floats
    """The parameters of that mixture, (rows, parameters)."""
    losses: Floats
    """The least loss of each mixture, (mixtures, rows)."""

    def signals(self) -> tuple[Floats, Floats]:
        """Return the fitted signals (rows, modes) and their Jacobians (rows, modes, parameters)."""
        jacobians = np.empty((len(self.theta), len(self.mixtures[0].curves.modes), self.theta.shape[1]))
        signals = np.empty(jacobians.shape[:2])
        for index, mixture in enumerate(self.mixtures):
            own = self.best == index
            signals[own], jacobians[own] = mixture.signal(self.theta[own])
        return signals, jacobians

    def contenders(self) -> list[Mixture]:
        """Return the mixtures that could be the best in a repeat of the measurement of any of the rows."""
        close = (self.losses < self.losses.min(axis=0) + NEVER_BEST_LOSS).any(axis=1)
        return [mixture for mixture, keep in zip(self.mixtures, close, strict=True) if keep]


@dataclass(frozen=True, eq=False)
class SourceTest:
    """The test of one scene against a number of sources."""

    p_value: float
    """The chance that these sources give this much evidence of one more; at least 1/(simulations + 1)."""
    statistic: float
    """The score statistic, which measures that evidence in standard deviations."""
    responses: tuple[int, ...]
    """Which calibrated source, 0 or 1, each source of the best fit behaves like."""
    positions: Floats
    """The positions of those sources in w0, (sources,)."""
    shares: Floats
    """Their shares of the light, (sources,)."""
    loss: float
    """The loss of the scene's mean against them."""
    at_edge: bool
    """Whether one of them is at an end of its calibrated range."""

    @property
    def rejected(self) -> bool:
        """Whether the data need a further source, at the 5% level."""
        return self.p_value <= LEVEL


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null hypotheses of a measurement: some number of sources, each with either response."""

    curves: Curves
    average: Average
    free_brightness: bool

    @property
    def responses(self) -> tuple[int, ...]:
        """The calibrated sources whose curves differ."""
        return (0,) if self.curves.identical else (0, 1)

    def freedom(self, sources: int) -> int:
        """Return the degrees of freedom left by a fit of so many sources. Testing for one more needs 1."""
        return len(self.curves.modes) - (2 * sources - 1) - self.free_brightness

    def mixtures(self, sources: int) -> list[Mixture]:
        """Return a model of so many sources for each choice of their responses."""
        choices = combinations_with_replacement(self.responses, sources)
        return [Mixture(self.curves, responses, self.free_brightness) for responses in choices]

    def fit(self, mixtures: Sequence[Mixture], rows: Floats) -> Fits:
        """Fit each of `rows` (rows, modes) with the best of `mixtures`."""
        found = [search_mixture(mixture, *self.average.for_fit(rows)) for mixture in mixtures]
        thetas = np.array([each.theta[each.best] for each in found])
        losses = np.array([each.loss[each.best] for each in found])
        best = losses.argmin(axis=0)
        return Fits(mixtures, best, thetas[best, np.arange(len(rows))], losses)

    def statistic(self, fits: Fits, rows: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Return each row's score statistic, in standard deviations. For `rng`, see `Average.whiteners`."""
        signals, jacobians = fits.signals()
        white = self.average.whiteners(signals, rng)
        for free in np.moveaxis(jacobians, -1, 0):
            column = white @ free[..., None]
            white = white - column * (column.mT @ white / (column.mT @ column + 1e-300))
        towards = (white.reshape(-1, signals.shape[1]) @ self._companions).reshape(*signals.shape, -1)
        if not self.free_brightness:  # A free brightness has taken this direction out already.
            towards -= white @ signals[..., None]
        along = ((white @ (rows - signals)[..., None]).mT @ towards)[:, 0]
        length = np.sqrt(np.einsum("nmk,nmk->nk", towards, towards))
        # A companion on top of a source has no direction but that of rounding.
        distinct = length > 1e-9 * length.max(axis=1, keepdims=True)
        return np.asarray(np.where(distinct, along / np.where(distinct, length, 1), -np.inf).max(axis=1))

    @cached_property
    def _companions(self) -> Floats:
        sources = [self.curves.sources[response] for response in self.responses]
        return np.vstack([each.response(np.linspace(*each.range, COMPANION_PLACES)) for each in sources]).T

    def test(self, sources: int, simulations: int, rng: np.random.Generator) -> SourceTest:
        """Test the measurement against so many sources, with at most `simulations` simulated repeats."""
        row = self.average.row[None]
        fits = self.fit(self.mixtures(sources), row)
        statistic = float(self.statistic(fits, row)[0])
        signal, contenders = fits.signals()[0][0], fits.contenders()
        beyond = drawn = 0
        while drawn < simulations and beyond < ENOUGH_BEYOND:
            rows = self.average.draw(signal, min(max(DRAWS_PER_BATCH, drawn), simulations - drawn), rng)
            found = self.statistic(self.fit(contenders, rows), rows, rng)
            beyond += int(np.sum(~(found < statistic - TIE)))
            drawn += len(rows)
        best, theta = fits.mixtures[fits.best[0]], fits.theta[0]
        at_edge = np.isclose(theta, best.box, rtol=0, atol=1e-9)[:, :sources].any()
        p_value, loss = (beyond + 1) / (drawn + 1), float(fits.losses.min())
        positions, shares = best.in_order(theta)
        return SourceTest(p_value, statistic, best.responses, positions, shares, loss, bool(at_edge))

    def nothing_fits(self, test: SourceTest) -> bool:
        """Return whether the data contradict the sources of `test`, and also any scene with one more."""
        sources = len(test.responses)
        limit = self.average.critical_rise(MISFIT_CHANCE, self.freedom(sources))
        return test.loss > limit and all(
            self.fit([mixture], self.average.row[None]).losses.min() > limit
            for mixture in self.mixtures(sources + 1)
        )
