"""Test whether a scene has one source or two, allowing for the uncertainty of the calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import fixed, rounded
from spadelab.inference.detection.one_or_two import one_or_two
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves

# The fewest with which a Monte Carlo test can reach the 5% level: 1/(19 + 1).
_FEWEST_SIMULATIONS = 19
_SMALLEST_SHOWN = 0.001


@dataclass(frozen=True)
class SourceCount:
    """The outcome of the test of one source against two."""

    sources: int | None
    """2 where one source is rejected at the 5% level, else 1. None if there is no answer."""
    p_value: float | None = None
    """The p-value of the hypothesis that there is one source."""
    position: float | None = None
    """The position of the single source, in w0."""
    hidden_d: float | None = None
    """The largest separation, in w0, at which a pair with p = `hidden_at_p` would pass for one source."""
    hidden_at_p: float | None = None
    why_not: str = ""
    """Why there is no answer. Empty if there is one."""

    @property
    def brief(self) -> str:
        """The answer and its p-value, in a few words."""
        if self.p_value is None:
            return "One source or two: no answer"
        chance = f"< {_SMALLEST_SHOWN}" if self.p_value < _SMALLEST_SHOWN else f"{self.p_value:.2g}"
        return f"{'Two sources' if self.sources == 2 else 'One source'} (p-value {chance})"

    @property
    def words(self) -> str:
        """The answer in full sentences."""
        if self.position is None or self.hidden_d is None:
            return f"{self.brief}. {self.why_not}".strip()
        return (
            f"{self.brief} at x = {fixed(self.position)} w0 suffices. "
            f"A pair with p = {self.hidden_at_p:.2g} could hide up to d = {rounded(self.hidden_d)} w0."
        )

    def as_json(self) -> dict[str, Any]:
        """Return the fields as JSON values, with `words` in place of `why_not`."""
        return {name: value for name, value in vars(self).items() if name != "why_not"} | {
            "words": self.words
        }


def count_sources(
    curves: Curves, measured: Callable[[Floats], tuple[Floats, Floats]], near: Floats, p: float
) -> SourceCount:
    """Test one source against two. `p` is the imbalance for which the hidden separation is given.

    `measured` returns the mean fractions and their combined covariance for a scene at a given (d, c, p). The
    test needs them at the best single source, which a first, coarse test finds from the estimate `near`.
    """
    d, c, share = near
    try:
        start = np.array([0.0, c + (0.5 - share) * d, round(share)])
        coarse = one_or_two(curves, *measured(start), simulations=_FEWEST_SIMULATIONS)
        found = one_or_two(curves, *measured(np.array([0.0, coarse.position, 1.0 - coarse.source])))
        if (unfit := Flag.POOR_FIT in found.flags) and found.two:
            # A second source adds calibration errors that the covariance for one source leaves out.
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
