"""The checked arguments of a test of how many sources a scene has."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.errors import InputError
from spadelab.inference.detection.averages import (
    Average,
    AveragedFractions,
    TotalCounts,
    as_systematic,
)
from spadelab.inference.detection.null_model import NullModel, SourceTest
from spadelab.inference.fit.any_sources import require_likelihood
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.dispersion import unsteady
from spadelab.inference.responses.likelihoods import Poisson
from spadelab.inference.responses.validation import as_samples, require_finite, require_modes


@dataclass(frozen=True, eq=False)
class SceneUnderTest:
    """A scene's null model, with the simulations that calibrate its tests."""

    model: NullModel
    simulations: int
    rng: np.random.Generator
    overdispersed: bool = False
    """Whether photon counts scatter from bin to bin more than their detectors' model allows."""
    shares_vary: bool = False
    """Whether they do so even if the flux may vary."""

    @classmethod
    def checked(
        cls,
        calibration: Curves,
        y: ArrayLike,
        covariance: ArrayLike | None,
        likelihood: str,
        modes: Sequence[str] | None,
        systematic: ArrayLike | None,
        photons: float | None,
        background: ArrayLike,
        simulations: int,
        seed: int,
        free_brightness: bool,
        detectors: Detectors = None,
        bin_s: float | None = None,
    ) -> Self:
        """Return the scene that the arguments of `one_or_two` describe, or raise InputError."""
        curves = calibration if modes is None else calibration.select(modes)
        require_likelihood(likelihood, photons, background, covariance, detectors)
        counters = Counters.checked(curves.modes, detectors, bin_s)
        if not (isinstance(simulations, int | np.integer) and simulations >= 19):
            raise InputError(
                f"A test at the 5% level needs a whole number of simulations from 19: {simulations}."
            )
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"The seed must be a whole number from 0, not {seed!r}.")
        counted = likelihood == "poisson"
        free_brightness = bool(free_brightness) or (counted and photons is None)
        require_modes(curves, unknowns=2 + free_brightness)
        bins = as_samples(curves, y)
        require_finite(curves, bins)
        shared = as_systematic(curves, systematic)
        average: Average
        overdispersed = shares_vary = False
        if counted:
            law = Poisson.checked(curves, bins, photons, background, counters)
            average, shares_vary = TotalCounts.of(bins, law, shared), unsteady(law, bins, True)
            overdispersed = shares_vary or (not free_brightness and unsteady(law, bins, False))
        else:
            average = AveragedFractions.of(curves, bins, covariance, shared)
        if not average.row.sum() > 0:
            raise InputError("The scene holds no light above the background. Check the sources and shutters.")
        # With one stream for all scenes, they would share its sampling error, which would bias the level.
        rng = np.random.default_rng([seed, zlib.crc32(bins.tobytes())])
        return cls(NullModel(curves, average, free_brightness), simulations, rng, overdispersed, shares_vary)

    def test(self, sources: int) -> SourceTest:
        """Test the scene against so many sources."""
        return self.model.test(sources, self.simulations, self.rng)

    def flags(self, last: SourceTest, at_edge: bool) -> tuple[Flag, ...]:
        """Return the flags. A fit is poor if neither the sources of the `last` test nor one more will do."""
        raised = {
            Flag.POOR_FIT: self.shares_vary or self.model.nothing_fits(last),
            Flag.EDGE: at_edge,
            Flag.OVERDISPERSED: self.overdispersed,
        }
        return tuple(flag for flag, holds in raised.items() if holds)
