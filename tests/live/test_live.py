"""The live view, fed from a simulated bench whose clock moves only when samples are asked for."""

import contextlib
import re
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from spadelab import Calibration
from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.analysis.scene.source_count import SourceCount
from spadelab.bench.bench import Backend
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.connect import connect
from spadelab.bench.simulation_config import Fault
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from spadelab.lab.console.device_status import Health, statuses
from spadelab.live import monitor as live_module
from spadelab.live.calibration import CalibrationSweep
from spadelab.live.estimator import Batch, LiveEstimator
from spadelab.live.history import KEPT_S, History
from spadelab.live.monitor import OLDEST_S, Live
from spadelab.live.readout import Condition, Readout
from spadelab.live.signals import Unit
from spadelab.live.solution import LiveModel
from spadelab.records.folder import RunFolder
from spadelab.records.steps import Reading, Step
from spadelab_drivers.stream import Block
from support.prepared_bench import CALIBRATE, as_hardware, begin, finish, prepared_table
from support.twin_runs import bench_with, plan_with, record

STABLE = bench_with(simulation={"drift": {"scale": 0}})
ONE_SCENE = plan_with("quick", scan={"d_from": 0.15, "d_points": 1, "c_points": 1}, calibrate={"step": 0.03})


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(ONE_SCENE, tmp_path_factory.mktemp("live") / "run", STABLE)


@pytest.fixture(scope="module")
def saved(run):
    return SavedCalibration.from_run(run.folder)


@contextlib.contextmanager
def watching(saved, config, monkeypatch):
    """Showing the scene d = 0.2, c = 0.03, with the run's calibration as a saved one."""
    monkeypatch.setattr(live_module, "OLDEST_S", 1e6)
    with connect(config, Backend.SIMULATED, seed=1, simulator_state=saved.simulator_state) as bench:
        live = Live(bench, BenchState({}))
        live.saved, bench.patched, live.bench_state.placed = saved, MEASUREMENT, True
        bench.move(saved.measured.geometry.scene_mm(0.2, 0.03))
        bench.switch({0: True, 1: True})
        until(lambda: live.estimator.ready)
        yield live
        live.close()


@pytest.fixture
def live(saved, monkeypatch):
    monkeypatch.setattr("spadelab.live.estimator._LONGEST_QUEUED_S", 1000)
    with watching(saved, STABLE, monkeypatch) as live:
        yield live


def look(live, bins=2500):
    live.bench.record(bins)
    return caught_up(live)


def refuses(readout, condition):
    return (readout.condition, readout.best, readout.sigma) == (condition, None, None) and readout.words


def test_every_bin_is_estimated_and_the_scene_is_found(live):
    readout = look(live, 5000)
    assert live.estimator.bins_estimated == 5000
    assert readout.best == pytest.approx([0.2, 0.03, 0.3], abs=0.006)
    assert (readout.half_width < 0.01).all()
    assert readout.loss == pytest.approx(readout.freedom, abs=1)
    drawn = live.estimator.charted["pair"].bins.envelope(live.bench.clock.now(), 1, 100)
    assert np.nanmean(drawn.middle[:, :3], axis=0) == pytest.approx(readout.best, abs=1e-3)


def test_with_one_source_switched_off_the_other_has_a_position(live):
    assert look(live).sources.sources == 2
    live.bench.switch({1: False})
    readout = look(live, 12_000)
    assert (readout.condition, readout.names, np.isnan(readout.d)) == (Condition.GOOD, ("x",), True)
    assert readout.low[0] < readout.x == pytest.approx(-0.07, abs=0.003)
    snapshot = live.snapshot()
    assert snapshot.shutter_words == "Source 2 is off"
    by_chance = replace(snapshot, readout=replace(readout, sources=SourceCount(2, 0.003)))
    assert by_chance.shutter_words == "Source 2 is off; one point fits poorly (p-value 0.003)"
    assert live.step_keys() == {"source": 1, "model": "single", "known": {}}
    assert (readout.sources.sources, readout.sources.position) == (1, pytest.approx(-0.07, abs=0.003))
    live.bench.switch({0: False})
    assert live.readout().sources is None


