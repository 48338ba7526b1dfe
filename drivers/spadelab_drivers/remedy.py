"""What the operator can do about an error, a failed check or a flagged estimate."""

from enum import Flag, auto


class Remedy(Flag):
    """The actions that a message recommends, as a value that a program can test.

    Members combine with `|`, and `Remedy.ALIGN in error.remedy` tests for one. The console shows a button for
    each. It is defined here, below the application, so that a driver's error can carry one.
    """

    NONE = 0
    ALIGN = auto()
    READ_ANCHORS = auto()
    CALIBRATE = auto()
    MEASURE = auto()
    READ_DARK = auto()
    PATCH_CABLES = auto()
    REFERENCE_STAGES = auto()
    SWITCH_SERVO_ON = auto()
    SWITCH_SOURCES_ON = auto()
    PAUSE = auto()
    CHECK_DEVICES = auto()
    CLEAR_SIMULATED_FAULTS = auto()
    SET_UP_BENCH = auto()
    """Connect a bench, or edit its bench file."""
    ADJUST_CHANNELS = auto()
    """Change a detector's gain or an input's range."""
    COMMISSION = auto()
    USE_SAVED_CALIBRATION = auto()
    SEE_CHECKS = auto()
    EDIT_PLAN = auto()
    MOVE_SOURCES = auto()
    SEE_LOG = auto()
