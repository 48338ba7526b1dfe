"""NI-DAQmx's error codes, as the emulator gives them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from spadelab_drivers.errors import DeviceError, Refused, SampleGap
from spadelab_drivers.protocols import Volts
from spadelab_sim.daq import SampleTimeout

RESERVED = -50103
OUT_OF_MEMORY = -50352
ABORTED = -88709
NO_SUCH_SOURCE = -89120
NO_SUCH_DESTINATION = -89121
ROUTE_IN_USE = -89137
BAD_VALUE = -200077
BAD_TASK = -200088
COUNTER_OVERFLOW = -200141
SECOND_COUNTER = -200147
NO_SUCH_CHANNEL = -200170
NO_SUCH_DEVICE = -200220
BUFFER_OVERFLOW = -200279
TIMEOUT = -200284
NO_CLOCK_SOURCE = -200303
RATE_TOO_HIGH = -200332
NO_CHANNELS = -200478
CHANNEL_USED_TWICE = -200489
BAD_OUTPUT_VALUE = -200561
NOT_RUNNING = -200983

MESSAGES = {
    RESERVED: "The specified resource is reserved.",
    OUT_OF_MEMORY: "The memory for the buffer could not be allocated.",
    ABORTED: "The task was aborted because its device was removed.",
    NO_SUCH_SOURCE: "The source terminal of the route was not found on the device.",
    NO_SUCH_DESTINATION: "The destination terminal of the route was not found on the device.",
    ROUTE_IN_USE: "The route needs resources that another route is using.",
    COUNTER_OVERFLOW: "The counter's samples were overwritten before they were transferred.",
    SECOND_COUNTER: "A task can hold only one counter input.",
    NO_CLOCK_SOURCE: "A counter needs an external source for its sample clock.",
    BAD_VALUE: "The requested value is not supported.",
    BAD_TASK: "The task does not exist.",
    NO_SUCH_CHANNEL: "The physical channel does not exist on this device.",
    NO_SUCH_DEVICE: "The device identifier is invalid.",
    BUFFER_OVERFLOW: "The requested samples have been overwritten.",
    TIMEOUT: "The requested samples have not yet been acquired.",
    RATE_TOO_HIGH: "The sample rate is too high for this device.",
    NO_CHANNELS: "The task has no channels.",
    CHANNEL_USED_TWICE: "The channel is already in the task.",
    BAD_OUTPUT_VALUE: "The value is outside the output's range.",
    NOT_RUNNING: "The task is not running.",
}


class DaqmxFailure(Exception):
    """An NI-DAQmx error with its status `code`. `partial` holds the samples that a timed-out read consumed.

    As in NI's messages, the `details` name the property, value or channel on lines after the first.
    """

    def __init__(self, code: int, partial: Volts | None = None, details: Sequence[str] = ()) -> None:
        summary = MESSAGES.get(code, "The operation failed.")
        super().__init__("\n".join([summary, *details, "", f"Status Code: {code}"]))
        self.code = code
        self.partial = partial


def requested(name: str, value: float) -> list[str]:
    """Return the lines of a message that name a property and the value that was asked for."""
    return [f"Property: {name}", f"Requested Value: {value:g}"]


def no_such_channel(channel: str) -> DaqmxFailure:
    """Return the failure for a physical channel that the device lacks."""
    return DaqmxFailure(NO_SUCH_CHANNEL, details=[f"Physical Channel Name: {channel}"])


@contextmanager
def as_codes(refusal: int = BAD_VALUE, overflow: int = BUFFER_OVERFLOW) -> Iterator[None]:
    """Raise a simulated device's errors as a `DaqmxFailure` with the matching code."""
    try:
        yield
    except SampleGap as gap:
        raise DaqmxFailure(TIMEOUT if isinstance(gap, SampleTimeout) else overflow) from gap
    except Refused as refused:
        raise DaqmxFailure(refusal) from refused
    except DeviceError as error:
        raise DaqmxFailure(ABORTED) from error