def test_hum_is_removed_from_the_mean(saved, monkeypatch):
    config = bench_with(simulation={"drift": {"scale": 0}, "disturbances": {"hum_volts": 0.005}})
    with watching(saved, config, monkeypatch) as live:
        bench = live.bench
        bench.switch({0: False, 1: False})
        bench.record(1000)
        block = bench.record(2000)
        dark = Reading("dark", block.volts, block.peak_volts, 0, (0, 0), (False, False))
        channels = config.channels(MEASUREMENT)
        live.bench_state.add(Step("dark", {}, MEASUREMENT, channels, 1e4, 1, 0.0, 0.2, [dark]))
        bench.switch({0: True, 1: True})
        bench.record(1000)
        assert live.whole_bins(100) == 200
        block = bench.record(300)  # A period and a half.
        found = live.estimate(block).best
        live.scene_conversion().hum = None
        spoilt = live.estimate(block).best
    assert np.abs(found - [0.2, 0.03, 0.3]).max() < np.abs(spoilt - [0.2, 0.03, 0.3]).max() / 3


def test_a_stream_that_is_already_running_can_be_joined(live):
    look(live)
    late = Live(live.bench, BenchState({}))
    live.bench.record(500)
    late.close()
    assert late.levels.time_s == live.levels.time_s


def test_at_a_low_rate_blocks_are_joined_until_the_noise_can_be_measured(live):
    live.bench.acquire(MEASUREMENT, 200, 1)
    assert look(live, 250).best == pytest.approx([0.2, 0.03, 0.3], abs=0.006)


@pytest.mark.parametrize(
    ("change", "condition"),
    [
        (lambda live: live.bench.switch({1: False}), Condition.MOVING),
        (lambda live: live.bench.switch({0: False, 1: False}), Condition.MOVING),
        (lambda live: live.assume("single"), Condition.MOVING),
        (
            lambda live: live.bench.move({0: live.bench.axes[0].last_state.position_mm + 0.01}),
            Condition.MOVING,
        ),
        (lambda live: live.bench.acquire("align_first", 1e4, 1), Condition.WRONG_LAYOUT),
        (lambda live: setattr(live.bench, "patched", None), Condition.WRONG_LAYOUT),
        (lambda live: setattr(live, "saved", None), Condition.UNCALIBRATED),
    ],
)
def test_the_numbers_go_at_once_when_the_bench_is_changed(live, change, condition):
    assert look(live).condition is Condition.GOOD
    change(live)
    assert refuses(live.readout(), condition)


def test_no_number_outlives_the_samples(live, monkeypatch):
    look(live)
    monkeypatch.setattr(live_module, "OLDEST_S", 0)
    assert refuses(live.readout(), Condition.NO_SAMPLES)
    assert statuses(live)["Estimator"].health is Health.IDLE


def test_the_sources_are_said_to_be_off_only_if_the_samples_are_dark(live):
    look(live, 1000)
    live.bench.switch({0: False, 1: False})
    assert (live.levels.total_uw > 290, live.readout().condition) == (True, Condition.MOVING)
    assert look(live, 1500).words == "Both sources are off."
    live.bench.switch({0: True, 1: True})
    assert live.readout().condition is Condition.MOVING
    live.bench.sources_on[:] = None, None
    assert refuses(look(live, 1500), Condition.SOURCES_UNKNOWN)
    live.bench.sources_on[:] = False, False  # The shutters are stuck open.
    assert refuses(look(live, 1500), Condition.UNEXPECTED_LIGHT)


def test_a_source_is_not_said_to_be_off_beside_a_count_of_two(run):
    scene = run.analyse().scenes[0]
    best, low = np.append(scene.best[:2], 0.002), np.append(scene.low[:2], 0.0)
    faint = replace(scene, best=best, low=low, sources=SourceCount(2, 0.003))
    assert refuses(Readout.from_best(faint, ""), Condition.UNDETERMINED)


@pytest.fixture
def take(live):
    """Takes more bins without the gap that lies between two calls of `record`."""
    with contextlib.closing(live.bench.follow()) as blocks:

        def take(bins):
            taken = []
            while sum(len(each.volts) for each in taken) < bins:
                taken.append(next(blocks))
            return taken

        yield take


