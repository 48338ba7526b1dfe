"""What a step asks the operator to do."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.signals import TOTAL
from spadelab.errors import InputError

GLANCE_BINS = 100
"""The default number of time bins in a reading."""
FEWEST_BINS = 20
"""A chosen minimum for a stored reading, so that its own scatter gives its noise."""


def default_bins(rate_hz: float) -> int:
    """Return `GLANCE_BINS`, or the bins of one second if those are fewer, but at least `FEWEST_BINS`."""
    return min(GLANCE_BINS, max(round(rate_hz), FEWEST_BINS))


@dataclass(frozen=True)
class Goal:
    """A figure of merit, computed from the signals, that the operator adjusts by turning knobs."""

    label: str
    aim: Literal["minimise", "maximise", "reach"]
    target: float
    """The pass threshold, or the value to reach."""
    formula: Callable[[Mapping[str, float]], float]
    """Computes the figure from each mode's fraction and the total power in µW, given by signal name."""
    knobs: tuple[str, ...]
    """The knobs to turn, by their names on the simulated bench."""
    unit: str = ""
    tolerance: float = 0.0
    """How far the figure may be from `target`, if the aim is "reach"."""
    watched: Callable[[Mapping[str, float]], float] | None = None
    """A formula that the simulated operator optimises instead, since a ratio is undefined without light."""
    bins: int = GLANCE_BINS
    """The time bins to average for one value of the figure."""

    def figure(self, volts: Floats, conversion: Conversion) -> float:
        """Return the figure for the mean of `volts`, shaped (bins, channels).

        It is NaN without light, or if a signal is missing, as in samples from before a change of layout.
        """
        try:
            return self.checked_figure(volts, conversion)
        except InputError:
            return math.nan

    def checked_figure(self, volts: Floats, conversion: Conversion) -> float:
        """Return the same as `figure`, but raise `InputError` if a signal is missing."""
        mean = volts.mean(axis=0)
        levels = dict(zip(conversion.modes, conversion.fractions(mean).tolist(), strict=True))
        try:
            return self.formula(levels | {TOTAL: 1e6 * float(conversion.total_watts(mean))})
        except ZeroDivisionError:
            return math.nan
        except KeyError as error:
            raise InputError(f"{self.label} needs {error}. Add it to the step's signals.") from error

    def cost(self, figure: float) -> float:
        """Return the figure as a cost, which is lower for a better figure whatever the aim."""
        if self.aim == "reach":
            return abs(figure - self.target)
        return figure if self.aim == "minimise" else -figure

    def passes(self, figure: float) -> bool:
        """Return whether this figure meets the goal."""
        return self.cost(figure) <= (self.tolerance if self.aim == "reach" else self.cost(self.target))

    def describe(self) -> str:
        """Return the goal as an instruction to the operator."""
        unit = f" {self.unit}" if self.unit else ""
        if self.aim == "reach":
            return f"Bring {self.label} to {self.target:g} ± {self.tolerance:.2g}{unit}"
        side = "below" if self.aim == "minimise" else "above"
        return f"{self.aim.capitalize()} {self.label}; it passes {side} {self.target:g}{unit}"


@dataclass(frozen=True, eq=False)
class Request:
    """An instruction to the operator, which `Rig.ask` shows and waits for.

    The fields after `goal` tell a simulated bench what the operator does, apart from turning knobs.
    """

    title: str
    instruction: str
    goal: Goal | None = None
    """The figure to show while the operator turns knobs, if there is one."""
    layout: str | None = None
    """The layout in which the operator connects the cables."""
    switch: tuple[int, bool] | None = None
    """The source, counted from 0, that the operator switches by hand, and whether it is to be on."""
    opens_enclosure: bool = False
    filter_in: bool | None = None
    """Whether the operator puts the filter in or takes it out, or None if it stays as it is."""
