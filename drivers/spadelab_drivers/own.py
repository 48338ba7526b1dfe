"""Wrappers for a lab's own drivers, which check return values and turn exceptions into `DeviceError`."""

import inspect
import logging
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spadelab_drivers.errors import Cancelled, DeviceError
from spadelab_drivers.protocols import (
    AnalogInput,
    AnnouncesStart,
    CounterInput,
    CounterLimits,
    Counts,
    DaqLimits,
    PreparesLines,
    ReportsSettings,
    StageState,
    Volts,
)

log = logging.getLogger(__name__)


def shortcomings(driver: type, protocol: type) -> list[str]:
    """Return a description of each protocol method that `driver` lacks or defines with other arguments."""
    found = []
    for name, wanted in vars(protocol).items():
        if name.startswith("_"):
            continue
        arguments = list(inspect.signature(wanted).parameters)
        call, method = f"{name}({', '.join(arguments[1:])})", inspect.getattr_static(driver, name, None)
        # A class that inherits from the protocol inherits its empty methods.
        if method is wanted or not callable(getattr(driver, name, None)):
            found.append(f"it has no method {call}")
        elif inspect.isfunction(method):
            try:
                inspect.signature(method).bind(*arguments)
            except TypeError:
                found.append(f"its {name} cannot be called as {call}")
    return found


def describe_failure(error: BaseException) -> str:
    """Return the exception's type and message, with the file and line that raised it."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {str(error).rstrip('.')} (at {frame.filename}, line {frame.lineno})"


class _Own:
    """The base of the wrappers. Any failure becomes a `DeviceError`, so a run is suspended and not lost."""

    def __init__(self, name: str, driver: Any) -> None:
        self.name, self.driver = name, driver

    def identity(self) -> str:
        """Return the driver's identity as text."""
        return str(self._call("identity"))

    def settings(self) -> Mapping[str, float | str]:
        """Return the driver's settings as text, or an empty mapping if it reports none."""
        if not isinstance(self.driver, ReportsSettings) or not callable(self.driver.settings):
            return {}
        return {str(key): str(value) for key, value in self._expect("settings", Mapping).items()}

    def close(self) -> None:
        """Close the driver if it has a `close` method. A failure is logged and not raised."""
        if hasattr(self.driver, "close"):  # A switch need not have it.
            self._release("close")

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self.driver, method)(*arguments)
        except (DeviceError, Cancelled):
            raise
        except (Exception, SystemExit) as error:
            raise self._fault(method, f"raised {describe_failure(error)}") from error

    def _expect(self, method: str, kind: type) -> Any:
        if not isinstance(value := self._call(method), kind):
            raise self._fault(method, f"returned {value!r:.80} in place of a {kind.__name__}")
        return value

    def _release(self, method: str) -> None:
        try:
            self._call(method)
        except DeviceError as error:  # The other devices must still be released.
            log.warning("%s", error)

    def _fault(self, method: str, what: str) -> DeviceError:
        problem = f"{type(self.driver).__name__}.{method} {what}"
        return DeviceError(self.name, problem, "Check the device, or mend its driver")


class OwnSwitch(_Own):
    """A lab's own `SourceSwitch`. `on_switched` is called with the new state after each switching."""

    def __init__(self, name: str, driver: Any, on_switched: Callable[[bool], None] = lambda on: None) -> None:
        super().__init__(name, driver)
        self._on_switched = on_switched

    def set_on(self, on: bool) -> None:
        """Switch the source on or off."""
        self._call("set_on", on)
        self._on_switched(on)


