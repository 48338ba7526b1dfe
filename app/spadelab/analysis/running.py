"""Analyse the steps of a run one at a time, as they are recorded or as they are read back."""

import copy
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.checks.bench_checks import run_checks
from spadelab.analysis.checks.check import Check
from spadelab.analysis.checks.dark import DarkReading
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.noise.expected import ExpectedNoise
from spadelab.analysis.scene.data import BOTH, SCENE_KINDS, SceneData, SceneResult, read_scene
from spadelab.analysis.scene.solve import solve
from spadelab.bench.config import BRIGHT, MEASUREMENT, BenchConfig
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.errors import InputError
from spadelab.records.folder import RunFolder
from spadelab.records.steps import Step
from spadelab_drivers.errors import BadSignal

log = logging.getLogger(__name__)

# Chosen to bound the cost of a long scan: after n scenes, the checks run about every n/300 scenes.
_SCENES_CHECKED_SINGLY = 300
# Many scenes depend on one step of these kinds, so unusable samples make the step be rejected. A scene's own
# unusable samples only give it a flag.
_SHARED_KINDS = ("dark", "calibrate", "detectors", "efficiencies", "anchors", "references")
# A chosen factor: no converter reads this many times its range, so such volts are corrupt.
_IMPOSSIBLE_OVER_RANGE = 10.0


