"""The instruments of one bench, whatever stands behind them."""

from collections.abc import Callable
from dataclasses import dataclass

from spadelab_drivers.protocols import Clock, Daq, Stage


@dataclass(frozen=True)
class Devices:
    clock: Clock
    daq: Daq
    stages: tuple[Stage, Stage]
    release: Callable[[], None] = lambda: None
    """Ends whatever serves the devices, once they are closed."""

    def close(self) -> None:
        self.daq.close()
        for stage in self.stages:
            stage.close()
        self.release()
