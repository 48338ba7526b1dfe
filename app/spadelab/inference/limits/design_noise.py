"""The noise of each mode in a design, and the ways of sharing a few counters between the modes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.counting_detector import CountingDetector
from spadelab.inference.responses.likelihoods import DARKEST_FRACTION
from spadelab.inference.responses.validation import require_photons

Modes = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class DesignNoise:
    """The checked arguments of `best_design` that describe the detectors."""

    electronic: Floats
    """The photodiodes' noise in a bin, as a fraction of the total power: one number, or (modes,)."""
    photons: float
    """The photons in a bin, which are infinite where shot noise is left out."""
    counters: Counters | None
    most_counted: int

    @classmethod
    def checked(
        cls,
        modes: Modes,
        noise: ArrayLike,
        photons: float | None,
        detectors: Detectors,
        bin_s: float | None,
        counters: int | None,
    ) -> Self:
        """Return the noise that a user described, or raise InputError."""
        electronic = np.asarray(noise, dtype=float)
        if electronic.shape not in ((), (1,), (len(modes),)):
            raise InputError(f"Give one noise level, or one for each of {', '.join(modes)}.")
        if not ((electronic >= 0) & (electronic < np.inf)).all() or (
            photons is None and not electronic.all()
        ):
            raise InputError("Give a noise level: a positive electronic noise, a photon number, or both.")
        if photons is not None:
            require_photons(photons)
        if detectors is None and counters is not None:
            detectors, bin_s = CountingDetector(), bin_s or 1.0
        if (counting := Counters.checked(modes, detectors, bin_s)) is None:
            return cls(electronic, photons or np.inf, None, 0)
        if photons is None:
            raise InputError("A design with counters needs the number of photons in a bin. Give it.")
        if counters is not None and not (isinstance(counters, int | np.integer) and counters >= 1):
            raise InputError(f"The number of counters must be a whole number from 1, not {counters!r}.")
        if electronic.any() and not electronic.all():
            raise InputError("Beside counters, give every mode a positive noise for its photodiode, or none.")
        return cls(electronic, photons, counting, counters or len(modes))

    @property
    def has_photodiodes(self) -> bool:
        """Whether a mode without a counter can be read at all."""
        return self.counters is None or bool(self.electronic.any())

    def variances(self, signal: Floats) -> tuple[Floats, Floats]:
        """Return the variance of fractions (..., modes) on photodiodes and on counters; inf without any."""
        light, unread = np.maximum(signal, DARKEST_FRACTION), np.full_like(signal, np.inf)
        return (
            self.electronic**2 + light / self.photons if self.has_photodiodes else unread,
            self.counters.photon_variance(self.photons * light) / self.photons**2
            if self.counters
            else unread,
        )

    def wirings(self, modes: Modes) -> Iterator[tuple[Modes, Modes]]:
        """Yield each way to record these modes, as the modes that are read and those that are counted."""
        most = min(self.most_counted, len(modes))
        for count in range(0 if self.has_photodiodes else most, most + 1):
            for counted in combinations(modes, count):
                yield modes if self.has_photodiodes else counted, counted
