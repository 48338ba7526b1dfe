import logging
import math
import shutil
import threading
import time

import numpy as np
import pytest

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.run import open_run
from spadelab.bench.config import MEASUREMENT, load_bench
from spadelab.bench.simulation_config import Fault
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.lab.console import manual_commands, workflow
from spadelab.lab.console.alignment_guide import AlignmentGuide, Trend
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.device_status import statuses
from spadelab.lab.console.measure_now import measure_now, why_not_measure
from spadelab.lab.console.plan_check import rehearse
from spadelab.lab.console.run_results import RunResults
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.lab.workspace.folders import Workspace
from spadelab.live.signals import Levels
from spadelab.presets import locate
from spadelab.sequencer.plan import make_plan
from spadelab.steps.control import State
from spadelab.steps.requests import Goal
from spadelab_drivers.errors import DriverMissing
from support.prepared_bench import on
from support.twin_runs import bench_with, plan_with, record


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def errors(controller):
    """Wait for the jobs to end, and return the error notices since the last call."""
    until(lambda: controller.job is None)
    notices = [controller.notices.popleft() for _ in range(len(controller.notices))]
    return [notice for notice in notices if notice.level >= logging.ERROR]


def settle(controller):
    """Return the text of `errors`."""
    return " ".join(notice.text for notice in errors(controller))


def dark(name="dark", bins=100):
    return make_plan({"name": name, "steps": [{"kind": "dark", "bins": bins}]})


def is_safe(controller):
    return not any(controller.bench.simulation.shutters_open())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(
        plan_with("quick", scan={"d_points": 1, "c_points": 1}), tmp_path_factory.mktemp("s") / "run"
    )


@pytest.fixture
def controller(tmp_path):
    controller = Controller(Workspace(tmp_path), speed=10)
    controller.connect("sim", seed=1)
    assert not settle(controller)
    yield controller
    controller.close()
    controller.join()


@pytest.fixture
def calibrated(controller, run):
    """As if it had just recorded that run."""
    controller.disconnect()
    settle(controller)
    controller.use_calibration(run.path)
    assert not settle(controller)
    controller.live.saved = None
    for step in run.bench_state.basis:
        controller.live.bench_state.add(step)
    return controller


def test_hardware_that_fails_to_connect_leaves_nothing_connected(controller, monkeypatch, tmp_path):
    def no_driver(config):
        raise DriverMissing("DAQ", "NI-DAQmx is not installed", "Install it")

    monkeypatch.setattr("spadelab.bench.connect.hardware_devices", no_driver)
    controller.connect("lab")
    (error,) = errors(controller)
    assert error.device == "DAQ"
    assert "NI-DAQmx is not installed" in error.text
    assert controller.bench is None
    with pytest.raises(SpadelabError) as refusal:
        controller.start(dark())
    assert refusal.value.remedy is Remedy.SET_UP_BENCH
    controller.connect("lab", simulate=True)
    assert not settle(controller)
    assert (controller.bench.config.name, controller.bench.backend) == ("lab", "simulated")


def test_manual_commands_run_in_order_and_a_refusal_moves_nothing(controller):
    manual_commands.jog(controller, 0, 0.1)
    assert [error.remedy for error in errors(controller)] == [Remedy.REFERENCE_STAGES]
    manual_commands.reference(controller, 0)
    manual_commands.go_to(controller, 0, 0.5)
    manual_commands.jog(controller, 0, -0.1)
    manual_commands.switch(controller, 1, True)
    assert not settle(controller)
    manual_commands.go_to(controller, 0, 99)
    assert "outside its limits" in settle(controller)
    assert controller.bench.axes[0].state().position_mm == pytest.approx(0.4, abs=5e-4)
    assert controller.bench.simulation.shutters_open() == (False, True)
    with pytest.raises(SpadelabError) as refusal:
        manual_commands.go_to_scene(controller, 0.1, 0)
    assert refusal.value.remedy == Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION


def test_stop_drops_waiting_commands_and_the_bench_works_afterwards(controller):
    controller.set_simulated_operator(False)
    manual_commands.switch(controller, 0, True)
    manual_commands.reference(controller, 0)
    manual_commands.switch(controller, 1, True)
    until(lambda: controller.request is not None)
    controller.stop()
    settle(controller)
    until(lambda: is_safe(controller))
    assert not controller.bench.axes[0].state().referenced
    manual_commands.switch(controller, 1, True)
    assert not settle(controller)
    assert controller.bench.simulation.shutters_open() == (False, True)


def test_a_plan_locks_out_everything_but_stop_and_the_queue_then_waits(controller):
    controller.set_simulated_operator(False)
    controller.enqueue(dark("later"))
    controller.start(dark())
    until(lambda: controller.request is not None)
    for command in (
        lambda: manual_commands.jog(controller, 0, 0.1),
        controller.disconnect,
        lambda: controller.start(dark()),
    ):
        with pytest.raises(SpadelabError, match="busy"):
            command()
    with pytest.raises(SpadelabError, match="plan owns the bench"):
        controller.turn("telescope", 0.5)
    controller.stop()
    settle(controller)
    assert controller.run_monitor.engine.state is State.ABORTED
    assert [plan.name for plan in controller.queue] == ["later"]


