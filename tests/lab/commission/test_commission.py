import dataclasses
import tomllib

import numpy as np
import pytest

from spadelab.bench.config import load_bench
from spadelab.bench.doctor import Severity
from spadelab.lab.commission import cables, saving
from spadelab.lab.commission.outcome import SOURCE_KEYS
from spadelab.lab.commission.sweeps import ModeSweep
from spadelab.lab.workspace.folders import Workspace
from spadelab.presets import locate
from spadelab_drivers.errors import Cancelled, DeviceLost
from spadelab_sim.faults import Fault
from support.first_day import SIGNALS, bench_file, commissioned, random_table, said, spadelab
from support.twin_runs import record

SEED = 10
TABLE = random_table(SEED, swap=("HG10", "HG30")) | {"drift": {"scale": 0}}
TABLE["actual"]["first"]["on_is_high"] = False


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A table with 30% throughput. Commissioning must not look at the truth."""

    def blindfold(bench, outcome):
        bench.truth = bench.simulation.truth = None
        outcome.bench = bench

    return commissioned(bench_file(tmp_path_factory.mktemp("day") / "lab.toml", TABLE), SEED, blindfold)


def test_it_finds_how_the_table_really_is(day):
    actual, record, config = TABLE["actual"], day.record, saving.edited_bench(day).config
    for key, source in zip(SOURCE_KEYS, config.both_sources, strict=True):
        found, true = record[key], actual[key]
        assert [found["opens_s"], found["closes_s"]] == pytest.approx(
            2 * [true["shutter_delay_s"] + 0.009], abs=0.003
        )
        assert source.switch_s > true["shutter_delay_s"] + 0.008
        assert source.on_is_high == true["on_is_high"]
        assert found["leak"] == pytest.approx(true["shutter_leak"], rel=0.1, abs=1e-5)
        assert found["direction"] == true["stage_sign"]
        assert found["jitter_mm"] == pytest.approx(TABLE["noise"]["stage_jitter_mm"], rel=0.2)
        assert source.nominal_w0_per_mm == pytest.approx(true["w0_per_mm"], rel=0.2)
    for signal, setting in config.layouts["measurement"].items():
        assert setting.dark_volts == pytest.approx(actual["signals"][signal]["dark_volts"], abs=1e-4)
        assert record["hum_volts"][signal] == pytest.approx(TABLE["disturbances"]["hum_volts"], rel=0.2)
    assert record["noise_volts"]["HG00"] == pytest.approx(np.hypot(250e-6, 135e-6), rel=0.1)
    assert record["samples"]["mains_hz"] == TABLE["disturbances"]["mains_hz"]
    assert 0 <= record["samples"]["worst_lag_s"] - TABLE["delivery"]["late_s"] < 0.45
    assert "HG10 and HG30 are swapped" in said(day, "Cables")
    assert not day.failures


def test_a_shutter_that_works_backwards_is_left_closed(day):
    assert day.bench.simulation.shutters_open() == (False, False)


def test_quick_is_then_right_with_no_hand_edit(day, tmp_path):
    run = record("quick", tmp_path / "run", saving.edited_bench(day).config, SEED)
    assert not [each for each in run.folder.journal.entries() if each["event"] in ("fault", "warning")]
    errors = [scene.mean[:2] - scene.data.true[:2] for scene in run.analyse(intervals=False).scenes]
    assert len(errors) == 8
    assert np.abs(errors).max() < 2e-3


def test_the_comments_are_kept_and_the_changes_listed(day):
    def comments(text):
        return [line[line.index("#") :] for line in text.splitlines() if "#" in line]

    edited = saving.edited_bench(day)
    assert comments(edited.text) == comments(locate("benches", "lab").read_text(encoding="utf-8"))
    assert {"sources.first.on_is_high: true -> false", "layouts.*.HG10.input: 1 -> 3"} <= set(
        saving.change_lines(edited)
    )
    assert edited.config.warning_on_hardware is not None


def test_commissioning_again_undoes_nothing(day, tmp_path):
    (file := tmp_path / "again.toml").write_text(saving.edited_bench(day).text, encoding="utf-8")
    again = commissioned(file, SEED)
    edited = saving.edited_bench(again)
    assert {change.key[-1] for change in edited.changes} <= {"dark_volts", "tolerance_mm", "switch_s"}
    assert edited.text.count("[commissioned]") == 1
    assert edited.config.commissioned["first"] == again.record["first"]


def test_a_file_that_appears_meanwhile_costs_neither_it_nor_the_measurement(day, tmp_path):
    (out := tmp_path / "new.toml").write_text("mine")
    problem = saving.save_with_fallback(saving.edited_bench(day), out, False, Workspace(tmp_path))
    assert out.read_text() == "mine"
    assert load_bench(problem.rpartition(" is ")[2]).commissioned["first"] == day.record["first"]


def test_the_command_works_without_shutters_and_takes_a_power_meter(tmp_path, monkeypatch, capsys):
    by_hand = {("sources", key, "switch"): "prompt" for key in SOURCE_KEYS}
    table = {"actual": {"signals": {"total": {"transmission": 0.4}, "HG20": {"gain_db": 30}}}}
    before, out = bench_file(tmp_path / "lab.toml", table, by_hand), tmp_path / "new.toml"
    command = ["commission", "--bench", before, "--simulate", "--seed", 1, "--out", out]
    assert "needs an operator" in spadelab(monkeypatch, *command)
    assert spadelab(monkeypatch, *command, "--yes", "--power-uw", 150) == 0
    layout = load_bench(out).layouts["measurement"]
    assert layout["total"].transmission == pytest.approx(0.4, rel=0.03)
    assert layout["HG20"].transmission == pytest.approx(10**-0.5, rel=0.3)
    # Otherwise the simulated bench would change along with the file.
    assert (
        tomllib.loads(out.read_text("utf-8"))["simulation"]["actual"]["signals"]["HG20"]["transmission"] == 1
    )
    told = capsys.readouterr()
    assert told.err.index("sweeps from -2.4 to 2.4 mm") < told.err.rindex("[1/6]")
    assert "layouts.*.total.transmission: 1 -> 0." in told.out
    written = out.read_bytes()
    assert "exists already" in spadelab(monkeypatch, *command, "--yes")
    assert (out.read_bytes(), capsys.readouterr().out) == (written, "")


def test_light_shows_a_ringing_mirror_within_the_limits_and_despite_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr("spadelab_sim.timeline._RINGING_DECAY_S", 0.08)
    monkeypatch.setattr("spadelab_sim.timeline._RINGING_LASTS_S", 1.0)
    limits, asked = {("sources", key, "limits_mm"): [-1.5, 2.0] for key in SOURCE_KEYS}, []

    def calm_encoders(bench, outcome):
        outcome.on_phase = lambda phase: bench.faults.inject(Fault.DAQ_OVERFLOW)
        for axis in bench.axes:
            stage = axis.stage
            stage.start_move = lambda mm, move=stage.start_move: (asked.append(mm), move(mm))
            stage.state = lambda state=stage.state, carriage=stage._carriage: dataclasses.replace(
                state(), position_mm=carriage.target
            )

    outcome = commissioned(bench_file(tmp_path / "lab.toml", {}, limits), 1, calm_encoders)
    assert (min(asked), max(asked)) == (-1.5, 2.0)
    assert 0.15 < outcome.values["motion", "settle_s"] < 0.4


@pytest.mark.parametrize("failure", [Cancelled, DeviceLost])
def test_a_stop_or_a_fault_closes_the_sources(tmp_path, failure):
    seen = []

    def strike_with_a_beam_open(bench, outcome):
        def strike(layout, block):
            if outcome.phase == "Source 1" and any(bench.simulation.shutters_open()) and not seen:
                seen.append(bench)
                bench.stop() if failure is Cancelled else bench.faults.inject(Fault.STAGE_UNPLUGGED, 0)

        bench.block_listeners.append(strike)

    file = bench_file(tmp_path / "lab.toml", {}, {("safety", "sources_on_exit"): "open"})
    with pytest.raises(failure):
        commissioned(file, 1, strike_with_a_beam_open)
    assert seen[0].simulation.shutters_open() == (False, False)
    assert seen[0].axes[0].settings.tolerance_mm == 0.0002


def test_a_dead_laser_and_a_saturated_input_are_named_and_nothing_is_guessed(tmp_path):
    table = {
        "faults": [{"kind": "source_lost", "at_s": 0, "source": 2}],
        "actual": {"signals": {"HG00": {"gain_db": 50}}},
    }
    outcome = commissioned(bench_file(tmp_path / "lab.toml", table))
    assert [each.subject for each in outcome.findings if each.verdict is Severity.FAILED] == [
        "Shutter 2",
        "ai0 HG00",
    ]
    assert saving.edited_bench(outcome).changes == ()


def ideal_sweep(shift=0.3, gap=0.1):
    x = np.linspace(-3, 3, 41)
    modes = [cables.ideal_mode(order, x**2) for order in range(4)]
    others = cables.ideal_mode(1, (x - shift) ** 2), x**0, -np.tanh(1.6 * x), 1 - gap * np.exp(-2 * x**2)
    return x, np.transpose([*modes, *others]) * [3, 0.2, 9, 1, 4, 0.1, 2, 2]


def identify(x, volts):
    return cables.identify(SIGNALS, [ModeSweep(x, volts, volts.max(axis=0), 0.0, 1.0)], np.full(8, 0.002))


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_the_cables_is_recognised_whatever_the_gains(seed):
    (x, volts), order = ideal_sweep(), np.random.default_rng(seed).permutation(8)
    cabling = identify(x, volts[:, order])
    assert [order[cabling.columns[signal]] for signal in SIGNALS] == list(range(8))


def test_what_light_cannot_tell_is_said_and_left_as_the_file_has_it():
    x, volts = ideal_sweep(shift=0, gap=0)
    volts[:, 2], volts[:, 3] = 0, -volts[:, 3]
    cabling = identify(x, volts)
    assert cabling.alike == (("total", "quadrant_sum"), ("HG10", "HG10_2nd"))
    assert (cabling.missing, cabling.reversed) == ({"HG20": "no light"}, ("HG30",))
    assert all(SIGNALS[column] == signal for signal, column in cabling.columns.items())
