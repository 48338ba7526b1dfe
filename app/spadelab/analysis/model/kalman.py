"""The Kalman filter and the fixed-interval smoother, for states that drift as a clock does.

The smoother gives the Rauch-Tung-Striebel estimate in the form of Bryson and Frazier, which inverts no state
covariance: x̂ = x + P·r and P̂ = P − P·N·P, where x and P are the filter's and the adjoint (r, N) runs
backward. The notation is that of Durbin and Koopman, Time Series Analysis by State Space Methods.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from spadelab.arrays import Floats


@dataclass(slots=True, eq=False)
class Gaussian:
    """A mean (states,) and a covariance (states, states). An adjoint (r, N) has the same form."""

    mean: Floats
    covariance: Floats

    @classmethod
    def zero(cls, size: int) -> "Gaussian":
        """Return one whose mean and covariance are zero."""
        return cls(np.zeros(size), np.zeros((size, size)))

    def copy(self) -> "Gaussian":
        """Return a copy that shares no memory."""
        return Gaussian(self.mean.copy(), self.covariance.copy())

    def clear(self, indices: NDArray[np.intp]) -> None:
        """Set the mean of these states, and their rows and columns of the covariance, to zero."""
        self.mean[indices] = self.covariance[indices] = self.covariance[:, indices] = 0.0


class RateTransition(NamedTuple):
    """What a time step does to one block of rates. The three variances are per unit of a rate's variance."""

    levels: slice
    rates: slice
    travel_s: float
    """A level gains this times its rate."""
    decay: float
    level_variance: float
    cross_covariance: float
    rate_variance: float


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The process noise. Each level is a random walk plus the integral of its rates.

    A rate is an Ornstein-Uhlenbeck process. The state vector begins with the levels, and each block of rates
    follows in turn. A block of k rates drives the first k levels.
    """

    walk: Floats
    """(levels, levels): the covariance that the walk gains per second."""
    rates: tuple[Floats, ...]
    """The stationary covariance of each block of rates."""
    correlation_times_s: tuple[float, ...]
    longest_gap_s: float = math.inf
    """A longer time without an observation counts as this long."""

    def elapsed_s(self, since_s: float, time_s: float) -> float:
        """Return the time over which the state drifts between two moments with no observation between."""
        return min(max(time_s - since_s, 0.0), self.longest_gap_s)

    def with_stationary_rates(self, state: Gaussian) -> Gaussian:
        """Return a copy of a state in which the rates have their stationary covariance."""
        state = state.copy()
        for each, stationary in zip(self.transitions(0.0), self.rates, strict=True):
            state.covariance[each.rates, each.rates] = stationary
        return state

    def transitions(self, elapsed_s: float) -> tuple[RateTransition, ...]:
        """Return the exact transition of each block of rates over this time."""
        return _transitions(len(self.walk), tuple(map(len, self.rates)), self.correlation_times_s, elapsed_s)

    def predict(self, state: Gaussian, elapsed_s: float) -> None:
        """Advance the state in place: x ← F·x and P ← F·P·Fᵀ + Q."""
        if elapsed_s <= 0:
            return
        covariance, count = state.covariance, len(self.walk)
        transitions = self.transitions(elapsed_s)
        _transform(state, transitions, transposed=False)
        covariance[:count, :count] += elapsed_s * self.walk
        for each, stationary in zip(transitions, self.rates, strict=True):
            covariance[each.levels, each.levels] += each.level_variance * stationary
            covariance[each.levels, each.rates] += (cross := each.cross_covariance * stationary)
            covariance[each.rates, each.levels] += cross
            covariance[each.rates, each.rates] += each.rate_variance * stationary

    def pull_back(self, adjoint: Gaussian, elapsed_s: float) -> None:
        """Take the adjoint back in time, in place: r ← Fᵀ·r and N ← Fᵀ·N·F."""
        if elapsed_s > 0:
            _transform(adjoint, self.transitions(elapsed_s), transposed=True)


def _transform(state: Gaussian, transitions: tuple[RateTransition, ...], transposed: bool) -> None:
    """Apply x ← F·x and P ← F·P·Fᵀ in place, or the same with Fᵀ for F."""

    def to_rows(array: Floats) -> None:
        for each in transitions:
            levels, rates = array[each.levels], array[each.rates]
            if transposed:
                rates *= each.decay
                rates += each.travel_s * levels
            else:
                levels += each.travel_s * rates
                rates *= each.decay

    # Arithmetic on columns is several times slower than on rows, so the columns follow by symmetry.
    covariance, moving = state.covariance, transitions[-1].rates.stop
    to_rows(state.mean)
    to_rows(covariance)
    to_rows(columns := covariance[:moving].T[:moving].copy())
    covariance[:moving, :moving] = columns
    covariance[moving:, :moving] = covariance[:moving, moving:].T


@functools.lru_cache(maxsize=4096)  # Every pass over a run asks for the same times.
def _transitions(
    first: int, counts: tuple[int, ...], times_s: tuple[float, ...], elapsed_s: float
) -> tuple[RateTransition, ...]:
    transitions = []
    for count, time_s in zip(counts, times_s, strict=True):
        x = elapsed_s / time_s
        lost = -math.expm1(-x)
        # The closed form cancels to rounding error for a short step.
        spread = 2 * x - 2 * lost - lost**2 if x > 1e-3 else x**3 * (2 / 3 - x / 2)
        variances = time_s**2 * spread, time_s * lost**2, lost * (2 - lost)
        rates, first = slice(first, first + count), first + count
        transitions.append(RateTransition(slice(count), rates, time_s * lost, 1 - lost, *variances))
    return tuple(transitions)


class Restart(NamedTuple):
    """States that start afresh at zero, and the variance that each then has."""

    indices: NDArray[np.intp]
    variances: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Update:
    """One step of the filter: time passes, states may restart or jump, and y = H·x + noise is observed."""

    elapsed_s: float
    value: Floats
    """y, shaped (rows,)."""
    design: Floats
    """H, shaped (rows, states)."""
    noise: Floats
    """(rows, rows): the covariance of the reading's own noise."""
    white: Floats
    """(rows, inputs): how each input of white noise moves y."""
    white_sources: NDArray[np.intp]
    """(inputs,): the place of each input's variance in the array of sizes."""
    restart: Restart | None = None
    jumps: tuple[Floats, ...] = ()
    """Matrices B (levels, inputs). Each adds B·Bᵀ to the levels' covariance just before the reading."""
    ignored: bool = False
    """Whether the reading is an outlier, and is not used."""

    def total_noise(self, sizes: Floats) -> Floats:
        """Return R, the covariance of the reading's own noise and of the white noise with these sizes."""
        return np.asarray(self.noise + (self.white * sizes[self.white_sources]) @ self.white.T)


