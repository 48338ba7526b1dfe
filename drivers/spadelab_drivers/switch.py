"""Ways to turn a source on and off."""

from collections.abc import Callable
from dataclasses import dataclass

from spadelab_drivers.protocols import Daq


@dataclass(frozen=True)
class LineSwitch:
    """A shutter or enable input on one of the DAQ's digital lines. It sets a level and never toggles."""

    daq: Daq
    line: str
    on_is_high: bool = True

    def set_on(self, on: bool) -> None:
        """Set the line to the level that turns the source on or off."""
        self.daq.write_line(self.line, on == self.on_is_high)


@dataclass(frozen=True)
class PromptedSwitch:
    """A source that a person blocks and unblocks. `ask(on)` returns when they have done so."""

    ask: Callable[[bool], None]

    def set_on(self, on: bool) -> None:
        """Ask the person to unblock or block the beam, and wait for them."""
        self.ask(on)
