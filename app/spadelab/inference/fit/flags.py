"""Reasons not to trust an estimate."""

from enum import StrEnum

from spadelab.errors import Remedy


class Flag(StrEnum):
    """A reason not to trust an estimate. Its value is the name in files and JSON."""

    RIVAL_MINIMUM = "rival_minimum"
    POOR_FIT = "poor_fit"
    EDGE = "edge"
    SATURATED = "saturated"
    UNDETERMINED = "undetermined"
    STEP_CHANGE = "step_change"
    UNSTEADY = "unsteady"
    SIGN_UNKNOWN = "sign_unknown"
    CONTRADICTED = "contradicted"
    OVERDISPERSED = "overdispersed"

    @property
    def explanation(self) -> str:
        """What the flag means, in words for the user."""
        return _EXPLANATIONS[self]

    @property
    def remedy(self) -> Remedy:
        """The actions at the bench that may clear this flag."""
        return _REMEDIES.get(self, Remedy.NONE)


_REMEDIES = {
    Flag.RIVAL_MINIMUM: Remedy.READ_ANCHORS | Remedy.CALIBRATE,
    Flag.POOR_FIT: Remedy.READ_ANCHORS | Remedy.CALIBRATE,
    Flag.EDGE: Remedy.MOVE_SOURCES | Remedy.EDIT_PLAN,
    Flag.SATURATED: Remedy.ADJUST_CHANNELS,
    Flag.STEP_CHANGE: Remedy.CALIBRATE,
    Flag.CONTRADICTED: Remedy.EDIT_PLAN,
}

_EXPLANATIONS = {
    Flag.RIVAL_MINIMUM: "Another scene fits the data about as well, so this may be the wrong one.",
    Flag.POOR_FIT: "No scene fits the data. The bench has probably changed since it was calibrated.",
    Flag.EDGE: "A source is at the edge of the calibrated range, and may really be beyond it.",
    Flag.SATURATED: "A channel was saturated, or far from linear. Lower the power or the gain.",
    Flag.UNDETERMINED: "The data do not determine every parameter: sources overlap, or one is too faint.",
    Flag.STEP_CHANGE: "The bench changed suddenly, and no anchors constrain this scene. Calibrate again.",
    Flag.UNSTEADY: "Both sources together did not read the sum of each alone: something changed in between.",
    Flag.SIGN_UNKNOWN: "The sign of d is unknown: the sources are so alike that (−d, c, 1 − p) fits as well.",
    Flag.CONTRADICTED: "The data contradict what was assumed: a known value, the model or the height.",
    Flag.OVERDISPERSED: "The counts scatter more than the detectors' model allows, so errors may be larger.",
}
