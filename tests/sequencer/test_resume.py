"""What a resume, a suspension and a long pause check before the plan goes on."""

import dataclasses

import numpy as np
import pytest
import tomli_w

from spadelab.analysis.run import open_run
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import InputError
from spadelab.sequencer.engine import RECHECK_AFTER_S
from spadelab.sequencer.resuming import UnfinishedRun
from spadelab.steps import simulated_operator
from spadelab.steps.control import Control, State
from spadelab_sim.faults import Fault
from support.prepared_bench import (
    CALIBRATE,
    SET_P,
    as_hardware,
    assert_whole_and_right,
    begin,
    digests,
    events,
    finish,
    kinds_since_resume,
    on,
    prepared_bench,
    prepared_table,
    resumed,
    scan,
    steady_bench,
)

CHECKED = ["verify", "dark"]
REPATCHED = ["verify", "patch", "dark", "verify"]
REST = ["scene", "scene"]


def abort_after_a_scene(bench, out, *steps, **options):
    engine = begin(bench, out, *(steps or [scan()]), **options)
    on(engine, engine.abort, event="stored", kind="scene")
    assert engine.run() is State.ABORTED


@pytest.fixture
def table(tmp_path):
    """The hardware of a run that was stopped after its first scene."""
    table = prepared_table()
    with as_hardware(table) as bench:
        bench.patched = MEASUREMENT
        abort_after_a_scene(bench, tmp_path)
    table.clock.sleep(3600)
    return table


def resume_by_hand(table, out, patches=True):
    """A person at the table does what the program asks. Returns the engine and the requests' titles."""
    control = Control(attended=True)
    with as_hardware(table) as bench, resumed(out, bench, control) as engine:

        def person(entry):
            if entry["event"] == "request":
                request = control.request
                if patches:
                    simulated_operator.arrange(request, table)
                if (goal := request.goal) is not None:
                    rig = engine.rig
                    simulated_operator.pursue(
                        goal, table, lambda: goal.figure(rig.glance().volts, rig.conversion)
                    )
                control.confirm(request)
            control.attended = entry.get("state") != State.SUSPENDED

        engine.listeners.append(person)
        engine.run()
    return engine, [entry["title"] for entry in events(out, "request")]


def alter_detector(table, signal, **changes):
    twin = table.devices.daq.twin
    twin.patch = {
        index: dataclasses.replace(each, **{key: getattr(each, key) * by for key, by in changes.items()})
        if each.signal == signal
        else each
        for index, each in twin.patch.items()
    }


def test_untouched_hardware_goes_on_without_an_operator(table, tmp_path):
    kept = digests(tmp_path)
    with as_hardware(table) as bench, resumed(tmp_path, bench, Control()) as engine:
        finish(engine)
    assert kinds_since_resume(tmp_path) == [*CHECKED, *REST]
    assert kept.items() <= digests(tmp_path).items()
    assert_whole_and_right(tmp_path, 3)


def test_a_simulated_bench_resumes_in_the_state_it_had(tmp_path):
    with prepared_bench() as bench:
        abort_after_a_scene(bench, tmp_path)
        before = bench.simulation.snapshot()
    with resumed(tmp_path) as engine:
        assert engine.bench.simulation.snapshot() == before
        finish(engine)
    assert kinds_since_resume(tmp_path) == [*CHECKED, *REST]


def test_a_tracked_scan_visits_its_anchors_at_once_and_follows_a_small_drift(tmp_path):
    with prepared_bench() as bench:
        abort_after_a_scene(bench, tmp_path, scan(anchor_every=5))
        bench.simulation.turn("second_across", bench.simulation.knob("second_across") + 0.008)
        with resumed(tmp_path, bench) as engine:
            finish(engine)
    assert kinds_since_resume(tmp_path) == ["dark", "verify", "anchors", *REST, "anchors"]


def test_stages_that_lost_their_reference_move_only_once_the_operator_agrees(table, tmp_path):
    twin = table.devices.daq.twin
    twin.referenced[1] = False
    table.set_shutter(0, True)  # as a killed program leaves it
    position_mm = twin.stages_mm[1].target
    with as_hardware(table) as bench, resumed(tmp_path, bench, Control(simulated_operator=True)) as engine:
        assert engine.run() is State.INTERRUPTED
    assert "Stage 2 will move" in engine.message
    assert twin.stages_mm[1].target == position_mm
    assert resume_by_hand(table, tmp_path)[1] == ["Reference the stages"]
    assert_whole_and_right(tmp_path, 3)


@pytest.mark.parametrize("layout", ["align_first", "align_second"])
def test_wrong_patching_is_noticed_and_asked_for(table, tmp_path, layout):
    table.plug(layout)
    assert resume_by_hand(table, tmp_path)[1] == ["Patch the layout measurement"]
    assert kinds_since_resume(tmp_path) == [*REPATCHED, *REST]
    assert_whole_and_right(tmp_path, 3)


@pytest.mark.parametrize("signal", ["HG10_2nd", "HG10"])
def test_a_cable_or_a_gain_that_stays_wrong_is_not_calibrated_away(table, tmp_path, signal):
    table.plug("align_first") if signal == "HG10_2nd" else alter_detector(table, signal, volts_per_watt=0.316)
    engine, _ = resume_by_hand(table, tmp_path, patches=False)
    assert engine.state is State.INTERRUPTED
    assert signal in engine.message
    assert set(kinds_since_resume(tmp_path)) == {"verify", "patch", "dark"}


