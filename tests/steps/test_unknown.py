"""Recording: what is stored, what moves, and what an interruption costs."""

import shutil

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.errors import InputError
from spadelab.records.traces import read_piece, trace_folders
from spadelab.records.writer import DiskFault
from spadelab.sequencer.schedule import schedule
from spadelab.steps.control import State
from spadelab_drivers.errors import BadSignal
from spadelab_sim.faults import Fault
from support.prepared_bench import begin, events, finish, on, plan_of, prepared_bench, resumed, steady_bench
from support.traced_runs import when_taken

PLACE = {"kind": "place", "d": 0.12, "c": 0.02}


@pytest.fixture
def bench():
    with prepared_bench() as bench:
        yield bench


def trace(seconds, **keys):
    return {"kind": "trace", "seconds": seconds, **keys}


def pieces(out):
    return [read_piece(path) for path in trace_folders(out)[0].files.values()]


def positions(bench):
    return [axis.state().position_mm for axis in bench.axes]


def free_space(monkeypatch, megabytes):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=1e6 * megabytes()))


def test_a_measure_moves_nothing_and_reads_no_reference(bench, tmp_path, monkeypatch):
    finish(begin(bench, tmp_path / "a", PLACE))
    monkeypatch.setattr(bench, "move", lambda *_: pytest.fail("A stage was moved."))
    step = {"kind": "measure", "label": "sample A", "bins": 200, "repeats": 2, "prompt": "Put it in."}
    engine, lit = begin(bench, tmp_path / "b", step), []
    on(engine, lambda: lit.extend(bench.simulation.shutters_open()), event="request")
    finish(engine)
    run = open_run(tmp_path / "b")
    assert [entry["instruction"] for entry in events(run.path, "request")] == ["Put it in."]
    assert lit == [False, False]
    stored = [step for step in run.folder.steps() if step.kind == "measure"]
    assert [[each.label for each in step.readings] for step in stored] == [["both"], ["both"]]
    rows = run.analyse().json_rows()
    assert run.complete
    assert [(row["index"], row["label"], row["d_ref"]) for row in rows] == [
        (n, "sample A", None) for n in (0, 1)
    ]
    assert all(row["d_low"] < row["d_true"] < row["d_high"] for row in rows)


def test_one_source_is_taken_but_darkness_is_refused(bench, tmp_path):
    finish(begin(bench, tmp_path / "a", PLACE, {"kind": "measure", "source": 1, "bins": 100}))
    assert open_run(tmp_path / "a").scenes[0].watts == pytest.approx(90e-6, rel=0.05)
    bench.faults.inject(Fault.SOURCE_LOST, 0)
    engine = begin(bench, tmp_path / "b", {"kind": "measure", "source": 1, "bins": 100})
    assert engine.run() is State.INTERRUPTED
    assert (type(engine.last_fault), engine.last_fault.device) == (BadSignal, "The scene")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([{"kind": "measure"}], "no calibration"),
        ([trace(1)], "no calibration"),
        ([{"kind": "scale"}, {"kind": "calibrate"}, trace(9000, anchor_every_s=0.5)], "too often"),
        (
            [{"kind": "scale"}, {"kind": "calibrate"}, trace(9, anchor_every_s=1, open_ended=True)],
            "open_ended",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_start(steps, message):
    with pytest.raises(InputError, match=message):
        schedule(plan_of(*steps), steady_bench())


def schedule_labelled(label):
    steps = {"kind": "scale"}, {"kind": "calibrate"}, {"kind": "measure", "label": label}
    return schedule(plan_of(*steps), steady_bench())


@pytest.mark.parametrize(
    "label",
    [
        "5\u00a0µm, 1\u202f550\u2009nm",
        "試料\u3000A",
        "نمونه\u200cها\u200f",
        "क्\u200dष",
        "\U0001f469\u200d\U0001f52c \U0001fae8",  # The last is newer than Python 3.11's tables.
        "Glas\u00adfaser\u2060",
        "x" * 100,
    ],
)
def test_a_label_may_be_text_in_any_script(label):
    assert schedule_labelled(label)[-1].parameters["label"] == label


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("x" * 101, "has 101 characters.*100"),
        ("a\nb", r"line break \(U\+000A\) at character 2.*one line"),
        ("a\u2028b", "line break"),
        ("a\tb", "a tab"),
        ("ab\x1b", r"control character \(U\+001B\) at character 3"),
        ("a\u202e", "reverses"),
        ("a\uffff", "not a character"),
    ],
)
def test_a_refused_label_is_told_its_true_cause(label, cause):
    with pytest.raises(InputError, match=cause):
        schedule_labelled(label)