def test_the_queue_runs_in_order_and_no_run_is_overwritten(controller):
    for plan in (dark("a/b: c?"), dark("a/b: c?")):
        controller.enqueue(plan)
    controller.run_step({"kind": "dark", "bins": 20})  # A single step does not set the queue off.
    assert not settle(controller)
    assert len(controller.queue) == 2
    shutil.rmtree(controller.workspace.runs)
    controller.start()
    assert not settle(controller)
    assert not controller.queue
    entries = controller.workspace.list_runs()
    assert [entry.state for entry in entries] == ["finished"] * 2
    assert all(entry.path.name.startswith("a-b-c-") for entry in entries)


def test_a_step_alone_builds_on_earlier_findings_and_stands_alone(calibrated):
    calibrated.run_step({"kind": "scan", "d_from": 0.2, "d_points": 1, "c_from": 0, "c_points": 1})
    assert not settle(calibrated)
    (scene,) = open_run(calibrated.run_monitor.engine.folder).analyse(intervals=False).scenes
    assert scene.mean == pytest.approx([0.2, 0, 0.3], abs=0.03)


def test_a_calibration_that_was_undone_is_not_inherited(calibrated):
    bench_state = calibrated.live.bench_state
    calibrated.turn("source1_attenuator", 0.1)
    assert "calibrate" in [step.kind for step in bench_state.standing]
    calibrated.turn("telescope", 0.5)
    assert not {"scale", "calibrate"} & {step.kind for step in bench_state.standing}
    assert statuses(calibrated.live)["Calibration"].text == "stale"
    calibrated.run_step({"kind": "dark", "bins": 100})
    settle(calibrated)
    assert calibrated.live.curves is None


def test_resume_reconnects_the_runs_own_simulated_bench(controller):
    controller.bench.simulation.faults.inject(Fault.DISK_FULL)
    controller.start(dark())
    until(lambda: controller.engine is not None and controller.engine.state is State.SUSPENDED)
    path = controller.engine.folder
    controller.stop()
    settle(controller)
    controller.connect("sim", seed=2)
    settle(controller)
    controller.resume(path)
    assert not settle(controller)
    assert (controller.bench.seed, controller.run_monitor.engine.state) == (1, State.FINISHED)
    controller.resume(path)
    assert "nothing to resume" in settle(controller)


def test_a_simulated_run_is_never_used_on_hardware(controller, run):
    simulation, controller.bench.simulation = controller.bench.simulation, None
    controller.use_calibration(run.path)
    assert "the connected bench is hardware" in settle(controller)
    assert controller.live.saved is None
    controller.bench.simulation = simulation


def test_a_bug_in_a_command_stops_the_bench(controller):
    manual_commands.switch(controller, 0, True)
    controller.command("Buggy", lambda rig: 1 / 0)
    (error,) = errors(controller)
    assert error.remedy is Remedy.SEE_LOG
    assert "ZeroDivisionError" in error.text
    until(lambda: is_safe(controller))


def test_a_simulator_that_outruns_the_computer_is_slowed(controller):
    controller.bench.block_listeners.append(lambda _, block: time.sleep(len(block.volts) / block.rate_hz / 5))
    controller.set_speed(10)
    until(lambda: controller.speed < 10)
    until(lambda: any("10×" in notice.text for notice in tuple(controller.notices)))


def test_a_saved_bench_loads_the_same_and_presets_are_left_alone(tmp_path):
    config = bench_with(name='"é" <b>', simulation={"faults": [{"kind": "disk_full", "at_s": 3}]})
    save_bench(config, tmp_path / "mine.toml")
    assert load_bench(tmp_path / "mine.toml") == config
    with pytest.raises(InputError, match="presets"):
        save_bench(config, locate("benches", "sim"))


def test_a_damaged_run_is_listed_as_such(tmp_path):
    (tmp_path / "runs" / "torn").mkdir(parents=True)
    (tmp_path / "runs" / "torn" / "run.json").write_text("{")
    assert [entry.state for entry in Workspace(tmp_path).list_runs()] == ["damaged"]


def test_the_guide_keeps_the_best_and_tells_the_trend():
    conversion = Conversion(load_bench("sim").channels(MEASUREMENT))
    guide = AlignmentGuide(Goal("HG10", "minimise", 0.01, lambda y: y["HG10"], ()))
    noise = np.random.default_rng(0)

    def hold(figure, saturated=()):
        for _ in range(8):
            shares = np.array([0.4, figure + 1e-5 * noise.normal(), 0, 0, 0, 1, 0, 1])
            volts, at = 1e-4 * shares * conversion.volts_per_watt, 0.05 * len(guide.points)
            guide.add(Levels(conversion, volts, shares, True, saturated, at, at))

    for figure, trend in [(0.05, Trend.STEADY)] * 4 + [(0.005, Trend.BETTER)] + [(0.06, Trend.WORSE)]:
        hold(figure)
        assert (guide.trend, guide.passes) == (trend, figure < 0.01)
    hold(0.0, saturated=("HG00",))
    assert math.isnan(guide.figure)
    assert not guide.passes
    assert guide.best == pytest.approx(0.005, abs=1e-4)