def caught_up(live):
    until(lambda: live.estimator.bins_estimated + live.estimator.bins_skipped == live.estimator.bins_given)
    return live.readout()


@pytest.mark.parametrize("seconds", [0.1, 1.0])
def test_the_interval_is_that_of_the_samples_in_the_averaging_time(live, take, seconds):
    live.estimator.averaged_s = seconds
    take(2500)
    blocks = take(1e4 * seconds - 500)
    caught_up(live)
    live.estimator.window._read = None  # Do not wait for the next readout to be due.
    expected, shown = live.estimate(Block.joined(blocks + take(500))), caught_up(live)
    assert shown.seconds == seconds
    assert shown.best == pytest.approx(expected.best, abs=1e-8)
    assert shown.budget.lines["noise"] == pytest.approx(expected.budget.lines["noise"], rel=1e-4)


def test_a_slow_estimator_gives_a_late_estimate_of_all_the_samples_and_says_so(live, take, monkeypatch):
    take(2500)
    caught_up(live)
    live.estimator.averaged_s, read = 1.0, Batch.read
    started, may_finish = threading.Event(), threading.Event()

    def slow_read(*arguments, **keys):
        started.set()
        may_finish.wait(90)
        return read(*arguments, **keys)

    def wait(seconds):
        monkeypatch.setattr(time, "monotonic", lambda before=time.monotonic: before() + seconds)

    monkeypatch.setattr(Batch, "read", slow_read)
    monkeypatch.setattr("spadelab.live.estimator._LONGEST_QUEUED_S", 3)
    wait(5)
    take(500)
    assert started.wait(90)
    take(10_000)
    wait(5)
    take(500)
    snapshot = live.snapshot()
    assert (snapshot.readout.d, snapshot.estimate_age_s > 9) == (pytest.approx(0.2, abs=0.006), True)
    assert statuses(live, snapshot)["Estimator"][:2] == (
        Health.ATTENTION,
        f"{snapshot.estimate_delay} behind",
    )
    may_finish.set()
    assert (caught_up(live).seconds, live.estimator.bins_skipped) == (1.0, 10_000)

    # Samples that are only late, as when the reading thread is starved, do not take the estimate away.
    monkeypatch.setattr(live_module, "OLDEST_S", OLDEST_S)
    live.signals.levels = replace(live.signals.levels, arrived=time.monotonic() - 3)
    assert live.readout().condition is Condition.GOOD
    assert statuses(live)["DAQ"].text.endswith(" s behind")


def test_saturation_is_named(live):
    live.bench.simulation.faults.inject(Fault.SATURATION)
    readout = look(live)
    assert refuses(readout, Condition.SATURATED)
    assert "HG00" in readout.words
    assert live.estimator.bins_given == 0


@pytest.mark.parametrize("source", [0, 1])
def test_a_source_that_goes_out_unannounced_gives_no_separation(live, saved, source):
    live.bench.simulation.faults.inject(Fault.SOURCE_LOST, source)
    for d, c in [(0.2, 0.03), (-0.3, 0.0), (0.02, -0.1), (0.1, 0.15)]:
        live.bench.move(saved.measured.geometry.scene_mm(d, c))
        readout = look(live)
        assert np.isnan([readout.d, readout.c, readout.p]).all()
        assert readout.condition is Condition.LONE
        assert readout.x == pytest.approx(c + (0.5 - source) * d, abs=0.003)
    assert list(live.recent_bins().overview().series) == ["x"]


def test_the_stream_is_fitted_with_what_is_known_and_says_when_that_is_contradicted(live):
    live.assume(known="c = 0.03 ± 0.002, p = 0.3 ± 0.005", height=0.0)
    readout = look(live, 6000)
    assert (readout.condition, readout.freedom) == (Condition.GOOD, 4)
    assert readout.d == pytest.approx(0.2, abs=0.003)
    assert "on the horizontal axis, and that c = 0.03 ± 0.002" in repr(readout)
    assert live.recent_bins().rate_hz == 2000
    with pytest.raises(InputError, match="no parameter 'x'"):
        live.assume(known="x = 0")
    assert live.chosen["known"] == {"c": [0.03, 0.002], "p": [0.3, 0.005]}
    for keys in ({"known": "c = -0.1, p = 0.5"}, {"model": "single"}):
        live.assume(**keys)
        assert refuses(look(live, 6000), Condition.CONTRADICTED)


