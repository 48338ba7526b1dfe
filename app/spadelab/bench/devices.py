"""The instruments of one bench, real or simulated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from spadelab_drivers.protocols import Clock, Counter, Daq, SourceSwitch, Stage


@dataclass(frozen=True)
class Devices:
    """The clock, the DAQ, and each source's stage and switch."""

    clock: Clock
    daq: Daq
    stages: tuple[Stage, Stage]
    release: Callable[[], None] = lambda: None
    """Frees other resources, such as emulators, after the DAQ and the stages are closed."""
    switches: tuple[SourceSwitch | None, ...] = (None, None)
    """Each source's switch if it is a separate device, or None if a DAQ line or the operator switches it."""
    counter: Counter | None = None
    """The counter of the single-photon detectors' pulses, on the DAQ's sample clock, if there is one."""

    def close(self) -> None:
        """Close all the devices."""
        self.daq.close()
        if self.counter is not None:
            self.counter.close()
        for stage in self.stages:
            stage.close()
        self.release()


class ManualControls(Protocol):
    """What an operator does by hand at the table. A simulated bench offers these actions to the program."""

    knob_labels: Mapping[str, str]
    """The label of each knob, by its name."""
    plugged: str
    """The layout that the cables follow."""

    def knob(self, name: str) -> float:
        """Return a knob's position, from −1 to 1."""

    def turn(self, knob: str, position: float, /) -> None:
        """Turn a knob to a position from −1 to 1."""

    def plug(self, layout: str) -> None:
        """Connect the cables as in this layout."""

    def set_filter(self, is_in: bool, /) -> None:
        """Put the filter before the demultiplexers into the beam, or take it out."""

    def filter_is_in(self) -> bool:
        """Return whether the filter has been put in."""

    def set_shutter(self, source: int, is_open: bool, /) -> None:
        """Unblock or block a source's beam."""

    def shutters_open(self) -> tuple[bool, ...]:
        """Return whether each source's beam is unblocked."""

    def open_enclosure(self) -> None:
        """Open the enclosure, which disturbs the optics."""