def test_resume_then_stop_leaves_a_stale_calibration_stale(calibrated):
    def stop_at_once(**wanted):
        follow = calibrated._session.on_run

        def on_run(engine):
            follow(engine)
            on(engine, engine.abort, **wanted)

        calibrated._session.on_run = on_run

    stop_at_once(event="stored", kind="scene")
    calibrated.run_step({"kind": "scan", "d_from": 0.2, "d_points": 2, "c_from": 0, "c_points": 1})
    settle(calibrated)
    folder = calibrated.run_monitor.engine.folder
    calibrated.turn("telescope", 0.5)
    stop_at_once(event="step")
    calibrated.resume(folder)
    settle(calibrated)
    assert calibrated.run_monitor.engine.state is State.ABORTED
    assert calibrated.live.curves is None


def test_a_stop_after_close_still_releases_the_bench(controller):
    release = threading.Event()
    controller.command("Slow", lambda rig: release.wait())
    controller.close()
    controller.stop()
    release.set()
    controller.join()
    assert controller.bench is None


def test_a_changed_gain_keeps_the_scale_and_asks_for_a_dark_reading_and_a_calibration(calibrated, tmp_path):
    config = calibrated.bench.config
    faint = config.layouts[MEASUREMENT]["HG20"].model_copy(update={"range_volts": 5.0})
    layouts = config.layouts | {MEASUREMENT: config.layouts[MEASUREMENT] | {"HG20": faint}}
    save_bench(config.model_copy(update={"layouts": layouts}), tmp_path / "mine.toml")
    calibrated.reconfigure(tmp_path / "mine.toml")
    assert not settle(calibrated)
    bench_state = calibrated.live.bench_state
    assert bench_state.geometry is not None
    assert (bench_state.calibration, bench_state.has_dark(MEASUREMENT)) == (None, False)


def test_a_dry_run_builds_on_the_bench_and_needs_no_connection(calibrated):
    calibrated.set_speed(1)  # The live stream would compete for the processor.
    scan = make_plan({"steps": [{"kind": "scan", "d_points": 1, "c_points": 1}]})
    assert "with 1 scenes" in rehearse(calibrated, scan, "")
    calibrated.disconnect()
    settle(calibrated)
    assert "this simulates “lab”" in rehearse(calibrated, dark(), "lab")
    with pytest.raises(InputError, match="has no calibration"):
        rehearse(calibrated, scan, "lab")


def test_measure_now_says_why_it_cannot_be_used(calibrated):
    def reason():
        return str(why_not_measure(calibrated))

    calibrated.bench.patched = None
    assert reason().startswith("Wrong layout. ")
    calibrated.bench.patched = MEASUREMENT
    manual_commands.switch(calibrated, 0, False)
    settle(calibrated)
    with pytest.raises(SpadelabError, match="Both sources are off") as caught:
        measure_now(calibrated)
    assert caught.value.remedy == Remedy.SWITCH_SOURCES_ON
    calibrated.live.bench_state.outdate("set_p")
    assert reason().startswith("Needs a calibration. ")
    calibrated.disconnect()
    settle(calibrated)
    assert reason().startswith("No bench is connected. ")


def test_provisional_figures_are_marked_and_then_replaced_by_those_of_the_stored_run(calibrated, monkeypatch):
    may_analyse, threads, of_folder = threading.Event(), [], RunResults.of_folder

    def held_back(folder):
        threads.append(threading.current_thread())
        may_analyse.wait(90)
        return of_folder(folder)

    monkeypatch.setattr(RunResults, "of_folder", held_back)
    calibrated.run_step({"kind": "scan", "d_from": 0.15, "d_points": 1, "c_points": 1, "anchor_every": 1})
    assert not settle(calibrated)
    monitor, early = calibrated.run_monitor, calibrated.last_result.readout
    measurement = workflow.progress(calibrated)[workflow.Phase.MEASURE]
    assert measurement.text.startswith("1 scene, 0 of them flagged (provisional).")
    assert (early.words.startswith("Provisional."), workflow.present_checks(calibrated)[1]) == (True, False)
    may_analyse.set()
    until(lambda: monitor.results.final)
    stored, last = open_run(monitor.engine.folder), calibrated.last_result
    assert "rovisional" not in workflow.progress(calibrated)[workflow.Phase.MEASURE].text + last.readout.words
    assert workflow.present_checks(calibrated) == (stored.checks, True)
    assert list(last.readout.best) == list(stored.analyse().scenes[0].best) != list(early.best)
    assert [each.name for each in threads] == ["final analysis"]
    calibrated.start(dark())
    assert not settle(calibrated)
    assert calibrated.last_result is last, "a run without a scene leaves it up"
