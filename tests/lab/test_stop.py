"""After a Stop, nothing opens a shutter or moves a stage until the next command."""

import contextlib
import sys
import threading

import pytest

import spadelab
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.connect import connect
from spadelab.errors import SpadelabError
from spadelab.lab.connection import Connection
from spadelab.lab.session import LabSession
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.records.folder import RunFolder
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.inheritance import Inheritance
from spadelab.steps.control import Control
from spadelab_drivers.errors import Cancelled
from spadelab_drivers.motion import Axis
from spadelab_drivers.switch import LineSwitch
from spadelab_sim.stage import SimulatedStage
from support.prepared_bench import assert_safe, begin, finish, prepared_bench, scan, steady_bench
from support.stops import Actuations

# A Stop is tried on entering and on leaving each of these, from every line that calls it, and likewise at
# both ends of `LabSession.occupied`.
POINTS = {
    Bench: ("rearm", "switch", "move", "record", "follow", "wait", "rest"),
    LabSession: ("begin", "take_up", "plan_of", "rig"),
    Engine: ("__init__", "run"),
    Axis: ("start_move",),
    LineSwitch: ("set_on",),
    SimulatedStage: ("start_move",),
}
COMMANDS = {
    "measure": lambda lab, run: lab.measure(bins=20),
    "trace": lambda lab, run: lab.trace(seconds=0.01),
    "run": lambda lab, run: lab.run([scan(1, bins=20)]),
    "start_from": lambda lab, run: lab.start_from(run),
    "place": lambda lab, run: lab.place(d=0.05),
    "sources": lambda lab, run: lab.sources(False, True),
}


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    out = tmp_path_factory.mktemp("yesterday")
    with prepared_bench() as bench:
        finish(begin(bench, out, {"kind": "anchors"}))
    return out


@pytest.fixture(scope="module")
def analysed(yesterday):
    return SavedCalibration.from_run(RunFolder(yesterday)), Inheritance(steady_bench())


class UnreadRun:
    traces = (None,)

    def __init__(self, path):
        self.path = path


def forget_todays_steps(lab, analysed):
    saved, inheritance = analysed
    lab.connected().analysis = inheritance.analysis_of(saved.basis)


@pytest.fixture
def lab(tmp_path, yesterday, analysed, monkeypatch):
    # No point lies within an analysis, so yesterday's steps are analysed once, and no new run is read back.
    saved, inheritance = analysed
    monkeypatch.setattr(SavedCalibration, "from_run", lambda folder: saved)
    monkeypatch.setattr(Connection, "inheritance", inheritance)
    monkeypatch.setattr("spadelab.lab.scripting.Run", UnreadRun)
    save_bench(steady_bench(), tmp_path / "steady.toml")
    with spadelab.Lab(tmp_path / "steady.toml", seed=1, yes=True, workspace=tmp_path) as lab:
        lab.start_from(yesterday)
        forget_todays_steps(lab, analysed)
        lab.place(d=0.1)
        yield lab


def watched(method, name, visit):
    """Return `method`, which now calls `visit` with a name for the point before it and the point after it."""

    def wrapper(*arguments, **keywords):
        caller = sys._getframe(1)
        place = name, caller.f_code.co_qualname, caller.f_lineno
        visit(("call", *place))
        try:
            return method(*arguments, **keywords)
        finally:
            visit(("return", *place))

    return wrapper


@contextlib.contextmanager
def at_each_point(visit):
    """Call `visit` with a name for each point that any thread passes."""
    occupied = LabSession.occupied

    @contextlib.contextmanager
    def watched_occupied(*arguments):
        stack = contextlib.ExitStack()
        try:
            watched(stack.enter_context, "entering LabSession.occupied", visit)(occupied(*arguments))
            yield
        finally:
            watched(stack.close, "leaving LabSession.occupied", visit)()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LabSession, "occupied", watched_occupied)
        for owner, names in POINTS.items():
            for name in names:
                patch.setattr(owner, name, watched(getattr(owner, name), f"{owner.__name__}.{name}", visit))
        yield


