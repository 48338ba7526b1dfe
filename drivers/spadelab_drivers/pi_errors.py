"""Translates a PI controller's error codes into a `DeviceError` of the right class, with a remedy.

The meaning of each code comes from PIPython's own table.
"""

from spadelab_drivers.errors import Busy, DeviceError, MoveFailed, Refused, StageNotReady
from spadelab_drivers.remedy import Remedy

STOPPED_BY_COMMAND = 10
NOT_READY_CODES = {5, 1024, -1024}
"""The codes which mean that the axis is unreferenced or that its servo is off."""
BUSY_CODES = {63, 93, 1005}

_LIMITS = (Refused, "Check the request against the stage's limits")
_UNSUITED = (Refused, "Check in PIMikroMove that the controller is set up for this stage")
_REMEDIES: dict[int, tuple[type[DeviceError], str]] = {
    **dict.fromkeys(NOT_READY_CODES, (StageNotReady, "Check that the carriage is free, then reference it")),
    **dict.fromkeys(BUSY_CODES, (Busy, "Let it finish, or stop the operation in PIMikroMove")),
    **dict.fromkeys((7, 8, 17), _LIMITS),
    **dict.fromkeys((1, 2, 15, 31, 34), _UNSUITED),
    45: (
        MoveFailed,
        "Check that the carriage moves freely and that its cable is seated, then reference it again",
    ),
    50: (StageNotReady, "Close any other program that uses the controller, then reference it again"),
    84: (StageNotReady, "Check the stage's cable, then switch the servo on"),
    89: (StageNotReady, "Put the axis under closed-loop position control in PIMikroMove"),
    216: (
        MoveFailed,
        "Take the carriage off the switch, clear the controller in PIMikroMove if it stays locked, "
        "and narrow limits_mm",
    ),
}
# The codes whose remedy differs from the default of their error's class.
_UNUSUAL_REMEDIES = {45: Remedy.REFERENCE_STAGES, 84: Remedy.SWITCH_SERVO_ON, 89: Remedy.NONE}
# Not `Refused`, which would end the run over something that the operator may be able to mend.
_OTHERWISE = (DeviceError, "Look the code up in the controller's manual")


def explain(device: str, code: int) -> DeviceError:
    """Return the `DeviceError` for a GCS error code. `device` is the name that the message shows."""
    from pipython import GCSError

    meaning = GCSError.translate_error(code).removesuffix(str(code)).strip(" .") or "An unknown error"
    if code in NOT_READY_CODES:
        meaning = f"it is unreferenced or its servo is off. {meaning}"
    kind, advice = _REMEDIES.get(code, _OTHERWISE)
    return kind(device, f"{meaning} (GCS error {code})", advice, remedy=_UNUSUAL_REMEDIES.get(code))
