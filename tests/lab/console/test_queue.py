"""The saved queue, driven without a window and without a clock."""

import contextlib
import errno
import shutil
import time
from collections import Counter
from datetime import datetime, timedelta

import pytest

from spadelab.bench.config import MEASUREMENT, load_bench
from spadelab.errors import InputError, SpadelabError
from spadelab.lab.console import plan_queue, queue_wording
from spadelab.lab.console.plan_queue import PlanQueue, queue_file
from spadelab.lab.console.queue_forecast import Turn
from spadelab.lab.console.queue_runner import QueueRunner
from spadelab.lab.session import LabSession
from spadelab.lab.workspace.folders import Workspace
from spadelab.records.folder import RunFolder
from spadelab.sequencer.manual_steps import SWITCHING_BY_HAND, manual_steps
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.sequencer.schedule import expand
from spadelab.steps.control import Control, State
from support.prepared_bench import CALIBRATE, SCALE, SET_P, events, on, scan
from support.twin_runs import bench_with

DARK = {"kind": "dark", "bins": 20}


def plan(name, *steps):
    return make_plan({"name": name, "steps": steps or [DARK]})


class Console(contextlib.AbstractContextManager):
    """What the controller does with a queue, on the calling thread."""

    def __init__(self, home, bench="sim", watch=lambda engine: None):
        self.said = []
        self.runner = QueueRunner(home, lambda text, *_: self.said.append(text))
        self.lab = LabSession(Workspace(home))
        self.lab.on_connect = self.runner.open
        self.lab.on_run = lambda engine: (self.runner.note_run(engine), self.watch(engine))
        self.watch = watch
        self.lab.connect(bench, seed=1)
        self.queue = self.runner.queue

    def __exit__(self, *_):
        self.runner.close()
        self.lab.disconnect()

    def add(self, *plans):
        for each in plans:
            self.runner.add(self.lab.connection, None, each)

    def start(self, first=None):
        control = Control(simulated_operator=True)
        with self.runner.lead():
            if first is None:
                self.runner.require_sound(self.lab.connection)
                self.runner.release()
            if first is None or self.lab.begin(first, control).run() is State.FINISHED:
                self.runner.run(self.lab, control)

    def forecast(self):
        return self.runner.forecast(self.lab.connection, None)

    def names(self):
        return [entry.name for entry in self.queue.pending]

    def steps_stored(self):
        runs = self.lab.workspace.list_runs()
        return Counter(
            (run.plan, step.plan_index)
            for run in runs
            for step in RunFolder(run.path).steps()
            if step.plan_index is not None
        )


@pytest.fixture
def console(tmp_path):
    with Console(tmp_path) as console:
        yield console


def test_no_plan_is_lost_or_runs_twice_whatever_the_moment_of_a_kill(tmp_path, monkeypatch):
    home, moments, store = tmp_path / "home", [], PlanQueue._store

    def kill(*_):
        moments.append(shutil.copytree(home, tmp_path / str(len(moments))))

    def watch(engine):
        engine.listeners.append(
            lambda entry: entry["event"] == "stored" and entry["kind"] == "dark" and kill()
        )

    with Console(home, watch=watch) as console, monkeypatch.context() as patch:
        console.add(plan("a", DARK, DARK), plan("b"))
        patch.setattr(PlanQueue, "_store", lambda *given: (kill(), store(*given), kill()))
        console.start()
    assert len(moments) == 11  # Either side of two starts and two ends, and after each of three steps.
    for moment in moments:
        shutil.rmtree(home)
        moment.rename(home)
        with Console(home) as console:
            if console.names():
                assert console.queue.held
                console.start()
            assert console.steps_stored() == {("a", 0): 1, ("a", 1): 1, ("b", 0): 1}
            assert not console.queue.path.exists()


def test_a_stop_holds_the_rest_and_the_run_that_they_followed_is_resumed_first(tmp_path):
    def watch(engine):
        on(engine, lambda: console.add(plan("behind")), event="step", plan_index=0)
        on(engine, lambda: seen.append(queue_wording.position(console.queue)), event="stored", plan_index=0)
        on(engine, engine.abort, event="stored", plan_index=0)

    seen = []
    with Console(tmp_path, watch=watch) as console:
        console.start(plan("started", DARK, DARK))
        assert seen == ["1 of 2"]
        console.watch = lambda engine: None
        console.start(plan("other"))
        assert console.names() == ["started", "behind"]
    with Console(tmp_path) as console:
        assert "in plan 1 of 2, “started”" in queue_wording.describe_hold(console.queue)
        first, second = console.forecast().plans
        assert (first.turn, second.turn) == (Turn.INTERRUPTED, Turn.WAITING)
        assert first.seconds == pytest.approx(second.seconds)
        console.start()
        assert console.steps_stored() == dict.fromkeys(
            [("started", 0), ("started", 1), ("other", 0), ("behind", 0)], 1
        )


def test_each_plan_is_checked_against_what_those_before_it_leave(console):
    with pytest.raises(InputError, match=r"“scan” was not added.*has no calibration"):
        console.add(plan("scan", scan()))
    assert not console.queue.path.exists()
    console.add(plan("prepare", SCALE, CALIBRATE), plan("scan", scan()), plan("new p", SET_P))
    with pytest.raises(InputError, match="has no calibration"):
        console.add(plan("again", scan()))
    prepare, _, new_p = console.queue.entries
    for change, undo in (
        (lambda: console.queue.move(new_p.key, -1), lambda: console.queue.move(new_p.key, 1)),
        (lambda: console.queue.remove(prepare.key), lambda: None),
    ):
        assert console.forecast().ends_at is not None
        change()
        assert [each.name for each in console.forecast().plans if each.problem] == ["scan"]
        assert console.forecast().ends_at is None
        with pytest.raises(InputError, match="“scan”, cannot run"):
            console.start()
        undo()
    assert not console.lab.workspace.list_runs()


