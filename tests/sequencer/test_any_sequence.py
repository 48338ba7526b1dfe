"""Whatever is pressed and whatever fails, in any order, a run ends in a final state with a safe bench."""

import contextlib
import queue
import tempfile
import threading
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from spadelab.steps.control import Control, State
from spadelab_sim.faults import Fault
from support.fault_drills import THOROUGH, assert_only_good_readings
from support.prepared_bench import (
    assert_safe,
    assert_whole_and_right,
    begin,
    digests,
    prepared_bench,
    resumed,
    scan,
)

SCENES = 4
TICKS_TO_STOP = 5
TICKS_TO_FINISH = 50_000
HUNG_AFTER_S = 120


class SteppedControl(Control):
    """Holds the engine wherever it looks at the buttons, so the test decides how threads interleave."""

    def __init__(self, attended):
        super().__init__(attended=attended, simulated_operator=not attended)
        self.granted, self.halted, self.ticks = queue.SimpleQueue(), queue.SimpleQueue(), 0

    def tick(self):
        while self.ticks == 0:
            self.halted.put(None)
            self.ticks = self.granted.get()
        self.ticks -= 1

    def advance(self, ticks):
        self.granted.put(ticks)
        self.halted.get(timeout=HUNG_AFTER_S)

    def interrupted(self):
        self.tick()
        return super().interrupted()

    def wait_for_resume(self, wait_s=0.0):
        self.tick()
        return super().wait_for_resume()


def under_way(machine):
    return not machine.engine.state.is_final


class Afternoon(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.cleanup = contextlib.ExitStack()
        self.out = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.bench = self.cleanup.enter_context(prepared_bench())
        self.twin, self.engine, self.kept = self.bench.simulation, None, {}
        self.cannot_close = False

    def launch(self, engine):
        def run():
            engine.run()
            engine.control.halted.put(None)

        self.engine, self.control = engine, engine.control
        threading.Thread(target=run, daemon=True).start()
        self.control.halted.get(timeout=HUNG_AFTER_S)

    @initialize(attended=st.booleans(), anchor_every=st.sampled_from([0, 2]))
    def start(self, attended, anchor_every):
        plan = scan(SCENES, anchor_every=anchor_every)
        self.launch(begin(self.bench, self.out, plan, control=SteppedControl(attended)))

    @precondition(lambda self: not under_way(self))
    @rule(attended=st.booleans())
    def resume_the_run(self, attended):
        self.launch(self.cleanup.enter_context(resumed(self.out, self.bench, SteppedControl(attended))))

    @precondition(under_way)
    @rule(
        ticks=st.sampled_from([1, 2, 3, 7, 20, 60, 150, 400]),
        press=st.sampled_from([None, "pause", "resume"]),
    )
    def work(self, ticks, press):
        self.control.advance(ticks)
        if press:
            getattr(self.control, press)()

    @precondition(under_way)
    @rule(ticks=st.integers(1, 300), fault=st.sampled_from(Fault), source=st.integers(0, 1))
    def fail(self, ticks, fault, source):
        # A source that is dim while p is set would be too bright afterwards: right, but not a plain scan.
        if fault is not Fault.SOURCE_DIM or self.engine.progress.title.startswith("Scene"):
            self.twin.faults.inject(fault, source, duration_s=0.4 if fault is Fault.SOURCE_DIM else None)
        self.cannot_close |= fault in (Fault.SHUTTER_STUCK, Fault.DAQ_UNPLUGGED)
        self.control.advance(ticks)

    @rule()
    def cure(self):
        self.twin.faults.clear()
        if (request := self.control.request) is not None:
            self.control.confirm(request, delegate=True)

    @precondition(under_way)
    @rule(ticks=st.integers(1, 200))
    def abort(self, ticks):
        self.control.advance(ticks)
        self.engine.abort()
        assert self.cannot_close or not any(self.twin.shutters_open())
        if under_way(self):
            self.control.advance(TICKS_TO_STOP)
        assert self.engine.state.is_final

    @invariant()
    def a_run_that_has_ended_left_the_bench_safe(self):
        assert self.engine.state is not State.FAILED, self.engine.message
        if not under_way(self) and not self.twin.faults.present() and not self.cannot_close:
            assert_safe(self.twin)

    @invariant()
    def finished_steps_stay_as_they_are(self):
        now = digests(self.out)
        assert self.kept.items() <= now.items()
        self.kept = now

    def teardown(self):
        with self.cleanup:
            if self.engine is None:
                return
            self.twin.faults.clear()
            self.control.simulated_operator = True
            if under_way(self):
                self.control.resume()
                self.control.attended = False
                self.control.advance(TICKS_TO_FINISH)
            assert self.engine.state.is_final
            if self.engine.state is not State.FINISHED:
                self.resume_the_run(attended=False)
                self.control.advance(TICKS_TO_FINISH)
                assert self.engine.state is State.FINISHED, self.engine.message
                assert_safe(self.twin)
            assert_only_good_readings(self.out)
            assert_whole_and_right(self.out, SCENES)


def test_any_sequence_ends_in_a_final_state_with_a_safe_bench(monkeypatch):
    monkeypatch.setattr("spadelab.steps.rig.POLL_S", 0.0)
    examples = 400 if THOROUGH else 5
    limits = settings(
        max_examples=examples,
        stateful_step_count=25,
        phases=[Phase.generate],  # Shrinking would take minutes.
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Afternoon, settings=limits)
