"""A resume measures again what damaged files have cost."""

import shutil
from contextlib import closing

import pytest

from spadelab.analysis.run import open_run
from spadelab.sequencer.resuming import UnfinishedRun
from spadelab.sequencer.starting import resume_run, start_run
from spadelab.steps.control import Control, State
from support.prepared_bench import (
    CALIBRATE,
    SCALE,
    SET_P,
    assert_whole_and_right,
    begin,
    events,
    finish,
    kinds_since_resume,
    on,
    plan_of,
    prepared_bench,
    resumed,
    scan,
)

WIDE = CALIBRATE | {"half_range": 0.4, "step": 0.06}
FAR = scan(2, c_from=0.25)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Two scenes at p = 0.3, then two at p = 0.5 that only a wide calibration covers."""
    out = tmp_path_factory.mktemp("original")
    plan = plan_of(SCALE, SET_P, CALIBRATE, scan(2), SET_P | {"p": 0.5}, WIDE, FAR)
    with prepared_bench() as bench:
        finish(start_run(plan, bench, out, Control(simulated_operator=True)))
    return out


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def damage(out, kind, which, how="cut"):
    path = sorted(out.glob(f"steps/*-{kind}.h5"))[which]
    path.write_bytes(path.read_bytes()[:1000]) if how == "cut" else path.unlink()
    return path.name


def measured_again(out, damaged=None):
    """The kinds of step that a resume records, without the checks. `damaged` is the run, if already open."""
    with closing(UnfinishedRun(out)) as unfinished:
        assert (damaged or open_run(out)).complete == (not unfinished.pending)
        if not unfinished.pending:
            return []
        with unfinished.connect() as bench:
            finish(resume_run(unfinished, bench, Control(simulated_operator=True)))
    with closing(UnfinishedRun(out)) as unfinished:
        assert not unfinished.pending
    return [kind for kind in kinds_since_resume(out) if kind not in ("dark", "verify", "patch")]


@pytest.mark.parametrize(
    ("kind", "which", "how", "repair"),
    [
        ("scene", 2, "cut", "scene"),
        ("scene", 3, "delete", "scene"),
        ("scene", 0, "cut", "set_p calibrate scene"),
        ("calibrate", 1, "cut", "calibrate scene scene"),
        ("calibrate", 0, "delete", "set_p calibrate scene scene"),
        ("set_p", 1, "cut", ""),
        ("scale", 0, "cut", "scale calibrate scene scene set_p calibrate scene scene"),
        ("dark", 0, "cut", "scale calibrate scene scene set_p calibrate scene scene"),
    ],
)
def test_the_file_is_named_and_what_it_cost_is_measured_again(out, kind, which, how, repair):
    name = damage(out, kind, which, how)
    damaged = open_run(out)
    assert name in damaged.damaged[0]
    assert measured_again(out, damaged) == repair.split()
    repaired = assert_whole_and_right(out, 4)
    assert [scene.nominal[2] for scene in repaired.scenes] == [0.3, 0.3, 0.5, 0.5]


def test_scenes_are_not_estimated_with_the_calibration_before_their_own(out):
    damage(out, "set_p", 1, "delete")
    damage(out, "calibrate", 1, "delete")
    (out / "journal.jsonl").unlink()
    assert [scene.calibration is None for scene in open_run(out).scenes] == [False, False, True, True]


def test_p_is_set_again_if_its_record_is_lost_and_scenes_remain(out):
    damage(out, "set_p", 1)
    damage(out, "scene", 3)
    assert measured_again(out) == ["set_p", "calibrate", "scene"]


def test_a_repair_that_is_stopped_goes_on_where_it_was(out):
    damage(out, "calibrate", 0)
    with resumed(out) as engine:
        on(engine, engine.abort, event="stored", kind="scene")
        assert engine.run() is State.ABORTED
    assert measured_again(out) == ["scene"]


@pytest.mark.parametrize(("kind", "how"), [("measure", "delete"), ("measure", "cut"), ("calibrate", "cut")])
def test_a_lost_measure_is_never_taken_again_under_its_old_label(tmp_path, kind, how):
    measure = {"kind": "measure", "label": "A", "prompt": "Put A in.", "repeats": 2, "bins": 30}
    with prepared_bench() as bench:
        finish(begin(bench, tmp_path, measure))
    name = damage(tmp_path, kind, -1, how)
    run = open_run(tmp_path)
    assert name in run.damaged[0]
    assert (run.complete, "UNFINISHED" in repr(run)) == (False, False)
    with closing(UnfinishedRun(tmp_path)) as unfinished:
        assert not unfinished.pending


def test_a_measure_that_is_resumed_between_its_repeats_asks_its_prompt_again(tmp_path):
    with prepared_bench() as bench:
        engine = begin(bench, tmp_path, {"kind": "measure", "prompt": "Put A in.", "repeats": 3, "bins": 30})
        on(engine, engine.abort, event="stored", kind="measure")
        assert engine.run() is State.ABORTED
    assert measured_again(tmp_path) == ["measure", "measure"]
    assert [entry["instruction"] for entry in events(tmp_path, "request")].count("Put A in.") == 2


def test_a_lost_last_step_can_still_be_restored_after_a_resume(out, original):
    name = damage(out, "scene", 3, "delete")
    assert measured_again(out) == ["scene"]
    assert len(list(out.glob(f"steps/{name[:6]}*"))) == 0
    shutil.copy(original / "steps" / name, out / "steps")
    assert open_run(out).damaged == []


def test_a_resume_does_not_hide_that_a_trace_has_lost_pieces(tmp_path):
    with prepared_bench() as bench:
        engine = begin(bench, tmp_path, {"kind": "trace", "seconds": 0.2, "anchor_every_s": 0.1})
        on(engine, engine.abort, event="stored", kind="trace")
        assert engine.run() is State.ABORTED
    kept = (piece := tmp_path / "traces/000/000000.h5").read_bytes()
    piece.unlink()
    with resumed(tmp_path) as engine:
        finish(engine)
    assert events(tmp_path, "state")[-1]["state"] == "finished"
    assert "lacks 1 of its 2 pieces" in open_run(tmp_path).damaged[0]
    piece.write_bytes(kept)
    run = open_run(tmp_path)
    assert (run.complete, run.damaged, len(run.traces[0].d)) == (True, [], 2000)


def test_a_lost_scene_gets_its_own_shift_and_its_anchors_back(tmp_path):
    again = [{"kind": "shift", "shift": 0.4}, SCALE, CALIBRATE, scan(1)]
    with prepared_bench() as bench:
        finish(begin(bench, tmp_path, {"kind": "shift"}, SCALE, CALIBRATE, scan(1, anchor_every=1), *again))
    damage(tmp_path, "scene", 0)
    assert measured_again(tmp_path) == ["shift", "scale", "calibrate", "anchors", "scene", "anchors"]
    shifts = [scene.calibration.geometry.shift for scene in open_run(tmp_path).scenes]
    assert shifts == pytest.approx([0.3, 0.4], abs=0.04)
