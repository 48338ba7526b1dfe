"""The names of a bench's signals, and the description of one DAQ channel."""

from dataclasses import dataclass

TOTAL = "total"
QUADRANT_X = "quadrant_x"
QUADRANT_Y = "quadrant_y"
QUADRANT_SUM = "quadrant_sum"
QUADRANT = (QUADRANT_X, QUADRANT_Y, QUADRANT_SUM)
SECOND_SUFFIX = "_2nd"


def is_mode(signal: str) -> bool:
    """Return whether a signal is a demultiplexer's output, rather than the total power or the quadrant's."""
    return signal != TOTAL and signal not in QUADRANT


def is_vertical(mode: str) -> bool:
    """Return whether a mode HGnm has m > 0, so that it shows a source's height and hardly its x."""
    return mode.startswith("HG") and mode[3:4] in tuple("123456789")


def on_second_demultiplexer(signal: str) -> bool:
    """Return whether a signal is an output of the second demultiplexer."""
    return signal.endswith(SECOND_SUFFIX)


@dataclass(frozen=True)
class Channel:
    """One signal on one analog input, with the figures that convert its volts to watts."""

    signal: str
    input: int
    volts_per_watt: float
    range_volts: float
    saturation_volts: float
    """The detector's limit or the input's range, whichever is lower."""
    dark_volts: float = 0.0
    """The offset from the bench file, used only where there is no dark reading."""