def test_too_few_modes_are_refused_with_what_would_be_enough(live, saved):
    live.saved = replace(saved, curves=saved.curves.select(("HG00", "HG10")))
    block = live.bench.record(1000)
    with pytest.raises(SpadelabError, match=r"Too few modes\. 2 .* 1 more known parameter, such as c"):
        live.estimate(block)
    assert live.estimate(block, known={"c": 0.03, "p": 0.3}).d == pytest.approx(0.2, abs=0.006)


@pytest.mark.parametrize(("low", "shown"), [(1.7e-5, "p = 0.0000200 ± 0.0000030"), (0.0, "A source is off")])
def test_a_faint_companion_is_shown_with_its_digits_if_its_interval_excludes_zero(run, low, shown):
    scene = run.analyse().scenes[0]
    best, low, high = (
        np.append(x[:2], p) for x, p in [(scene.best, 2e-5), (scene.low, low), (scene.high, 2.3e-5)]
    )
    assert shown in repr(Readout.from_best(replace(scene, best=best, low=low, high=high), ""))


def test_a_bench_that_was_knocked_gives_no_number(live):
    simulation = live.bench.simulation
    simulation.turn("source2_height", simulation.knob("source2_height") + 0.4)
    assert refuses(look(live), Condition.POOR_FIT)


def test_a_source_beyond_the_calibration_gives_no_number(live, saved):
    live.bench.move(saved.measured.geometry.scene_mm(0.3, 0.17))
    assert look(live).best is None


def test_the_numbers_are_shown_where_only_the_sign_of_d_is_unknown(run):
    scene = run.analyse().scenes[0]
    for judge in (Readout.from_best, Readout.from_best_even_if_wide):
        readout = judge(replace(scene, flags=(Flag.SIGN_UNKNOWN,)), "")
        assert (readout.condition, readout.identical, readout.d) == (Condition.GOOD, True, scene.best[0])
        assert "The sign of d is unknown" in readout.words
        assert readout.budget.lines is scene.budget


def test_d_has_its_sign_where_the_mean_tells_apart_what_one_bin_cannot(run):
    scene = run.analyse().scenes[0]
    one_set_of_curves = Curves(scene.curves.modes, scene.curves.sources[:1])
    readout = Readout.from_best(replace(scene, curves=one_set_of_curves), "")
    assert (readout.identical, readout.words) == (False, "")


@pytest.mark.parametrize("flag", [flag for flag in Flag if flag is not Flag.SIGN_UNKNOWN])
def test_every_other_flag_withholds_the_numbers(flag, run):
    scene = run.analyse().scenes[0]
    assert Readout.judged(scene, "").best == pytest.approx(scene.mean)
    readout = Readout.judged(replace(scene, flags=(flag,)), "")
    assert (readout.best, readout.words) == (None, flag.explanation)


@pytest.mark.parametrize("visibility", [0.99, 1])
def test_on_a_drifting_bench_a_number_is_shown_only_with_an_interval_that_holds(
    visibility, tmp_path, monkeypatch
):
    config = bench_with(simulation={"optics": {"visibility": visibility}})
    saved = SavedCalibration.from_run(record(ONE_SCENE, tmp_path / "run", config).folder)
    errors, withheld = [], 0
    with watching(saved, config, monkeypatch) as live:
        for wait_s in (0, 60, 240):
            live.bench.clock.sleep(wait_s)
            for d, c in [(0.2, 0.03), (-0.1, 0.0), (0.03, -0.05), (-0.35, 0.0)]:
                live.bench.move(saved.measured.geometry.scene_mm(d, c))
                readout = look(live)
                withheld += readout.condition is not Condition.GOOD
                if readout.names == ("x",):
                    assert abs(d) < readout.sources.hidden_d
                elif readout.best is not None:
                    assert readout.identical == (visibility == 1) == ("sign of d" in readout.words)
                    truth = [-d, c, 0.7] if readout.identical and d < 0 else [d, c, 0.3]
                    # The stages and the attenuators set the scene no better than this.
                    errors += list(np.abs(readout.best - truth) - readout.half_width - [0.002, 0.002, 0.005])
    assert np.isfinite(errors).sum() >= 9
    assert np.nanmax(errors) < 0
    assert withheld >= (6 if visibility == 1 else 1)


