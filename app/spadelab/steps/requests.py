"""What a step asks of the person at the bench."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL
from spadelab.errors import InputError


@dataclass(frozen=True)
class Goal:
    """A figure to turn knobs by."""

    label: str
    aim: Literal["minimise", "maximise", "reach"]
    target: float
    """The pass threshold, or the value to reach."""
    formula: Callable[[Mapping[str, float]], float]
    """From each mode's fraction, and the total power in µW."""
    knobs: tuple[str, ...]
    """What to turn, by the names of the simulated mounts."""
    unit: str = ""
    tolerance: float = 0.0
    watched: Callable[[Mapping[str, float]], float] | None = None
    """What the simulated operator steers by, if not the figure. A ratio has no value without light."""

    def figure(self, volts: Floats, conversion: Conversion) -> float:
        """From (bins, channels) of volts. NaN without light, or for a block from before a re-patch."""
        try:
            return self.checked_figure(volts, conversion)
        except InputError:
            return math.nan

    def checked_figure(self, volts: Floats, conversion: Conversion) -> float:
        mean = volts.mean(axis=0)
        levels = dict(zip(conversion.modes, conversion.fractions(mean).tolist(), strict=True))
        try:
            return self.formula(levels | {TOTAL: 1e6 * float(conversion.total_watts(mean))})
        except ZeroDivisionError:
            return math.nan
        except KeyError as error:
            raise InputError(f"{self.label} needs {error}. Add it to the step's signals.") from error

    def cost(self, figure: float) -> float:
        """Lower is better, whatever the aim."""
        if self.aim == "reach":
            return abs(figure - self.target)
        return figure if self.aim == "minimise" else -figure

    def passes(self, figure: float) -> bool:
        return self.cost(figure) <= (self.tolerance if self.aim == "reach" else self.cost(self.target))

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        if self.aim == "reach":
            return f"Bring {self.label} to {self.target:g} ± {self.tolerance:.2g}{unit}"
        side = "below" if self.aim == "minimise" else "above"
        return f"{self.aim.capitalize()} {self.label}; it passes {side} {self.target:g}{unit}"


@dataclass(frozen=True, eq=False)
class Request:
    """The fields after `goal` tell the twin what the person does, apart from turning knobs."""

    title: str
    instruction: str
    goal: Goal | None = None
    layout: str | None = None
    switch: tuple[int, bool] | None = None
    opens_enclosure: bool = False
