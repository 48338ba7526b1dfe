"""The signals that a bench can carry, and how one reaches the DAQ."""

from dataclasses import dataclass

TOTAL = "total"
QUADRANT_X = "quadrant_x"
QUADRANT_Y = "quadrant_y"
QUADRANT_SUM = "quadrant_sum"
QUADRANT = (QUADRANT_X, QUADRANT_Y, QUADRANT_SUM)
SECOND_SUFFIX = "_2nd"


def is_mode(signal: str) -> bool:
    return signal != TOTAL and signal not in QUADRANT


def on_second_demultiplexer(signal: str) -> bool:
    return signal.endswith(SECOND_SUFFIX)


@dataclass(frozen=True)
class Channel:
    signal: str
    input: int
    volts_per_watt: float
    range_volts: float
    saturation_volts: float
    """The detector's limit or the input's range, whichever comes first."""
    dark_volts: float = 0.0
    """Used only where there is no dark reading."""
