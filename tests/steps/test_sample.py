"""The sample step: which steps see the sample, how long it lasts, its truth, and what is refused."""

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.bench.config import load_bench
from spadelab.bench.sample import sample_rows
from spadelab.errors import InputError
from spadelab.records.traces import read_piece, trace_folders
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.schedule import schedule
from spadelab.steps.control import State
from support.prepared_bench import (
    as_hardware,
    begin,
    finish,
    on,
    plan_of,
    prepared_bench,
    prepared_table,
    resumed,
    scan,
)

PAIR = [{"x": -0.05, "share": 3}, {"x": 0.15, "share": 7}]
TRIPLE = [{"x": -0.2}, {"x": 0.0, "y": 0.03}, {"x": 0.2, "source": 2}]
MEASURE = {"kind": "measure", "bins": 100}


def sample(points):
    return {"kind": "sample", "points": points}


def stored(out, kind):
    return [step.readings[-1] for step in open_run(out).folder.steps() if step.kind == kind]


def test_only_a_measure_and_a_trace_see_the_sample_until_the_next_place(tmp_path):
    steps = (
        *(sample(PAIR), MEASURE | {"anchor_every": 1}, scan(1, d_from=0.05, d_to=0.05), MEASURE),
        *(sample(TRIPLE), MEASURE, MEASURE | {"source": 1}, {"kind": "trace", "seconds": 0.02}),
        *({"kind": "place", "d": 0.1}, MEASURE),
    )
    with prepared_bench() as bench:
        finish(engine := begin(bench, tmp_path, *steps))
    frame = engine.analysis.bench_state.truth_frame
    before, scanned, after, triple, _, placed = open_run(tmp_path).analyse(intervals=False).scenes
    for scene in (before, after):
        np.testing.assert_allclose(scene.data.true, [0.2, 0.05, 0.3], atol=1e-12)
        np.testing.assert_allclose(scene.mean, [0.2, 0.05, 0.3], atol=0.01)
        assert scene.data.watts == pytest.approx(scanned.data.watts, rel=0.005)
    assert scanned.mean[0] == pytest.approx(0.05, abs=0.01)
    assert placed.mean[0] == pytest.approx(0.1, abs=0.01)
    assert np.isnan(triple.data.true).all()
    assert not any(reading.sample for reading in stored(tmp_path, "anchors"))

    *_, whole, half, own = map(frame.points, stored(tmp_path, "measure"))
    (piece,) = trace_folders(tmp_path)[0].files.values()
    for points in (whole, frame.points(read_piece(piece).step.readings[0])):
        np.testing.assert_allclose(points, [[-0.2, 0, 1 / 3], [0, 0.03, 1 / 3], [0.2, 0, 1 / 3]], atol=1e-12)
    np.testing.assert_allclose(half, [[-0.2, 0, 0.5], [0, 0.03, 0.5]], atol=1e-12)
    np.testing.assert_allclose(own, [[-0.05, 0, 0.3], [0.05, 0, 0.7]], atol=0.01)


def test_the_sample_survives_a_resume_and_the_end_of_a_run(tmp_path):
    swapped = [{"x": -0.05, "share": 3, "source": 2}, {"x": 0.15, "share": 7, "source": 1}]
    with prepared_bench() as bench:
        engine = begin(bench, tmp_path / "a", sample(swapped), {"kind": "dark", "bins": 50}, MEASURE)
        on(engine, engine.abort, event="step", kind="dark")
        assert engine.run() is State.ABORTED
    with resumed(tmp_path / "a") as engine:
        finish(engine)
        finish(begin(engine.bench, tmp_path / "b", MEASURE, sample([]), MEASURE))
    (first,), (second, removed) = stored(tmp_path / "a", "measure"), stored(tmp_path / "b", "measure")
    assert first.sample == second.sample
    assert removed.sample == ()
    np.testing.assert_allclose(engine.analysis.bench_state.truth_frame.scene(first), [-0.2, 0.05, 0.7])


def test_hardware_is_refused_before_the_run(tmp_path):
    plan = plan_of({"kind": "scale"}, sample(PAIR))
    with pytest.raises(InputError, match=r"Step 2 \(sample\) works only on a simulated bench.*--simulate"):
        schedule(plan, load_bench("lab"))
    assert schedule(plan, load_bench("lab"), simulate=True)[-1].title == "Put in a sample of 2 points"
    with pytest.raises(InputError, match="only on a simulated bench"):
        begin(as_hardware(prepared_table(), load_bench("lab")), tmp_path, sample(PAIR))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([{"x": 0, "shares": 1}], "shares is not a known key. Did you mean share"),
        ([{"y": 0}], r"item 1\).x is missing"),
        ([{"x": float("nan")}], "x is nan"),
        ([{"x": 0, "share": 0}], "share is 0, but should be greater than 0"),
        ([{"x": 0, "share": 0.5}, {"x": 0.1}], "point 2 has no share"),
        ([{"x": 0}, {"x": 0, "y": 32}], r"item 2\).y is 32"),
        ([{"x": 0, "source": 0}], "source is 0"),
        ([{"x": 0, "source": True}], "1 or 2"),
        ([{"x": 0}] * 201, "the limit is 200"),
        ([0.1], "a point has named keys"),
        ({"x": 0.1}, "should be a list"),
    ],
)
def test_bad_points_are_refused_with_their_cause(points, message):
    for check in (sample_rows, lambda points: plan_of(sample(points))):
        with pytest.raises(InputError, match=message):
            check(points)


def test_a_plan_with_a_sample_is_saved_whole(tmp_path):
    long = {"x": -0.1 / 3, "y": -0.01 / 3, "share": 1e-5 / 3, "source": 2}
    plan = plan_of(sample([long] * 3), sample(PAIR), sample([]), MEASURE)
    plan.save(tmp_path / "plan.toml")
    assert load_plan(tmp_path / "plan.toml") == plan
