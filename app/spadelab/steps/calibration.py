"""The steps that calibrate the bench: dark offsets, the stages' scale, and the response curves."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter

from spadelab.analysis.calibration.geometry import (
    SOURCE_LABELS,
    STATED_STAGES,
    ZERO_LABELS,
    KeptFits,
    StatedStage,
    fit_geometry,
)
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import InputError, Remedy
from spadelab.inference.fit.intervals import WIDEST_LENGTH
from spadelab.records.steps import TRUE_ZEROS
from spadelab.steps.base import BenchProcedure, Outlook, bins_parameter
from spadelab.steps.exposure import LONGEST_S, bins_on_counters, expose, photons_parameter, require_counters
from spadelab.steps.power import require_bright, too_faint
from spadelab.steps.rig import DARK

MAX_POSITION = 0.7
"""The largest distance of a source from the axis, in w0.

Beyond it the quadrant detector cannot locate a beam.
"""

# A chosen minimum of positions for each source, so that the response curves can be fitted.
MIN_CALIBRATION_POINTS = 9
# The scale step's positions, as fractions of its half range: wide for the scale, and denser in the middle for
# the origin and the quadrant detector.
_SWEEP = np.concatenate(
    [np.linspace(-1, -0.3, 11)[:-1], np.linspace(-0.3, 0.3, 23), np.linspace(0.3, 1, 11)[1:]]
)
# Each source on either side of its zero, in w0. In the order 1, 2, 2, 1 a steady drift acts on both alike.
_ZERO_READINGS = ((0, -0.1), (0, 0.1), (1, -0.1), (1, 0.1), (1, 0.1), (1, -0.1), (0, 0.1), (0, -0.1))


class Dark(BenchProcedure):
    """Read every detector's offset with both sources off."""

    kind = "dark"
    name = "Dark offsets"
    sets_up = True
    bins = bins_parameter(2000)
    counted_s = FloatParameter(
        "Least time on counters",
        units="s",
        default=10.0,
        minimum=0.0,
        maximum=LONGEST_S,
        description="A dark rate takes longer to measure than an offset",
    )

    def execute(self) -> None:
        self.rig.read_offsets(DARK, bins_on_counters(self.rig, self.bins, self.counted_s))


class Scale(BenchProcedure):
    """Sweep each source widely, for the scale, sign and origin of its stage and of the quadrant detector."""

    kind = "scale"
    name = "Measure the scales"
    signals = ("HG00", "HG10")
    measures = True
    calibrates = True
    outdates = "scale"
    sets_up = True
    phase = "calibrate"
    if_missing = "needs the stages' scale. Put a scale step before it, after any alignment."
    half_range = FloatParameter("Half range", units="w0", default=1.8, minimum=1.0, maximum=2.5)
    bins = bins_parameter()

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 2 * len(_SWEEP) + len(_ZERO_READINGS)

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_bright((0, 1), outlook)
        config = outlook.config
        measured = config.has_quadrant or "HG10_2nd" in config.modes
        stated = all(source.direction is not None for source in config.both_sources)
        if not (measured or stated or config.fixed_source is not None):
            raise InputError(
                f"{outlook.where} cannot tell whether the two stages move their beams the same way, since "
                "the modes of one demultiplexer are symmetric. In the bench file, give each source "
                "direction = 1 if its beam moves to the right as its stage's position grows, or else "
                f"direction = -1. A quadrant detector or HG10_2nd in layouts.{MEASUREMENT} would do too.",
                remedy=Remedy.SET_UP_BENCH,
            )

    def execute(self) -> None:
        rig = self.rig
        if (faint := rig.bench_state.faint_source) is not None:
            raise too_faint("The scale step", faint)
        stated = [
            StatedStage(each.movable, each.direction, each.w0_per_mm)
            for each in rig.bench.config.both_sources
        ]
        for source, label in enumerate(SOURCE_LABELS):
            low, high = rig.bench.axes[source].limits_mm()
            centre_mm = rig.bench_state.centres_mm.get(source, (low + high) / 2)
            half_range_mm = self.half_range / rig.bench.config.both_sources[source].nominal_w0_per_mm
            half_range_mm = min(half_range_mm, 0.999 * (centre_mm - low), 0.999 * (high - centre_mm))
            rig.light(source)
            with rig.far_from_axis(source):
                for position_mm in np.unique(centre_mm + half_range_mm * _SWEEP):
                    rig.move({source: position_mm})
                    rig.read(label, self.bins)
            rig.move({source: centre_mm})
        fits: KeptFits = {}
        geometry = fit_geometry(rig.readings, rig.conversion, rig.bench_state.quadrant, fits, stated)
        for source, frame in enumerate(geometry.sources):
            if (error := frame.zero_error) is not None and 4 * error > WIDEST_LENGTH:
                rig.log(
                    "warning",
                    message=f"Source {source + 1} has no stage, and may be {2 * error:.2g} w0 from the "
                    "axis, so d will not be determined. Align it better, and repeat the scale step.",
                )
        for source, x in _ZERO_READINGS:
            rig.light(source)
            rig.move({source: geometry.sources[source].position_mm(x)})
            rig.read(ZERO_LABELS[source], self.bins)
        rig.move({source: each.origin_mm for source, each in enumerate(geometry.sources)})
        self.results = {
            "origin_mm": [each.origin_mm for each in geometry.sources],
            "w0_per_mm": [each.w0_per_mm for each in geometry.sources],
            "shift": geometry.shift,
            "fits": fits,
            STATED_STAGES: [each._asdict() for each in stated],
        }
        if (zeros := rig.bench.true_zeros()) is not None:
            self.results[TRUE_ZEROS] = list(zeros)


