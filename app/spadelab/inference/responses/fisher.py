"""The Cramér-Rao bound of each parameter, from the whitened derivatives of the mean signal."""

from collections.abc import Iterable

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.kernels.constants import NEGLIGIBLE


def cramer_rao(sensitivity: Floats) -> Floats:
    """The bound on each parameter, from whitened derivatives S (..., data, parameters); Fisher's F is SᵀS."""
    columns = np.ascontiguousarray(np.moveaxis(sensitivity, (-1, -2), (0, 1)))
    return np.moveaxis(column_bounds(columns, range(len(columns))), 0, -1)


def column_bounds(columns: Floats, wanted: Iterable[int]) -> Floats:
    """The same from (parameters, data, ...), as (wanted parameters, ...). Many scenes go quickest last.

    A bound is 1 over the part of a parameter's column that the others cannot mimic. Unlike the inverse of F,
    that stays right for the parameters that a singular F still determines.
    """
    negligible = NEGLIGIBLE**2 * np.einsum("km...,km...->...", columns, columns)
    variances = []
    for own in wanted:
        left = np.roll(columns, -own - 1, axis=0)
        while len(left):
            square = np.einsum("m...,m...->...", left[0], left[0])
            inverse = 1 / np.where(square > negligible, square, np.inf)
            overlaps = np.einsum("km...,m...->k...", left[1:], left[0]) * inverse
            left[1:] -= overlaps[:, None] * left[0]
            left = left[1:]
        variances.append(np.where(inverse > 0, inverse, np.inf))
    return np.asarray(np.sqrt(variances))
