"""The loss of one time bin over the plane of d and c."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves, unpack_scene
from spadelab.inference.responses.validation import as_one_bin, whitener

POINTS = 201


@dataclass(frozen=True, eq=False)
class Landscape:
    """The loss over a grid of separations `d` and centroids `c`, in w0, and the p at which it was taken.

    `loss` and `p` are (len(c), len(d)), and NaN where a source is outside its calibrated range.
    """

    d: Floats
    c: Floats
    loss: Floats
    p: Floats


def loss_landscape(
    curves: Curves,
    y: ArrayLike,
    covariance: ArrayLike,
    p: float | None = None,
    d: ArrayLike | None = None,
    c: ArrayLike | None = None,
) -> Landscape:
    """Return the loss of one bin's fractions `y` at a fixed `p`, or without one at each point's best p.

    The axes `d` and `c` default to the whole calibrated range.
    """
    if p is not None and not 0 <= p <= 1:
        raise InputError(f"p must be from 0 to 1, not {p}.")
    (low1, high1), (low2, high2) = (source.range for source in curves.sources)
    d_axis = np.linspace(low2 - high1, high2 - low1, POINTS) if d is None else np.array(d, dtype=float)
    c_axis = np.linspace(low1 + low2, high1 + high2, POINTS) / 2 if c is None else np.array(c, dtype=float)
    x1, x2, _ = unpack_scene(d_axis, c_axis[:, None], 0)
    floor, best, stiffness = loss_in_p(curves, as_one_bin(curves, y), whitener(curves, covariance), x1, x2)
    weight = np.clip(best, 0, 1) if p is None else np.full_like(best, p)
    outside = np.where(curves.sources[0].covers(x1) & curves.sources[1].covers(x2), 0, np.nan)
    return Landscape(d_axis, c_axis, floor + stiffness * (weight - best) ** 2 + outside, weight + outside)


def loss_in_p(
    curves: Curves, y: Floats, white: Floats, x1: Floats, x2: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return (floor, best, stiffness), such that the loss at `x1`, `x2` is floor + stiffness·(p − best)²."""
    second = curves.response(1, x2)
    contrast, target = (curves.response(0, x1) - second) @ white.T, (y - second) @ white.T
    stiffness = np.einsum("...m,...m", contrast, contrast) + 1e-100
    best = np.einsum("...m,...m", contrast, target) / stiffness
    residual = target - best[..., None] * contrast
    return np.einsum("...m,...m", residual, residual), best, stiffness
