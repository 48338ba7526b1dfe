"""What short bins of counts need before they can be judged or fitted one by one."""

import math

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats

COUNTS_IN_A_BIN = 10_000
"""The counts, of all counters together, that a bin of a trace or of the live chart is given.

It is chosen so that a mode with a thousandth of the light has ten, whose noise is nearly Gaussian.
"""


def bins_to_join(conversion: Conversion, volts: Floats, rate_hz: float, longest_s: float) -> int:
    """Return how many bins like `volts` (bins, channels) hold `COUNTS_IN_A_BIN`, within `longest_s`."""
    counts = float(conversion.counts(volts, rate_hz).sum()) / len(volts)
    most = max(int(longest_s * rate_hz), 1)
    return min(math.ceil(COUNTS_IN_A_BIN / counts), most) if counts > 0 else most


def merge_bins(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the means of each `count` consecutive rows, and the rows that are left over."""
    whole = len(values) // count * count
    return values[:whole].reshape(-1, count, values.shape[1]).mean(axis=1), values[whole:]


def light_watts(conversion: Conversion, volts: Floats) -> Floats:
    """Return the total power in each bin of `volts` (bins, channels), to tell light from dark.

    Where counters stand in for the total-power detector it is their mean, since a short bin may well be
    without a count while the light is on.
    """
    watts = conversion.total_watts(volts)
    from_counts = any(conversion.column(signal) in conversion.counted for signal in conversion.reference)
    return np.full(len(watts), watts.mean()) if from_counts else watts
