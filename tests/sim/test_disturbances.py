"""The simulator's disturbances, set as a user sets them: through the keys of a bench file."""

import hashlib
import json
import time

import numpy as np
import pytest

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError
from spadelab_drivers.protocols import AnalogInput

RATE_HZ = 1e4
HG00, HG10, HG20, HG30, SECOND, TOTAL, X, SUM = range(8)
SILENT = {
    "noise": {"electronic_volts": 0, "converter": False, "shot": False, "laser": 0, "offset_volts": 0},
    "drift": {"scale": 0},
}


def table(preset="sim", lit=True, seed=3, **simulation):
    data = load_bench(preset).model_dump()
    twin = Simulation(BenchConfig(**data | {"simulation": data["simulation"] | simulation}), seed)
    for source in (0, 1):
        twin.set_shutter(source, lit)
    twin.clock.sleep(0.1)
    return twin


def silent(lit=True, **disturbances):
    return table(lit=lit, disturbances=disturbances, **SILENT)


def read(twin, seconds=0.1, at_s=None):
    if at_s is not None:
        twin.clock.set_time(at_s)
    twin.devices.daq.start([AnalogInput(index, 10) for index in range(8)], RATE_HZ)
    return twin.devices.daq.read(round(seconds * RATE_HZ))


def line(volts, hz):
    """The complex peak of one frequency."""
    return 2 * volts @ np.exp(-2j * np.pi * hz * np.arange(volts.shape[-1]) / RATE_HZ) / volts.shape[-1]


def test_the_gentle_bench_gives_the_volts_of_the_first_release():
    twin = table()
    twin.open_enclosure()
    twin.devices.stages[0].start_reference()
    codes = np.rint(read(twin) / (20 / 2**16)).astype("<i4")
    assert hashlib.sha256(codes.tobytes()).hexdigest()[:16] == "41d19c678054038c"


def test_hum_has_its_size_and_harmonics_and_its_phase_wanders():
    twin = silent(lit=False, hum_volts=1e-3, mains_hz=60, hum_signals=["HG10", "HG20"])
    volts = read(twin)
    assert abs(line(volts, 60)) == pytest.approx([0, 1e-3, 1e-3, 0, 0, 0, 0, 0], rel=0.15)
    assert abs(line(volts[HG20], 180) / line(volts[HG20], 60)) == pytest.approx(0.3, rel=0.02)
    phasors = [line(read(twin, at_s=at_s)[HG20], 60) for at_s in range(10, 400, 20)]
    assert abs(np.mean(phasors)) < 0.6e-3


def test_a_detector_reads_low_in_proportion_to_its_volts():
    true, bent = read(silent())[HG10, 0], read(silent(nonlinearity=0.005))[HG10, 0]
    assert 1 - bent / true == pytest.approx(0.005 * true / 10, rel=0.01)


def test_vibration_moves_the_beams_as_a_knock_of_its_size_would():
    shaken = read(silent(vibration=[{"hz": 40, "amplitude": 3e-4}]))
    knocked = read(silent(knocks=[{"at_s": 0, "size": 3e-4, "part": "sources"}]))
    assert abs(line(shaken, 40)) == pytest.approx(abs(knocked - read(silent()))[:, 0], rel=0.01, abs=1e-8)
    assert abs(line(shaken[X], 40)) > 1e-4


def test_the_quadrant_drifts_alone_and_at_its_rate():
    def moved(seed, **disturbances):
        twins = [table(seed=seed, disturbances=each, **SILENT) for each in (disturbances, {})]
        return np.subtract(*(read(twin, 0.001, at_s=60)[:, 0] for twin in twins))

    knock = [{"at_s": 0, "size": 1e-3, "part": "quadrant"}]
    drifts = np.array([moved(seed, quadrant_drift=1e-3) for seed in range(8)])
    assert not drifts[:, :X].any()
    assert np.sqrt(np.mean(drifts[:, X] ** 2)) == pytest.approx(abs(moved(0, knocks=knock)[X]), rel=0.4)


