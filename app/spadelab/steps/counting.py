"""The steps that measure the counters: their detectors' dead time, and each port's efficiency."""

import math
from collections.abc import Mapping
from typing import Any

from pymeasure.experiment import FloatParameter

from spadelab.analysis.calibration.efficiencies import implausible, measure_efficiencies
from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.errors import InputError, Remedy
from spadelab.formatting import listed
from spadelab.steps.base import READING_S, BenchProcedure, Outlook
from spadelab.steps.calibration import SingleSourceStep
from spadelab.steps.exposure import bins_for
from spadelab.steps.power import require_bright
from spadelab.steps.rig import DARK
from spadelab_drivers.errors import BadSignal

# The outer positions, as a share of the calibration's half range. The higher modes are brightest there.
_SPREAD_OF_THE_RANGE = 0.9
# A chosen limit. Ports that differ this much from their stated figures have a fibre in the wrong place.
_MISPATCHED_RATIO = 2.5
# In this order a steady change of the light cancels.
_BOTH_AND_EACH = ((0,), (1,), (0, 1), (0, 1), (1,), (0,))


def _seconds(default: float) -> Any:
    return FloatParameter("Time for each reading", units="s", default=default, minimum=0.01, maximum=1000)


class _TimedStep(BenchProcedure):
    measures = True
    sets_up = True
    phase = "calibrate"

    @classmethod
    def nominal_seconds(cls, parameters: Mapping[str, Any], rate_hz: float) -> float:
        return cls.reading_count(parameters) * (READING_S + float(parameters["seconds"]))


class Efficiencies(_TimedStep, SingleSourceStep):
    """Read each source at three anchors on the counters, to carry the bright calibration over to them."""

    kind = "efficiencies"
    name = "Measure the ports' efficiencies"
    needs = "calibrate"
    outdates = "anchors"
    vouches_for = ("scale", "set_p", "calibrate", "anchors")
    seconds = _seconds(3.0)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 6

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        if outlook.config.calibration_layout == MEASUREMENT:
            raise InputError(
                f"{outlook.where} carries a calibration over from layouts.bright, which the bench "
                f"{outlook.config.name} does not have. Drop the step."
            )

    def execute(self) -> None:
        rig, calibration = self.rig, self.rig.bench_state.calibration
        if calibration is None:
            raise BadSignal(
                "The calibration", "it is no longer valid", "Calibrate again", remedy=Remedy.CALIBRATE
            )
        bright = calibration.bright or calibration
        rig.expects_set_power = rig.conversion.has_total
        spread = _SPREAD_OF_THE_RANGE * min(each.half_range for each in bright.curves.sources)
        self.sweep_each_source([-spread, 0.0, spread], bins_for(rig, self.seconds))
        found = measure_efficiencies(rig.readings, rig.conversion.with_efficiencies({}), bright)
        if wrong := implausible(found, _MISPATCHED_RATIO):
            raise BadSignal(
                f"Detector {listed(wrong)}",
                f"it gives {listed([f'{found[mode]:.2g}' for mode in wrong])} times the expected signal, "
                "unlike the other ports",
                "Check its fibre against the layout, and its efficiency in the bench file",
            )
        self.results["efficiencies"] = found


class Detectors(_TimedStep):
    """Measure each counter's dead time and afterpulsing, from both sources against each alone."""

    kind = "detectors"
    name = "Measure the dead times"
    needs = "scale"
    seconds = _seconds(1.0)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 1 + 4 * len(_BOTH_AND_EACH)

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        if not outlook.config.is_counted(MEASUREMENT):
            raise InputError(
                f"{outlook.where} measures counters, and layouts.{MEASUREMENT} has none. Drop it."
            )
        require_bright((0, 1), outlook)

    def execute(self) -> None:
        rig, bins = self.rig, bins_for(self.rig, self.seconds)
        rig.expects_set_power = False
        rig.light()
        dark, back = rig.read(DARK, bins), rig.geometry.scene_mm(0.0, 0.0)
        for column, channel in enumerate(rig.conversion.channels):
            if not channel.counted:
                continue
            readings = [dark]
            with rig.far_from_axis(0), rig.far_from_axis(1):
                rig.move(rig.geometry.scene_mm(0.0, self._brightest_at(channel.signal)))
                for sources in _BOTH_AND_EACH:
                    rig.light(*sources)
                    readings.append(rig.read(channel.signal, bins))
            found = KnownDetector.measured(channel, column, readings, rig.bench.stream.rate_hz)
            self.results[channel.signal] = {
                "dead_time_s": found.detector.dead_time_s,
                "dead_time_error_s": found.dead_time_error_s,
                "afterpulsing": found.detector.afterpulsing,
                "afterpulsing_error": found.afterpulsing_error,
            }
        rig.move(back)

    def _brightest_at(self, mode: str) -> float:
        """Return where an ideal source gives the mode most light, in w0. A drift has no effect there."""
        order = int(mode[2]) if mode[2:3].isdigit() else 0
        return (self.rig.geometry.shift or 0.0) * on_second_demultiplexer(mode) - math.sqrt(order)
