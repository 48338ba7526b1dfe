"""What the drivers of an NI device's analog inputs and of its counters share: finding it, and its tasks.

nidaqmx takes over half a second to import, so it is imported on first use.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spadelab_drivers.errors import DeviceLost, Refused
from spadelab_drivers.ni_errors import explain

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NiDevice:
    """The device that NI MAX shows as `name`. With `grpc_options`, it is reached through a gRPC server."""

    name: str
    grpc_options: Any = None

    def system(self) -> Any:
        """Return nidaqmx's `System`."""
        from nidaqmx.system import System

        return System.remote(self.grpc_options) if self.grpc_options else System.local()

    def installed_names(self) -> list[str]:
        """Return the names of all the devices that NI-DAQmx lists."""
        return [name for name in self.system().devices.device_names if name]

    def find(self, subject: str) -> Any:
        """Return nidaqmx's `Device`, if it is present and real. Errors begin with `subject`."""
        listed = self.installed_names()
        if self.name.lower() not in (name.lower() for name in listed):
            raise DeviceLost(
                subject,
                f"NI-DAQmx does not list it (it lists {', '.join(listed) or 'no device'})",
                "Check its power and USB cable, and that the bench file uses the name shown in NI MAX",
            )
        device = self.system().devices[self.name]
        if device.is_simulated:
            raise Refused(
                subject,
                "it is one of NI MAX's simulated devices, whose signals would be recorded as real",
                "Name the real device in the bench file, or use --simulate",
            )
        return device

    def new_task(self) -> Any:
        """Return an empty nidaqmx `Task`."""
        import nidaqmx

        return nidaqmx.Task(grpc_options=self.grpc_options)

    def terminal(self, name: str) -> str:
        """Return the full name of a terminal, such as "/Dev1/PFI8" for "PFI8". A full name is unchanged."""
        return name if name.startswith("/") else f"/{self.name}/{name}"


def identity_of(device: Any) -> str:
    """Return the model and the serial number of a nidaqmx `Device`."""
    return f"NI {device.product_type}, serial {device.serial_num:08X}"


def buffer_size(samples: float) -> int:
    """Return the size of a buffer for this many samples, rounded up to suit USB transfers."""
    return 1024 * max(1, math.ceil(samples / 1024))


@contextmanager
def translated(subject: str) -> Iterator[None]:
    """Raise the errors of nidaqmx as a `DeviceError` whose message begins with `subject`."""
    from nidaqmx.errors import Error

    try:
        yield
    except Error as error:
        raise explain(subject, error) from error


def release(task: Any) -> None:
    """Clear a task. A failure, which is usual once the device is unplugged, is logged and not raised."""
    from nidaqmx.errors import Error

    try:
        task.close()
    except Error as error:
        log.info("A DAQ task was not cleared, and may still hold the device: %s", error)