class OwnStage(_Own):
    """A lab's own `Stage`; see that protocol for the methods.

    `on_position` gets each position read, in mm.
    """

    def __init__(
        self, name: str, driver: Any, on_position: Callable[[float], None] = lambda mm: None
    ) -> None:
        super().__init__(name, driver)
        self._on_position = on_position

    def travel_mm(self) -> tuple[float, float]:
        """Return the lowest and highest position in mm, checked to be finite and in order."""
        match travel := self._call("travel_mm"):
            case (low, high) if _is_number(low) and _is_number(high) and low < high:
                return float(low), float(high)
        raise self._fault("travel_mm", f"returned {travel!r:.80} in place of (lowest, highest)")

    def state(self) -> StageState:
        """Return the driver's state as a `StageState`, checked to have a finite position."""
        state = self._call("state")
        try:
            flags = bool(state.referenced), bool(state.servo_on), bool(state.on_target)
            position_mm = state.position_mm
        except AttributeError:
            raise self._fault("state", f"returned {state!r:.80} in place of a StageState") from None
        if not _is_number(position_mm):
            raise self._fault("state", f"gave the position as {position_mm!r:.80}")
        self._on_position(float(position_mm))
        return StageState(float(position_mm), *flags)

    def start_move(self, position_mm: float) -> None:
        """Start a move to an absolute position in mm."""
        self._call("start_move", position_mm)

    def start_reference(self) -> None:
        """Start the move to the reference mark."""
        self._call("start_reference")

    def enable_servo(self) -> None:
        """Switch the servo on."""
        self._call("enable_servo")

    def halt(self) -> None:
        """Stop the stage at once."""
        self._call("halt")


class _OwnSampler(_Own):
    """What the wrappers of a DAQ and of a counter share."""

    _inputs = 0

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them."""
        self._call("skip", samples)

    def stop(self) -> None:
        """End the acquisition. A failure is logged and not raised."""
        self._release("stop")

    def _read_finite(self, samples: int) -> NDArray[Any]:
        values, wanted = np.asarray(self._call("read", samples)), (self._inputs, samples)
        # Transposed samples have the right size, and would be assigned to the wrong signals.
        if values.shape != wanted:
            raise self._fault("read", f"returned the shape {values.shape}, not (inputs, samples) = {wanted}")
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise self._fault("read", "returned values that are not finite numbers")
        return values


class OwnCounter(_OwnSampler):
    """A lab's own `Counter`; see that protocol for the methods."""

    def limits(self) -> CounterLimits:
        """Return the driver's limits, checked to be a `CounterLimits`."""
        limits: CounterLimits = self._expect("limits", CounterLimits)
        return limits

    def start(self, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        """Arm the counter."""
        self._call("start", inputs, rate_hz)
        self._inputs = len(inputs)

    def read(self, samples: int) -> Counts:
        """Return the next counts, checked to be whole, not negative and of shape (inputs, samples)."""
        counts = self._read_finite(samples)
        if (counts < 0).any() or (counts % 1).any():
            raise self._fault(
                "read", "returned negative or fractional values in place of each sample's counts"
            )
        return counts.astype(np.int64)


class OwnDaq(_OwnSampler):
    """A lab's own `Daq`; see that protocol for the methods. Optional ones are passed on if it has them."""

    def __init__(self, name: str, driver: Any) -> None:
        super().__init__(name, driver)
        self.before_start: Callable[[], None] = lambda: None

    def limits(self) -> DaqLimits:
        """Return the driver's limits, checked to be a `DaqLimits`."""
        limits: DaqLimits = self._expect("limits", DaqLimits)
        return limits

    def start(self, inputs: Sequence[AnalogInput], rate_hz: float) -> float:
        """Start the acquisition, and return the actual sample rate in Hz, checked to be positive."""
        if isinstance(self.driver, AnnouncesStart):
            self.driver.before_start = self.before_start
        achieved_hz, self._inputs = self._call("start", inputs, rate_hz), len(inputs)
        if not (_is_number(achieved_hz) and achieved_hz > 0):
            raise self._fault("start", f"returned {achieved_hz!r:.80} in place of the sample rate")
        return float(achieved_hz)

    def read(self, samples: int) -> Volts:
        """Return the next samples in volts, checked to be finite and of shape (inputs, samples)."""
        return self._read_finite(samples).astype(float)

    def backlog(self) -> int:
        """Return the number of unread samples per input, checked to be a finite number."""
        if not _is_number(samples := self._call("backlog")):
            raise self._fault("backlog", f"returned {samples!r:.80} in place of a number of samples")
        return int(samples)

    def prepare_line(self, line: str) -> None:
        """Get ready to write a digital line, if the driver follows `PreparesLines`."""
        if isinstance(self.driver, PreparesLines):
            self._call("prepare_line", line)

    def write_line(self, line: str, high: bool) -> None:
        """Set a digital line high or low."""
        self._call("write_line", line, high)

    def write_output(self, index: int, volts: float) -> None:
        """Set the analog output `index` to a constant voltage."""
        self._call("write_output", index, volts)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and math.isfinite(value)
