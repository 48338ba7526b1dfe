"""Strikes each kind of step with a fault, and judges what was stored without the interlocks' help."""

import os

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.records.effects import ALIGNMENT_KINDS
from spadelab.records.folder import RunFolder
from spadelab.steps.control import State
from spadelab_sim.faults import Fault
from support.prepared_bench import ALIGNMENT, CALIBRATE, SCALE, SET_P, begin, digests, events, resumed, scan

THOROUGH = bool(os.environ.get("SPADELAB_THOROUGH"))
"""Try every combination, which takes minutes, instead of a selection."""

# The check of the inherited calibration, the patches and the darks come by themselves.
EVERY_KIND = [scan(1, anchor_every=1), SET_P, *ALIGNMENT[:2], *ALIGNMENT[3:], SCALE, CALIBRATE, scan(1)]
KINDS = {*ALIGNMENT_KINDS, "dark", "scale", "set_p", "calibrate", "scene", "anchors", "patch", "verify"}
_READING = KINDS - {"patch"}
_SWITCHING = {"scale", "set_p", "calibrate", "scene", "anchors", "verify"}

MATTERS_IN = dict.fromkeys(Fault, _READING) | {
    Fault.SOURCE_LOST: _READING - {"dark"},
    Fault.SOURCE_DIM: _READING - {"dark", "set_p", "verify"},
    Fault.SHUTTER_STUCK: _SWITCHING,
    Fault.STAGE_STUCK: _READING - {"dark", "set_p"},
    Fault.DISK_FULL: KINDS,
}
WORDS = {
    Fault.SOURCE_LOST: ("Source", "Check its laser"),
    Fault.SOURCE_DIM: ("Source", "Check its laser"),
    Fault.SHUTTER_STUCK: (("Shutters", "Source"), "shutter"),
    Fault.SATURATION: ("Detector HG00", "Shield it"),
    Fault.SERVO_LOST: ("Stage 1", "switch the servo on"),
    Fault.STAGE_STUCK: ("Stage 1", "blocks the carriage"),
    Fault.STAGE_UNPLUGGED: (("Stage 1", "PI controller"), "cable"),
    Fault.DAQ_OVERFLOW: ("DAQ", "sample rate"),
    Fault.DAQ_TIMEOUT: ("DAQ", "cable"),
    Fault.DAQ_UNPLUGGED: ("DAQ", "cable"),
    Fault.DISK_FULL: ("Disk", "Free some space"),
}


def _unclear(message, fault):
    device, cure = WORDS[fault]
    return [] if message.startswith(device) and cure in message else [f"no device or no cure in {message!r}"]


class Saboteur:
    """The fault begins in the first step of each kind, after some good samples, and lasts until `cure`."""

    def __init__(self, fault, kinds=KINDS):
        self.fault, self.striking = fault, None
        # Setting p makes up for a dim source, which a test of its own covers.
        self.left = set(kinds) - ({"set_p", "verify"} if fault is Fault.SOURCE_DIM else set())

    def attach(self, engine):
        self._faults, self._records_to_go = engine.bench.simulation.faults, None
        engine.listeners.append(self._listen)
        record = type(engine.bench).record

        def counted(*arguments):
            if self._records_to_go is not None:
                self._records_to_go -= 1
                if self._records_to_go == 0 or (self._records_to_go < 0 and self.fault.happens_once):
                    # A live stream may meet the first before the record has begun.
                    for _ in range(2):
                        self._faults.inject(self.fault)
            return record(engine.bench, *arguments)

        engine.bench.record = counted

    def cure(self):
        self._faults.clear()
        self.striking = self._records_to_go = None

    def _listen(self, entry):
        if entry["event"] == "step" and entry["kind"] in self.left and self.striking is None:
            kind = self.striking = entry["kind"]
            self.left.remove(kind)
            if kind == "patch" or self.fault in (Fault.STAGE_STUCK, Fault.SHUTTER_STUCK):
                self._faults.inject(self.fault)
            else:
                self._records_to_go = 1 if kind == "dark" else 2
        elif entry["event"] == "stored" and entry["kind"] == self.striking:
            self.cure()


def assert_only_good_readings(out):
    for step in RunFolder(out).steps():
        conversion = Conversion(step.channels)
        for reading in step.readings:
            assert not conversion.saturated(np.abs(reading.volts).max(axis=0))
            if not step.inherited:
                set_uw = 300 * np.dot([SET_P["p"], 1 - SET_P["p"]], reading.sources_on)
                np.testing.assert_allclose(1e6 * conversion.total_watts(reading.volts), set_uw, 0.05, 4)
        if step.kind in ("calibrate", "anchors", "verify"):
            for source in (0, 1):
                x = [reading.truth[source] for reading in step.labelled(f"source{source + 1}")]
                assert len(x) == (13 if step.kind == "calibrate" else 3)
                np.testing.assert_allclose(np.diff(x), np.diff(x).mean(), rtol=0.02)


class Drill(Saboteur):
    """In each kind of step the fault passes by itself, or lasts until a person cures it, or ends the run."""

    OUTCOMES = ("repeat", "suspend", "interrupt")

    def __init__(self, fault, turn, kinds=KINDS):
        super().__init__(fault, kinds)
        first = turn + list(Fault).index(fault)
        self.expected = {kind: self.OUTCOMES[(first + n) % 3] for n, kind in enumerate(sorted(kinds))}
        self.outcomes, self.messages = {}, []
        self.problems = []  # The engine would swallow a listener's assertion.

    def run(self, bench, out, plan):
        engine, kept = begin(bench, out, *plan), {}
        ending = self._run(engine)
        while ending is not State.FINISHED:
            assert ending is State.INTERRUPTED, engine.message
            assert events(out, "state")[-1]["message"] == engine.message
            self._settle("interrupt", engine, engine.message)
            kept |= digests(out)
            with resumed(out, bench) as engine:
                ending = self._run(engine)
        assert kept.items() <= digests(out).items()
        assert not self.left
        assert not self.problems
        assert self.outcomes.items() <= self.expected.items()
        assert self.outcomes.keys() >= MATTERS_IN[self.fault] & self.expected.keys()
        journal = [entry["message"] for entry in events(out, "fault")]
        assert set(self.messages) <= set(journal)
        assert len(events(out, "repeat")) >= len(self.outcomes)
        assert_only_good_readings(out)

    def _run(self, engine):
        def react(entry):
            wanted = self.expected.get(self.striking)
            engine.control.attended = wanted == "suspend"
            if entry["event"] == "fault":
                self.messages.append(entry["message"])
            if entry["event"] == "fault" and wanted == "repeat":
                self._settle("repeat", engine, entry["message"])
            elif entry.get("state") == State.SUSPENDED and wanted == "suspend":
                self._settle("suspend", engine, entry["message"])
                engine.control.resume()

        self.attach(engine)
        engine.listeners.append(react)
        return engine.run()

    def _settle(self, outcome, engine, message):
        self.outcomes[self.striking] = outcome
        self.problems += _unclear(message, self.fault)
        can_close = self.fault not in (Fault.SHUTTER_STUCK, Fault.DAQ_UNPLUGGED)
        if outcome != "repeat" and can_close and any(engine.bench.simulation.shutters_open()):
            self.problems.append(f"a shutter was left open in {self.striking}")
        self.cure()
