"""A twin that is already aligned and calibrated, so that a test of one step need not pay for the others."""

import contextlib
import functools
import hashlib
import tempfile
from pathlib import Path

import numpy as np

from spadelab.analysis.run import open_run
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.connect import connect
from spadelab.bench.simulation import Simulation
from spadelab.records.effects import ALIGNMENT_KINDS
from spadelab.records.folder import RunFolder
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.resuming import UnfinishedRun
from spadelab.sequencer.starting import resume_run, start_run
from spadelab.steps.control import Control, State
from spadelab_drivers.stream import Stream
from support.twin_runs import bench_with

SEED = 1
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
SET_P = {"kind": "set_p", "p": 0.3}
SCALE = {"kind": "scale", "bins": 20}
CALIBRATE = {"kind": "calibrate", "step": 0.05, "bins": 50}
ALIGNMENT = [
    {"kind": "mode_match"},
    {"kind": "align_source", "source": 1},
    {"kind": "align_source", "source": 2},
    {"kind": "align_second"},
    {"kind": "shift"},
]


def steady_bench(**sections):
    """Without drift, so that any recalibration has a cause that the test gave it."""
    defaults = {
        "simulation": {"drift": {"scale": 0}},
        "safety": {"patience_s": 2.5},
        "daq": {"buffer_s": 120},
    }
    return bench_with(**sections | {key: value | sections.get(key, {}) for key, value in defaults.items()})


def scan(scenes=3, **parameters):
    grid = {"d_from": 0.1, "d_to": 0.2, "d_points": scenes, "c_from": 0.02, "c_points": 1, "bins": 30}
    return {"kind": "scan"} | grid | parameters


def plan_of(*steps):
    return make_plan({"name": "test", "steps": steps})


@functools.cache
def prepared():
    """The steps to inherit, and the twin's state after them."""
    plan = plan_of(*ALIGNMENT, SCALE, SET_P, CALIBRATE)
    with tempfile.TemporaryDirectory() as out, connect(steady_bench(), Backend.SIMULATED, seed=SEED) as bench:
        engine = start_run(plan, bench, Path(out), Control(simulated_operator=True))
        assert engine.run() is State.FINISHED, engine.message
        basis = [
            step
            for step in engine.analysis.bench_state.basis
            if step.kind not in ALIGNMENT_KINDS and step.layout == MEASUREMENT
        ]
        return basis, bench.simulation.snapshot()


def prepared_bench(config=None, backend=Backend.SIMULATED, speed=None):
    bench = connect(config or steady_bench(), backend, seed=SEED, speed=speed, simulator_state=prepared()[1])
    bench.patched = MEASUREMENT
    return bench


def prepared_table(config=None):
    """An optical table that outlasts the programs which connect to it, as a real one does."""
    table = Simulation(config or steady_bench(), SEED)
    table.restore(prepared()[1])
    return table


def as_hardware(table, config=None):
    """The program is told that this is hardware, and gets no access to the twin."""
    bench = Bench(config or steady_bench(), Backend.HARDWARE, table.devices, None, None)
    bench.live, bench.stream = False, Stream(bench.daq, bench.clock, threaded=False)
    bench.start()
    return bench


def begin(bench, out, *steps, control=None, **options):
    control = control or Control(simulated_operator=True)
    return start_run(plan_of(*steps), bench, out, control, inherited=prepared()[0], **options)


@contextlib.contextmanager
def resumed(out, bench=None, control=None):
    with contextlib.ExitStack() as stack:
        unfinished = stack.enter_context(contextlib.closing(UnfinishedRun(out)))
        bench = bench or stack.enter_context(unfinished.connect())
        yield resume_run(unfinished, bench, control or Control(simulated_operator=True))


def finish(engine):
    assert engine.run() is State.FINISHED, engine.message


def on(engine, action, count=1, **wanted):
    """Act once, at the count-th journal entry that has these values."""
    matches = []

    def listen(entry):
        if wanted.items() <= entry.items():
            matches.append(entry)
            if len(matches) == count:
                action()

    engine.listeners.append(listen)


def events(out, event):
    return [entry for entry in RunFolder(out).journal.entries() if entry["event"] == event]


def kinds_since_resume(out):
    entries = RunFolder(out).journal.entries()
    last = max(number for number, entry in enumerate(entries) if entry["event"] == "resumed")
    return [entry["kind"] for entry in entries[last:] if entry["event"] == "stored"]


def digests(out):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in out.glob("steps/*.h5")}


def assert_safe(simulation):
    assert simulation.shutters_open() == (False, False)
    before = [stage.state().position_mm for stage in simulation.devices.stages]
    simulation.clock.sleep(0.2)
    after = [stage.state().position_mm for stage in simulation.devices.stages]
    np.testing.assert_allclose(after, before, atol=0.005)  # It may ring; a move would cover far more.


def assert_whole_and_right(out, scenes):
    """Each scene is there once, sits where the plan put it, and is estimated near there. Returns the run."""
    run = open_run(out)
    assert run.complete
    recorded = [step.parameters["index"] for step in run.folder.steps() if step.kind == "scene"]
    assert sorted(recorded) == list(range(scenes)) or run.damaged
    results = run.analyse(intervals=False).scenes
    assert len(results) == scenes
    for scene in results:
        np.testing.assert_allclose(scene.data.reference, scene.data.nominal, atol=0.012)
        np.testing.assert_allclose(scene.mean, scene.data.reference, atol=0.02)
    return run
