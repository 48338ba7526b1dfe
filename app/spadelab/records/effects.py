"""How a step changes the bench's state. This is stored with the step, so reading needs no step classes."""

from typing import NamedTuple


class Effects(NamedTuple):
    """The effects of one step on the results of the steps before and after it."""

    outdates: tuple[str, ...] = ()
    """The kinds of step whose results become invalid once this step has begun."""
    sets_up: bool = False
    """Whether later steps depend on this one, so that a run that starts from this run inherits it."""


ALIGNMENT_KINDS = ("mode_match", "align_source", "align_second", "shift")
_IN_FORMAT_1 = dict.fromkeys((*ALIGNMENT_KINDS, "scale"), Effects(("scale",), True)) | {
    "dark": Effects((), True),
    "set_p": Effects(("set_p",), True),
    "calibrate": Effects(("anchors",), True),
}


def effects_in_format_1(kind: str) -> Effects:
    """Return the effects of a kind of step in format 1, which did not store them."""
    return _IN_FORMAT_1.get(kind, Effects())
