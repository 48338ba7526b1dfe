"""The findings of commissioning, and the settings that they change."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spadelab.bench.config import MEASUREMENT, BenchConfig, InputConfig
from spadelab.bench.doctor import Finding, Severity
from spadelab.bench.editing import Key
from spadelab.lab.workspace.logfile import file_log

SOURCE_KEYS = ("first", "second")
"""The names of sources 1 and 2 in a bench file."""


@dataclass
class CommissioningResult:
    """What commissioning has found so far. One thread adds to it, and any thread may read it."""

    config: BenchConfig
    """The bench's settings before commissioning."""
    file: Path | None
    """The bench file that `config` came from, if any."""
    on_phase: Callable[[str], object] = lambda phase: None
    on_finding: Callable[[Finding], object] = lambda finding: None
    phase: str = ""
    findings: tuple[Finding, ...] = ()
    values: dict[Key, Any] = field(default_factory=dict)
    """The new value of each setting to change, by its path in the bench file."""
    record: dict[str, Any] = field(default_factory=dict)
    """The measured figures, for the bench file's [commissioned] section."""
    finished: bool = False
    layout: str = MEASUREMENT
    """The layout that is being read."""

    @property
    def analog(self) -> dict[str, InputConfig]:
        """The signals of the layout being read that are on analog inputs, in the order of its columns."""
        return {signal: each for signal, each in self.config.layouts[self.layout].items() if not each.counted}

    @property
    def counted(self) -> NDArray[np.bool_]:
        """Whether each column of the layout being read is counted, (inputs,)."""
        return np.array([each.counted for each in self.config.layouts[self.layout].values()])

    def analog_settings(self, signal: str) -> dict[str, InputConfig]:
        """Return a signal's settings in each layout that has it on an analog input, by the layout's name."""
        layouts = self.config.layouts.items()
        return {name: each[signal] for name, each in layouts if signal in each and not each[signal].counted}

    @property
    def failures(self) -> list[Finding]:
        """The findings that must be corrected before the bench is used."""
        return [each for each in self.findings if each.verdict is Severity.FAILED]

    @property
    def simulated(self) -> bool:
        """Whether the figures come from a simulated bench."""
        return self.record.get("on") != "hardware"

    def begin(self, phase: str) -> None:
        """Announce that a phase of commissioning starts."""
        self.phase = phase
        self.on_phase(phase)

    def report(self, subject: str, text: str, verdict: Severity = Severity.OK) -> None:
        """Add a finding, write it to the log, and pass it to `on_finding`."""
        self.findings = (*self.findings, Finding(verdict, subject, text))
        file_log.info("Commissioning: [%s] %s: %s", verdict, subject, text)
        self.on_finding(self.findings[-1])

    def record_figures(self, section: str, **figures: float) -> None:
        """Add figures, rounded to three significant digits, to a section of `record`."""
        self.record.setdefault(section, {}).update({key: rounded(each) for key, each in figures.items()})

    def raise_to(self, key: Key, needed: float) -> None:
        """Raise a setting, such as a wait or a tolerance, to `needed` if it is lower.

        It is never lowered, because the file's value may allow for effects that a short measurement misses.
        """
        held: Any = self.config
        for part in key:
            held = getattr(held, part)
        if needed > self.values.get(key, held):
            self.values[key] = rounded_up(needed)


def rounded(value: float, digits: int = 3) -> float:
    """Return `value` to this many significant digits. An integer is returned unchanged."""
    return value if isinstance(value, int) else float(f"{value:.{digits}g}")


def rounded_up(value: float) -> float:
    """Return a positive `value` rounded up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounded(math.ceil(value / unit - 1e-9) * unit)
