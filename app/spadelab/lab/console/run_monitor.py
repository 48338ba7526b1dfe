"""Follows a run for the console."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any

from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.analysis.scene.data import BOTH, SCENE_KINDS
from spadelab.bench.signals import is_mode
from spadelab.lab.console.run_results import LastResult, RunResults, is_flagged
from spadelab.lab.workspace.logfile import explain
from spadelab.live.calibration import CalibrationSweep
from spadelab.live.monitor import Live
from spadelab.live.readout import Readout
from spadelab.records.steps import Reading
from spadelab.sequencer.engine import Engine
from spadelab.steps.calibration import Calibrate
from spadelab.steps.control import State


class RunMonitor:
    """Turns a run's events into notices, collects its calibration sweep, and keeps its results."""

    def __init__(
        self, engine: Engine, live: Live, say: Callable[..., None], earlier: LastResult | None = None
    ) -> None:
        """`earlier` is the last result of the runs before, which is kept until this one has its own."""
        self.engine, self._live, self._say = engine, live, say
        self.sweep: CalibrationSweep | None = None
        """The points so far of the calibration being measured, or None during any other step."""
        self.results = RunResults((), (), (), 0)
        """The results so far. They are provisional until `finalise` has replaced them."""
        self.last_result = earlier
        self._finalising = False
        self._step_began_s = 0.0
        self._both: Reading | None = None
        self._update_results()
        engine.listeners.append(self._note)
        engine.rig.on_reading = self._take
        say(f"Recording {engine.folder.name}.")

    def finalise(self) -> None:
        """If the run has ended, start its final analysis on a thread of its own. Later calls do nothing."""
        if self.engine.state.is_final and not self.results.final and not self._finalising:
            self._finalising = True
            threading.Thread(target=self._analyse, name="final analysis", daemon=True).start()

    def _analyse(self) -> None:
        name = self.engine.folder.name
        try:
            self._adopt_final(RunResults.of_folder(self.engine.folder))
        except Exception as error:
            problem = f"{name} could not be analysed, so its figures stay provisional. {explain(error)}"
            self._say(problem, logging.WARNING)

    def _adopt_final(self, results: RunResults) -> None:
        last = self.last_result
        if last is not None and last.folder == self.engine.folder:
            for scene in results.scenes:
                if scene.data.index == last.readout.scene:
                    self.last_result = replace(last, readout=Readout.of_stored(scene, final=True))
        self._live.revise_scenes(results.scenes)
        self.results = results
        if figures := f"{results.tally} {results.failures}".strip():
            self._say(f"The final analysis of {self.engine.folder.name}: {figures}")

    def _update_results(self) -> None:
        analysis, before = self.engine.analysis, self.results
        flagged = before.flagged + sum(map(is_flagged, analysis.scenes[len(before.scenes) :]))
        self.results = RunResults(tuple(analysis.scenes), tuple(analysis.drifts), analysis.checks, flagged)

    def _note_stored(self, kind: str) -> None:
        self._update_results()
        analysis, latest = self.engine.analysis, self._live.estimator.latest
        if kind in SCENE_KINDS and self._both is not None:
            scene = analysis.scenes[-1]
            label = scene.data.label
            what = f"“{label}”" if label else f"Scene {scene.data.index}"
            self._keep(Readout.of_stored(scene, final=False), what)
            if scene.data.calibration is not None:
                self._live.hold_scene(scene, self._both.volts, analysis.drifts[-1])
        elif kind == "trace" and latest is not None and latest[0].end_s > self._step_began_s:
            self._keep(latest[1], "The last live estimate (provisional) of a trace")

    def _keep(self, readout: Readout, what: str) -> None:
        engine = self.engine
        self.last_result = LastResult(readout, what, engine.folder, datetime.now(), engine.bench.clock.now())

    def _take(self, reading: Reading) -> None:
        rig = self.engine.rig
        if reading.label == BOTH:
            self._both = reading
        elif self.sweep is not None:
            source = SOURCE_LABELS.index(reading.label)
            # A step that was interrupted starts afresh.
            sweep = self.sweep if len(rig.readings) > 1 else CalibrationSweep.empty(self.sweep.modes)
            x = rig.geometry.sources[source].x(reading.stage_mm[source])
            self.sweep = sweep.with_point(source, x, rig.conversion.fractions(reading.volts).mean(axis=0))

    def _note(self, entry: dict[str, Any]) -> None:
        match entry["event"]:
            case "step" if (step := self.engine.current) is not None:
                self._step_began_s = entry["bench_s"]
                modes = tuple(filter(is_mode, self.engine.bench.config.layouts[step.layout]))
                self.sweep = CalibrationSweep.empty(modes) if issubclass(step.procedure, Calibrate) else None
                self._live.of_the_step = dict(step.parameters) if "model" in step.parameters else {}
                if step.procedure.phase != "measure" or not step.procedure.moves:
                    self._live.release_scene()
                    self._say(entry["title"])
            case "stored":
                self._note_stored(entry["kind"])
            case "fault" | "gap" | "warning":
                self._live.release_scene()
                fault = self.engine.last_fault if entry["event"] == "fault" else None
                if fault is None:
                    self._say(entry["message"], logging.WARNING)
                else:
                    self._say(entry["message"], logging.WARNING, remedy=fault.remedy, device=fault.device)
            case "verdict":
                self._say(entry["message"], headline=True)
            case "repeat":
                self._say(f"Trying the step again (attempt {entry['attempt']}).")
            case "request":
                self._live.release_scene()
            case "done":
                self._say(f"{entry['title']}: done by the {entry['by']}.")
            case "state":
                self._live.release_scene()
                if State(entry["state"]).is_final:
                    self._live.of_the_step = {}
                self._announce(State(entry["state"]), entry["message"])

    def _announce(self, state: State, message: str) -> None:
        engine, name = self.engine, self.engine.folder.name
        if not state.is_final:
            self._say(f"The run is {state}. {message}".strip())
            return
        self.sweep = None
        if state is State.FINISHED:
            text = f"{name} has finished."
        elif state is State.ABORTED:
            text = f"{name} was stopped. The finished steps are kept, and it can be resumed."
        else:
            text = f"{name} ended early. {message}"
        sound = state in (State.FINISHED, State.ABORTED) and not engine.unsafe
        self._say(
            " ".join([text, *engine.unsafe]),
            logging.INFO if sound else logging.ERROR,
            headline=True,
            remedy=engine.remedy,
            ended_run=engine.folder,
        )
        # There is nothing to revise without a calibration, or in a lone scene that no new reading bears on.
        if not engine.analysis.drifts or (engine.analysis.is_final and len(self.results.scenes) <= 1):
            self._adopt_final(replace(self.results, final=True))
        elif self.results.scenes:
            self._say(f"{name}: {self.results.tally}")
