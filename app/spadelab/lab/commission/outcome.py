"""What commissioning has found so far. One thread adds to it, and any may read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spadelab.bench.config import BenchConfig
from spadelab.bench.doctor import Finding, Severity
from spadelab.bench.editing import Key
from spadelab.lab.workspace.logfile import file_log

SOURCE_KEYS = ("first", "second")


@dataclass
class CommissioningResult:
    config: BenchConfig
    """What the bench was configured to be."""
    file: Path | None
    on_phase: Callable[[str], object] = lambda phase: None
    on_finding: Callable[[Finding], object] = lambda finding: None
    phase: str = ""
    findings: tuple[Finding, ...] = ()
    values: dict[Key, Any] = field(default_factory=dict)
    """The settings to change."""
    record: dict[str, Any] = field(default_factory=dict)
    """The figures themselves, for the file's [commissioned] section."""
    finished: bool = False

    @property
    def failures(self) -> list[Finding]:
        return [each for each in self.findings if each.verdict is Severity.FAILED]

    @property
    def simulated(self) -> bool:
        return self.record.get("on") != "hardware"

    def begin(self, phase: str) -> None:
        self.phase = phase
        self.on_phase(phase)

    def report(self, subject: str, text: str, verdict: Severity = Severity.OK) -> None:
        self.findings = (*self.findings, Finding(verdict, subject, text))
        file_log.info("Commissioning: [%s] %s: %s", verdict, subject, text)
        self.on_finding(self.findings[-1])

    def record_figures(self, section: str, **figures: float) -> None:
        self.record.setdefault(section, {}).update({key: rounded(each) for key, each in figures.items()})

    def raise_to(self, key: Key, needed: float) -> None:
        """A wait or a tolerance only grows: the file's may allow for what a minute's light cannot show."""
        held: Any = self.config
        for part in key:
            held = getattr(held, part)
        if needed > self.values.get(key, held):
            self.values[key] = rounded_up(needed)


def rounded(value: float, digits: int = 3) -> float:
    return value if isinstance(value, int) else float(f"{value:.{digits}g}")


def rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounded(math.ceil(value / unit - 1e-9) * unit)