def test_a_failure_of_any_kind_costs_one_batch_and_is_shown(live, monkeypatch, caplog):
    with monkeypatch.context() as patched:
        patched.setattr(LiveModel, "scene", lambda *_: 1 / 0)
        live.bench.record(2500)
        until(lambda: "ZeroDivisionError" in live.readout().words)
    live.bench.record(2500)
    until(lambda: live.readout().condition is Condition.GOOD)
    assert len(caplog.records) == 1


def test_nothing_is_estimated_and_no_thread_starts_until_somebody_looks(live, saved):
    threads = threading.active_count()
    unwatched = Live(live.bench, BenchState({}))
    unwatched.saved = saved
    scene = unwatched.estimate(live.bench.record(1000))
    assert (scene.d, scene.c, scene.p) == pytest.approx((0.2, 0.03, 0.3), abs=0.006)
    assert re.match(r"d = 0\.\d{4} ± 0\.00\d\d w0, c = ", repr(scene))
    assert (unwatched.estimator.bins_given, threading.active_count() <= threads) == (0, True)


@pytest.mark.parametrize(
    ("change", "bins", "cause"),
    [
        (lambda live: live.bench.switch({0: False, 1: False}), 100, "Both sources are off"),
        (lambda live: setattr(live, "saved", None), 100, Condition.UNCALIBRATED.value),
        (lambda live: live.bench.simulation.faults.inject(Fault.SATURATION), 100, "HG00.*saturated"),
        (lambda live: None, 3, "Too few time bins"),
    ],
)
def test_a_script_is_told_why_there_is_no_estimate(live, change, bins, cause):
    change(live)
    with pytest.raises(SpadelabError, match=cause):
        live.estimate(live.bench.record(bins))


def test_on_a_clock_that_starts_in_1970_a_saved_calibration_ages(tmp_path):
    table = prepared_table()
    table.clock.set_time(time.time())
    with as_hardware(table) as bench:
        bench.patched = MEASUREMENT
        finish(begin(bench, tmp_path / "run", {"kind": "dark"}, CALIBRATE))
        live = Live(bench, BenchState({}))
        live.saved = SavedCalibration.from_run(RunFolder(tmp_path / "run"))
        bench.move(live.measured.geometry.scene_mm(0.2, 0.03))
        bench.switch({0: True, 1: True})
        half_widths = []
        for wait_s in (0, 1200, 3600):
            table.clock.sleep(wait_s)
            half_widths.append(live.estimate(bench.record(500)).half_width[1])
    assert half_widths[0] < half_widths[1] / 5
    assert half_widths[2] == pytest.approx(2 * half_widths[1], rel=0.2)


def test_a_calibration_from_another_clock_is_not_taken_for_a_fresh_one(live):
    fresh = look(live)
    simulation, live.bench.simulation = live.bench.simulation, None
    live.bench.switch({0: False})
    look(live, 500)
    live.bench.switch({0: True})
    aged = look(live)
    live.bench.simulation = simulation
    assert "10 minutes old" in aged.words
    assert (aged.half_width > 3 * fresh.half_width).all()


def test_a_calibration_without_a_drift_model_has_the_bench_s_stated_uncertainties(saved, monkeypatch):
    lines = []
    for scale in (0.01, 0.02):
        config = bench_with(simulation={"drift": {"scale": 0}}, uncertainty={"scale": scale})
        with watching(saved, config, monkeypatch) as live:
            live.saved = replace(saved, drift=None)
            lines.append(live.estimate(live.bench.record(500)).budget.lines["scale"][0])
    assert lines[1] == pytest.approx(2 * lines[0], rel=0.1)


def test_a_fresh_calibration_goes_stale(live, run):
    live.saved, live.bench_state = None, BenchState({})
    for step in run.bench_state.basis:
        live.bench_state.add(step)
    assert look(live).condition is Condition.GOOD
    live.bench_state.outdate("set_p")
    assert refuses(live.readout(), Condition.STALE)
    with pytest.raises(SpadelabError) as caught:
        live.landscape()
    assert caught.value.remedy == Remedy.CALIBRATE | Remedy.SWITCH_SOURCES_ON