def test_anchors_leave_gaps_and_put_the_sources_back(bench, tmp_path):
    engine, placed = begin(bench, tmp_path, PLACE, trace(0.5, anchor_every_s=0.2)), []
    on(engine, lambda: placed.extend(positions(bench)), event="stored", kind="place")
    finish(engine)
    found = pieces(tmp_path)
    assert [(each.bins, each.after_gap) for each in found] == [(2000, False), (2000, True), (1000, True)]
    assert found[1].start_s - found[0].end_s == pytest.approx(
        found[1].step.started_s - found[0].step.finished_s
    )
    for stage_mm in [*(each.step.readings[0].stage_mm for each in found), positions(bench)]:
        np.testing.assert_allclose(stage_mm, placed, atol=5e-4)


def test_pieces_are_stored_as_they_come_and_lost_samples_stay_a_gap(bench, tmp_path):
    engine, on_disk = begin(bench, tmp_path, PLACE, trace(1.6)), []
    when_taken(engine, 1.2, lambda: on_disk.extend(pieces(tmp_path)))
    when_taken(engine, 1.3, lambda: bench.faults.inject(Fault.DAQ_OVERFLOW))
    finish(engine)
    assert [each.bins for each in on_disk] == [10_000]
    first, second, third = pieces(tmp_path)
    assert (second.after_gap, third.after_gap) == (False, True)
    assert second.start_s == first.end_s
    assert third.start_s > second.end_s
    assert third.first_bin + third.bins == 16_000


def test_a_stopped_trace_keeps_its_samples_and_resumes_after_a_gap(bench, tmp_path):
    engine = begin(bench, tmp_path, PLACE, trace(0.6, prompt="Put it in."))
    when_taken(engine, 0.3, engine.abort)
    assert engine.run() is State.ABORTED
    (kept,) = pieces(tmp_path)
    assert kept.bins >= 2000
    with resumed(tmp_path) as engine:
        finish(engine)
    first, second = pieces(tmp_path)
    np.testing.assert_array_equal(first.step.readings[0].volts, kept.step.readings[0].volts)
    assert first.bins + second.bins == 6000
    assert second.after_gap
    assert second.step.started_s > first.step.finished_s
    assert [entry["instruction"] for entry in events(tmp_path, "request")].count("Put it in.") == 1


def test_a_trace_that_would_fill_the_disk_does_not_start(bench, tmp_path, monkeypatch):
    free_space(monkeypatch, lambda: 1000)
    with pytest.raises((InputError, DiskFault), match=r"1,?17\d MB"):
        begin(bench, tmp_path / "run", trace(3600))
    assert not (tmp_path / "run").exists()


def test_a_full_disk_loses_no_piece(bench, tmp_path):
    engine, taken = begin(bench, tmp_path, PLACE, trace(1.2)), []
    when_taken(engine, 0.5, lambda: bench.faults.inject(Fault.DISK_FULL, duration_s=2.0))
    when_taken(engine, 0.5, lambda: taken.append(bench.clock.now()))
    finish(engine)
    first, second = pieces(tmp_path)
    assert events(tmp_path, "fault")[0]["device"] == "Disk"
    assert first.step.started_s < taken[0] < first.step.finished_s
    assert (first.bins, second.bins, second.after_gap) == (10_000, 2000, True)


def test_an_open_ended_trace_finishes_on_request_or_before_the_disk_is_full(bench, tmp_path, monkeypatch):
    engine = begin(bench, tmp_path / "a", trace(86_400, open_ended=True))
    free_space(monkeypatch, lambda: bench.config.safety.min_free_mb + 10)
    when_taken(engine, 0.3, engine.control.wrap_up)
    finish(engine)
    assert open_run(tmp_path / "a").complete
    assert engine.rig.traces.seconds == pytest.approx(0.3, abs=0.06)
    assert engine.rig.traces.size_bytes == trace_folders(tmp_path / "a")[0].size_bytes
    finish(begin(bench, tmp_path / "b", trace(86_400, open_ended=True)))
    assert "nearly full" in events(tmp_path / "b", "warning")[0]["message"]
