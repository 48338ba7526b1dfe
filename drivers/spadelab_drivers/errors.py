"""The errors that a device can raise. A driver translates its vendor's exceptions into these."""

from spadelab_drivers.remedy import Remedy


class SpadelabError(Exception):
    """A refusal that is shown as a message, which names the cause and the remedy.

    It is defined here, below the application, so that a driver's `Refused` is one too.
    """

    remedy = Remedy.NONE
    """The actions that the message recommends."""

    def __init__(self, *args: object, remedy: Remedy | None = None) -> None:
        super().__init__(*args)
        if remedy is not None:
            self.remedy = remedy


class DeviceError(Exception):
    """A failure of a device. Its message names the `device`, the `problem` and the remedy (`cure`)."""

    remedy = Remedy.NONE
    """The actions that `cure` recommends in words. Each subclass has its usual one as the default."""

    def __init__(self, device: str, problem: str, cure: str, *, remedy: Remedy | None = None) -> None:
        super().__init__(device, problem, cure)
        if remedy is not None:
            self.remedy = remedy
        self.device = device
        self.problem = problem
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.device}: {self.problem}. {self.cure}."


class DriverMissing(DeviceError):
    """The vendor's software is not installed."""


class DeviceLost(DeviceError):
    """The device does not answer, or another program holds it."""

    remedy = Remedy.SET_UP_BENCH


class SampleGap(DeviceError):
    """Samples were lost to an overflow or a time-out. The task has to be started again."""


class Refused(DeviceError, SpadelabError):
    """The request is beyond what the device or its limits allow. Nothing was done."""

    remedy = Remedy.SET_UP_BENCH


class StageNotReady(DeviceError):
    """The stage is unreferenced or its servo is off."""

    remedy = Remedy.REFERENCE_STAGES


class Busy(DeviceError):
    """The controller is occupied. Nothing was done, and the same command may work in a moment."""


class MoveFailed(DeviceError):
    """The stage did not reach its target in time. It has been halted."""


class BadSignal(DeviceError):
    """The light on a detector is missing, saturating, or out of its usable range."""


class Cancelled(Exception):
    """A wait was ended on request."""