def test_a_plan_builds_on_the_running_one_even_after_a_restart_between_them(tmp_path):
    def watch(engine):
        on(engine, lambda: console.add(plan("scan", scan(1))), event="step")
        on(engine, lambda: setattr(engine.control, "aborted", True), event="state", state="finished")

    with Console(tmp_path, watch=watch) as console:
        console.start(
            plan("prepare", {"kind": "align_source"}, {"kind": "align_source", "source": 2}, SCALE, CALIBRATE)
        )
        earlier = console.lab.connection.last_run
    with Console(tmp_path) as console:
        assert (console.names(), console.forecast().builds_on) == (["scan"], earlier)
        assert "Reference the stages" not in [step.title for step in console.forecast().plans[-1].manual]
        console.start()
        stored = [entry["kind"] for entry in events(console.lab.connection.last_run, "stored")]
        assert "calibrate" not in stored
        assert stored.index("verify") < stored.index("scene")


def test_a_run_that_is_gone_is_not_started_afresh(console):
    console.add(plan("a"))
    console.watch = lambda engine: on(engine, engine.abort, event="step")
    console.start()
    shutil.rmtree(console.lab.connection.last_run)
    with pytest.raises(InputError, match="Its run cannot be resumed"):
        console.start()


def test_a_plan_that_cannot_be_noted_as_begun_does_not_run(console, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left")

    console.add(plan("a"))
    monkeypatch.setattr(plan_queue, "write_durably", full)
    with pytest.raises(SpadelabError, match="cannot be saved"):
        console.start()
    assert (console.names(), console.steps_stored()) == (["a"], {})


@pytest.mark.parametrize(
    "content", [b"", b'{"plans": [{"con', b"\xff\x00", b"[]", b'{"format": 2, "plans": []}']
)
def test_a_damaged_file_is_named_and_kept(tmp_path, content):
    (path := tmp_path / "queue.json").write_bytes(content)
    said = []
    with contextlib.closing(PlanQueue(path, said.append)) as queue:
        queue.append(plan("a"), None)
        assert len(queue.entries) == 1
    assert str(kept := tmp_path / "queue-damaged.json") in said[0]
    assert kept.read_bytes() == content


def test_two_consoles_take_turns_and_each_bench_has_its_own_queue(tmp_path):
    path, said = queue_file(tmp_path, "lab", False), []
    assert (
        len(
            {
                str(each).lower()
                for each in (path, queue_file(tmp_path, "lab", True), queue_file(tmp_path, "Lab", False))
            }
        )
        == 3
    )
    first, second = PlanQueue(path, said.append), PlanQueue(path, said.append)
    first.append(powers := load_plan("powers"), None)
    with pytest.raises(SpadelabError, match="Another console"):
        second.append(plan("b"), None)
    second.remove(first.entries[0].key)
    first.close()
    second.append(plan("b"), None)
    assert [entry.plan().steps for entry in second.entries] == [powers.steps, plan("b").steps]
    assert second.held
    second.close()


def test_times_follow_waits_and_place_the_manual_steps(console):
    later = (datetime.now() + timedelta(hours=3)).replace(second=0, microsecond=0)
    sweep = {
        "kind": "sweep",
        "over": {"total_uw": [300, 100]},
        "steps": [SET_P, {"kind": "wait", "seconds": 600}],
    }
    console.add(plan("sweep", sweep), plan("late", {"kind": "wait", "until": f"{later:%H:%M}"}, SET_P))
    first, second = (forecast := console.forecast()).plans
    assert first.seconds == pytest.approx(1200, abs=10)
    assert [step.title for step in first.manual[-2:]] == [
        "Set the power of source 1 to 30 µW",
        "Set the power of source 2 to 70 µW",
    ]
    assert first.manual[-1].at - first.manual[0].at == pytest.approx(600, abs=10)
    assert second.manual[0].at == pytest.approx(later.timestamp(), abs=1)
    assert f"{later:%H:%M}." in queue_wording.describe_total(forecast, False, time.time())


def test_the_manual_steps_foreseen_are_those_that_a_run_asks_for(quick_run):
    config = load_bench("sim")
    foreseen, _ = manual_steps(expand(load_plan("quick"), config), config, None)
    asked = [entry["title"].partition(",")[0] for entry in events(quick_run.path, "request")]
    asked = [title for title, before in zip(asked[1:], asked, strict=False) if title != before]
    assert [title.partition(" to ")[0][:14] for _, title in foreseen] == [title[:14] for title in asked]


def test_prompts_the_filter_and_beam_blocks_are_manual_steps_and_a_motorised_power_is_none():
    def titles(config, *steps):
        return [title for _, title in manual_steps(expand(plan("a", *steps), config), config, MEASUREMENT)[0]]

    measure = {"kind": "measure", "prompt": "Insert the sample", "repeats": 3}
    assert titles(load_bench("sim"), measure) == ["Insert the sample"]
    assert titles(load_bench("faint"), SCALE, scan()) == [
        "Patch the layout bright",
        "Take the filter out",
        "Put the filter in",
        "Patch the layout measurement",
    ]
    motorised = {"first": {"attenuator_output": 0}, "second": {"attenuator_output": 1}}
    assert titles(bench_with(sources=motorised), SET_P) == []
    assert titles(bench_with(sources={"first": {"switch": "prompt"}}), DARK, DARK) == [SWITCHING_BY_HAND]
