"""How many w0 a stage's millimetre is, from one wide sweep of a beam across the modes HGn0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.arrays import Floats

_BEAM_ORDER = 5
_TYPICAL_ABERRATION = 0.1
_TYPICAL_MISFIT = 2e-4


@dataclass(frozen=True)
class SweepFit:
    w0_per_mm: float
    """Always positive: a symmetric beam cannot tell the sign."""
    misfit: float
    """Root-mean-square residual, over the largest fraction in the sweep."""


def _displacement(x: Floats, ports: int) -> Floats:
    """⟨n| displaced by x |k⟩, as [position, n, k]."""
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
    """`fractions` has a column for each HGn0 in `orders`, the first being HG00.

    The beam's own shape and each port's efficiency are fitted too. Taking HG00 as exp(−x²) instead would
    be off by several percent for a beam that is 1% from Gaussian.
    """
    from scipy.optimize import least_squares

    ports, weights = len(orders), np.maximum(fractions[:, 0], 0) * np.gradient(positions_mm)
    centre_mm = np.average(positions_mm, weights=weights)
    width_mm = math.sqrt(2 * np.average((positions_mm - centre_mm) ** 2, weights=weights))

    def residuals(unknowns: Floats) -> Floats:
        efficiency, shape = unknowns[2 : 2 + ports], unknowns[2 + ports :]
        # A real HG10 part would only restate the centre.
        beam = np.r_[1, 0, shape[: _BEAM_ORDER - 1]] + 1j * np.r_[0, shape[_BEAM_ORDER - 1 :]]
        amplitudes = _displacement(unknowns[0] * (positions_mm - unknowns[1]), max(orders) + 1) @ beam
        misfit = efficiency * np.abs(amplitudes[:, list(orders)]) ** 2 - fractions
        return np.concatenate([misfit.ravel() / _TYPICAL_MISFIT, shape / _TYPICAL_ABERRATION])

    start = np.r_[
        1 / width_mm,
        centre_mm,
        np.full(ports, fractions[:, 0].max()),
        np.zeros(_BEAM_ORDER - 1),
        np.full(_BEAM_ORDER, 0.01),
    ]
    fit = least_squares(residuals, start, method="lm", ftol=1e-6, max_nfev=3000)
    misfit = _TYPICAL_MISFIT * math.sqrt(np.mean(fit.fun[: fractions.size] ** 2))
    return SweepFit(abs(float(fit.x[0])), misfit / float(fractions.max()))