@pytest.mark.parametrize("name", COMMANDS)
def test_a_stop_at_any_point_of_a_command_holds(lab, yesterday, analysed, name, monkeypatch):
    actuations, tried = Actuations(monkeypatch), set()
    while True:
        forget_todays_steps(lab, analysed)
        lab.sources(True, name != "sources")
        stopped_at = []

        def stop_at_a_new_point(point, stopped_at=stopped_at):
            if not stopped_at and point not in tried:
                stopped_at.append(point)
                lab.stop()
                actuations.clear()

        with at_each_point(stop_at_a_new_point), contextlib.suppress(SpadelabError):
            COMMANDS[name](lab, yesterday)
        if not stopped_at:
            break
        event, function, *_ = point = stopped_at[0]
        tried.add(point)
        # Inside a driver's call the command cannot be held back, only undone.
        under_way = event == "call" and function in ("LineSwitch.set_on", "SimulatedStage.start_move")
        assert len(actuations) <= under_way, (point, actuations)
        assert_safe(lab.bench.simulation)
    assert len(tried) >= 10


def test_a_source_that_was_switched_off_stays_off_after_a_stop(lab, monkeypatch):
    lab.sources(True, False)
    lab.measure(bins=20)
    lab.stop()
    actuations = Actuations(monkeypatch)
    lab.measure(bins=20)
    assert set(actuations) == {"open source 1"}
    assert lab.bench.simulation.shutters_open() == (False, False)


def test_a_source_that_was_switched_off_stays_off_after_a_refused_measurement(lab, monkeypatch):
    lab.sources(False, True)
    with pytest.raises(SpadelabError):
        lab.measure(bins=1)
    actuations = Actuations(monkeypatch)
    lab.measure(bins=20)
    assert set(actuations) == {"open source 2"}


@pytest.mark.parametrize(
    "command",
    [
        lambda bench: bench.switch({0: True}),
        lambda bench: bench.attenuate(0, 1.0),
        lambda bench: bench.move({0: 0.1}),
        lambda bench: bench.reference(0),
        lambda bench: bench.axes[0].move_to(0.1),
        lambda bench: bench.axes[0].enable_servo(),
        lambda bench: bench.make_safe("open"),
    ],
)
def test_a_stopped_bench_refuses_every_actuation(command, monkeypatch):
    config = steady_bench(sources={"first": {"attenuator_output": 0}})
    with connect(config, Backend.SIMULATED, seed=1) as bench:
        bench.reference(0)
        bench.stop()
        actuations = Actuations(monkeypatch)
        with contextlib.suppress(Cancelled):
            command(bench)
        assert not actuations


def test_only_a_command_given_after_the_stop_lifts_it(tmp_path):
    with prepared_bench() as bench:
        earlier = Control(simulated_operator=True)
        bench.stop()
        assert begin(bench, tmp_path / "earlier", scan(1), control=earlier).run() == "aborted"
        finish(begin(bench, tmp_path / "later", scan(1)))


def test_stop_returns_only_when_an_opening_under_way_has_been_undone(monkeypatch):
    monkeypatch.setattr("spadelab.bench.bench._HALT_WITHIN_S", 60)
    with connect(steady_bench(), Backend.SIMULATED, seed=1) as bench:
        entered, closed, write_line = threading.Event(), threading.Event(), bench.daq.write_line

        def slow_to_open(line, high):
            if high:
                entered.set()
                closed.wait(20)
            write_line(line, high)
            closed.set()

        def open_first():
            with pytest.raises(Cancelled):
                bench.switch({0: True})

        bench.daq.write_line = slow_to_open
        opener = threading.Thread(target=open_first)
        opener.start()
        entered.wait(20)
        assert bench.stop() == []
        assert bench.sources_on == [False, False]
        opener.join()
        assert bench.simulation.shutters_open() == (False, False)
