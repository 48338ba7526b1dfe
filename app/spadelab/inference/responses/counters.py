"""The counting detectors behind a set of modes, and how their counts relate to those of ideal detectors.

An event is a photon or a dark event that a detector would count if it were never dead. Events are Poisson
distributed. Counts are turned into an estimate y of the events, with a weight w of at most 1 such that
y has the variance mean/w. For dead time alone, w times the Poisson deviance of y is the exact likelihood of
the counts, and w is the share of the bin for which the detector was live.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.counting_detector import CountingDetector, RenewalCounts

Detectors = CountingDetector | Sequence[CountingDetector] | Mapping[str, CountingDetector] | None
"""What a user gives: one detector for all modes, or one for each, in their order or by name."""

# More variances than this are interpolated between so many rates, as those of short bins are costly.
_TABULATED_RATES = 200


@dataclass(frozen=True, eq=False)
class Counters:
    """A detector for each mode, and the length of a bin. Arrays are per bin, with the modes last."""

    detectors: tuple[CountingDetector, ...]
    bin_s: float

    @classmethod
    def checked(cls, modes: Sequence[str], detectors: Detectors, bin_s: float | None) -> Self | None:
        """Return the counters as `of` does, or None if no `detectors` are given."""
        return None if detectors is None else cls.of(modes, detectors, bin_s)

    @classmethod
    def of(cls, modes: Sequence[str], detectors: Detectors, bin_s: float | None) -> Self:
        """Return the counters that a user described, or raise InputError."""
        if bin_s is None:
            raise InputError("Dead time and dark counts depend on the length of a bin. Give bin_s too.")
        if not (isinstance(bin_s, Real) and 0 < bin_s < np.inf):
            raise InputError(f"The length of a bin must be a positive number of seconds, not {bin_s!r}.")
        if isinstance(detectors, Mapping):
            if missing := [mode for mode in modes if mode not in detectors]:
                raise InputError(f"No detector is given for {', '.join(missing)}. Give one for each mode.")
            detectors = [detectors[mode] for mode in modes]
        each = tuple(detectors) if isinstance(detectors, Sequence | np.ndarray) else (detectors,)
        if len(each) not in (1, len(modes)) or not all(isinstance(one, CountingDetector) for one in each):
            raise InputError(f"Give one CountingDetector, or one for each of {', '.join(modes)}.")
        return cls(each * (len(modes) // len(each)), float(bin_s))

    @cached_property
    def dark(self) -> Floats:
        """The mean dark events in a bin, (modes,)."""
        return np.asarray(np.array([each.dark_hz for each in self.detectors]) * self.bin_s)

    @cached_property
    def most_counts(self) -> Floats:
        """The most counts that fit into a bin, (modes,)."""
        return np.array([self.bin_s / d.dead_time_s + 1 if d.dead_time_s else np.inf for d in self.detectors])

    @cached_property
    def afterpulsing(self) -> Floats:
        """Each detector's chance of an afterpulse, (modes,)."""
        return np.array([each.afterpulsing for each in self.detectors])

    @property
    def memory_s(self) -> float:
        """The longest time over which one count affects the next, in seconds."""
        return max(each.dead_time_s + each.afterpulse_s for each in self.detectors)

    def pooled(self, bins: int) -> Self:
        """Return the counters of the sum of so many consecutive bins."""
        return replace(self, bin_s=self.bin_s * bins)

    def events(self, counts: Floats) -> Floats:
        """Return the events that give `counts` on average. They are finite even in a bin that is full."""
        # A count's dead time can reach beyond the bin's end, so even a full bin was live for some time.
        least_live = np.minimum(self._all.dead_time_s / self.bin_s, 1.0) / 2
        live = np.maximum(1 - self._all.loss(counts / self.bin_s), least_live)
        return self._never_dead.photon_rate(counts / (self.bin_s * live)) * self.bin_s

    def counts(self, events: Floats) -> Floats:
        """Return the mean counts for a mean of `events`."""
        return self._all.count_rate(events / self.bin_s) * self.bin_s

    def slope(self, events: Floats) -> Floats:
        """Return the derivative of `counts`."""
        return self._all.slope(events / self.bin_s)

    def weight(self, events: Floats) -> Floats:
        """Return the weight w at a mean of `events`, in a bin of many dead times."""
        return self._all.information(events / self.bin_s)

    def photon_variance(self, photons: Floats) -> Floats:
        """Return the variance with which the counts measure a mean of `photons`, dark events apart."""
        return (photons + self.dark) / self.weight(photons + self.dark)

    def variance(self, events: Floats) -> Floats:
        """Return the counts' variance for positive means `events` (bins, modes), in bins of any length."""
        rates = events / self.bin_s
        if len(rates) <= _TABULATED_RATES:
            return self._all.variance(rates, self.bin_s)
        table = np.geomspace(rates.min(axis=0), rates.max(axis=0), _TABULATED_RATES)
        per_event = self._all.variance(table, self.bin_s) / table
        return rates * np.column_stack(list(map(np.interp, rates.T, table.T, per_event.T)))

    def total_events(self, counts: Floats) -> Floats:
        """Return the events (modes,) of all the consecutive bins `counts`, whose flux may vary.

        The correction is nonlinear. Applied to the sum it would be biased by a varying flux, and applied to
        each bin by the noise. So it is applied to short runs of bins, and the noise's second-order bias is
        taken off. What remains is about (memory / run)² of the events, and is held to a thirtieth of σ.
        """
        run_s = self.memory_s * np.sqrt(30 * np.sqrt(counts.sum(axis=0).max()))
        runs = int(np.clip(len(counts) // max(np.ceil(run_s / self.bin_s), 1), 1, len(counts)))
        starts = np.arange(runs) * len(counts) // runs
        sums, lengths = np.add.reduceat(counts, starts), np.diff(starts, append=len(counts))
        total = np.zeros(counts.shape[1])
        for length in np.unique(lengths):
            run, own = self.pooled(int(length)), sums[lengths == length]
            events = run.events(own)
            sigma = np.sqrt(events / run.weight(events)) * run.slope(events)
            total += np.sum(2 * events - (run.events(own + sigma) + run.events(own - sigma)) / 2, axis=0)
        return np.maximum(total, 0)

    def blur(self, events: Floats, mean: Floats, rng: np.random.Generator) -> Floats:
        """Return simulated estimates y of `events`, which were drawn from Poisson's law with this `mean`.

        Afterpulses come in whole numbers, which matters in a dark mode. Dead time adds Gaussian noise.
        """
        excess = np.maximum(1 / self.weight(mean) - 1, 0)
        chance = np.minimum(self.afterpulsing, excess)
        afterpulses = rng.poisson(rng.gamma(events, chance / (1 - chance)))
        blurred = rng.normal((events + afterpulses) * (1 - chance), np.sqrt(events * (excess - chance)))
        return np.asarray(np.maximum(blurred, 0))

    @cached_property
    def _all(self) -> RenewalCounts:
        """All the detectors at once. Their dark rates are left out, being part of the events."""
        dead_time_s, afterpulse_s = np.transpose([(d.dead_time_s, d.afterpulse_s) for d in self.detectors])
        return RenewalCounts(dead_time_s, self.afterpulsing, afterpulse_s, 0.0)

    @cached_property
    def _never_dead(self) -> RenewalCounts:
        return replace(self._all, dead_time_s=0.0)
