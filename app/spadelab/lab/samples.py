"""The samples that `Lab.read` returns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab_drivers.stream import Block


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Consecutive time bins of every signal, as volts, as optical power and as mode fractions."""

    signals: tuple[str, ...]
    volts: Floats
    """The detectors' voltages, (bins, signals)."""
    watts: Floats
    """The optical powers, (bins, signals)."""
    modes: tuple[str, ...]
    fractions: Floats
    """Each mode's power over the total, (bins, modes). NaN in the dark, where both would be noise."""
    rate_hz: float
    """The number of bins per second."""

    @classmethod
    def of(cls, block: Block, conversion: Conversion, dark_watts: float) -> Self:
        """Convert a block. Bins whose total power is at most `dark_watts` count as dark."""
        lit = conversion.total_watts(block.volts)[:, None] > dark_watts
        fractions = np.where(lit, conversion.fractions(block.volts), np.nan)
        watts = conversion.watts(block.volts)
        return cls(conversion.signals, block.volts, watts, conversion.modes, fractions, block.rate_hz)

    def __repr__(self) -> str:
        shares = dict(zip(self.modes, self.fractions.mean(axis=0), strict=True))
        lines = [
            f"Means of {len(self.volts):,} bins at {self.rate_hz:g} Hz",
            f"{'':<14}{'V':>10}{'µW':>12}{'fraction':>12}",
        ]
        for name, volts, watts in zip(self.signals, self.volts.mean(0), self.watts.mean(0), strict=True):
            share = f"{shares[name]:>12.4g}" if np.isfinite(shares.get(name, np.nan)) else ""
            lines.append(f"{name:<14}{volts:>10.4f}{1e6 * watts:>12.4g}{share}")
        return "\n".join(lines)
