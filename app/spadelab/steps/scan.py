"""The scan: a grid of scenes that the stages set up, each with a reference reading of each source alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from spadelab.analysis.calibration.geometry import reachable_centroid
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import InputError
from spadelab.steps import interlocks
from spadelab.steps.assumptions import KnownParameter, require_determinable, warn_of_mirror_images
from spadelab.steps.base import BenchProcedure, Outlook, StepSpec, bins_parameter
from spadelab.steps.calibration import MAX_POSITION, Calibrate, SingleSourceStep
from spadelab.steps.exposure import (
    EXPOSURE_KEYS,
    expose_scene,
    half_width_parameter,
    photons_at_anchors,
    photons_parameter,
    require_counters,
)

# A chosen size for one references step. A longer list of positions is split into several steps.
_MAX_BINS_OF_REFERENCES = 100_000


def require_calibrated(max_position: float, outlook: Outlook) -> None:
    """Raise `InputError` if `max_position`, in w0, is beyond the calibration."""
    calibrated = outlook.standing[Calibrate.kind]["half_range"]
    if max_position > calibrated + 1e-9:
        raise InputError(
            f"{outlook.where} puts a source {max_position:.3g} w0 from the axis, beyond the calibrated "
            f"{calibrated:g} w0. Narrow the scan, or widen the calibration's half_range."
        )


class References(SingleSourceStep):
    """Read one source alone at its position in each of the scenes to come."""

    kind = "references"
    name = "References of source {source}"
    needs = "calibrate"
    phase = "measure"
    source = IntegerParameter("Source", default=1, minimum=1, maximum=2)
    first_index = IntegerParameter("First scene", default=0, minimum=0)
    places = Parameter("Places", default=(0.0,))
    bins = bins_parameter()

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return len(parameters["places"])

    def execute(self) -> None:
        if self.source - 1 in self.rig.bench_state.bright_sources:
            self.sweep(self.source - 1, self.places, self.bins)


class RecordScene(SingleSourceStep):
    """Record one scene: each source alone for the reference, if it is bright enough, and then both."""

    kind = "scene"
    name = "Scene at d = {d:+.3f}, c = {c:+.3f} w0"
    needs = "calibrate"
    phase = "measure"
    index = IntegerParameter("Index", default=0, minimum=0)
    d = FloatParameter("Separation d", units="w0", default=0.1)
    c = FloatParameter("Centroid c", units="w0", default=0.0)
    bins = bins_parameter()
    known = KnownParameter()
    photons = photons_parameter("Photons per scene")
    half_width = half_width_parameter()

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 4

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        return 1

    def execute(self) -> None:
        rig = self.rig
        warn_of_mirror_images(self.parameter_values(), rig)
        rig.move(rig.geometry.scene_mm(self.d, self.c))
        for source in rig.bench_state.bright_sources:
            # A reference that was read ahead is stored again here, with its own time.
            if (ahead := rig.bench_state.references.get((self.index, source))) is not None:
                rig.readings.append(ahead)
            else:
                rig.light(source)
                self.read_alone(source, self.bins)
        rig.light(0, 1)
        expose_scene(rig, self.parameter_values())
        *alone, both = (float(rig.conversion.total_watts(each.volts).mean()) for each in rig.readings)
        if len(alone) == 2:
            interlocks.require_sum(alone, both, rig.bench.config.safety)


def _length(name: str, default: float) -> Any:
    return FloatParameter(
        name, units="w0", default=default, minimum=-2 * MAX_POSITION, maximum=2 * MAX_POSITION
    )


class Scan(BenchProcedure):
    """Record a grid of scenes at the present p. With anchors, drift is tracked and corrected."""

    kind = "scan"
    name = "Scan {d_points} × {c_points} scenes"
    needs = "calibrate"
    phase = "measure"
    d_from = _length("Separation d, from", -0.15)
    d_to = _length("Separation d, to", 0.15)
    d_points = IntegerParameter("Separations", default=10, minimum=1, maximum=10_000)
    c_from = _length("Centroid c, from", -0.07)
    c_to = _length("Centroid c, to", 0.07)
    c_points = IntegerParameter("Centroids", default=5, minimum=1, maximum=10_000)
    bins = bins_parameter()
    anchor_every = IntegerParameter(
        "Scenes between anchors", default=0, minimum=0, maximum=1000, description="0 turns drift tracking off"
    )
    known = KnownParameter()
    photons = photons_parameter("Photons per scene")
    half_width = half_width_parameter()

    @staticmethod
    def grid(parameters: Mapping[str, Any], fixed_source: int | None = None) -> list[tuple[float, float]]:
        """Return each scene's (d, c) in w0, in the order of recording. d varies fastest."""
        d, c = (
            np.linspace(*(parameters[f"{name}_{key}"] for key in ("from", "to", "points"))).round(12).tolist()
            for name in "dc"
        )
        return [
            (separation, reachable_centroid(separation, centroid, fixed_source))
            for centroid in c
            for separation in d
        ]

    @staticmethod
    def max_position(parameters: Mapping[str, Any], fixed_source: int | None = None) -> float:
        """Return the largest distance of a source from the axis, max |c| + max |d| / 2, in w0."""
        d, c = (
            max(abs(parameters[f"{name}_{end}"]) for end in ("from", "to")[: parameters[f"{name}_points"]])
            for name in "dc"
        )
        return float(abs(reachable_centroid(d, c, fixed_source)) + d / 2)

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        return int(parameters["d_points"] * parameters["c_points"])

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        require_calibrated(cls.max_position(parameters, outlook.config.fixed_source), outlook)
        require_determinable(parameters, outlook)
        require_counters(parameters, MEASUREMENT, outlook)

    @classmethod
    def expand_to(cls, parameters: Mapping[str, Any], outlook: Outlook) -> Iterator[StepSpec]:
        fixed_source = outlook.config.fixed_source
        if outlook.references_first:
            bins = parameters["bins"]
            at_once = max(_MAX_BINS_OF_REFERENCES // bins, 1)
            for source, side in ((1, -0.5), (2, 0.5)):
                places = [c + side * d for d, c in cls.grid(parameters, fixed_source)]
                for first in range(0, len(places), at_once):
                    which = {"first_index": outlook.scenes + first, "places": places[first : first + at_once]}
                    yield StepSpec(References.kind, {"source": source, "bins": bins} | which)
        yield from cls.expand(parameters, outlook.scenes, fixed_source)

    @classmethod
    def expand(
        cls, parameters: Mapping[str, Any], first_index: int, fixed_source: int | None = None
    ) -> Iterator[StepSpec]:
        """Yield a step for each scene, numbered from `first_index`, and the visits to the anchors between
        them.
        """
        every = parameters["anchor_every"]
        # Every visit uses the same positions, chosen to lie inside the region that the scenes use.
        spread = round(max(0.7 * cls.max_position(parameters, fixed_source), 0.03), 3)
        anchors = StepSpec("anchors", {"spread": spread, "test_sum": False} | photons_at_anchors(parameters))
        for count, (d, c) in enumerate(cls.grid(parameters, fixed_source)):
            if every and count % every == 0:
                yield anchors
            shared = {
                key: parameters[key] for key in ("bins", "known", *EXPOSURE_KEYS) if parameters.get(key)
            }
            yield StepSpec("scene", {"index": first_index + count, "d": d, "c": c} | shared)
        if every:
            yield anchors
