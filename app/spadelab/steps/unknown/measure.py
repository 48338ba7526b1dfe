"""The steps that place a scene, and that record a scene without reference readings."""

from collections.abc import Iterator, Mapping
from typing import Any

from pymeasure.experiment import FloatParameter, IntegerParameter

from spadelab.analysis.calibration.geometry import reachable_centroid
from spadelab.bench.config import MEASUREMENT
from spadelab.steps.assumptions import warn_of_mirror_images
from spadelab.steps.base import BenchProcedure, Outlook, StepSpec, bins_parameter
from spadelab.steps.calibration import MAX_POSITION
from spadelab.steps.exposure import (
    EXPOSURE_KEYS,
    expose_scene,
    half_width_parameter,
    photons_parameter,
    require_counters,
)
from spadelab.steps.unknown.series import (
    GoBack,
    Hold,
    UnknownSceneSeries,
    anchor_spread_parameter,
    anchors_for,
)
from spadelab_drivers.stream import Block


class Place(BenchProcedure):
    """Move the sources to a given d and c, to rehearse a measure or a trace."""

    kind = "place"
    name = "Place the sources at d = {d:+.3f}, c = {c:+.3f}"
    measures = True
    needs = "scale"
    phase = "measure"
    d = FloatParameter(
        "Separation d", units="w0", default=0.1, minimum=-2 * MAX_POSITION, maximum=2 * MAX_POSITION
    )
    c = FloatParameter("Centroid c", units="w0", default=0.0, minimum=-MAX_POSITION, maximum=MAX_POSITION)

    def execute(self) -> None:
        c = reachable_centroid(self.d, self.c, self.rig.bench.config.fixed_source)
        if abs(c - self.c) > 1e-9:
            self.rig.log("warning", message=f"One source has no stage, so c is {c:+.3f}, not {self.c:+.3f}.")
        self.rig.move(self.rig.geometry.scene_mm(self.d, c))
        self.rig.bench.remove_sample()


class MeasureOnce(UnknownSceneSeries):
    """Record one scene as it is."""

    kind = "measure_once"
    stored_as = "measure"
    name = "Measure scene {index}"
    index = IntegerParameter("Index", default=0, minimum=0)
    bins = bins_parameter()
    photons = photons_parameter("Photons per scene")
    half_width = half_width_parameter()

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        return 1

    def execute(self) -> None:
        warn_of_mirror_images(self.parameter_values(), self.rig)
        self.results = self.assumed_height()
        self.open_the_scene()
        both = expose_scene(self.rig, self.parameter_values() | self.results, checked=False)
        self.require_usable(Block(both.volts, both.peak_volts, both.time_s, self.rig.bench.stream.rate_hz))


class Measure(UnknownSceneSeries):
    """Record whatever is in the beam. With anchors, the stages drive to them and then go back."""

    kind = "measure"
    name = "Measure"
    bins = bins_parameter(1000)
    photons = photons_parameter("Photons per scene")
    half_width = half_width_parameter()
    repeats = IntegerParameter("Repeats", default=1, minimum=1, maximum=10_000)
    anchor_every = IntegerParameter(
        "Repeats between anchors",
        default=0,
        minimum=0,
        maximum=1000,
        description="0 turns drift tracking off",
    )
    anchor_spread = anchor_spread_parameter()

    @classmethod
    def scene_count(cls, parameters: Mapping[str, Any]) -> int:
        return int(parameters["repeats"])

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        cls.check_series(parameters, outlook, tracked=parameters["anchor_every"] > 0)
        require_counters(parameters, MEASUREMENT, outlook)

    @classmethod
    def expand_to(cls, parameters: Mapping[str, Any], outlook: Outlook) -> Iterator[StepSpec]:
        every = parameters["anchor_every"]
        yield StepSpec(Hold.kind, {"repeats": parameters["repeats"]} if parameters["repeats"] > 1 else {})
        for count in range(parameters["repeats"]):
            if every and count % every == 0:
                yield anchors_for(parameters)
            own = {"index": outlook.scenes + count, "bins": parameters["bins"]}
            own |= {key: parameters[key] for key in EXPOSURE_KEYS if parameters.get(key)}
            yield StepSpec(MeasureOnce.kind, cls.shared(parameters, first=count == 0) | own)
        if every:
            yield anchors_for(parameters)
            yield StepSpec(GoBack.kind, {})
