import logging
import time

import pytest

from spadelab import Lab
from spadelab.bench.bench import Backend
from spadelab.bench.connect import connect
from spadelab.bench.editing import edit_bench
from spadelab.bench.protection import DetectorsAtRisk
from spadelab.bench.simulation_config import Fault
from spadelab.lab.console import manual_commands
from spadelab.lab.console.controller import Controller
from spadelab.lab.workspace.folders import Workspace
from spadelab.records.folder import RunFolder
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.resuming import UnfinishedRun
from spadelab.sequencer.starting import resume_run, start_run
from spadelab.steps.control import Control, State
from spadelab_drivers.errors import BadSignal
from support.counting_benches import (
    ATTENUATORS,
    ONE_READ_S,
    UNMONITORED,
    each_counter,
    faint_with,
    filter_left_out,
    longest_exposure_s,
    rig_on,
)
from support.prepared_bench import events

BOTH = {0: True, 1: True}
INTO_COUNTS = ["Put the filter in", "Patch the layout measurement"]


def saved(config, folder):
    (path := folder / "bench.toml").write_text(edit_bench(config, {}).text, encoding="utf-8")
    return path


def is_closed(bench):
    return not any(bench.simulation.shutters_open())


def test_no_shutter_opens_without_confirmation():
    with connect(faint_with(safety={"sources_on_exit": "open"}), Backend.SIMULATED, seed=1) as bench:
        for layout in (
            "measurement",
            "bright",
        ):  # In the bright one, the fibres may still be on the counters.
            bench.acquire(layout, 1000, 1)
            with pytest.raises(DetectorsAtRisk, match="not been confirmed"):
                bench.switch({0: True})
        assert bench.make_safe("open")
    assert is_closed(bench)


def test_the_filter_goes_in_before_the_fibres_and_comes_out_after_them():
    with rig_on(faint_with()) as rig:
        for layout in ("bright", "align_first", "measurement", "bright"):
            rig.bench.acquire(layout, 10_000, 1)
            rig.light(0, 1)
            rig.glance()
        out = ["Patch the layout bright", "Take the filter out"]
        assert rig.asked == [*out, "Patch the layout align_first", *INTO_COUNTS, *out]
        assert longest_exposure_s(rig.bench) == 0


def test_photodiodes_find_a_missing_filter_before_any_counter_is_connected():
    with rig_on(faint_with(simulation=filter_left_out())) as rig:
        rig.bench.acquire("bright", 10_000, 1)
        rig.bench.switch(BOTH)
        rig.bench.acquire("measurement", 10_000, 1)
        with pytest.raises(DetectorsAtRisk, match="filter is not in"):
            rig.bench.switch(BOTH)
        assert rig.bench.simulation.plugged == "bright"
        assert longest_exposure_s(rig.bench) == 0


@pytest.mark.parametrize("in_bright_light", ["blind", "saturated"])
@pytest.mark.parametrize("without", [(), UNMONITORED])
@pytest.mark.parametrize(("rate_hz", "dark_hz"), [(10_000, 200), (1, 200), (10_000, 2)])
def test_a_run_without_the_filter_ends_after_one_flash(tmp_path, in_bright_light, without, rate_hz, dark_hz):
    layouts = {"measurement": each_counter(dark_hz=dark_hz)}
    config = faint_with(*without, layouts=layouts, simulation=filter_left_out(in_bright_light))
    plan = make_plan({"acquisition": {"rate_hz": rate_hz}, "steps": [{"kind": "dark", "bins": 20}]})
    with connect(config, Backend.SIMULATED, seed=1) as bench:
        engine = start_run(plan, bench, tmp_path / "run", Control(simulated_operator=True))
        assert engine.run() is State.FAILED
        assert "filter" in engine.message
        assert 0 < longest_exposure_s(bench) <= ONE_READ_S
        assert is_closed(bench)


def test_a_script_cannot_open_the_sources_without_the_filter(tmp_path):
    with Lab(
        saved(faint_with(simulation=filter_left_out()), tmp_path), seed=1, yes=True, workspace=tmp_path
    ) as lab:
        with pytest.raises(DetectorsAtRisk):
            lab.sources(True, False)
        assert 0 < longest_exposure_s(lab.bench) <= ONE_READ_S
        lab.bench.faults.clear()
        lab.sources(True, False)
        assert lab.read().volts[:, 0].mean() > 1e4

        lab.sources(False, False)
        before_s = longest_exposure_s(lab.bench)
        lab.bench.hands.set_filter(False)  # After it was confirmed.
        with pytest.raises(DetectorsAtRisk):
            lab.sources(False, True)
        assert 0 < longest_exposure_s(lab.bench) - before_s <= ONE_READ_S


def test_the_console_refuses_light_without_the_filter_and_watches_while_idle(tmp_path):
    def errors_once(condition):
        deadline = time.monotonic() + 60
        while controller.job is not None or not condition():
            assert time.monotonic() < deadline
            time.sleep(0.002)
        notices = [controller.notices.popleft() for _ in range(len(controller.notices))]
        return " ".join(notice.text for notice in notices if notice.level >= logging.ERROR)

    controller = Controller(Workspace(tmp_path), speed=3)
    try:
        controller.simulated_operator = True
        controller.connect(saved(faint_with(simulation=filter_left_out()), tmp_path), seed=1)
        assert not errors_once(lambda: True)
        bench = controller.bench
        manual_commands.switch(controller, 0, True)
        assert "filter" in errors_once(lambda: True)
        assert is_closed(bench)

        bench.faults.clear()
        manual_commands.switch(controller, 0, True)
        assert not errors_once(lambda: True)
        assert not is_closed(bench)
        bench.hands.set_filter(False)
        assert "blinded" in errors_once(lambda: controller.notices)
        assert is_closed(bench)
    finally:
        controller.close()
        controller.join()


