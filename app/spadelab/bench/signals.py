"""The names of a bench's signals, and the description of one DAQ channel."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from spadelab_drivers.protocols import AnalogInput, CounterInput

TOTAL = "total"
QUADRANT_X = "quadrant_x"
QUADRANT_Y = "quadrant_y"
QUADRANT_SUM = "quadrant_sum"
QUADRANT = (QUADRANT_X, QUADRANT_Y, QUADRANT_SUM)
SECOND_SUFFIX = "_2nd"
NO_INPUT = -1
"""The `input` of a counted channel, which uses no analog input."""
LOSSLESS_SHARE = 0.5
"""The share of the total power that a demultiplexer gets if nothing is lost, behind a 50:50 splitter."""


def is_mode(signal: str) -> bool:
    """Return whether a signal is a demultiplexer's output, rather than the total power or the quadrant's."""
    return signal != TOTAL and signal not in QUADRANT


def is_vertical(mode: str) -> bool:
    """Return whether a mode HGnm has m > 0, so that it shows a source's height and hardly its x."""
    return mode.startswith("HG") and mode[3:4] in tuple("123456789")


def on_second_demultiplexer(signal: str) -> bool:
    """Return whether a signal is an output of the second demultiplexer."""
    return signal.endswith(SECOND_SUFFIX)


def has_quadrant(signals: Collection[str]) -> bool:
    """Return whether these signals include the two from which the quadrant detector locates a beam."""
    return QUADRANT_X in signals and QUADRANT_SUM in signals


def power_reference(signals: Collection[str]) -> dict[str, float]:
    """Return the signals whose weighted sum of powers is taken as the total power, with their weights.

    Without a total-power detector they are the first demultiplexer's modes. Their sum stands in for the total
    only near the axis, and misses what the demultiplexer loses.
    """
    if TOTAL in signals:
        return {TOTAL: 1.0}
    modes = list(filter(is_mode, signals))
    return dict.fromkeys(
        [each for each in modes if not on_second_demultiplexer(each)] or modes, 1 / LOSSLESS_SHARE
    )


@dataclass(frozen=True)
class Channel:
    """One signal on an analog input or a counter, with the figures that convert its readings to watts.

    For a counted channel, "volts" are counts per second: `volts_per_watt` is the rate of detected photons
    for one watt in the mode, `saturation_volts` and `range_volts` are the maximal count rate, and
    `dark_volts` is the dark rate before dead time and afterpulsing. Watts are always those before the filter.
    """

    signal: str
    input: int
    volts_per_watt: float
    range_volts: float
    saturation_volts: float
    """The detector's limit or the input's range, whichever is lower."""
    dark_volts: float = 0.0
    """The offset from the bench file, used only where there is no dark reading."""
    counter: int | None = None
    """The number of the counter, or None for an analog channel."""
    terminal: str | None = None
    """The terminal that receives the pulses, or None for the counter's default one."""
    dead_time_s: float = 0.0
    afterpulsing: float = 0.0
    afterpulse_s: float = 0.0

    @property
    def counted(self) -> bool:
        """Whether the channel counts photons."""
        return self.counter is not None


def stream_inputs(channels: Iterable[Channel]) -> list[AnalogInput | CounterInput]:
    """Return the inputs on which a stream acquires these channels."""
    return [
        AnalogInput(each.input, each.range_volts)
        if each.counter is None
        else CounterInput(each.counter, each.terminal)
        for each in channels
    ]