def test_stray_light_passes_closed_shutters_and_flickers_while_the_lamp_is_on():
    lamp = {"microwatts": 1, "signal": "HG20", "wander": 0, "at_s": 5, "duration_s": 2}
    twin = silent(lit=False, stray_light=[lamp])
    before, during, after = (read(twin, at_s=at_s) for at_s in (4, 6, 8))
    assert not before.any()
    assert not after.any()
    assert during.mean(axis=1) == pytest.approx([0, 0, 0.1326, 0, 0, 0, 0, 0], rel=0.03)
    assert abs(line(during[HG20], 100)) == pytest.approx(0.3 * during[HG20].mean(), rel=0.01)


def test_knocks_and_jumps_come_at_their_sample_and_stay():
    jumps = [{"signal": "HG20", "at_s": 0.12005, "gain": 1.5, "offset_volts": 0.01}]
    twin, calm = silent(jumps=jumps, knocks=[{"at_s": 0.18005, "size": 0.005}]), silent()
    volts, sound = read(twin), read(calm)
    changed = np.abs(volts - sound) > 1e-9
    assert changed.sum(axis=1).tolist() == [0, 0, 799, 0, 199, 0, 0, 0]
    assert volts[HG20, -1] == pytest.approx(1.5 * sound[HG20, -1] + 0.01)
    assert twin.truth()[3] - calm.truth()[3] == pytest.approx(0.005)


@pytest.mark.parametrize("clock", ["zero", "unix"])
def test_a_restored_twin_goes_on_with_its_troubles_and_faults(clock, monkeypatch):
    keys = {"clock": clock, "faults": [{"kind": "source_lost", "at_s": 100}]}
    twin = table("rough", **keys)
    assert twin.clock.now() == pytest.approx(time.time() if clock == "unix" else 0, abs=60)
    twin.open_enclosure()
    twin.clock.sleep(90)
    tomorrow = time.time() + 86400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    resumed = table("rough", **keys)
    resumed.restore(json.loads(json.dumps(twin.snapshot())))
    assert np.array_equal(read(resumed), read(twin))
    assert not resumed.faults.present()
    resumed.clock.sleep(10)
    assert resumed.faults.present()


def test_the_clocks_start_changes_no_physics_and_an_old_snapshot_counts_from_zero():
    late, early = table("rough", clock="unix"), table("rough")
    assert read(late) == pytest.approx(read(early), abs=4e-4)
    late.restore({key: value for key, value in early.snapshot().items() if key != "started_s"})
    assert np.array_equal(read(late), read(early))


def test_the_table_may_differ_from_its_file():
    signals = {
        "total": {"transmission": 0.1},
        "HG30": {"dark_volts": 0.03},
        "HG00": {"gain_db": 10},
        "HG10": {"input": 2},
        "HG20": {"input": 1},
    }
    believed = read(silent())[:, -1]
    actual = read(table(actual={"signals": signals}, optics={"throughput": 0.5}, **SILENT))[:, -1]
    expected = believed[[0, 2, 1, 3, 4, 5, 6, 7]] * [0.05, 0.5, 0.5, 0.5, 0.5, 0.1, 1, 1]
    assert actual == pytest.approx(expected + 0.03 * (np.arange(8) == HG30))


def test_a_shutter_may_be_late_and_leak():
    twin = table(lit=False, actual={"first": {"shutter_delay_s": 0.05, "shutter_leak": 0.01}}, **SILENT)
    twin.set_shutter(0, True)
    total = read(twin)[TOTAL]
    assert total[[0, 490, 600]] / total[-1] == pytest.approx([0.01, 0.01, 1])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_stage_has_the_sign_and_scale_that_it_is_given(sign):
    twin = table(actual={"second": {"stage_sign": sign, "w0_per_mm": 2}}, **SILENT)
    before = twin.truth()[1]
    twin.devices.stages[1].carry(0.1)
    assert twin.truth()[1] - before == pytest.approx(0.2 * sign)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"disturbances": {"jumps": [{"signal": "HG2O", "at_s": 1}]}}, "Did you mean HG20"),
        ({"actual": {"signals": {"HG10": {"input": 2}}}}, "HG10 and HG20 on input 2"),
        ({"actual": {"signals": {"HG10": {"gain_db": 45}}}}, "HG10: a PDA50B2 has no gain of 45"),
    ],
)
def test_a_mistaken_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        table(**keys)
