"""The outcome of one check of the bench."""

import math
from dataclasses import dataclass
from typing import Any

from spadelab.errors import Remedy

NAMES = ("hum", "linearity", "steadiness", "stray_light", "quadrant", "step_change", "fit")


@dataclass(frozen=True)
class Check:
    """The outcome of one check of the bench. `name` is one of `NAMES`."""

    name: str
    passed: bool | None
    """Whether it passed, or None if the run holds too little evidence either way."""
    finding: str
    """What was found, as text for the user."""
    cure: str = ""
    """The likely causes and what to do about them, as text for the user. Empty unless the check failed."""
    size: float = math.nan
    """The figure that was measured, in `unit`, or as a fraction if `unit` is empty. NaN if it has none."""
    unit: str = ""
    remedy: Remedy = Remedy.NONE
    """The actions that `cure` recommends in words."""

    @property
    def message(self) -> str:
        """The finding, followed by what to do about it."""
        return f"{self.finding} {self.cure}".strip()

    @property
    def title(self) -> str:
        """The name, as a heading."""
        return self.name.replace("_", " ").capitalize()

    @property
    def verdict(self) -> str:
        """The outcome as text: "passed", "FAILED" or "no evidence"."""
        return {True: "passed", False: "FAILED", None: "no evidence"}[self.passed]

    def as_json(self) -> dict[str, Any]:
        """Return the name, outcome, message, size and unit as JSON values."""
        size = self.size if math.isfinite(self.size) else None
        return {"name": self.name, "passed": self.passed, "message": self.message} | {
            "size": size,
            "unit": self.unit,
        }

    def __str__(self) -> str:
        return f"{self.title}: {self.verdict}. {self.message}"
