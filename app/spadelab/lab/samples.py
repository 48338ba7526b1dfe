"""The samples that `Lab.read` returns."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counted_bins import light_watts
from spadelab.arrays import Floats
from spadelab_drivers.stream import Block


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Consecutive time bins of every signal, as volts, as optical power and as mode fractions."""

    signals: tuple[str, ...]
    volts: Floats
    """The detectors' voltages, (bins, signals). A counter's column is in counts per second."""
    watts: Floats
    """The optical powers, (bins, signals). Behind a filter they are those of the beam before it."""
    modes: tuple[str, ...]
    fractions: Floats
    """Each mode's power over the total, (bins, modes). NaN in the dark, where both would be noise."""
    rate_hz: float
    """The number of bins per second."""
    counts: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    """For each counted signal, the counts in each bin, as they were counted."""
    losses: dict[str, float] = field(default_factory=dict)
    """For each counted signal, the share of time for which its detector was dead."""

    @classmethod
    def of(cls, block: Block, conversion: Conversion, dark_watts: float) -> Self:
        """Convert a block. Bins whose total power is at most `dark_watts` count as dark."""
        lit = light_watts(conversion, block.volts)[:, None] > dark_watts
        fractions = np.where(lit, conversion.fractions(block.volts), np.nan)
        watts, losses = conversion.watts(block.volts), conversion.losses(block.volts)
        whole = conversion.counts(block.volts, block.rate_hz).round().astype(np.int64)
        counts = dict(zip(losses, whole.T, strict=True))
        signals, modes = conversion.signals, conversion.modes
        return cls(signals, block.volts, watts, modes, fractions, block.rate_hz, counts, losses)

    def __repr__(self) -> str:
        shares = dict(zip(self.modes, self.fractions.mean(axis=0), strict=True))
        counters = f"{'counts/s':>12}{'dead':>8}" * bool(self.counts)
        lines = [
            f"Means of {len(self.volts):,} bins at {self.rate_hz:g} Hz",
            f"{'':<14}{counters}{'V':>10}{'µW':>12}{'fraction':>12}",
        ]
        for name, volts, watts in zip(self.signals, self.volts.mean(0), self.watts.mean(0), strict=True):
            share = f"{shares[name]:>12.4g}" if np.isfinite(shares.get(name, np.nan)) else ""
            level = f"{volts:>{len(counters) + 10}.4f}"
            if name in self.counts:
                level = f"{volts:>12,.0f}{self.losses[name]:>8.1%}{'':>10}"
            lines.append(f"{name:<14}{level}{1e6 * watts:>12.4g}{share}")
        lines += ["Powers are those before the filter."] * bool(self.counts)
        return "\n".join(lines)
