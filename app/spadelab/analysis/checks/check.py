"""The outcome of one check, in an experimentalist's words."""

import math
from dataclasses import dataclass
from typing import Any

from spadelab.errors import Remedy

NAMES = ("hum", "linearity", "steadiness", "stray_light", "quadrant", "step_change", "fit")


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool | None
    """None where the run holds no evidence."""
    finding: str
    cure: str = ""
    """Empty unless it failed."""
    size: float = math.nan
    unit: str = ""
    remedy: Remedy = Remedy.NONE
    """The actions that `cure` recommends in words."""

    @property
    def message(self) -> str:
        return f"{self.finding} {self.cure}".strip()

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()

    @property
    def verdict(self) -> str:
        return {True: "passed", False: "FAILED", None: "no evidence"}[self.passed]

    def as_json(self) -> dict[str, Any]:
        size = self.size if math.isfinite(self.size) else None
        return {"name": self.name, "passed": self.passed, "message": self.message} | {
            "size": size,
            "unit": self.unit,
        }

    def __str__(self) -> str:
        return f"{self.title}: {self.verdict}. {self.message}"
