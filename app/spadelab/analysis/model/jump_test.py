"""The test for sudden changes and outliers, on the smoothed innovations (de Jong and Penzer, 1998).

A step of size s along b just before an update has the estimate s = bᵀr / bᵀNb and χ² = (bᵀr)² / bᵀNb. An
outlying reading has χ² = uᵀD⁻¹u. Whichever is least likely by chance is taken, if it is unlikely enough.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri, gammaln

from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.smoother import Smoother
from spadelab.analysis.model.states import SOURCES, Quantity, StateLayout, Term
from spadelab.arrays import Floats
from spadelab.formatting import millivolts, percent, rounded

FALSE_ALARM_CHANCE = 1e-7
"""For each term and reading. A run of 1,000 readings then has a false alarm about once in 300 runs."""
_THRESHOLD = float(chdtri(1, FALSE_ALARM_CHANCE))
# A step's time is known to within the readings where its χ² is this close to the best: three σ.
_AS_LIKELY = 9.0
# bᵀNb below this is rounding error: a step of 1e3 in any unit of the state would go unseen.
_NO_INFORMATION = 1e-6


class StepChange(NamedTuple):
    """A sudden change of one term."""

    term: Term
    size: float
    """In the term's unit."""
    loading: Floats
    """(levels,): the change of the drifting states."""

    @property
    def words(self) -> str:
        """What happened, as a clause such as "the gain of HG10 rose by 3%"."""
        (quantity, subject), size = self.term, abs(self.size)
        way = "rose" if self.size > 0 else "fell"
        match quantity:
            case Quantity.DEMULTIPLEXER:
                return f"the {subject} demultiplexer moved by {size:.1e} w0"
            case Quantity.POINTING:
                return f"the beam of {subject} moved by {size:.1e} w0 against its stage"
            case Quantity.QUADRANT:
                return f"the quadrant detector moved by {size:.1e} w0"
            case Quantity.QUADRANT_SCALE:
                return f"the quadrant detector's response {way} by {percent(size)}"
            case Quantity.OFFSET:
                return f"the offset of {subject} {way} by {millivolts(size)}"
            case Quantity.DARK_RATE:
                return f"the dark rate of {subject} {way} by {rounded(1e3 * size)} counts/s"
        return f"the {quantity} of {subject} {way} by {percent(size)}"


class Finding(NamedTuple):
    """An outlier, or the steps that came together before one update."""

    number: int
    """The update's."""
    steps: tuple[StepChange, ...]
    """The most significant first. Empty for an outlier."""
    earliest: int
    latest: int
    """The steps may as well have come just before any update from `earliest` to `latest`."""


class JumpTest:
    """Collects the statistics along the smoother's backward pass, and names the worst."""

    def __init__(self, layout: StateLayout, smoother: Smoother) -> None:
        self._smoother, self._levels = smoother, layout.levels
        single = {term: each[:, 0] for term, each in layout.loadings.items() if each.shape[1] == 1}
        del single[Term(Quantity.COMMON)]
        for name, gains in zip(SOURCES, layout.gain, strict=True):
            for mode, index in zip(layout.modes, gains, strict=True):
                single[Term(Quantity.TRANSMISSION, f"{name} in {mode}")] = np.eye(layout.levels)[index]
        self._terms, self._loadings = list(single), np.array(list(single.values())).T
        self._steps = np.zeros((len(smoother.updates), len(single)))
        self._outliers = np.zeros(len(smoother.updates))
        self._suspects: dict[int, Gaussian] = {}

    def add(self, number: int, noise: Gaussian, adjoint: Gaussian) -> None:
        """Take in what `Smoother.backward` yields for one update."""
        levels, loadings = slice(self._levels), self._loadings
        along = Gaussian(
            adjoint.mean[levels] @ loadings, loadings.T @ adjoint.covariance[levels, levels] @ loadings
        )
        self._steps[number] = _chi_squares(along)
        if self._steps[number].max() > _THRESHOLD:
            self._suspects[number] = along
        if not self._smoother.updates[number].ignored:
            chi_square = noise.mean @ _solved(noise.covariance, noise.mean)
            self._outliers[number] = _as_one_degree(float(chi_square), len(noise.mean))

    def worst(self) -> Finding | None:
        """Return the least likely step or outlier, or None if chance explains them all."""
        if max(self._steps.max(), self._outliers.max()) <= _THRESHOLD:
            return None
        if self._outliers.max() > self._steps.max():
            number = int(self._outliers.argmax())
            return Finding(number, (), number, number)
        number, term = (int(each) for each in np.unravel_index(self._steps.argmax(), self._steps.shape))
        alike = np.flatnonzero(self._steps[:, term] >= self._steps[number, term] - _AS_LIKELY)
        return Finding(number, self._steps_together(self._suspects[number]), int(alike[0]), int(alike[-1]))

    def _steps_together(self, along: Gaussian) -> tuple[StepChange, ...]:
        """Add one term after another while it explains what those before it leave, and size them jointly."""
        chosen: list[int] = []
        left = along.copy()
        while (chi_squares := _chi_squares(left)).max() > _THRESHOLD and chi_squares.argmax() not in chosen:
            chosen.append(term := int(chi_squares.argmax()))
            column = left.covariance[:, term] / left.covariance[term, term]
            left = Gaussian(
                left.mean - column * left.mean[term],
                left.covariance - np.outer(column, left.covariance[term]),
            )
        sizes = np.linalg.lstsq(along.covariance[np.ix_(chosen, chosen)], along.mean[chosen])[0]
        return tuple(
            StepChange(self._terms[term], float(size), size * self._loadings[:, term])
            for term, size in zip(chosen, sizes, strict=True)
        )


def _solved(matrix: Floats, vector: Floats) -> Floats:
    """Return matrix⁻¹·vector, or zero for a reading that no other can test, whose D is singular."""
    _, solution, failed = lapack.dposv(matrix, vector)
    return np.zeros(len(vector)) if failed else np.asarray(solution)


def _chi_squares(along: Gaussian) -> Floats:
    information = along.covariance.diagonal()
    return np.asarray(along.mean**2 / np.where(information > _NO_INFORMATION, information, np.inf))


def _as_one_degree(chi_square: float, degrees: int) -> float:
    """Return the χ² with one degree of freedom that is as unlikely, from the tail's leading term."""
    if chi_square <= _THRESHOLD:
        return 0.0
    density_ratio = (degrees - 1) / 2 * np.log(chi_square / 2) - gammaln(degrees / 2) + gammaln(0.5)
    return float(chi_square - 2 * density_ratio)
