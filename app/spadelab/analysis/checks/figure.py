"""A measured figure with its limit, and the one rule that gives a check its verdict."""

from collections.abc import Iterable
from typing import NamedTuple

from spadelab.analysis.checks.check import Check
from spadelab.errors import Remedy

SIGNIFICANT = 4.0
"""In standard deviations. Chance exceeds it once in 16,000, and a run's checks test some tens of figures."""


class Figure(NamedTuple):
    """Something that a check measured. A check has one limit for each unit."""

    size: float
    """In `unit`, or a fraction if that is empty. Its sign is ignored. An event has NaN, and fails."""
    limit: float
    unit: str
    finding: str
    """What was measured, as a sentence that is true whatever the verdict."""
    advice: str
    """The likely causes of a figure above the limit, and what to do about them."""
    doubt: str = ""
    """Why a figure above the limit would not be significant, as a sentence. Empty if it would be."""
    remedy: Remedy = Remedy.NONE

    @property
    def passed(self) -> bool | None:
        """True below the limit. Otherwise False if the figure is significant, and None if it is not."""
        if abs(self.size) < self.limit:
            return True
        return None if self.doubt else False


def judge(name: str, figures: Iterable[Figure]) -> Check:
    """Return the check with the worst verdict among its figures, of which there must be at least one.

    Among those with that verdict it reports the largest in each unit, and takes its size from the first unit.
    """
    figures = list(figures)
    passed = min((each.passed for each in figures), key=(False, None, True).index)
    largest: dict[str, Figure] = {}
    for each in figures:
        if each.passed is passed and abs(each.size) >= abs(largest.setdefault(each.unit, each).size):
            largest[each.unit] = each
    first, *others = largest.values()
    if passed is False:
        finding = " ".join(each.finding for each in largest.values())
        advice = " ".join(dict.fromkeys(each.advice for each in largest.values()))
        remedy = first.remedy
        for each in others:
            remedy |= each.remedy
        return Check(name, False, finding, advice, first.size, first.unit, remedy)
    finding = first.finding if passed else f"{first.finding} {first.doubt}"
    return Check(name, passed, finding, size=first.size, unit=first.unit)
