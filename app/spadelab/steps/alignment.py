"""Mode matching and alignment, as in the paper's pre-procedure.

Every goal is a ratio between the ports of one demultiplexer, so the loss in and after it does not count.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter

from spadelab.analysis.calibration.geometry import lowest_point, sweep_fractions
from spadelab.arrays import Floats
from spadelab.bench.signals import LOSSLESS_SHARE
from spadelab.steps.base import BenchProcedure, Outlook
from spadelab.steps.power import require_bright
from spadelab.steps.requests import Goal, Request
from spadelab_drivers.errors import BadSignal

# The chosen spacing and half-width of the coarse search, and the offsets of the fine one, in nominal w0.
_SEARCH_STEP = 0.4
_SEARCH_HALF_WIDTH = 6.0
_FINE_OFFSETS = np.linspace(-0.2, 0.2, 5)
# A chosen fraction of the total power. With less light than this, a ratio of ports is only noise.
_MIN_FRACTION = 0.002


def _threshold(name: str, default: float) -> Any:
    description = (
        "As a fraction of the total power if nothing were lost. The ratio that is shown is twice this"
    )
    return FloatParameter(name, default=default, minimum=0, maximum=1, description=description)


def _ratio(y: Mapping[str, float], above: Sequence[str], below: Sequence[str]) -> float:
    light = sum(y[mode] for mode in below)
    return sum(y[mode] for mode in above) / light if light > _MIN_FRACTION else math.nan


def _goal(
    aim: Literal["minimise", "maximise"],
    above: Sequence[str],
    below: Sequence[str],
    threshold: float,
    knobs: tuple[str, ...],
) -> Goal:
    label = " / ".join(modes[0] if len(modes) == 1 else f"({' + '.join(modes)})" for modes in (above, below))
    ratio, target = partial(_ratio, above=above, below=below), threshold / LOSSLESS_SHARE
    return Goal(label, aim, target, ratio, knobs, watched=lambda y: sum(y[mode] for mode in above))


class _AlignmentStep(BenchProcedure):
    """The base of the steps in which the operator adjusts the optics. Each outdates the stages' scale."""

    calibrates = True
    outdates = "scale"
    sets_up = True
    phase = "align"
    by_hand = True

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_bright([parameters.get("source", 1) - 1], outlook)

    def light_on_axis(self, source: int) -> None:
        """Turn on one source and move it to the axis, searching along the stage if that position is
        unknown.
        """
        rig = self.rig
        rig.light(source)
        if (centre_mm := rig.bench_state.centres_mm.get(source)) is None:
            centre_mm = self._search(source) if rig.bench.config.both_sources[source].movable else 0.0
        self._settle(source, centre_mm)

    def fine_centre(self, source: int) -> None:
        """Sweep the source near the axis, and move it to the minimum of HG10. A fixed source stays."""
        if not self.rig.bench.config.both_sources[source].movable:
            return
        w0_mm = 1 / self.rig.bench.config.both_sources[source].nominal_w0_per_mm
        limits_mm = self.rig.bench.axes[source].limits_mm()
        positions_mm = np.clip(self.results["centre_mm"] + w0_mm * _FINE_OFFSETS, *limits_mm)
        self._settle(source, lowest_point(positions_mm, self._sweep(source, positions_mm, "HG10"), math.inf))

    def finish(self, request: Request, coarse: Goal) -> None:
        """Ask for the fine adjustment, then evaluate the coarse goal again, since it may only now be met."""
        self.adjust(request, "fine")
        self.note_goal(coarse, self.rig.readings[-1], "coarse")

    def _search(self, source: int) -> float:
        w0_mm = 1 / self.rig.bench.config.both_sources[source].nominal_w0_per_mm
        low, high = self.rig.bench.axes[source].limits_mm()
        middle, half = (low + high) / 2, min((high - low) / 2, _SEARCH_HALF_WIDTH * w0_mm)
        count = max(5, math.ceil(2 * half / (_SEARCH_STEP * w0_mm)) + 1)
        positions_mm = np.clip(np.linspace(middle - half, middle + half, count), low, high)
        coupled = self._sweep(source, positions_mm, "HG00")
        if coupled.max() < _MIN_FRACTION or np.argmax(coupled) in (0, count - 1):
            raise BadSignal(
                f"Source {source + 1}",
                "HG00 has no peak anywhere along its stage",
                "Check the patching, and steer the beam into the demultiplexer by hand",
            )
        return lowest_point(positions_mm, -np.log(np.maximum(coupled, 1e-6)), 0.0)

    def _sweep(self, source: int, positions_mm: Floats, mode: str) -> Floats:
        readings = []
        with self.rig.far_from_axis(source):
            for position_mm in positions_mm:
                self.rig.move({source: position_mm})
                readings.append(self.rig.read(f"sweep_{mode}"))
        return sweep_fractions(readings, self.rig.conversion, [mode])[:, 0]

    def _settle(self, source: int, centre_mm: float) -> None:
        self.rig.move({source: centre_mm})
        self.results.update(source=source + 1, centre_mm=centre_mm)


