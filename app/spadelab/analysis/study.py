"""All the paper's analyses of one run, each computed when it is first needed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spadelab.analysis.noise.advice import Advice
from spadelab.analysis.noise.budget import NoiseBudget
from spadelab.analysis.noise_survey import advise, noise_budget, noise_budgets
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.traces.trace import Trace
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import PAIR, SceneModel, model_named


class Study:
    """The analyses of one run that the report and the console show.

    `measured` and `identical` hold an analysis for each of `mode_sets`. Only the first has intervals.
    """

    def __init__(self, run: Run, modes: Sequence[str] | None = None, *, intervals: bool = True) -> None:
        self.run = run
        self.enough_modes = modes is not None or run.can_estimate_from(run.modes)
        self.main = (
            run.analyse(modes, intervals=intervals)
            if self.enough_modes
            else Analysis((), run.modes, run.simulated)
        )
        """The analysis from the chosen modes. It is empty if the bench has too few."""
        first = tuple(mode for mode in self.main.modes if not on_second_demultiplexer(mode))
        needed = max((scene.model.unknowns for scene in self.main.placed), default=len(PARAMETERS))
        comparable = needed <= len(first) < len(self.main.modes) and run.can_estimate_from(first)
        self.mode_sets = [self.main.modes, first] if comparable else [self.main.modes]
        """The chosen modes and, as in the paper's table, the first demultiplexer's alone."""
        self.estimated = estimated(self.main.scenes)
        """The scenes of `main` that have an estimate."""

    @property
    def placed(self) -> list[SceneResult]:
        """The scenes of `estimated` that a scan set up, and that therefore have a reference."""
        return [scene for scene in self.estimated if scene.data.label is None]

    @cached_property
    def measured(self) -> list[Analysis]:
        """The analysis of the recorded scenes, for each of `mode_sets`."""
        return [self.main, *(self.run.analyse(modes, intervals=False) for modes in self.mode_sets[1:])]

    @cached_property
    def identical(self) -> list[Analysis]:
        """The analysis of emulated identical sources, for each of `mode_sets` that can fix d, c and p.

        Empty without a calibration. It is empty with counters too, since the sweep's bins are not like the
        counted scenes': they are from bright light, or have a few counts each.
        """
        if self.run.bench.has_counters:
            return []
        return [
            self.run.analyse_identical(modes, intervals=modes == self.main.modes)
            for modes in self.mode_sets
            if self.run.calibrations and len(modes) >= len(PARAMETERS)
        ]

    @property
    def known(self) -> Known:
        """The known parameters that all the scenes of scans share, with the values of the first."""
        each = [scene.model.known for scene in self.main.placed] or [Known()]
        return Known(
            {
                name: given
                for name, given in each[0].items()
                if all(name in other and other[name].sigma == given.sigma for other in each)
            }
        )

    @cached_property
    def traces(self) -> list[Trace]:
        """The run's traces, estimated from the chosen modes."""
        return self.run.traces_with(self.main.modes) if self.enough_modes else []

    @cached_property
    def advice(self) -> Advice | None:
        """The noise budget and advice, or None if the run has no calibration with its dark reading."""
        if not self.enough_modes or noise_budget(self.run, self.main) is None:
            return None
        return advise(self.run, self.main)

    @cached_property
    def noise_budgets(self) -> list[NoiseBudget]:
        """The noise budget of each set of like conditions. `advice` has that of the commonest."""
        return noise_budgets(self.run, self.main) if self.enough_modes else []

    @property
    def typical_scene(self) -> SceneResult | None:
        """The pair with the median error in d, chosen among the unflagged ones if there are any."""
        scenes = list(pairs(self.estimated))
        scenes = [scene for scene in scenes if not scene.faults] or scenes
        scenes = [scene for scene in scenes if scene.data.label is None] or scenes
        ranked = sorted(scenes, key=lambda scene: np.nan_to_num(abs(scene.mean[0] - scene.data.reference[0])))
        return ranked[len(ranked) // 2] if ranked else None


def estimated(scenes: Sequence[SceneResult]) -> list[SceneResult]:
    """Return the scenes that have an estimate."""
    return [scene for scene in scenes if np.isfinite(scene.mean).all()]


def is_single_source(scene: SceneResult) -> bool:
    """Return whether one source explains the scene. Its d, c and p then mean nothing, which is no fault."""
    return scene.sources is not None and scene.sources.sources == 1


def pairs(scenes: Sequence[SceneResult]) -> tuple[SceneResult, ...]:
    """Return the scenes that are shown with d, c and p."""
    return tuple(scene for scene in scenes if scene.shown.model.names == PARAMETERS)


def by_model(scenes: Sequence[SceneResult]) -> dict[SceneModel, list[SceneResult]]:
    """Return the scenes by the model that they are shown with, whatever is known. Pairs come first."""
    groups: dict[SceneModel, list[SceneResult]] = {PAIR: []}
    for scene in scenes:
        groups.setdefault(model_named(scene.shown.model.name), []).append(scene)
    return {model: alike for model, alike in groups.items() if alike}


def fitted_names(scenes: Sequence[SceneResult], unknown: bool = False) -> tuple[str, ...]:
    """Return the parameters that any of these scenes is shown with and does not hold fixed.

    With `unknown`, those that are known with an uncertainty are left out too. Their scatter from bin to bin
    says nothing of the bench.
    """
    models = {scene.shown.model for scene in scenes}
    fitted = {name for each in models for name in (each.unknown_names if unknown else each.fitted_names)}
    return tuple(name for model in by_model(scenes) for name in model.names if name in fitted)


def demultiplexer_count(modes: Sequence[str]) -> int:
    """Return how many demultiplexers these modes come from."""
    return len({on_second_demultiplexer(mode) for mode in modes})
