"""The instruments of one bench, whatever stands behind them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from spadelab_drivers.protocols import Clock, Daq, SourceSwitch, Stage


@dataclass(frozen=True)
class Devices:
    clock: Clock
    daq: Daq
    stages: tuple[Stage, Stage]
    release: Callable[[], None] = lambda: None
    """Ends whatever serves the devices, once they are closed."""
    switches: tuple[SourceSwitch | None, ...] = (None, None)
    """For each source, the switch that is a device of its own, if it has one."""

    def close(self) -> None:
        self.daq.close()
        for stage in self.stages:
            stage.close()
        self.release()


class ManualControls(Protocol):
    """What a person does at the table."""

    knob_labels: Mapping[str, str]
    plugged: str
    """The layout that the cables follow."""

    def knob(self, name: str) -> float: ...
    def turn(self, knob: str, position: float, /) -> None: ...
    def plug(self, layout: str) -> None: ...
    def set_shutter(self, source: int, is_open: bool, /) -> None: ...
    def shutters_open(self) -> tuple[bool, ...]: ...
    def open_enclosure(self) -> None: ...