class ModeMatch(_AlignmentStep):
    """Match the beams' waist to the demultiplexer's with the telescope, by minimising HG20 and HG02."""

    kind = "mode_match"
    name = "Match the modes"
    signals = ("HG00", "HG20", "HG02")
    passes_below = _threshold("HG20 + HG02 passes below", 0.003)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 25

    def execute(self) -> None:
        self.light_on_axis(0)
        goal = _goal("minimise", ["HG20", "HG02"], ["HG00"], self.passes_below, ("telescope",))
        self.adjust(Request(self.name, "Change the spacing of the telescope's lenses.", goal), "matched")


class AlignSource(_AlignmentStep):
    """Align one source: coarsely on HG00, finely on HG10 and HG01. A stage sets the horizontal position."""

    kind = "align_source"
    name = "Align source {source}"
    signals = ("HG00", "HG10", "HG01")
    source = IntegerParameter("Source", default=1, minimum=1, maximum=2)
    coarse_passes_above = _threshold("HG00 passes above", 0.42)
    fine_passes_below = _threshold("HG10 + HG01 passes below", 0.001)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 40

    def execute(self) -> None:
        source, title = self.source - 1, f"Align source {self.source}"
        knobs = tuple(f"source{self.source}_{knob}" for knob in ("height", "yaw", "pitch"))
        instruction = f"Turn the height and both tilts of source {self.source}'s mirror."
        if not self.rig.bench.config.both_sources[source].movable:
            knobs += (f"source{self.source}_across",)
            instruction += " It has no stage, so move it across too."
        self.light_on_axis(source)
        coarse = _goal("maximise", ["HG00"], self.signals, self.coarse_passes_above, knobs)
        self.adjust(Request(f"{title}, coarsely", instruction, coarse), "coarse")
        self.fine_centre(source)
        fine = _goal("minimise", ["HG10", "HG01"], ["HG00"], self.fine_passes_below, knobs)
        self.finish(Request(f"{title}, finely", instruction, fine), coarse)
        self.fine_centre(source)


class AlignSecond(_AlignmentStep):
    """Align the second demultiplexer on source 1: coarsely on its HG00, finely on its HG10 and HG01."""

    kind = "align_second"
    name = "Align the second demultiplexer"
    signals = ("HG00", "HG00_2nd", "HG10_2nd", "HG01_2nd")
    coarse_passes_above = _threshold("HG00_2nd passes above", 0.42)
    fine_passes_below = _threshold("HG10_2nd + HG01_2nd passes below", 0.001)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 15

    def execute(self) -> None:
        knobs = ("second_across", "second_height")
        instruction = "Move the second demultiplexer across and up or down. Leave the sources' mirrors alone."
        self.light_on_axis(0)
        centre, sides = ["HG00_2nd"], ["HG10_2nd", "HG01_2nd"]
        coarse = _goal("maximise", centre, centre + sides, self.coarse_passes_above, knobs)
        self.adjust(Request(f"{self.name}, coarsely", instruction, coarse), "coarse")
        fine = _goal("minimise", sides, centre, self.fine_passes_below, knobs)
        self.finish(Request(f"{self.name}, finely", instruction, fine), coarse)


class Shift(_AlignmentStep):
    """Shift the second demultiplexer sideways. On the first one's axis, HG10_2nd / HG00_2nd = shift²."""

    kind = "shift"
    name = "Shift the second demultiplexer to {shift:g} w0"
    signals = ("HG00", "HG00_2nd", "HG10_2nd")
    shift = FloatParameter("Shift", units="w0", default=0.3, minimum=0.06, maximum=0.9)
    tolerance = FloatParameter("Tolerance", units="w0", default=0.005, minimum=0.0005, maximum=0.1)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 5

    def execute(self) -> None:
        def measured_shift(y: Mapping[str, float]) -> float:
            return float(np.sqrt(np.maximum(_ratio(y, ["HG10_2nd"], ["HG00_2nd"]), 0.0)))

        self.light_on_axis(0)
        goal = Goal(
            "the shift", "reach", self.shift, measured_shift, ("second_across",), "w0", self.tolerance
        )
        instruction = "Move the second demultiplexer across, to either side. That side becomes positive x."
        self.adjust(Request("Shift the second demultiplexer", instruction, goal), "shifted")