@pytest.mark.parametrize(
    ("without", "in_bright_light", "message"),
    [((), "blind", "blinded"), (UNMONITORED, "blind", "blinded"), ((), "saturated", "max_rate_hz")],
)
def test_the_sources_close_if_the_filter_falls_out(without, in_bright_light, message):
    actual = filter_left_out(in_bright_light)["actual"]
    with rig_on(faint_with(*without, simulation={"actual": actual})) as rig:
        rig.light(0, 1)
        rig.bench.wait(3.0)
        rig.bench.hands.set_filter(False)
        with pytest.raises(DetectorsAtRisk, match=message):
            rig.bench.wait(3.0)
        assert is_closed(rig.bench)
        assert longest_exposure_s(rig.bench) <= 2.5 * ONE_READ_S
        assert not rig.bench.is_ready_in("measurement")


def test_the_sources_close_if_no_samples_arrive():
    with rig_on(faint_with()) as rig:
        rig.light(0)
        for timeouts in (1, 2):  # A single gap is mended at once.
            for _ in range(timeouts):
                rig.bench.faults.inject(Fault.DAQ_TIMEOUT)
            rig.bench.wait(0.3)
            assert is_closed(rig.bench) == (timeouts == 2)


def test_too_much_power_is_refused_when_it_is_set_and_when_it_is_measured():
    with rig_on(faint_with()) as rig:
        rig.bench_state.watts = (3e-3, 3e-3)
        with pytest.raises(DetectorsAtRisk, match="set power of 6000 µW"):
            rig.light(0)
    with rig_on(faint_with(layouts={"measurement": {"HG20": {"max_power_watts": 1e-14}}})) as rig:
        with pytest.raises(DetectorsAtRisk, match="max_power_watts of HG20"):
            rig.light(0)
        assert is_closed(rig.bench)


def test_attenuators_raise_the_light_from_below_and_return_to_their_setting():
    with rig_on(faint_with(sources=ATTENUATORS, simulation=filter_left_out())) as rig:
        bench = rig.bench
        bench.attenuate(0, 2.5)
        with pytest.raises(DetectorsAtRisk):
            rig.light(0)
        assert longest_exposure_s(bench) == 0
        bench.faults.clear()
        rig.light(0)
        assert bench.snapshot()["attenuator_volts"][0] == 2.5


def test_faint_light_is_confirmed_by_longer_flashes_and_no_light_is_not():
    with rig_on(faint_with(*UNMONITORED, filter={"attenuation_db": 118})) as rig:
        rig.bench.switch(BOTH)
        assert not is_closed(rig.bench)
    with (
        rig_on(faint_with(filter={"attenuation_db": 160})) as rig,
        pytest.raises(DetectorsAtRisk, match="no light"),
    ):
        rig.bench.switch(BOTH)


@pytest.mark.parametrize("rate_hz", [1, 10_000])
def test_counters_alone_tell_light_from_darkness(rate_hz):
    with rig_on(faint_with(*UNMONITORED)) as rig:
        rig.bench.acquire("measurement", rate_hz, 1)
        for _ in range(3 if rate_hz == 1 else 40):
            rig.light(0)
            rig.glance()
            rig.light()
        rig.light(0)
        rig.bench.faults.inject(Fault.SOURCE_LOST)
        with pytest.raises(BadSignal, match="light is lost"):
            rig.glance()
        rig.bench.faults.clear()
        rig.bench.faults.inject(Fault.SHUTTER_STUCK)
        with pytest.raises(BadSignal, match="both sources off"):
            rig.light()


def test_a_resumed_run_confirms_the_attenuation_anew(tmp_path):
    plan, out = make_plan({"steps": [{"kind": "dark"}, {"kind": "dark"}]}), tmp_path / "run"
    with connect(faint_with(), Backend.SIMULATED, seed=1) as bench:
        engine = start_run(plan, bench, out, Control(simulated_operator=True))
        engine.listeners.append(lambda entry: entry.get("plan_index") == 1 and engine.abort())
        assert engine.run() is State.ABORTED
    unfinished = UnfinishedRun(out)
    with unfinished.connect() as bench:
        assert resume_run(unfinished, bench, Control(simulated_operator=True)).run() is State.FINISHED
    assert [entry["title"] for entry in events(out, "request")][1:] == 2 * INTO_COUNTS
    dark_hz = RunFolder(out).last_step().readings[0].volts[:, :4].mean()
    assert dark_hz == pytest.approx(200, rel=0.4)


def test_counts_alone_set_p_without_passing_through_the_full_light(tmp_path):
    # The attenuators' full light would be above this limit, and the wanted 100 µW are well below it.
    limits = {"measurement": each_counter(max_rate_hz=45e3)}
    config = faint_with("bright", *UNMONITORED, sources=ATTENUATORS, layouts=limits)
    steps = [{"kind": "set_p", "p": 0.3, "total_uw": 100, "tolerance": 0.05}]
    plan = make_plan({"acquisition": {"rate_hz": 100}, "steps": steps})
    with connect(config, Backend.SIMULATED, seed=2) as bench:
        engine = start_run(plan, bench, tmp_path / "run", Control(simulated_operator=True))
        assert engine.run() is State.FINISHED, engine.message
        assert bench.truth()[2] == pytest.approx(0.3, abs=0.03)