class SingleSourceStep(BenchProcedure):
    """The base of the steps that read one source at a time, at a position that its stage sets."""

    measures = True
    stores_dark_reading: ClassVar[bool] = False
    """Whether the dark reading taken while switching sources is stored too."""

    @property
    def photons_alone(self) -> float:
        """The counts that each reading of one source must have, or 0 if it goes by its bins."""
        return 0.0

    def read_alone(self, source: int, bins: int, photons: float = 0.0) -> int:
        """Store a reading of the source that is on, with at least so many bins and counts. Return its bins.

        Raise `BadSignal` if there is a quadrant detector and it cannot locate the beam.
        """
        reading = expose(self.rig, SOURCE_LABELS[source], bins, photons)
        self.rig.geometry.locate(reading, self.rig.conversion, self.rig.bench_state.quadrant)
        return len(reading.volts)

    def sweep(self, source: int, positions: Iterable[float], bins: int) -> None:
        """Turn on one source alone, and store a reading at each position, given in w0.

        The readings are equally long. The first one counts until it has `photons_alone`.
        """
        self.rig.light(source, keep_darkness=self.stores_dark_reading)
        for n, x in enumerate(positions):
            self.rig.place(source, x)
            bins = self.read_alone(source, bins, 0.0 if n else self.photons_alone)

    def sweep_each_source(self, positions: list[float], bins: int) -> None:
        """Sweep the first source and then the second over the same positions, given in w0.

        A source that is too faint to be read alone is left out, and one without a stage is read where it is.
        """
        for source in self.rig.bench_state.bright_sources:
            self.sweep(source, positions, bins)


class Calibrate(SingleSourceStep):
    """Move each source alone across the range, and record every mode."""

    kind = "calibrate"
    name = "Calibrate"
    calibrates = True
    needs = "scale"
    outdates = "anchors"
    sets_up = True
    phase = "calibrate"
    if_missing = "has no calibration. Put a calibrate step before it, after any set_p, or start from a run."
    half_range = FloatParameter("Half range", units="w0", default=0.3, minimum=0.05, maximum=MAX_POSITION)
    step = FloatParameter("Step", units="w0", default=0.01, minimum=0.0005, maximum=0.2)
    bins = bins_parameter()
    photons = photons_parameter()

    @property
    def photons_alone(self) -> float:
        return float(self.photons)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 2 * (math.ceil(2 * float(parameters["half_range"]) / float(parameters["step"]) - 1e-9) + 1)

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_counters(parameters, outlook.config.calibration_layout, outlook)
        if (points := cls.reading_count(parameters) // 2) < MIN_CALIBRATION_POINTS:
            raise InputError(
                f"{outlook.where} has {points} positions, and needs {MIN_CALIBRATION_POINTS}. "
                "Take a smaller step."
            )

    def execute(self) -> None:
        points = self.reading_count(self.parameter_values()) // 2
        self.sweep_each_source(np.linspace(-self.half_range, self.half_range, points).tolist(), self.bins)