def test_a_changed_p_is_set_again_and_calibrated(table, tmp_path):
    table.turn("source1_attenuator", table.knob("source1_attenuator") + 0.04)
    resume_by_hand(table, tmp_path)
    assert kinds_since_resume(tmp_path) == ["verify", "dark", "set_p", "calibrate", *REST]
    assert_whole_and_right(tmp_path, 3)


@pytest.mark.parametrize("change", ["demultiplexer", "gain", "offsets", "beam"])
def test_a_calibration_that_no_longer_holds_is_taken_again(table, tmp_path, change):
    twin = table.devices.daq.twin
    if change == "demultiplexer":
        table.turn("second_across", table.knob("second_across") + 0.008)
    elif change == "gain":
        alter_detector(table, "HG10_2nd", volts_per_watt=1.04)
    elif change == "offsets":
        twin.noise = dataclasses.replace(twin.noise, offset_volts=twin.noise.offset_volts + 0.01)
    else:
        twin._axis_mm[0] += 0.05
    resume_by_hand(table, tmp_path)
    kinds = kinds_since_resume(tmp_path)
    assert kinds[-3:] == ["calibrate", *REST]
    assert ("scale" in kinds) == (change == "beam")
    assert len(open_run(tmp_path).calibrations) == 2
    assert_whole_and_right(tmp_path, 3)


def test_a_stop_between_finding_a_stale_calibration_and_replacing_it_loses_nothing(tmp_path):
    with prepared_bench() as bench:
        abort_after_a_scene(bench, tmp_path)
        bench.simulation.turn("second_across", bench.simulation.knob("second_across") + 0.008)
        with resumed(tmp_path, bench) as engine:
            on(engine, engine.abort, event="step", kind="calibrate")
            assert engine.run() is State.ABORTED
    with resumed(tmp_path) as engine:
        finish(engine)
    assert kinds_since_resume(tmp_path)[-3:] == ["calibrate", *REST]


def test_other_devices_are_refused(table, tmp_path):
    table.devices.stages[1].identity = lambda: "another V-522"
    with as_hardware(table) as bench, pytest.raises(InputError, match=r"Stage 2 was .* now “another V-522”"):
        resumed(tmp_path, bench).__enter__()
    with prepared_bench() as twin, pytest.raises(InputError, match="another hardware bench"):
        resumed(tmp_path, twin).__enter__()


def test_a_bench_file_may_change_only_where_no_stored_number_depends_on_it(tmp_path):
    file, out = tmp_path / "bench.toml", tmp_path / "run"

    def save(**changes):
        file.write_text(tomli_w.dumps(steady_bench(**changes).model_dump(mode="json", exclude_none=True)))

    save()
    with prepared_bench() as bench:
        abort_after_a_scene(bench, out, bench_file=file)
    save(layouts={MEASUREMENT: {"HG10": {"gain_db": 50}}})
    with pytest.raises(InputError, match=r"HG10\.gain_db was .* and is now 50"), resumed(out):
        pass
    save(sources={"first": {"limits_mm": [-2, 2]}}, motion={"timeout_s": 9})
    with resumed(out) as engine:
        finish(engine)
    assert set(events(out, "resumed")[0]["bench_changes"]) == {"sources.first.limits_mm", "motion.timeout_s"}


@pytest.mark.parametrize(("seconds", "checks"), [(1, []), (2 * RECHECK_AFTER_S, ["dark", "verify"])])
def test_a_long_pause_is_followed_by_a_check(tmp_path, seconds, checks):
    def break_for_tea():
        bench.clock.sleep(seconds)
        engine.control.resume()

    with prepared_bench() as bench:
        engine = begin(bench, tmp_path, scan(2))
        on(engine, engine.control.pause, event="stored", kind="scene")
        on(engine, break_for_tea, state=State.PAUSED)
        finish(engine)
    assert [entry["kind"] for entry in events(tmp_path, "stored")][2:] == ["scene", *checks, "scene"]


def test_a_source_that_comes_back_at_another_power_is_set_again(tmp_path):
    with prepared_bench() as bench:
        twin, engine = bench.simulation, begin(bench, tmp_path, scan(2))
        on(engine, lambda: twin.faults.inject(Fault.SOURCE_LOST, duration_s=3), event="stored", kind="scene")
        on(
            engine,
            lambda: twin.turn("source1_attenuator", twin.knob("source1_attenuator") + 0.04),
            event="fault",
        )
        finish(engine)
    assert [entry["state"] for entry in events(tmp_path, "state")] == [
        "running",
        "suspended",
        "running",
        "finished",
    ]
    assert [entry["kind"] for entry in events(tmp_path, "stored")][-3:] == ["set_p", "calibrate", "scene"]
    assert_whole_and_right(tmp_path, 2)


def test_p_that_was_set_while_a_source_was_dim_never_reaches_a_scene(tmp_path):
    with prepared_bench() as bench:
        engine, faults = begin(bench, tmp_path, SET_P, CALIBRATE, scan(1)), bench.simulation.faults
        on(engine, lambda: faults.inject(Fault.SOURCE_DIM), event="step", kind="set_p")
        on(engine, faults.clear, event="stored", kind="set_p")
        engine.run()
    unfinished = UnfinishedRun(tmp_path)
    unfinished.close()
    if unfinished.pending:
        with resumed(tmp_path) as engine:
            finish(engine)
    np.testing.assert_allclose(open_run(tmp_path).scenes[0].reference[2], SET_P["p"], atol=0.01)
