"""Fits a stage's scale, in w0 per mm, to one wide sweep of a beam across the modes HGn0."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab.arrays import Floats

# The constants here are chosen values. The beam is expanded in Hermite-Gauss modes up to this order.
_BEAM_ORDER = 5
# Crosstalk is fitted among at least this many modes, since one without a detector still leaks into the rest.
_LEAST_MODES = 4
# The standard deviations of the Gaussian priors on the amplitudes of those modes, and of the crosstalk.
_TYPICAL_ABERRATION = 0.1
_TYPICAL_CROSSTALK = 0.015
# The least rms residual, in fractions, by which the data are weighed against those priors.
_LEAST_MISFIT = 1e-4
# That residual assumes a peak fraction of this or more. A lossy bench's fractions are scaled up to it.
_LEAST_PEAK = 0.4
# The share of the rms residual that is expected to remain once the crosstalk is fitted.
_LEFT_BY_CROSSTALK = 0.1
_DERIVATIVE_STEP = 1e-8


@dataclass(frozen=True)
class SweepFit:
    """The scale of a stage, as fitted to one sweep."""

    w0_per_mm: float
    """The scale. It is always positive, since a symmetric beam does not show the sign."""
    error: float
    """The scale's relative standard uncertainty."""
    misfit: float
    """The rms residual of the fit without crosstalk, divided by the largest fraction in the sweep."""


def determines_scale(modes: Collection[str]) -> bool:
    """Return whether a sweep of these modes gives the scale to better than a percent.

    That takes HG00, HG10, and HG20 or HG30. To the first two alone, a beam that is wider than the
    demultiplexer's modes looks like a stage that moves less, so the scale is off by several percent.
    """
    return {"HG00", "HG10"} <= set(modes) and not {"HG20", "HG30"}.isdisjoint(modes)


def _displacement(x: Floats, ports: int) -> Floats:
    """Return the matrix elements ⟨n|D(x)|k⟩ of a displacement by `x` in w0, as (positions, n, k)."""
    matrix = np.zeros((len(x), ports, _BEAM_ORDER + 1))
    matrix[:, 0, 0] = np.exp(-(x**2) / 2)
    for n in range(1, ports):
        matrix[:, n, 0] = matrix[:, n - 1, 0] * x / math.sqrt(n)
    for k in range(1, _BEAM_ORDER + 1):
        column = -x[:, None] * matrix[:, :, k - 1]
        column[:, 1:] += np.sqrt(np.arange(1, ports)) * matrix[:, :-1, k - 1]
        matrix[:, :, k] = column / math.sqrt(k)
    return matrix


