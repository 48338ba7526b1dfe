"""One source or two? The test of a scene against the best single source, and what it could have missed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from spadelab.errors import InputError
from spadelab.inference.detection.hidden_pair import widest_pair
from spadelab.inference.detection.null_model import LEVEL, NullModel
from spadelab.inference.detection.scene_under_test import SceneUnderTest
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.counters import Detectors
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.mixture import Mixture


@dataclass(frozen=True, eq=False)
class OneOrTwo:
    """The result of `one_or_two`."""

    p_value: float
    """The chance that a single source gives this much evidence of a second; at least 1/(simulations + 1)."""
    statistic: float
    """The score statistic, which measures that evidence in standard deviations."""
    source: int
    """Which calibrated source, 0 or 1, the best single source behaves like."""
    position: float
    """The position of that source, in w0."""
    loss: float
    """The loss of the scene's mean against that source."""
    flags: tuple[Flag, ...]
    _model: NullModel = field(repr=False)

    @property
    def two(self) -> bool:
        """Whether one source is rejected at the 5% level."""
        return self.p_value <= LEVEL

    def hidden_separation(self, p: float = 0.5, level: float = 0.95) -> float | None:
        """Return the largest |d|, in w0, at which a pair with the shares p and 1 − p still fits the data.

        It is an upper limit at the confidence `level`. It is None if one source is rejected at that level, or
        if the fit is poor.
        """
        if not 0 < p < 1:
            raise InputError(f"p is one source's share of the light: give a number between 0 and 1, not {p}.")
        if not 0 < level < 1:
            raise InputError(f"The confidence level must be between 0 and 1, such as 0.95, not {level}.")
        if self.p_value <= round(1 - level, 12) or Flag.POOR_FIT in self.flags:
            return None
        curves, average, free = self._model.curves, self._model.average, self._model.free_brightness
        limit = self.loss + average.critical_rise(1 - level, 1, self.loss)
        pairs = [Mixture(curves, (self.source, companion), free) for companion in self._model.responses]
        noise, data = average.for_fit(average.row)
        return max(widest_pair(pair, noise, data, self.position, max(p, 1 - p), limit) for pair in pairs)

    def summary(self, p: float = 0.5) -> str:
        """Return the result in words. `p` is the share assumed for a pair that went undetected."""
        chance = f"p-value {self.p_value:.2g}"
        if Flag.POOR_FIT in self.flags:
            return "No answer: neither one source nor two fit the data within the noise."
        if self.two and Flag.EDGE in self.flags:
            return f"Two sources ({chance}), or one beyond the calibrated range."
        if self.two:
            return f"Two sources ({chance})."
        hidden = self.hidden_separation(p)
        return f"One source suffices ({chance}). A pair with p = {p:.2g} could hide up to {hidden:.2g} w0."


def one_or_two(
    calibration: Curves,
    y: ArrayLike,
    covariance: ArrayLike | None = None,
    likelihood: str = "gaussian",
    *,
    modes: Sequence[str] | None = None,
    systematic: ArrayLike | None = None,
    photons: float | None = None,
    background: ArrayLike = 0.0,
    simulations: int = 1999,
    seed: int = 0,
    free_brightness: bool = False,
    detectors: Detectors = None,
    bin_s: float | None = None,
) -> OneOrTwo:
    """Test the bins `y` of one scene against a single source, of either response and anywhere in the range.

    `covariance`, `likelihood`, `photons`, `background`, `detectors` and `bin_s` describe one bin, as in
    `estimate_scene`. `systematic` is the covariance, in fractions, of the errors that all bins share, such as
    the calibration's and drift. With `free_brightness` a factor on the whole signal is fitted too, as it
    always is for counts without `photons`. The same data and `seed` give the same answer.
    """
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
    test = scene.test(1)
    flags = scene.flags(test, test.at_edge)
    source, position = test.responses[0], float(test.positions[0])
    return OneOrTwo(test.p_value, test.statistic, source, position, test.loss, flags, scene.model)
