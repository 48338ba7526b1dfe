"""The wait step: its end on the bench's clock, through pauses and resumes, and the bench after it."""

import datetime as dt

import pytest

from spadelab.bench.config import load_bench
from spadelab.errors import InputError
from spadelab.records.folder import RunFolder
from spadelab.sequencer.progress import Progress
from spadelab.sequencer.schedule import expand, nominal_durations, schedule
from spadelab.steps.control import State
from spadelab.steps.timetable import end_of_wait
from support.prepared_bench import (
    as_hardware,
    begin,
    events,
    finish,
    on,
    plan_of,
    prepared_bench,
    prepared_table,
    resumed,
    scan,
)

SIM = load_bench("sim")


def wait(**keys):
    return {"kind": "wait"} | keys


def at(day, hour, minute=0):
    return dt.datetime(2026, 1, day, hour, minute).timestamp()


def midway(engine, action):
    """Act once, when half of a wait is over."""
    done = []

    def advance(fraction):
        if fraction >= 0.5 and not done:
            done.append(True)
            action()

    engine.rig.advance = advance


@pytest.mark.parametrize(
    ("now_s", "since_s", "wanted_s"),
    [
        (at(5, 22), at(5, 20), at(6, 2)),
        (at(6, 1), at(5, 20), at(6, 2)),
        (at(6, 2, 10), at(5, 20), at(6, 2)),  # The run is a little late.
        (at(6, 2, 10), at(6, 2, 5), at(7, 2)),  # It began after the time.
        (at(6, 2, 10), at(6, 2), at(7, 2)),  # It has waited for this time already.
        (at(6, 9), at(5, 20), at(7, 2)),
    ],
)
def test_a_time_of_day_is_the_next_one_unless_the_run_has_just_missed_it(now_s, since_s, wanted_s):
    assert end_of_wait("02:00", now_s, since_s) == wanted_s


def test_times_of_day_are_read_or_refused():
    for given in ("2:00", " 02:00:00", dt.time(2)):
        assert plan_of(wait(until=given)).steps[0]["until"] == "02:00"
    for given in ("2 pm", "25:00", 2, "02.00"):
        with pytest.raises(InputError, match="not a time of day"):
            plan_of(wait(until=given))
    with pytest.raises(InputError, match="both seconds and until"):
        schedule(plan_of(wait(seconds=5, until="02:00")), SIM)
    with pytest.raises(InputError, match="days"):
        schedule(plan_of({"kind": "sweep", "repeats": 400, "steps": [wait(until="02:00")]}), SIM)


def test_estimates_count_a_time_of_day_from_the_steps_before_and_waits_at_the_clocks_pace():
    steps = expand(plan_of(wait(seconds=3600), wait(until="02:00"), wait(until="02:00")), SIM)
    assert nominal_durations(steps, 1e4, at(5, 22)) == [3600, 3 * 3600, 24 * 3600]
    progress, steps = Progress(1e4), expand(plan_of({"kind": "dark"}, wait(seconds=600)), SIM)
    progress.plan(steps, steps)
    progress.begin(steps[0])
    progress.finish(steps[0])
    assert progress.seconds_left == pytest.approx(600)


def test_a_pause_does_not_restart_a_wait_and_the_placed_scene_stays(tmp_path):
    with prepared_bench() as bench:
        steps = {"kind": "place"}, wait(seconds=600)
        engine, shutters = begin(bench, tmp_path, *steps), []
        midway(engine, lambda: (shutters.extend(bench.simulation.shutters_open()), engine.control.pause()))
        on(engine, engine.control.resume, state="paused")
        finish(engine)
        first, second = events(tmp_path, "wait")
        assert second["left_s"] == pytest.approx(300, abs=5)
        assert bench.clock.now() - first["bench_s"] == pytest.approx(600, abs=1)
    assert shutters == [False, False]
    assert engine.analysis.bench_state.placed


def test_a_resume_after_the_time_of_day_does_not_wait_another_day(tmp_path):
    table, until = prepared_table(), f"{dt.datetime.now() + dt.timedelta(hours=3):%H:%M}"
    with as_hardware(table) as bench:
        bench.patched = "measurement"
        engine = begin(bench, tmp_path, wait(until=until))
        midway(engine, engine.abort)
        assert engine.run() is State.ABORTED
        table.clock.sleep(5 * 3600)
        with resumed(tmp_path, bench) as engine:
            finish(engine)
    first, second = events(tmp_path, "wait")
    assert first["left_s"] == pytest.approx(3 * 3600, abs=3700)  # Summer time may begin or end.
    assert second["left_s"] == 0


def test_the_bench_is_verified_after_a_long_wait_without_an_operator(tmp_path):
    with prepared_bench() as bench:
        finish(begin(bench, tmp_path, scan(1), wait(seconds=5), scan(1), wait(seconds=3600), scan(1)))
    kinds = [step.kind for step in RunFolder(tmp_path).steps() if not step.inherited]
    assert kinds[-7:] == ["scene", "wait", "scene", "wait", "dark", "verify", "scene"]
    assert not events(tmp_path, "request")
