"""Sweeps: their order, their refusals, their files, and a run that is resumed within one."""

import time

import numpy as np
import pytest
from pymeasure.experiment import FloatParameter

from spadelab import BenchProcedure
from spadelab.analysis.presentation.provenance import provenance_tables
from spadelab.analysis.run import open_run
from spadelab.bench.config import load_bench
from spadelab.errors import InputError
from spadelab.lab.console.workflow import Phase, _phase_steps
from spadelab.records.folder import RunFolder
from spadelab.sequencer.agenda import remaining
from spadelab.sequencer.dry_run import dry_run
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.schedule import expand, scene_count, schedule
from spadelab.steps.control import State
from support.prepared_bench import (
    CALIBRATE,
    SCALE,
    SET_P,
    begin,
    events,
    finish,
    on,
    plan_of,
    prepared,
    prepared_bench,
    resumed,
    scan,
    steady_bench,
)

SIM = load_bench("sim")
MEASURE, PLACE = {"kind": "measure", "bins": 20}, {"kind": "place"}


class Heat(BenchProcedure):
    kelvin = FloatParameter("Temperature", minimum=200, maximum=400)

    def execute(self):
        pass


def sweep(*steps, **keys):
    return {"kind": "sweep", "steps": list(steps)} | keys


def taken(key, *steps):
    return [step.parameters[key] for step in plan_of(*steps).unrolled() if key in step.parameters]


def test_several_keys_give_every_combination_and_each_pass_is_one_repeat():
    plan = plan_of(SCALE, sweep(SET_P, CALIBRATE, over={"total_uw": [300, 30], "p": [0.1, 0.5]}, repeats=2))
    first, *inner = plan.unrolled()
    assert first.conditions == {}
    wanted = [{"total_uw": uw, "p": p, "repeat": n} for n in (1, 2) for uw in (300, 30) for p in (0.1, 0.5)]
    assert [step.conditions for step in inner[::2]] == [step.conditions for step in inner[1::2]] == wanted
    assert all(step.parameters["p"] == step.conditions["p"] for step in inner[::2])
    assert "p" not in inner[1].parameters


@pytest.mark.parametrize(
    ("key", "values", "wanted"),
    [
        ("d", {"from": -0.3, "to": 0.3, "points": 7}, [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ("total_uw", {"from": 300, "to": 3, "points": 3, "scale": "log"}, [300.0, 30.0, 3.0]),
        ("total_uw", {"from": 1, "to": 2, "points": 3}, [1.0, 1.5, 2.0]),
        ("bins", {"from": 100, "to": 1000, "points": 3, "scale": "log"}, [100, 316, 1000]),
        ("bins", np.array([20, 40]), [20, 40]),
        ("bins", range(20, 50, 20), [20, 40]),
        ("label", ["a", "b"], ["a", "b"]),
        ("known", [{}, {"c": 0}], [{}, {"c": 0.0}]),
    ],
)
def test_lists_and_ranges_give_values_of_the_keys_own_type(key, values, wanted):
    assert repr(taken(key, sweep(SET_P, PLACE, MEASURE, over={key: values}))) == repr(wanted)


def test_nested_sweeps_and_a_value_listed_twice_have_distinct_repeats():
    inner = sweep(MEASURE, over={"bins": [20, 30, 20]})
    points = [
        step.conditions for step in plan_of(sweep(PLACE, inner, over={"d": [0.1]}, repeats=2)).unrolled()
    ]
    assert [(each.get("bins"), each["repeat"]) for each in points] == [
        *((None, 1), (20, 1), (30, 1), (20, 2)),
        *((None, 2), (20, 3), (30, 2), (20, 4)),
    ]
    assert all(each["d"] == 0.1 for each in points)


def test_the_shuffled_order_never_changes_since_stored_runs_are_resumed_by_it():
    shuffled = sweep(MEASURE, over={"bins": [21, 22, 23, 24]}, repeats=2, shuffle=True)
    assert taken("bins", shuffled) == [24, 23, 22, 21, 24, 22, 21, 23]
    assert taken("bins", shuffled | {"seed": 1}) != taken("bins", shuffled)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (sweep(SET_P, over={"totl_uw": [1]}), r"step 1 \(sweep\).*totl_uw. Did you mean total_uw\?"),
        (sweep(MEASURE, over={"total_uw": [1]}), "Put a set_p step inside it"),
        (sweep(SET_P, over={"p": [0.5, 1.5]}), r"step 1.1 \(set_p at p = 1.5\): p is 1.5"),
        (sweep(MEASURE, over={"bins": [20, 20.5]}), "whole number"),
        (sweep(SET_P, over={"p": [True]}), "not true or false"),
        (sweep(SET_P, over={"p": 0.3}), "should be a list"),
        (sweep(SET_P, over={"p": []}), "has 0 values"),
        (
            sweep(SET_P, over={"p": {"from": 0, "to": 1, "points": 3, "scale": "log"}}),
            "cannot reach or cross 0",
        ),
        (sweep(SET_P, over={"p": {"from": 0.1, "to": 0.5, "point": 3}}), "Did you mean points"),
        (
            sweep(MEASURE, over={"bins": {"from": 20, "to": 22, "points": 9}}),
            "only 3 different whole numbers",
        ),
        (sweep(SET_P, repeat=3), "Did you mean repeats"),
        (sweep(sweep(SET_P, over={"p": [0.1]}), over={"p": [0.2]}), "sets p already"),
        (sweep(repeats=2), "has no steps"),
        (sweep({"kind": "scna"}), "step 1.1.*Did you mean scan"),
        ({"kind": "swep"}, "Did you mean sweep"),
        (
            sweep(sweep(sweep(SET_P, repeats=10_000), repeats=10_000), repeats=10_000),
            "1,000,000,000,000 steps",
        ),
        (sweep(SET_P, over={"p": {"from": 0.1, "to": 0.5, "points": 10**12}}), "points is 1000000000000"),
    ],
)
def test_a_faulty_sweep_is_refused_with_its_cause(step, message):
    with pytest.raises(InputError, match=message):
        plan_of(step)


