"""The step that puts a sample into the beam of a simulated bench."""

from collections.abc import Mapping
from typing import Any

from pymeasure.experiment import Parameter

from spadelab.analysis.calibration.truth import TruthFrame
from spadelab.bench.bench import Bench
from spadelab.bench.sample import SamplePoints, sample_rows
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.steps.base import BenchProcedure, Outlook


class PointsParameter(Parameter):  # type: ignore[misc]
    """A PyMeasure parameter that holds the points of a sample."""

    annotation = SamplePoints
    """The type against which a plan's value is validated."""


def put_sample(bench: Bench, frame: TruthFrame | None, points: Any) -> None:
    """Put a sample of `points`, given in `frame`, into the beam. An empty list removes the sample."""
    rows = sample_rows(points)
    if bench.simulation is None:
        raise InputError("A sample can be put only on a simulated bench, and this bench is hardware.")
    if not rows:
        bench.remove_sample()
    elif frame is None:
        raise SpadelabError(
            "A sample's positions count from the zero of this bench's scale step. Run one first.",
            remedy=Remedy.CALIBRATE,
        )
    else:
        bench.simulation.set_sample([(frame.on_table(x, n), y, share, n) for x, y, share, n in rows])


class Sample(BenchProcedure):
    """Put point sources into the beam of a simulated bench, to rehearse a measure or a trace."""

    kind = "sample"
    needs = "scale"
    moves = False
    sees_sample = True
    phase = "measure"
    points = PointsParameter("Points", description="A sample without points removes the present one")

    @classmethod
    def title(cls, parameters: Mapping[str, Any]) -> str:
        count = len(parameters["points"])
        return f"Put in a sample of {count} point{'s' * (count > 1)}" if count else "Remove the sample"

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 0

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        return False

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        if not outlook.simulated:
            raise InputError(
                f"{outlook.where} works only on a simulated bench, and {outlook.config.name} is hardware. "
                "Add --simulate to rehearse the plan. For a real sample, drop the step and give the measure "
                "or the trace a prompt."
            )

    def execute(self) -> None:
        put_sample(self.rig.bench, self.rig.bench_state.truth_frame, self.points)