def test_a_table_needs_dark_offsets_and_then_gives_the_same_scene(live, run, saved, tmp_path):
    Calibration(saved.curves.modes, saved.curves.sources).to_csv(tmp_path / "curves.csv")
    live.saved = SavedCalibration.from_table(tmp_path / "curves.csv").fitted_to(STABLE)
    assert refuses(look(live), Condition.NO_DARK)
    live.bench_state.add([step for step in run.bench_state.basis if step.kind == "dark"][-1])
    readout = look(live)
    assert readout.best == pytest.approx([0.2, 0.03, 0.3], abs=0.006)
    assert readout.budget is None, "the table has no date"


def test_a_run_calibrated_with_other_gains_is_refused(saved):
    with pytest.raises(InputError, match=saved.name) as caught:
        saved.fitted_to(bench_with(layouts={"measurement": {"HG10": {"gain_db": 20}}}))
    assert caught.value.remedy == Remedy.SET_UP_BENCH | Remedy.CALIBRATE


def test_the_landscape_is_lowest_at_the_scene(live):
    look(live)
    found = live.landscape().landscape
    row, column = np.unravel_index(np.nanargmin(found.loss), found.loss.shape)
    assert (found.d[column], found.c[row]) == pytest.approx((0.2, 0.03), abs=0.015)


def test_levels_agree_in_every_unit(live):
    look(live)
    levels = live.levels
    assert levels.total_uw == pytest.approx(300, rel=0.03)
    assert levels.shown_as(Unit.MICROWATT) / levels.total_uw == pytest.approx(levels.fractions, abs=1e-4)
    trace = live.signals.envelope(Unit.MICROWATT, live.bench.clock.now(), 0.2, 20)
    assert np.nanmean(trace.middle, axis=0) == pytest.approx(
        levels.shown_as(Unit.MICROWATT), rel=0.01, abs=0.01
    )
    assert levels.spot(live.bench_state.quadrant)[1] is None


def test_an_estimator_that_is_outrun_drops_its_backlog_and_says_so(saved):
    estimator = LiveEstimator()
    estimator.close()
    fractions = np.zeros((5000, 5))
    for _ in range(1000):
        estimator.add(Batch(LiveModel(saved.curves, None), fractions, 3e-4, 0, 1e4, 0, 0))
    assert estimator.overloaded
    assert estimator.bins_given - estimator.bins_skipped <= 1_000_000


def test_a_slow_model_skips_to_the_newest_batch_once_it_is_far_behind(live):
    live.assume(known="p = 0.3")
    batch = Batch.of(live.model, live.scene_conversion(), live.bench.record(200))
    estimator = LiveEstimator()
    with estimator._changed:
        for _ in range(3):
            estimator.add(replace(batch, arrived=batch.arrived - 2000))
    until(lambda: estimator.bins_estimated)
    estimator.close()
    assert (estimator.bins_skipped, estimator.bins_estimated) == (400, 200)


def test_history_keeps_peaks_and_gaps_and_forgets_the_distant_past():
    history, ones = History(1), np.ones((100, 1))
    peak = ones.copy()
    peak[37] = 9
    history.add(0, ones, ones, peak)
    history.add(2, ones, ones, ones)
    found = history.envelope(3, 3.5, 35)
    assert np.nanmax(found.high) == 9
    assert np.isnan(found.middle[(found.time_s > 1) & (found.time_s < 2)]).all()
    history.add(KEPT_S + 2.5, 2 * ones, 2 * ones, 2 * ones)
    later = history.envelope(KEPT_S + 3.5, 10, 100)
    assert set(later.high[np.isfinite(later.high)]) == {2}


def test_a_sweep_is_fitted_once_it_has_enough_points():
    sweep = CalibrationSweep.empty(("HG00",))
    for count, x in enumerate(np.linspace(-0.3, 0.3, 9), 1):
        sweep = sweep.with_point(1, x, np.array([x**2]))
        assert (sweep.series[1].fit is not None) == (count >= 5)
    assert sweep.series[1].fit.response(0.1) == pytest.approx([0.01])
    assert len(sweep.series[0].x) == 0
