"""Follows a run for the console."""

import logging
from collections.abc import Callable
from typing import Any

from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.analysis.scene.data import BOTH, SCENE_KINDS
from spadelab.bench.signals import is_mode
from spadelab.formatting import counted
from spadelab.live.calibration import CalibrationSweep
from spadelab.live.monitor import Live
from spadelab.records.steps import Reading
from spadelab.sequencer.engine import Engine
from spadelab.steps.calibration import Calibrate
from spadelab.steps.control import State


class RunMonitor:
    """Turns a run's events into notices, collects its calibration sweep, and shows its scenes live."""

    def __init__(self, engine: Engine, live: Live, say: Callable[..., None]) -> None:
        self.engine, self._live, self._say = engine, live, say
        self.sweep: CalibrationSweep | None = None
        """The points so far of the calibration being measured, or None during any other step."""
        self._both: Reading | None = None
        engine.listeners.append(self._note)
        engine.rig.on_reading = self._take
        say(f"Recording {engine.folder.name}.")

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
                modes = tuple(filter(is_mode, self.engine.bench.config.layouts[step.layout]))
                self.sweep = CalibrationSweep.empty(modes) if issubclass(step.procedure, Calibrate) else None
                self._live.of_the_step = dict(step.parameters) if "model" in step.parameters else {}
                if step.procedure.phase != "measure" or not step.procedure.moves:
                    self._live.release_scene()
                    self._say(entry["title"])
            case "stored" if entry["kind"] in SCENE_KINDS and self._both is not None:
                analysis = self.engine.analysis
                if analysis.scenes[-1].data.calibration is not None:
                    self._live.hold_scene(analysis.scenes[-1], self._both.volts, analysis.drifts[-1])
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
        scenes = engine.analysis.scenes
        flagged = sum(bool(scene.shown.faults) for scene in scenes)
        tally = f" {counted(len(scenes), 'scene')}, {flagged} of them flagged." if scenes else ""
        if state is State.FINISHED:
            text = f"{name} has finished.{tally}"
        elif state is State.ABORTED:
            text = f"{name} was stopped.{tally} The finished steps are kept, and it can be resumed."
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
