"""Translates the errors of NI-DAQmx into a `DeviceError` of the right class, with a remedy."""

from spadelab_drivers.errors import DeviceError, DeviceLost, DriverMissing, Refused, SampleGap
from spadelab_drivers.remedy import Remedy

RESERVED_CODES = {-50103, -200022, -200587, -200597, -201105, -201162, -201163}
"""The codes which mean that another task or program holds the device."""
UNPLUGGED_CODES = {-88705, -88708, -88709, -88710, -200220, -201003}
OUT_OF_MEMORY_CODE = -50352
ABORTED_TRANSFER_CODE = -50405
TIMEOUT_CODE = -200284
BAD_SETTING_CODES = {-200077, -200081, -200170, -200332, -200489, -200561}
"""The codes for a channel, range, rate or output value that the device does not accept."""
BAD_ROUTE_CODES = {-89120, -89121, -89131, -89136}
"""The codes for a terminal that does not exist, or that cannot carry the signal."""
BUSY_ROUTE_CODES = {-89123, -89137, -89138}
"""The codes for a terminal or an internal line that another route is using."""
GAP_CODES = {
    **dict.fromkeys((-200279, -200283), "the computer's buffer overflowed"),
    **dict.fromkeys((-200010, -200361, -209829), "the device's memory overflowed"),
    **dict.fromkeys((-200141, -201314), "the counter's memory overflowed"),
    TIMEOUT_CODE: "the samples did not arrive in time",
    ABORTED_TRANSFER_CODE: "a USB transfer was aborted",
}
"""The codes which mean that samples were lost, each with its cause."""
_RESET = "If NI MAX lists it and this persists, reset it there and restart this program"
RECONNECT = f"Check its power and USB cable. {_RESET}"
"""The remedy for a device that has stopped answering."""


def explain(device: str, error: Exception) -> DeviceError:
    """Return the `DeviceError` for an exception of nidaqmx. `device` is the name that the message shows."""
    from nidaqmx import errors

    summary = _on_one_line(str(error))
    missing = (errors.DaqNotFoundError, errors.DaqNotSupportedError, errors.DaqFunctionNotSupportedError)
    if isinstance(error, missing):
        return DriverMissing(
            device,
            "the NI-DAQmx driver is missing or too old",
            "Install NI-DAQmx from NI (`python -m nidaqmx installdriver` fetches it), then restart",
        )
    code = getattr(error, "error_code", None)
    if code is None:
        return DeviceLost(device, f"NI-DAQmx does not answer ({summary})", RECONNECT)
    if code in GAP_CODES:
        remedy = (
            "If this recurs, try another USB port and cable"
            if code in (TIMEOUT_CODE, ABORTED_TRANSFER_CODE)
            else "If this recurs, lower the sample rate, or close programs that keep the computer busy"
        )
        return SampleGap(device, f"{GAP_CODES[code]} (NI-DAQmx error {code})", remedy)
    problem = f"{summary} (NI-DAQmx error {code})"
    if code in RESERVED_CODES:
        return DeviceLost(
            device,
            f"another task holds it. {problem}",
            "Close NI MAX's test panels and any other program that uses it",
        )
    if code in BAD_SETTING_CODES:
        return Refused(device, problem, "Correct the channel or value in the bench file")
    if code in BAD_ROUTE_CODES:
        return Refused(
            device,
            f"a terminal does not exist or cannot carry the signal. {problem}",
            "Name a terminal such as PFI8 in the bench file. NI MAX lists the device's routes",
        )
    if code in BUSY_ROUTE_CODES:
        return DeviceLost(
            device,
            f"a terminal is in use for another signal. {problem}",
            "Close other programs that use the device, or name another terminal in the bench file",
        )
    if code == OUT_OF_MEMORY_CODE:
        return DeviceError(
            device,
            f"the computer is out of memory. {problem}",
            "Close other programs, or lower daq.buffer_s in the bench file or the sample rate",
            remedy=Remedy.SET_UP_BENCH,
        )
    if code in UNPLUGGED_CODES:
        return DeviceLost(device, problem, RECONNECT)
    # Unplugging gives more codes than those listed, so any other code also leads to a new connection.
    return DeviceLost(device, problem, f"Look the code up in NI-DAQmx's help. {_RESET}")


def _on_one_line(message: str) -> str:
    """Return NI's message without its status code and task name.

    The lines after the first name the property, the value and the channel.
    """
    lines = (line.strip() for line in message.splitlines())
    kept = [line for line in lines if line and not line.startswith(("Status Code:", "Task Name:"))]
    return " ".join(line if line.endswith((".", ":")) else f"{line};" for line in kept).rstrip(".;")
