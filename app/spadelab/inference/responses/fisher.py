"""The Cramér-Rao bound of each parameter, from the whitened derivatives of the mean signal."""

from collections.abc import Iterable

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.kernels.constants import NEGLIGIBLE


def cramer_rao(sensitivity: Floats) -> Floats:
    """Return the least standard deviation of each parameter, as (..., parameters).

    `sensitivity` holds the whitened derivatives S (..., data, parameters). The Fisher matrix is F = SᵀS.
    """
    columns = np.ascontiguousarray(np.moveaxis(sensitivity, (-1, -2), (0, 1)))
    return np.moveaxis(column_bounds(columns, range(len(columns))), 0, -1)


def column_bounds(columns: Floats, wanted: Iterable[int]) -> Floats:
    """Return the bounds (wanted parameters, ...) from whitened derivatives (parameters, data, ...).

    A bound is 1 over the length of the part of a parameter's column that is orthogonal to the others. Unlike
    the inverse of F, that stays right for the parameters that a singular F still determines. The scenes are
    on the last axes for speed.
    """
    negligible = NEGLIGIBLE**2 * np.einsum("km...,km...->...", columns, columns)
    variances = []
    for own in wanted:
        left = np.concatenate([columns[own + 1 :], columns[: own + 1]])
        while len(left):
            square = np.einsum("m...,m...->...", left[0], left[0])
            inverse = 1 / np.where(square > negligible, square, np.inf)
            overlaps = np.einsum("km...,m...->k...", left[1:], left[0]) * inverse
            left[1:] -= overlaps[:, None] * left[0]
            left = left[1:]
        variances.append(np.where(inverse > 0, inverse, np.inf))
    return np.asarray(np.sqrt(variances))
