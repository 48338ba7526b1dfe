"""How many sources the data need: one is tested against two, then two against three, and so on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spadelab.errors import InputError
from spadelab.inference.detection.null_model import SourceTest
from spadelab.inference.detection.scene_under_test import SceneUnderTest
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.counters import Detectors
from spadelab.inference.responses.curves import Curves


@dataclass(frozen=True, eq=False)
class HowMany:
    """The result of `how_many`."""

    sources: int | None
    """The fewest sources that the data need, at the 5% level. None if no scene that was tried fits them."""
    tests: tuple[SourceTest, ...]
    """The tests that were made: of one source against two, of two against three, and so on."""
    flags: tuple[Flag, ...]
    modes_needed: int | None
    """How many modes the next test would take, if it was left out for lack of them. Otherwise None."""

    @property
    def p_values(self) -> tuple[float, ...]:
        """The p-value of one source, then of two, and so on, as far as they were tested."""
        return tuple(test.p_value for test in self.tests)

    @property
    def at_least(self) -> bool:
        """Whether `sources` is only a lower limit, because that number was not tested against one more."""
        return self.sources is not None and self.tests[-1].rejected

    def summary(self) -> str:
        """Return the result in words."""
        untested = ""
        if self.modes_needed is not None:
            untested = f" A test for a further source needs {self.modes_needed} modes."
        if self.sources is None:
            return f"No answer: no scene of up to {len(self.tests) + 1} sources fits the data.{untested}"
        chances = ", ".join(f"{p:.2g} for {_sources(k)}" for k, p in enumerate(self.p_values, start=1))
        verdict = f"The data need {'at least ' * self.at_least}{_sources(self.sources)} (p-value {chances})."
        if self.sources > 1 and Flag.EDGE in self.flags:
            verdict += " One fewer may do if a source lies beyond the calibrated range."
        return verdict + untested


def how_many(
    calibration: Curves,
    y: ArrayLike,
    covariance: ArrayLike | None = None,
    likelihood: str = "gaussian",
    *,
    up_to: int = 3,
    modes: Sequence[str] | None = None,
    systematic: ArrayLike | None = None,
    photons: float | None = None,
    background: ArrayLike = 0.0,
    simulations: int = 1999,
    seed: int = 0,
    free_brightness: bool = False,
    detectors: Detectors = None,
    bin_s: float | None = None,
) -> HowMany:
    """Return how many sources, at most `up_to`, the bins `y` of one scene need.

    A source is added for as long as the number so far is rejected at the 5% level, so the count is too high
    in at most 5% of scenes. The first test is that of `one_or_two`, and so are the other arguments. Testing k
    sources against one more takes 2k modes, or 2k + 1 where the brightness is fitted.
    """
    if not (isinstance(up_to, int | np.integer) and up_to >= 2):
        raise InputError(f"up_to is the most sources to consider: give a whole number from 2, not {up_to!r}.")
    scene = SceneUnderTest.checked(
        calibration,
        y,
        covariance,
        likelihood,
        modes,
        systematic,
        photons,
        background,
        simulations,
        seed,
        free_brightness,
        detectors,
        bin_s,
    )
    tests, modes_needed = [scene.test(1)], None
    while tests[-1].rejected and (sources := len(tests) + 1) < up_to:
        if (freedom := scene.model.freedom(sources)) < 1:
            modes_needed = len(scene.model.curves.modes) + 1 - freedom
            break
        tests.append(scene.test(sources))
    count = len(tests) + tests[-1].rejected
    # The count rests on the last number that was rejected, and a source beyond the range can cause that.
    flags = scene.flags(tests[-1], tests[max(count - 2, 0)].at_edge)
    return HowMany(None if Flag.POOR_FIT in flags else count, tuple(tests), flags, modes_needed)


def _sources(count: int) -> str:
    return "1 source" if count == 1 else f"{count} sources"
