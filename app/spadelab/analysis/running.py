"""Analysis as the steps arrive, with what is known at the time."""

from collections.abc import Mapping
from typing import Any

from spadelab.analysis.anchors import read_anchor
from spadelab.analysis.drift import Drift
from spadelab.analysis.findings import Findings
from spadelab.analysis.scenes import SceneResult, read_scene, solve_scene
from spadelab.records.steps import Step


class RunningAnalysis:
    """A finished run's analysis differs a little, since it also has the anchors that follow each scene."""

    def __init__(self, quadrant_settings: Mapping[str, Any]) -> None:
        self.findings = Findings(quadrant_settings)
        self.scenes: list[SceneResult] = []
        """Without their samples, so that a long run needs no more memory than a short one."""
        self.drifts: list[Drift] = []
        """One for each calibration."""

    def add(self, step: Step) -> SceneResult | None:
        findings = self.findings
        findings.add(step)
        calibration = findings.calibration
        if step.kind == "calibrate" and calibration is not None:
            self.drifts.append(Drift(calibration))
        elif step.kind == "anchors" and calibration is not None:
            self.drifts[-1].add_visit(
                [read_anchor(each, calibration, findings.quadrant) for each in step.readings]
            )
        elif step.kind == "scene":
            data = read_scene(step, findings)
            curves = None if calibration is None else self.drifts[-1].curves_at(data.time_s, data.watts)
            self.scenes.append(solve_scene(data, curves).without_samples())
            return self.scenes[-1]
        return None
