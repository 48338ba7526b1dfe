"""One source or two, for a scene on a bench whose curves are only so well known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import fixed, rounded
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves

_FEWEST_SIMULATIONS = 19
_SMALLEST_SHOWN = 0.001


@dataclass(frozen=True)
class SourceCount:
    sources: int | None
    """2 where one source is rejected at the 5% level, else 1. None if there is no answer."""
    p_value: float | None = None
    position: float | None = None
    """Of the lone source, in w0."""
    hidden_d: float | None = None
    """The largest separation, in w0, at which a pair with `hidden_at_p` would have passed for it."""
    hidden_at_p: float | None = None
    why_not: str = ""

    @property
    def brief(self) -> str:
        if self.p_value is None:
            return "One source or two: no answer"
        chance = f"< {_SMALLEST_SHOWN}" if self.p_value < _SMALLEST_SHOWN else f"{self.p_value:.2g}"
        return f"{'Two sources' if self.sources == 2 else 'One source'} (p-value {chance})"

    @property
    def words(self) -> str:
        if self.position is None or self.hidden_d is None:
            return f"{self.brief}. {self.why_not}".strip()
        return (
            f"{self.brief} at x = {fixed(self.position)} w0 suffices. "
            f"A pair with p = {self.hidden_at_p:.2g} could hide up to d = {rounded(self.hidden_d)} w0."
        )

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "why_not"} | {
            "words": self.words
        }


def count_sources(
    curves: Curves, measured: Callable[[Floats], tuple[Floats, Floats]], near: Floats, p: float
) -> SourceCount:
    """`measured` gives the mean fractions and all that is unsure in them, were the scene at some (d, c, p).

    That is wanted at the best single source, which a first, coarse test from the scene `near` finds.
    """
    from spadelab.inference.detection.one_or_two import one_or_two

    d, c, share = near
    try:
        start = np.array([0.0, c + (0.5 - share) * d, round(share)])
        coarse = one_or_two(curves, *measured(start), simulations=_FEWEST_SIMULATIONS)
        found = one_or_two(curves, *measured(np.array([0.0, coarse.position, 1.0 - coarse.source])))
        if (unfit := Flag.POOR_FIT in found.flags) and found.two:
            # A companion brings errors of its own, which the null lacks.
            unfit = (
                Flag.POOR_FIT in one_or_two(curves, *measured(near), simulations=_FEWEST_SIMULATIONS).flags
            )
    except InputError as error:
        return SourceCount(None, why_not=str(error))
    if unfit:
        return SourceCount(
            None, why_not="Neither one source nor two within the calibrated range fit the light."
        )
    if Flag.EDGE in found.flags:
        return SourceCount(None, why_not=Flag.EDGE.explanation)
    if found.two:
        return SourceCount(2, found.p_value)
    return SourceCount(1, found.p_value, found.position, found.hidden_separation(p), p)
