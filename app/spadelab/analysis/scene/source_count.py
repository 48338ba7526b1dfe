"""Test how many sources a scene has, allowing for the uncertainty of the calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import fixed, rounded
from spadelab.inference.detection.faintest_companion import detection_limit
from spadelab.inference.detection.how_many import how_many
from spadelab.inference.detection.one_or_two import one_or_two
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SINGLE, SceneModel

# The fewest with which a Monte Carlo test can reach the 5% level: 1/(19 + 1).
_FEWEST_SIMULATIONS = 19
_SMALLEST_SHOWN = 0.001
_LIMIT_POINTS = 40
_NUMBERS = {1: "One source", 2: "Two sources", 3: "Three sources"}


@dataclass(frozen=True, eq=False)
class SingleSource:
    """A scene in which one source suffices, with what it takes to say which companion would have shown."""

    curves: Curves
    covariance: Floats
    """The combined covariance of the scene's mean fractions."""
    position: float
    response: int
    free_brightness: bool
    joules: float = np.nan
    """The energy of the light that entered the bench during the reading, or NaN if it is not known."""

    @cached_property
    def companion_limit(self) -> tuple[Floats, Floats]:
        """Signed separations in w0 across the calibrated range, and the `detection_limit` at each."""
        low, high = self.curves.sources[1 - self.response].range
        d = np.linspace(low, high, _LIMIT_POINTS) - self.position
        return d, detection_limit(
            self.curves,
            d,
            covariance=self.covariance,
            position=self.position,
            source=self.response,
            free_brightness=self.free_brightness,
        )


@dataclass(frozen=True)
class SourceCount:
    """The outcome of the test of one source against two."""

    sources: int | None
    """2 where one source is rejected at the 5% level, else 1. None if there is no answer.

    A scene that is fitted as a triple is also tested for a third source, and may have 3.
    """
    p_value: float | None = None
    """The p-value of the hypothesis that there is one source."""
    position: float | None = None
    """The position of the single source, in w0."""
    hidden_d: float | None = None
    """The largest separation, in w0, at which a pair with p = `hidden_at_p` would pass for one source."""
    hidden_at_p: float | None = None
    why_not: str = ""
    """Why there is no answer. Empty if there is one."""
    single: SingleSource | None = field(default=None, compare=False, repr=False)
    """The scene, if one source suffices."""

    @property
    def brief(self) -> str:
        """The answer and its p-value, in a few words."""
        if self.p_value is None:
            return "One source or two: no answer"
        return f"{_NUMBERS[self.sources or 1]} ({self.chance})"

    @property
    def chance(self) -> str:
        """The p-value as text, such as "p-value 0.03"."""
        if self.p_value is None:
            return "no p-value"
        value = f"< {_SMALLEST_SHOWN}" if self.p_value < _SMALLEST_SHOWN else f"{self.p_value:.2g}"
        return f"p-value {value}"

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
        fields = {name: value for name, value in vars(self).items() if name not in ("why_not", "single")}
        return fields | {"words": self.words}


Measured = Callable[[SceneModel, Floats], tuple[Floats, Floats]]
"""Returns a scene's mean fractions and their combined covariance, if it had this model and these values."""


def count_sources(
    curves: Curves, measured: Measured, model: SceneModel, near: Floats, p: float, joules: float = np.nan
) -> SourceCount:
    """Test one source against two and, for a `model` of three, two against three.

    The test needs the covariance at the best single source, which a first, coarse test finds from the
    estimate `near`. `p` is the imbalance for which the hidden separation is given. `joules` is as in
    `SingleSource`.
    """

    def as_single(position: float, response: int) -> tuple[Floats, Floats]:
        return measured(replace(SINGLE, responses=(response,)), np.array([position]))

    positions, shares = model.sources(near)
    test = partial(one_or_two, curves, free_brightness=model.free_brightness)
    try:
        start = as_single(float(positions @ shares), model.responses[shares.argmax()])
        coarse = test(*start, simulations=_FEWEST_SIMULATIONS)
        mean, covariance = as_single(coarse.position, coarse.source)
        found = test(mean, covariance)
        unfit, sources = Flag.POOR_FIT in found.flags, 2
        if found.two and model.count > PAIR.count:
            several = how_many(
                curves, *measured(model, near), up_to=model.count, free_brightness=model.free_brightness
            )
            unfit, sources = several.sources is None, max(several.sources or 0, 2)
        elif found.two and unfit:
            # A second source adds calibration errors that the covariance for one source leaves out.
            again = test(*measured(model, near), simulations=_FEWEST_SIMULATIONS)
            unfit = Flag.POOR_FIT in again.flags
    except InputError as error:
        return SourceCount(None, why_not=str(error))
    if unfit:
        return SourceCount(
            None, why_not="Neither one source nor two within the calibrated range fit the light."
        )
    if Flag.EDGE in found.flags:
        return SourceCount(None, why_not=Flag.EDGE.explanation)
    if found.two:
        return SourceCount(sources, found.p_value)
    single = SingleSource(curves, covariance, found.position, found.source, model.free_brightness, joules)
    return SourceCount(1, found.p_value, found.position, found.hidden_separation(p), p, single=single)