def test_the_order_is_checked_as_it_will_run_and_the_point_is_named():
    ready = SCALE, SET_P, CALIBRATE
    with pytest.raises(InputError, match=r"Step 4.1 \(scan at p = 0.2, repeat 1\) .*calibrat"):
        schedule(plan_of(*ready, sweep(scan(), SET_P, over={"p": [0.1, 0.2]})), SIM)
    with pytest.raises(InputError, match=r"scan at d_to = 0.9, repeat 1\) puts a source"):
        schedule(plan_of(*ready, sweep(scan(), over={"d_to": [0.2, 0.9]})), SIM)
    schedule(plan_of(*ready, sweep(MEASURE, PLACE, over={"d": [0.1, 0.2]})), SIM, warnings=(warnings := []))
    assert ["Step 4.1 records before step 4.2 has set d" in each for each in warnings] == [True]


def test_the_powers_preset_numbers_its_scenes_through_and_titles_them_with_the_point():
    plan = load_plan("powers")
    scenes = [step for step in schedule(plan, SIM) if step.kind == "scene"]
    assert [step.parameters["index"] for step in scenes] == list(range(scene_count(plan))) == list(range(27))
    assert scenes[12].title.endswith("(total_uw = 100, repeat 2)")
    assert [step["kind"] for step in _phase_steps(plan, Phase.CALIBRATE)] == [
        "scale",
        "set_p",
        "dark",
        "calibrate",
    ]
    assert _phase_steps(plan, Phase.MEASURE) == [plan.steps[-1]]


def test_a_plan_with_nested_sweeps_is_saved_and_given_assumptions(tmp_path):
    inner = sweep(MEASURE | {"known": {"c": 0}}, {"kind": "wait", "until": "2:00"}, over={"bins": [20, 30]})
    plan = plan_of(sweep(PLACE, inner, PLACE, over={"d": {"from": 0, "to": 0.2, "points": 3}}), MEASURE)
    plan.save(tmp_path / "plan.toml")
    assert load_plan(tmp_path / "plan.toml") == plan
    assert taken("height", *plan.assuming({"height": 0.02}).steps) == [0.02] * 7
    with pytest.raises(InputError, match="sweeps height"):
        plan_of(sweep(MEASURE, over={"height": [0, 0.01]})).assuming({"height": 0.02})


def test_a_labs_own_setting_is_swept_and_made_again_before_a_lost_scene():
    plan = plan_of(sweep({"kind": Heat}, scan(1), over={"kelvin": [280, 290, 300]}))
    again = remaining(expand(plan, SIM), finished={0, 1, 2, 4, 5})
    assert [(step.plan_index, step.parameters.get("kelvin")) for step in again] == [(2, 290), (3, None)]


def test_a_dry_run_counts_swept_durations_and_waits():
    steps = sweep({"kind": "trace"}, {"kind": "wait"}, over={"seconds": [1000, 3000]})
    until = {"kind": "wait", "until": time.strftime("%H:%M:%S", time.localtime(time.time() + 10_000))}
    found = dry_run(plan_of(steps, until), steady_bench(), earlier=prepared()[0])
    assert found.bench_seconds == pytest.approx(10_000, abs=300)
    assert [title for title, _ in found.traces] == ["Trace for 1000 s", "Trace for 3000 s"]


def test_a_shuffled_sweep_is_resumed_in_its_order_and_stores_its_conditions(tmp_path):
    steps = sweep(scan(1), over={"d_from": [0.1, 0.15, 0.2]}, repeats=2, shuffle=True)
    with prepared_bench() as bench:
        engine = begin(bench, tmp_path, steps)
        on(engine, engine.abort, count=3, event="step", kind="scene")
        assert engine.run() is State.ABORTED
    with resumed(tmp_path) as engine:
        finish(engine)
    stored = [step for step in RunFolder(tmp_path).steps() if step.kind == "scene"]
    assert [step.conditions for step in stored] == [step.conditions for step in plan_of(steps).unrolled()]
    assert [step.parameters["d"] for step in stored] == taken("d_from", steps) != [0.1, 0.15, 0.2] * 2
    assert events(tmp_path, "step")[-1]["title"].endswith("repeat 2)")
    (table,) = (each for each in provenance_tables(open_run(tmp_path)) if each.rows[0][0] == "1 sweep")
    assert [row[0] for row in table.rows] == ["1 sweep", "1.1 scan"]