class Innovation(NamedTuple):
    """What the filter made of one update, with v = y − H·x and its covariance S."""

    gain: Floats
    """K = P·Hᵀ·S⁻¹, shaped (states, rows)."""
    weighted: Floats
    """S⁻¹·v."""
    precision: Floats
    """S⁻¹."""
    chi_square: float
    """vᵀ·S⁻¹·v, which follows χ² with as many degrees of freedom as there are rows."""


def filter_step(state: Gaussian, update: Update, dynamics: Dynamics, sizes: Floats) -> Innovation:
    """Carry out one update on the state, in place. Raises `LinAlgError` for NaN or an indefinite S."""
    dynamics.predict(state, update.elapsed_s)
    covariance = state.covariance
    if update.restart is not None:
        indices, variances = update.restart
        state.clear(indices)
        covariance[indices, indices] = variances
    for jump in update.jumps:
        covariance[: len(jump), : len(jump)] += jump @ jump.T
    rows = len(update.value)
    if update.ignored:
        return Innovation(np.zeros((len(state.mean), rows)), np.zeros(rows), np.zeros((rows, rows)), 0.0)
    projected = update.design @ covariance
    root, failed = lapack.dpotrf(projected @ update.design.T + update.total_noise(sizes), lower=True)
    if failed or not np.isfinite(root.trace()):
        raise np.linalg.LinAlgError("The covariance of a reading is not positive definite")
    whitener = lapack.dtrtri(root, lower=True)[0]
    whitened, spread = whitener @ (update.value - update.design @ state.mean), whitener @ projected
    if not math.isfinite(chi_square := float(whitened @ whitened)):
        raise np.linalg.LinAlgError("A reading holds NaN or infinity")
    state.mean += whitened @ spread
    _subtract_product(covariance, spread, spread)
    return Innovation(spread.T @ whitener, whitened @ whitener, whitener.T @ whitener, chi_square)


def smoother_step(adjoint: Gaussian, update: Update, innovation: Innovation) -> Gaussian:
    """Take the adjoint from just after a reading to just before it, in place.

    Return the adjoint (u, D) of the reading's noise, whose smoothed value is R·u with covariance R − R·D·R.
    The caller then undoes any restart and calls `Dynamics.pull_back`.
    """
    gain, design = innovation.gain, update.design
    projected = gain.T @ adjoint.covariance
    noise = Gaussian(innovation.weighted - adjoint.mean @ gain, innovation.precision + projected @ gain)
    adjoint.mean += noise.mean @ design
    half = projected - noise.covariance @ design / 2
    _subtract_product(adjoint.covariance, np.concatenate([half, design]), np.concatenate([design, half]))
    return noise


def smoothed(state: Gaussian, adjoint: Gaussian) -> Gaussian:
    """Return the state given all readings, from the filter's state and the adjoint at the same moment."""
    covariance = state.covariance
    return Gaussian(
        state.mean + covariance @ adjoint.mean, covariance - covariance @ adjoint.covariance @ covariance
    )


def with_other_prior(state: Gaussian, indices: NDArray[np.intp], old: float, new: float) -> Gaussian:
    """Return the state as if these constant states had had the prior variance `new`, where they had `old`.

    The ratio of the two priors acts as an observation of zero with the precision 1/new − 1/old, which may be
    negative.
    """
    precision, rows = 1 / new - 1 / old, state.covariance[indices]
    gain = precision * np.linalg.solve(np.eye(len(indices)) + precision * rows[:, indices], rows).T
    return Gaussian(state.mean - gain @ state.mean[indices], state.covariance - gain @ rows)


def _subtract_product(symmetric: Floats, left: Floats, right: Floats) -> None:
    """Subtract leftᵀ·right in place. Without a temporary matrix, a step of the filter takes half the time."""
    blas.dgemm(-1.0, left.T, right.T, beta=1.0, c=symmetric.T, trans_b=True, overwrite_c=True)
