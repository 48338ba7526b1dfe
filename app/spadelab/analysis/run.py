"""A run folder, opened for analysis. Everything is recomputed from its raw volts."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.checks.check import Check
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.paper import identical
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.dataset import as_dataset
from spadelab.analysis.results.groups import Group
from spadelab.analysis.results.plain_table import PlainTable
from spadelab.analysis.results.summary import summary_table
from spadelab.analysis.running import RunningAnalysis
from spadelab.analysis.saved.calibration import SavedCalibration, warn_caller
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.conditions import Conditions, Origin, bench_conditions
from spadelab.analysis.scene.data import Missing, SceneData, SceneResult, solve_scene
from spadelab.analysis.scene.interval import MeanFit, add_best, constant_error
from spadelab.analysis.scene.landscape import bin_landscape, scene_numbered
from spadelab.analysis.scene.solve import solve
from spadelab.analysis.traces.pieces import TraceContext
from spadelab.analysis.traces.trace import Trace, open_traces
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.errors import InputError
from spadelab.formatting import counted, duration
from spadelab.inference.fit.any_model import require_enough_modes
from spadelab.inference.fit.landscape import Landscape
from spadelab.inference.fit.noise_model import NoiseModel
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.printing import printable
from spadelab.records.fingerprints import run_fingerprint
from spadelab.records.folder import RunFolder
from spadelab.records.steps import Step
from spadelab.records.traces import check_pieces, trace_folders
from spadelab.tomlfiles import suggest

if TYPE_CHECKING:
    import pandas
    import xarray


class Run:
    """A run folder as it was when it was opened. The run may be unfinished, or still being recorded.

    `analyse` estimates its scenes, `table` has the results, and `checks` the bench's checks.
    """

    def __init__(self, path: str | Path) -> None:
        self._changed: dict[str, Any] = {}
        self.folder = RunFolder(path)
        self.path, self.manifest = self.folder.path, self.folder.manifest
        self.simulated = self.manifest.simulated
        self.bench = self.folder.bench
        self._fingerprint = run_fingerprint(self.path)
        journalled = list(self.folder.journalled_steps().values())
        self.modes = self.bench.modes
        self.first_modes = tuple(mode for mode in self.modes if not on_second_demultiplexer(mode))
        """The modes of the first demultiplexer."""
        reader = self._reader = RunningAnalysis.of(self.bench)
        scenes: dict[int, SceneData] = {}
        self.outline: list[Step] = []
        """The run's steps, with each reading averaged into one bin."""
        self.conditions_at: dict[float | None, Conditions] = {}
        """The power, p and shift of each calibration, by its `time_s`."""
        for step, scene in reader.replay(self.folder):
            if (calibration := reader.bench_state.calibration) is not None:
                self.conditions_at.setdefault(calibration.time_s, bench_conditions(reader.bench_state))
            self.outline.append(_averaged(step))
            if scene is not None:
                scenes[scene.index] = scene
        own = [step for step in self.outline if not step.inherited]
        finished = {step.plan_index for step in self.outline}
        self.bench_seconds = sum((step.finished_s - step.started_s for step in own), 0.0)
        """The time that the finished steps took, on the bench's clock."""
        self.started_s = own[0].started_s if own else max((s.finished_s for s in self.outline), default=0.0)
        """The start on the bench's clock, which on hardware is Unix time. Inherited steps lie before it."""
        self._origin = Origin(
            str(self.path.resolve()),
            self.bench.name,
            self.simulated,
            self.manifest.plan.get("acquisition", {}).get("oversampling", 1),
            self.bench.waist_um,
            self.started_s,
            self.manifest.created,
        )
        self.scenes = [replace(scenes[index], origin=self._origin) for index in sorted(scenes)]
        """The data of each scene, with its `fractions`, shaped (bins, modes), and its `reference`."""
        self.bench_state, self.drifts = reader.bench_state, reader.drifts
        """The bench state after the last step, and the drift model of each calibration."""
        self.calibrations = [drift.calibration for drift in self.drifts]
        self._step_damage = self.folder.damaged
        self._trace_folders = trace_folders(self.path, self.outline)
        check_pieces(self._trace_folders)
        lost = [entry for entry in journalled if entry.get("plan_index") not in finished]
        last = self.manifest.step_count - 1
        self.ended = last in finished or any(entry.get("plan_index") == last for entry in lost)
        """Whether the plan was carried out to its end, even if files have been lost since."""
        usable = sum(scene.calibration is not None for scene in self.scenes)
        self._has_every_step = (
            last in finished
            and usable == self.manifest.scene_count
            and not any(_is_trace_or_own_step(str(entry.get("kind"))) for entry in lost)
        )
        self._analyses: dict[tuple[object, ...], Analysis] = {}

    def assuming(self, *, model: str | None = None, known: Any = None, height: float | None = None) -> Self:
        """Return the run with these assumptions in place of its plan's, for every scene and trace.

        They are as the keys of a measure step. `known` goes to the scenes whose model has those parameters.
        The scenes of a scan are always pairs on the axis. The stored run is not changed.
        """
        given = {"model": model, "known": known, "height": height}
        if not (changed := {key: value for key, value in given.items() if value is not None}):
            return self
        run = copy.copy(self)
        for cached in ("checks", "traces"):
            vars(run).pop(cached, None)
        of_a_scan = {"known": known} if model in (None, PAIR.name) else {}
        run.scenes = [
            scene.assuming(scene.assumed.revised(**(of_a_scan if scene.label is None else changed)))
            for scene in self.scenes
        ]
        run._changed, run._analyses = self._changed | changed, {}
        if (given_known := Known.of(known)) and all(each.known != given_known for each in run._models):
            raise InputError(
                f"No scene of the run has the parameters of {given_known.words}. Give their model too."
            )
        return run

    def can_estimate_from(self, modes: Sequence[str]) -> bool:
        """Return whether these modes are enough for any of the run's scenes or traces."""
        return len(modes) >= self._simplest_model.unknowns

    @property
    def _simplest_model(self) -> SceneModel:
        return min(self._models, key=lambda model: model.unknowns, default=PAIR)

    @property
    def _models(self) -> list[SceneModel]:
        traces = (step.parameters for step in self.outline if step.kind == "trace")
        assumed = [
            Assumptions.of(keys).revised(**self._changed).with_flux(self.bench.has_total) for keys in traces
        ]
        return [each.model for each in (*assumed, *(scene.assumed for scene in self.scenes))]

    @property
    def findings(self) -> BenchState:
        """An alias of `bench_state`. The results of the bench's checks are `checks`."""
        return self.bench_state

    @property
    def damaged(self) -> list[str]:
        """A message for each step, and for the pieces of each trace, that are missing or cannot be used.

        Damage inside a piece of a long trace shows once that piece has been read, as by `check_traces`.
        """
        return [*self._step_damage, *(each for folder in self._trace_folders for each in folder.damaged)]

    @property
    def complete(self) -> bool:
        """Whether the plan ran to its end, and all its scenes, traces and own steps are there and usable."""
        return self._has_every_step and not any(folder.damaged for folder in self._trace_folders)

    def check_traces(self) -> None:
        """Read every piece of every trace, so that `damaged` and `complete` account for them all."""
        check_pieces(self._trace_folders, every=True)

    def __repr__(self) -> str:
        traces = (f"{trace.title}: {trace.extent}" for trace in self.traces)
        return printable("\n".join([f"Run {self.path}", *run_lines(self), *traces, *self.damaged]))

    @property
    def tracked(self) -> bool:
        """Whether anchors were read during the run, so that the curves are corrected for drift."""
        return any(drift.visits for drift in self.drifts)

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The bench's checks, which use all the modes."""
        return self._reader.check(self.analyse().scenes if self.can_estimate_from(self.modes) else ())

    @cached_property
    def traces(self) -> list[Trace]:
        """The run's traces, estimated from all the modes. Each reads its pieces only when they are needed."""
        return self.traces_with(None)

    def traces_with(self, modes: Sequence[str] | None) -> list[Trace]:
        """Return the run's traces, to be estimated from these modes, or from all of them for None."""
        if not self._trace_folders:
            return []

        def curves_at(calibration: MeasuredCalibration, time_s: float, watts: float) -> Curves:
            return (
                self._drift_of[calibration].curves_at(time_s, watts) if self.tracked else calibration.curves
            )

        dark_watts = 1e-6 * self.bench.safety.dark_below_uw
        chosen = self._chosen(modes)
        context = TraceContext(
            self.drifts, curves_at, chosen, dark_watts, self._fingerprint, self._changed, self.conditions_at
        )
        return open_traces(self._trace_folders, context)

    @property
    def table(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each scene, estimated from all the modes."""
        return self.analyse().table

    @property
    def results(self) -> "pandas.DataFrame":
        """The plain table: each scene's conditions and time, and each `_best` beside `_low` and `_high`."""
        return self.analyse().results

    @property
    def means(self) -> "pandas.DataFrame":
        """A DataFrame with the mean of each scene's repeats. See `Runs.means`."""
        return PlainTable.of_means(self.analyse().scenes).as_frame()

    def summary(self, by: str | Sequence[str] | None = None) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each set of like conditions. See `Runs.summary`."""
        return summary_table(self.analyse().scenes, by)

    def to_xarray(self, modes: Sequence[str] | None = None) -> "xarray.Dataset":
        """Return the scenes and their bins as a Dataset with units. This needs `spadelab[xarray]`."""
        attributes = {
            "run": self.path.name,
            "created": self.manifest.created,
            "bench": self.bench.name,
            "simulated": int(self.simulated),
            "waist_um": self.bench.waist_um,
        }
        return as_dataset(self.analyse(modes), attributes)

    def analyse(
        self, modes: Sequence[str] | None = None, *, noise_model: bool = False, intervals: bool = True
    ) -> Analysis:
        """Estimate every scene from `modes`, by default all of them. The result is cached.

        With `noise_model`, the likelihood and the bound use the noise covariance Γ(θ), regressed over the
        scenes of like conditions. Without `intervals`, only the bins are estimated, which is faster.
        """
        chosen = self._chosen(modes)
        key = (chosen, noise_model, intervals)
        if key not in self._analyses:
            models: dict[int, NoiseModel | None] = {}
            for group in self.analyse(chosen, intervals=False).groups if noise_model else ():
                models |= dict.fromkeys((scene.data.index for scene in group.scenes), fit_noise(group))
            results = [
                self._solve(scene, chosen, models.get(scene.index), intervals) for scene in self.scenes
            ]
            self._analyses[key] = Analysis(tuple(results), chosen, self.simulated, started_s=self.started_s)
        return self._analyses[key]

    def analyse_identical(self, modes: Sequence[str] | None = None, *, intervals: bool = True) -> Analysis:
        """Estimate scenes of two identical sources, emulated from the brightest calibration sweep.

        This is the method of the paper's supplement.
        """
        chosen = self._chosen(modes)
        calibration, source = identical.brightest_series(self.calibrations)
        curves = identical.curves_of(calibration, source).select(chosen)
        emulated = (replace(each, origin=self._origin) for each in identical.emulate(calibration, source))
        results = [solve_scene(scene, curves) for scene in emulated]
        for result in results if intervals else ():
            if result.covariance is not None:
                roughness = identical.roughness(curves, result.data.nominal[2])
                errors = constant_error(curves, "calibration", roughness, calibration.geometry.scale_error)
                add_best(result, MeanFit.of(result.data, curves, chosen, errors))
        return Analysis(tuple(results), chosen, self.simulated, identical=True)

    def landscape(
        self, index: int, time_bin: int = 0, modes: Sequence[str] | None = None, p: float | None = None
    ) -> Landscape:
        """Return the loss (χ²) of one bin of a scene over d and c, at a fixed `p` or else at the best p."""
        data = scene_numbered(self.scenes, index)
        return bin_landscape(self._solve(data, self._chosen(modes), intervals=False), time_bin, p)

    def scene_curves(self, index: int, modes: Sequence[str] | None = None) -> Curves:
        """Return the curves as they were during one scene, for an estimator of your own.

        They are corrected for drift, for the zeros, and for the detectors' offsets and nonlinearity.
        """
        data = scene_numbered(self.scenes, index)
        if data.calibration is None:
            raise InputError(f"Scene {index} has no curves. {Missing.NO_CALIBRATION.explanation}")
        return self._drift_of[data.calibration].at(data.time_s, data.watts).curves.select(self._spelt(modes))

    def last_curves(self, modes: Sequence[str] | None = None) -> Curves:
        """Return the curves of the last calibration as they were measured, with no correction for drift."""
        return SavedCalibration.from_replay(self._reader, self.folder).curves_for(modes, warn_caller)

    def _spelt(self, modes: Sequence[str] | None) -> tuple[str, ...]:
        spelling = {mode.casefold(): mode for mode in self.modes}
        for mode in modes or ():
            if mode.casefold() not in spelling:
                raise InputError(f"The run has no mode {mode!r}.{suggest(mode, self.modes)}")
        return self.modes if modes is None else tuple(spelling[mode.casefold()] for mode in modes)

    def _chosen(self, modes: Sequence[str] | None) -> tuple[str, ...]:
        chosen = self._spelt(modes)
        if self.calibrations:
            require_enough_modes(self.calibrations[0].curves.select(chosen).modes, self._simplest_model)
        return chosen

    @cached_property
    def _drift_of(self) -> dict[MeasuredCalibration, DriftModel]:
        return {drift.calibration: drift for drift in self.drifts}

    def _solve(
        self, scene: SceneData, modes: Sequence[str], noise: NoiseModel | None = None, intervals: bool = True
    ) -> SceneResult:
        drift = None if scene.calibration is None else self._drift_of[scene.calibration]
        try:
            return solve(scene, drift, modes=modes, noise=noise, intervals=intervals)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            problem = f"It cannot be estimated from its samples, calibration and anchors ({error})."
            return SceneResult(scene, (Missing.UNUSABLE_SAMPLES,), problem=problem)


def _is_trace_or_own_step(kind: str) -> bool:
    """Return whether a step is a trace or a lab's own step, whose loss the count of scenes would not show."""
    return kind == "trace" or ":" in kind  # A lab's own step is named "module:Class".


def run_lines(run: Run) -> Iterator[str]:
    """Yield two lines of text on what the run holds. No scene is estimated for this."""
    origin = f"SIMULATED, seed {run.manifest.seed}" if run.simulated else "hardware"
    yield f"Plan {run.manifest.plan['name']} on the bench {run.bench.name} ({origin})"
    traces = f" and {counted(len(run.traces), 'trace')}" if run.traces else ""
    state = "" if run.complete else ", DATA LOST" if run.ended else ", UNFINISHED"
    scenes = f"{len(run.scenes)} of {run.manifest.scene_count} scenes"
    yield f"{scenes}{traces} in {duration(run.bench_seconds)} of bench time{state}"


def _averaged(step: Step) -> Step:
    readings = [replace(each, volts=each.volts.mean(axis=0, keepdims=True)) for each in step.readings]
    return replace(step, readings=readings, simulator_state=None)


def fit_noise(group: Group) -> NoiseModel | None:
    """Regress the noise covariance Γ on the group's estimates of d and c, so that no reference enters.

    Return None if no scene has a covariance.
    """
    usable = [(*scene.mean[:2], scene.covariance) for scene in group.scenes if scene.covariance is not None]
    return NoiseModel.fit(*zip(*usable, strict=True)) if usable else None


def open_run(
    path: str | Path, *, model: str | None = None, known: Any = None, height: float | None = None
) -> Run:
    """Open a run folder. `.scenes` has the arrays, `.table` the results, and `.analyse` the options.

    `model`, `known` and `height` are as in `Run.assuming`.
    """
    return Run(path).assuming(model=model, known=known, height=height)
