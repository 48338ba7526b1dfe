"""A bound over many scenes: its mean and its 90% band against the separation, as in the paper's figures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.limits.known_parameters import KnownArgument, KnownParameters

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
    bound: Callable[..., Floats],
    d: ArrayLike | None = None,
    c: Span | None = None,
    p: Span | None = None,
    *,
    known: KnownArgument = None,
) -> Band:
    """Summarise `bound(d, c, p)` over c and p spread evenly on their spans.

    `known` is passed on to `bound`. Where d, c or p is left out, it has its known value, or else the paper's
    range.
    """
    given = KnownParameters.of(known)
    default = given.values.get("d", np.linspace(0.01, 0.3, 30))
    separations = np.array(default if d is None else d, dtype=float, ndmin=1)
    centroids, shares = span_of("c", c, given, PAPER_C), span_of("p", p, given, PAPER_P)
    scenes = np.meshgrid(separations, midpoints(centroids, 40), midpoints(shares, 10), indexing="ij")
    sigma = (bound(*scenes) if known is None else bound(*scenes, known=known)).reshape(
        len(separations), -1, 3
    )
    # No interpolation between values, as some may be infinite.
    low, high = np.quantile(sigma, [0.05, 0.95], axis=1, method="inverted_cdf")
    return Band(separations, sigma.mean(axis=1), low, high)


def span_of(name: str, span: Span | None, known: KnownParameters, default: Span) -> Span:
    """Return the range of the parameter `name`: `span` if given, else its known value, else `default`."""
    if span is not None:
        return span
    return (known.values[name],) * 2 if name in known.values else default


def midpoints(span: Span, count: int) -> Floats:
    """Return the centres of `count` equal cells of `span`, or its one value if it has no width.

    An even count avoids the singular scenes in the middle of a symmetric span.
    """
    low, high = span
    if not -np.inf < low <= high < np.inf:
        raise InputError(f"Give a range as two finite numbers, the lower first, not {low} and {high}.")
    return np.array([low]) if low == high else low + (high - low) * (np.arange(count) + 0.5) / count
