"""A trace that drives the stages: what is refused, what is stored, and what the response is."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.analysis.traces.export import json_row
from spadelab.analysis.traces.pieces import Bins
from spadelab.analysis.traces.response import LockIn
from spadelab.bench.bench import Backend
from spadelab.errors import InputError
from spadelab.records.drive import Commands, Drive
from spadelab.records.steps import encode_step, read_step
from spadelab.sequencer.schedule import schedule
from spadelab.steps.control import State
from spadelab_sim.faults import Fault
from support.prepared_bench import (
    CALIBRATE,
    SCALE,
    SET_P,
    assert_safe,
    begin,
    events,
    finish,
    on,
    plan_of,
    prepared_bench,
    resumed,
    steady_bench,
)
from support.traced_runs import when_taken

PLACE = {"kind": "place", "d": 0.12, "c": 0.02}


def driven(seconds=0.6, **keys):
    return {"kind": "trace", "seconds": seconds, "drive": "sine", "drive_hz": 5} | keys


def positions(bench):
    return [axis.state().position_mm for axis in bench.axes]


def placed(engine):
    return pytest.approx(list(engine.rig.geometry.scene_mm(0.12, 0.02).values()), abs=3e-5)


@pytest.fixture
def bench():
    with prepared_bench() as bench:
        yield bench


def test_a_sine_is_followed_stored_and_put_back(bench, tmp_path):
    finish(engine := begin(bench, tmp_path / "a", PLACE, driven(1.2, drive_hz=2.5)))
    assert positions(bench) == placed(engine)
    assert not events(tmp_path / "a", "warning")
    (trace,) = open_run(tmp_path / "a").traces
    time_s, offset = trace.commands
    assert np.diff(time_s[1:]) == pytest.approx(1 / 70, abs=2e-4)
    assert offset[1:] == pytest.approx(0.01 * np.sin(math.tau * 2.5 * time_s[1:]), abs=1e-5)
    # The twin's stage takes 10 ms over a short move, so it lags by half of that.
    response = trace.response()
    assert (response.gain, response.amplitude) == pytest.approx((1, 0.01), rel=0.03)
    assert response.phase_rad == pytest.approx(-math.tau * 2.5 * 0.005, abs=0.015)
    assert trace.response("c").gain < 0.03
    # Each command holds for 14 ms, which is 7 ms more against the ideal sine.
    assert trace.stability("d").lines[0].phase_rad == pytest.approx(-math.tau * 2.5 * 0.012, abs=0.03)
    assert "d responds with an amplitude of" in str(trace)
    assert "no best averaging time, since the scene is driven" in str(trace)
    row = json_row(open_run(tmp_path / "a").traces[0])  # From the cached overview.
    assert row["drive"]["response"]["d"] == response._asdict()
    assert row["d_stability"]["lines"][0]["phase_error_rad"] < 0.03

    for path in shutil.copytree(tmp_path / "a", tmp_path / "b").glob("traces/000/*.h5"):
        step = read_step(path)
        results = {key: value for key, value in step.results.items() if key != "commands"}
        path.write_bytes(
            encode_step(replace(step, results=results, parameters=step.parameters | {"drive": "none"}))
        )
    (plain,) = open_run(tmp_path / "b").traces
    np.testing.assert_array_equal(plain.d, trace.d)
    with pytest.raises(InputError, match="was not driven"):
        plain.response()


def test_steps_of_c_go_on_across_a_visit_to_the_anchors(bench, tmp_path):
    step = driven(1.0, drive="steps", drive_of="c", anchor_every_s=0.5)
    finish(engine := begin(bench, tmp_path, PLACE, step))
    assert positions(bench) == placed(engine)
    (trace,) = open_run(tmp_path).traces
    assert len(trace.overview().gaps) == 1
    assert set(trace.commands.offset) == {-0.01, 0.01}
    assert trace.response().gain == pytest.approx(1, abs=0.03)
    assert trace.response().amplitude == pytest.approx(0.04 / math.pi, rel=0.03)
    assert trace.response("d").gain < 0.04


def test_it_runs_through_the_real_drivers(tmp_path, monkeypatch):
    with prepared_bench(backend=Backend.WIRE) as bench:
        engine = begin(bench, tmp_path, driven(0.2, drive="steps", drive_hz=0.01))
        bench.move(engine.rig.geometry.scene_mm(0.12, 0.02))
        stage, targets_mm = bench.axes[1].stage, []
        start_move = stage.start_move
        monkeypatch.setattr(stage, "start_move", lambda mm: targets_mm.append(mm) or start_move(mm))
        finish(engine)
        assert positions(bench) == placed(engine)
    x = [engine.rig.geometry.sources[1].x(mm) for mm in targets_mm]
    assert x == pytest.approx([0.085, 0.08], abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "bench_file", "message"),
    [
        ({"drive_hz": 8}, {}, "70 commands a second.*Lower drive_hz to 7 or less"),
        ({"drive": "steps"}, {"motion": {"settle_s": 0.5}}, "to settle.*Lower drive_hz to 1 or less"),
        ({"drive_of": "c", "drive_amplitude": 0.3}, {}, "source 1 to 0.34 w0 from the axis, beyond"),
        ({"known": {"d": 0.12}}, {}, "drives d, so that cannot be known"),
        ({"drive": "saw"}, {}, "drive"),
    ],
)
def test_a_plan_is_refused_for_what_the_bench_cannot_do(keys, bench_file, message):
    with pytest.raises(InputError, match=message):
        schedule(plan_of(SCALE, SET_P, CALIBRATE, PLACE, driven(**keys)), steady_bench(**bench_file))


@pytest.mark.parametrize("cause", ["beyond the calibrated", "outside its limits", "mm/s", "ms to answer"])
def test_what_only_the_bench_knows_is_refused_before_anything_moves(bench, tmp_path, monkeypatch, cause):
    finish(begin(bench, tmp_path / "a", PLACE))
    axis, keys = bench.axes[1], {}
    here_mm, state = axis.state().position_mm, axis.stage.state
    if cause == "beyond the calibrated":
        keys = {"drive_of": "c", "drive_amplitude": 0.3}
    elif cause == "outside its limits":
        axis.settings = replace(axis.settings, soft_limits_mm=(-2, here_mm + 0.001))
    elif cause == "mm/s":
        bench.device_settings[axis.name]["velocity_mm_per_s"] = 0.01
    else:
        monkeypatch.setattr(axis.stage, "state", lambda: bench.clock.sleep(0.05) or state())
    for each in bench.axes:
        monkeypatch.setattr(each.stage, "start_move", lambda _: pytest.fail("A stage was moved."))
    engine = begin(bench, tmp_path / "b", driven(anchor_every_s=0.3, **keys))
    assert engine.run() is State.FAILED
    assert cause in engine.message


def test_a_pause_puts_the_scene_back_and_a_stop_leaves_that_to_resume(bench, tmp_path):
    engine, paused_at = begin(bench, tmp_path, PLACE, driven(drive="steps")), []
    when_taken(engine, 0.15, engine.control.pause)
    on(engine, lambda: (paused_at.extend(positions(bench)), engine.control.resume()), state="paused")
    when_taken(engine, 0.4, engine.abort)
    assert engine.run() is State.ABORTED
    assert paused_at == placed(engine)
    assert_safe(bench.simulation)
    assert positions(bench) != placed(engine)
    with resumed(tmp_path) as again:
        finish(again)
        assert positions(again.bench) == placed(engine)
    (trace,) = open_run(tmp_path).traces
    assert trace.bins == 6000
    assert (np.diff(trace.commands.time_s) > 0).all()


@pytest.mark.parametrize(
    ("fault", "words"), [(Fault.STAGE_STUCK, "has stayed at"), (Fault.SERVO_LOST, "servo")]
)
def test_a_stage_that_stops_following_is_a_fault(tmp_path, fault, words):
    with prepared_bench(steady_bench(motion={"timeout_s": 0.2})) as bench:
        engine = begin(bench, tmp_path, PLACE, driven(drive_amplitude=0.05))
        when_taken(engine, 0.1, lambda: bench.faults.inject(fault, 0, duration_s=0.35))
        finish(engine)
        assert positions(bench) == placed(engine)
    assert words in events(tmp_path, "fault")[0]["message"]


def test_a_drive_that_falls_behind_is_warned_of(bench, tmp_path):
    engine = begin(bench, tmp_path, PLACE, driven(0.4))
    when_taken(engine, 0.1, lambda: bench.clock.sleep(0.1))
    finish(engine)
    (warning,) = events(tmp_path, "warning")
    assert "s late" in warning["message"]


def test_the_lock_in_rejects_drift_and_its_errors_cover():
    drive, rate_hz, pulls = Drive("steps", "d", 1.0, 2.0), 203.0, []
    commands = Commands(np.arange(0, 4, 0.25), np.resize([1.0, -1.0], 16))
    time_s = np.arange(812) / rate_hz
    response = 0.8 * commands.means(np.arange(813) / rate_hz - 0.03) + 5 * time_s
    for seed in range(100):
        values = (response + 0.5 * np.random.default_rng(seed).normal(size=812))[None]
        lock_in = LockIn(drive, rate_hz, ["d"])
        lock_in.note_commands(commands)
        for rows in np.array_split(np.arange(812), 3):
            lock_in.add(Bins(time_s[rows], values[:, rows], {}, False), values[:, rows])
        found = lock_in.result({"d": 0.5 * math.sqrt(2 / rate_hz)}).responses["d"]
        lag = math.tau * 2 * 0.03
        pulls.append([(found.gain - 0.8) / found.gain_error, (found.phase_rad + lag) / found.phase_error_rad])
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(0.95, abs=0.17)