def fit_sweep(positions_mm: Floats, fractions: Floats, orders: Sequence[int]) -> SweepFit:
    """Fit the scale to `fractions` (positions, modes), with a column for each HGn0 in `orders`, HG00 first.

    The beam's shape, each port's efficiency and the crosstalk are fitted too. Taking HG00 as exp(−x²) instead
    would be off by several percent for a beam that is 1% from Gaussian.

    The positions must be in the order of the sweep, or its reverse. The scale's variance is the sum of its
    posterior variance, which allows for what the modes cannot tell apart, and of a jackknife variance, which
    allows for residuals that are correlated along the sweep.
    """
    from scipy.optimize import least_squares

    fractions = fractions * max(1.0, _LEAST_PEAK / fractions.max())
    modes, columns = max(*orders, _LEAST_MODES - 1) + 1, list(orders)
    pairs = np.triu_indices(modes, 1)
    weights = np.maximum(fractions[:, 0], 0) * np.gradient(positions_mm)
    centre_mm = np.average(positions_mm, weights=weights)
    width_mm = math.sqrt(2 * np.average((positions_mm - centre_mm) ** 2, weights=weights))
    shape = np.r_[np.zeros(_BEAM_ORDER - 1), np.full(_BEAM_ORDER, 0.01)]
    start = np.r_[1 / width_mm, centre_mm, np.full(len(orders), fractions[:, 0].max()), shape]

    def residual_rows(unknowns: Floats, typical_misfit: float) -> Floats:
        """Return the residuals for each row of `unknowns`, so that one call gives all the derivatives."""
        efficiency, shape, crosstalk = np.split(unknowns[:, 2:], [len(orders), len(start) - 2], axis=1)
        # A real HG10 part would only restate the centre.
        beam = np.zeros((len(unknowns), _BEAM_ORDER + 1), dtype=complex)
        beam[:, 0], beam[:, 2:] = 1, shape[:, : _BEAM_ORDER - 1]
        beam[:, 1:] += 1j * shape[:, _BEAM_ORDER - 1 :]
        x = unknowns[:, :1] * (positions_mm - unknowns[:, 1:2])
        displaced = _displacement(x.ravel(), modes).reshape(len(x), -1, _BEAM_ORDER + 1)
        amplitudes = (displaced @ beam[:, :, None]).reshape(*x.shape, modes)
        if crosstalk.size:
            mixing = np.zeros((len(x), modes, modes), dtype=complex)
            mixing[:, pairs[0], pairs[1]] = crosstalk[:, ::2] + 1j * crosstalk[:, 1::2]
            mixing -= mixing.conj().mT
            amplitudes += amplitudes @ (mixing + mixing @ mixing / 2)
        misfit = (efficiency[:, None] * np.abs(amplitudes[..., columns]) ** 2 - fractions).reshape(len(x), -1)
        return np.hstack(
            [misfit / typical_misfit, shape / _TYPICAL_ABERRATION, crosstalk / _TYPICAL_CROSSTALK]
        )

    def solve(first_guess: Floats, typical_misfit: float) -> tuple[Any, float]:
        steps = _DERIVATIVE_STEP * np.eye(len(first_guess) + 1, len(first_guess), -1)

        def residuals(unknowns: Floats) -> Floats:
            return residual_rows(unknowns[None], typical_misfit).ravel()

        def jacobian(unknowns: Floats) -> Floats:
            rows = residual_rows(unknowns + steps, typical_misfit)
            return np.asarray((rows[1:] - rows[0]).T / _DERIVATIVE_STEP)

        fit = least_squares(residuals, first_guess, jacobian, method="lm", ftol=1e-5, max_nfev=3000)
        return fit, typical_misfit * math.sqrt(np.mean(fit.fun[: fractions.size] ** 2))

    # Crosstalk could explain away two swapped cables, so the misfit is judged without it.
    _, misfit = solve(start, 2 * _LEAST_MISFIT)
    typical = max(_LEAST_MISFIT, _LEFT_BY_CROSSTALK * misfit)
    with_crosstalk = np.r_[start, np.zeros(2 * len(pairs[0]))]
    fit, left = solve(with_crosstalk, typical)
    # If the data are noisier than was assumed, they have outweighed the priors, so the fit is repeated.
    noise = left * math.sqrt(_correlation_length(fit.fun[: fractions.size].reshape(fractions.shape)))
    first = abs(float(fit.x[0]))
    if noise > typical:
        fit, _ = solve(with_crosstalk, noise)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac)
    variance = covariance[0, 0] + _jackknife_variance(fit.jac, fit.fun, covariance, *fractions.shape)
    w0_per_mm = abs(float(fit.x[0]))
    # Stored runs keep the scale that they were recorded with, unless the second fit contradicts it.
    if (first - w0_per_mm) ** 2 < variance:
        w0_per_mm, variance = first, variance + (first - w0_per_mm) ** 2
    error = math.sqrt(variance) / w0_per_mm
    if not determines_scale([f"HG{order}0" for order in orders]):
        # Several beam shapes then fit equally well, and the variance describes only one of them. What remains
        # is the prior: an HG20 part of amplitude a widens the response of HG00 by the fraction a/√2.
        error = max(error, _TYPICAL_ABERRATION / math.sqrt(2))
    return SweepFit(w0_per_mm, error, misfit / float(fractions.max()))


def _correlation_length(residuals: Floats) -> float:
    """Return how many consecutive rows of `residuals` (positions, modes) count as one independent row.

    It is (1 + ρ)/(1 − ρ) for a lag-one autocorrelation ρ, and at least 1.
    """
    rho = max(float(np.sum(residuals[1:] * residuals[:-1]) / np.sum(residuals**2)), 0.0)
    return (1 + rho) / (1 - rho)


def _jackknife_variance(
    jacobian: Floats, residuals: Floats, covariance: Floats, positions: int, modes: int
) -> float:
    """Return the variance of the first unknown by a moving-block jackknife of the linearised fit.

    The first `positions` × `modes` rows of `jacobian` and `residuals` are the data's, and `covariance` is
    (JᵀJ)⁻¹. Each block of consecutive positions is left out in turn. Its length is the usual n^(1/3).
    """
    length = math.ceil(positions ** (1 / 3))
    changes = []
    for first in range(positions - length + 1):
        rows = slice(first * modes, (first + length) * modes)
        influence = covariance @ jacobian[rows].T
        leverage = jacobian[rows] @ influence
        changes.append(influence[0] @ np.linalg.solve(np.eye(len(leverage)) - leverage, residuals[rows]))
    return float(np.sum(np.square(changes)) / length)