class RunningAnalysis:
    """The bench state, drift models, scene results and checks that follow from the steps so far.

    The analysis of a finished run differs a little, since it also uses the anchors read after each scene.
    """

    def __init__(self, quadrant_settings: Mapping[str, Any], priors: UncertaintyConfig | None = None) -> None:
        self.bench_state = BenchState(quadrant_settings, priors)
        self.scenes: list[SceneResult] = []
        """The results so far, without their samples, so that a long run needs little memory."""
        self.darks: list[DarkReading] = []
        """Every dark step, for the checks."""
        self.last: SceneResult | None = None
        """The last of `scenes`, with its samples, bins and curves."""
        self.checks: tuple[Check, ...] = self.check(())
        """The bench's checks, as of their last update."""
        self._steps_since_checks = 0
        self._config: BenchConfig | None = None
        self._expected: tuple[object, ExpectedNoise | None] = None, None

    @classmethod
    def of(cls, config: BenchConfig) -> Self:
        """Return an analysis of this bench that has been given no step."""
        analysis = cls(config.quadrant.model_dump(), config.uncertainty)
        analysis._config = config
        return analysis

    @property
    def model(self) -> BenchModel:
        """The measurement model."""
        return self.bench_state.model

    @property
    def drifts(self) -> list[DriftModel]:
        """The model's view of each calibration, oldest first."""
        return list(self.model.drifts)

    def check(self, scenes: Sequence[SceneResult]) -> tuple[Check, ...]:
        """Return the bench's checks, given these solved scenes."""
        return run_checks(self.model, self.darks, scenes)

    @property
    def is_final(self) -> bool:
        """Whether the model has had no reading since `inherit` or `replay` fitted it.

        A scene that is solved meanwhile has the result that an analysis of the stored run gives.
        """
        return bool(self.model.tracks) and self.model.tracks[-1].smoother is not None

    def fork(self) -> Self:
        """Return a copy that can take further steps without changing this one."""
        fork = copy.copy(self)
        fork.bench_state, fork.scenes, fork.darks = self.bench_state.fork(), [*self.scenes], [*self.darks]
        return fork

    def inherit(self, steps: Sequence[Step]) -> None:
        """Take in the steps of an earlier run, and fit the model to them exactly as `replay` would."""
        for step in steps:
            self._absorb(step, inherited=True)
        self.model.smooth()
        self.checks = self.check(self.scenes)

    def add(self, step: Step) -> SceneResult | None:
        """Take in a finished step, and return its result if it is a scene."""
        scene = self._absorb(step)
        self.model.adapt()
        result = None if scene is None else self.solve(scene)
        # The checks take longer as the scenes add up, so a long scan runs them less often.
        self._steps_since_checks += 1
        if scene is None or self._steps_since_checks * _SCENES_CHECKED_SINGLY > len(self.scenes):
            self._steps_since_checks, self.checks = 0, self.check(self.scenes)
        return result

    def outdate(self, *kinds: str, because: str | None = None) -> None:
        """Invalidate these kinds of step, after a change to the bench that no stored step records."""
        for kind in kinds:
            self.bench_state.outdate(kind, because)

    def solve(self, scene: SceneData) -> SceneResult:
        """Estimate the scene that was read last, and append its result to `scenes`."""
        self.last = solve(scene, None if scene.calibration is None else self.drifts[-1])
        self.scenes.append(self.last.without_samples())
        return self.scenes[-1]

    def replay(self, folder: RunFolder) -> Iterator[tuple[Step, SceneData | None]]:
        """Take in each stored step, and yield it with its scene data, if any. No scene is estimated.

        A step that cannot be used is named in `folder.damaged`. The drift is fitted once the last step has
        been yielded, so the iterator must be run to its end.
        """
        for kind, step in folder.steps_or_damage():
            if step is None:
                self.outdate(kind)
                continue
            try:
                _require_modes(step, folder.bench.modes)
                scene = self._absorb(step)
            except (BadSignal, InputError) as error:
                folder.damaged.append(f"{folder.current_file} makes no sense and was left out. {error}")
                self.outdate(kind, *step.effects.outdates)
            else:
                yield step, scene
        try:
            self.model.smooth()
            self.checks = self.check(self.scenes)
        except (ValueError, ArithmeticError) as error:  # LinAlgError is a ValueError.
            log.info("The drift cannot be fitted", exc_info=True)
            folder.damaged.append(
                f"The drift cannot be fitted to the anchors and references ({error}), so every scene is "
                "flagged. Look in their steps for a detector without a signal."
            )
            for drift in self.drifts:
                drift.unfitted = True

    def _absorb(self, step: Step, inherited: bool = False) -> SceneData | None:
        """Update the state from a step. If that raises BadSignal or InputError, keep nothing of it."""
        try:
            _require_possible_readings(step)
            with self.bench_state.undone_on_failure():
                self.bench_state.add(step)
                scene = self._read_scene(step) if step.kind in SCENE_KINDS else None
                self._observe(step.as_inherited() if inherited else step)
        except (BadSignal, InputError):
            raise
        except Exception as error:
            log.info("A %s step cannot be analysed", step.kind, exc_info=True)
            raise InputError(
                f"The {step.kind} step cannot be analysed ({type(error).__name__}: {error}). "
                "Check that every detector gave a signal, and measure it again."
            ) from error
        return scene

    def _read_scene(self, step: Step) -> SceneData:
        """Return a scene's data, with the noise that the last dark reading leads one to expect."""
        state = self.bench_state
        data, dark = read_scene(step, state), state.last_dark(step.layout)
        if self._config is None or dark is None or dark.channels != step.channels:
            return data
        if self._expected[0] != (key := (dark.finished_s, data.calibration, step.rate_hz, step.oversampling)):
            conversion = state.conversion(step.layout, step.channels)
            self._expected = key, ExpectedNoise.of(self._config, dark, conversion, step, data)
        noise = self._expected[1]
        return data if noise is None else replace(data, expected_covariance=noise.covariance(data))

    def _observe(self, step: Step) -> None:
        """Give the measurement model the readings of a step that the bench state has taken in."""
        state, model = self.bench_state, self.model
        if step.kind == "dark":
            conversion = state.conversion(step.layout, step.channels)
            if step.layout in (MEASUREMENT, BRIGHT):
                model.add_dark(step, conversion)
            self.darks.append(DarkReading.of(step, conversion))
        elif step.kind == "scale" and state.geometry is not None and state.has_dark(step.layout):
            model.add_scale(step, state.geometry, state.conversion(step.layout, step.channels))
        elif state.calibration is None:
            return
        elif step.kind == "calibrate":
            model.add_calibration(step, state.calibration)
        elif step.layout != state.calibration.layout:
            return
        elif step.kind == "efficiencies":
            model.add_efficiencies(step, state.calibration)
        elif step.kind == "anchors":
            model.add_visit(step.readings, step.rate_hz)
        elif step.kind in SCENE_KINDS:
            model.add_scene(step, step.labelled(BOTH)[0])
        # A step that opens a run, or that the engine has put in, follows a time in which nobody looked.
        if not step.plan_index and step.kind in ("dark", "anchors"):
            model.breaks_s.append(step.readings[0].time_s)


def _require_modes(step: Step, modes: Sequence[str]) -> None:
    signals = [channel.signal for channel in step.channels]
    if step.layout == MEASUREMENT and (absent := [mode for mode in modes if mode not in signals]):
        raise InputError(f"It lacks {', '.join(absent)}, which the bench in run.json has.")


def _require_possible_readings(step: Step) -> None:
    # The references of a source that is too faint to be read alone hold no reading.
    if step.kind not in _SHARED_KINDS or (step.kind == "references" and not step.readings):
        return
    if min((len(reading.volts) for reading in step.readings), default=0) < 2:
        raise InputError("It has too few samples to show their noise.")
    # One count in a short bin is a high rate, so a counter has no such limit.
    ranges = [np.inf if channel.counted else channel.range_volts for channel in step.channels]
    limits = _IMPOSSIBLE_OVER_RANGE * np.array(ranges)
    if any((np.abs(reading.volts) > limits).any() for reading in step.readings):
        raise InputError("Its volts lie far beyond the range of their inputs.")
    if step.kind == "dark" and not np.isfinite(step.readings[0].volts).all():
        raise InputError("Its volts hold NaN.")
