"""A bound over many scenes: its mean and its 90% band against the separation, as in the paper's figures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError

Span = tuple[float, float]

# The ranges of c, in w0, and of p in the paper's figures.
PAPER_C = (-0.15, 0.15)
PAPER_P = (0.5, 0.5)


@dataclass(frozen=True, eq=False)
class Band:
    """A bound against the separations `d`, in w0: its `mean` and its 5% and 95% quantiles, `low` and `high`.

    Each of those is (len(d), 3), for σ_d, σ_c and σ_p.
    """

    d: Floats
    mean: Floats
    low: Floats
    high: Floats


def ensemble_band(
    bound: Callable[[Floats, Floats, Floats], Floats],
    d: ArrayLike | None = None,
    c: Span = PAPER_C,
    p: Span = PAPER_P,
) -> Band:
    """Summarise `bound(d, c, p)` over c and p spread evenly on their spans. The defaults are the paper's."""
    separations = np.linspace(0.01, 0.3, 30) if d is None else np.array(d, dtype=float, ndmin=1)
    scenes = np.meshgrid(separations, midpoints(c, 40), midpoints(p, 10), indexing="ij")
    sigma = bound(*scenes).reshape(len(separations), -1, 3)
    # No interpolation between values, as some may be infinite.
    low, high = np.quantile(sigma, [0.05, 0.95], axis=1, method="inverted_cdf")
    return Band(separations, sigma.mean(axis=1), low, high)


def midpoints(span: Span, count: int) -> Floats:
    """Return the centres of `count` equal cells of `span`, or its one value if it has no width.

    An even count avoids the singular scenes in the middle of a symmetric span.
    """
    low, high = span
    if not -np.inf < low <= high < np.inf:
        raise InputError(f"Give a range as two finite numbers, the lower first, not {low} and {high}.")
    return np.array([low]) if low == high else low + (high - low) * (np.arange(count) + 0.5) / count
