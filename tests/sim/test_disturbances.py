"""The simulator's disturbances, set as a user sets them: through the keys of a bench file."""

import hashlib
import json
import time

import numpy as np
import pytest

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError
from spadelab_drivers.photodiode import pda50b2
from spadelab_drivers.protocols import AnalogInput
from spadelab_sim.disturbances import BEAMS, DEMULTIPLEXERS, DisturbanceModel
from spadelab_sim.settings import AirCurrents, Disturbances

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


@pytest.mark.parametrize("part", ["first_demultiplexer", "second_demultiplexer", "quadrant", "source2"])
def test_any_part_can_wobble_as_far_as_a_knock_moves_it(part):
    shaken = read(silent(vibration=[{"hz": 40, "amplitude": 1e-3, "part": part}]))
    left, right = (read(silent(knocks=[{"at_s": 0, "size": size, "part": part}])) for size in (-1e-3, 1e-3))
    assert abs(line(shaken, 40)) == pytest.approx(abs(right - left)[:, 0] / 2, rel=0.01, abs=1e-8)
    assert abs(line(shaken, 40)).max() > 1e-4


def test_air_conditioning_moves_each_part_with_its_amplitude_and_its_own_lag():
    room = {"period_s": 80, "max_lag_s": 10, "demultiplexers": 0.01, "beams": 0.002}
    twin, rows = silent(air_conditioning=room), []
    for at_s in range(10, 90, 10):
        twin.clock.set_time(at_s)
        x1, x2, _, second = twin.truth()
        rows.append([x1, x2, twin.true_zeros()[0], second])
    phasors = np.fft.rfft(rows, axis=0)[1] / 4
    assert abs(phasors) == pytest.approx([0.002, 0.002, 0.01, 0.01], rel=1e-3)
    lags_s = np.angle((phasors[1:] / phasors[0]) ** 2) / 2 * 80 / (2 * np.pi)
    assert ((abs(lags_s) > 0.01) & (abs(lags_s) < 10)).all()


@pytest.mark.parametrize("key", ["gains", "offset_volts", "quadrant"])
def test_air_conditioning_cycles_the_detectors(key):
    twin, calm = silent(air_conditioning={"period_s": 40, key: 1e-3}), read(silent())[:, 0]
    knocked = read(silent(knocks=[{"at_s": 0, "size": 1e-3, "part": "quadrant"}]))[:, 0]
    expected = {"gains": 1e-3 * calm, "offset_volts": np.full(8, 1e-3), "quadrant": knocked - calm}[key]
    volts = [read(twin, 0.001, at_s)[:, 0] for at_s in (10, 20, 30, 40)]
    assert abs(np.fft.rfft(volts, axis=0)[1] / 2) == pytest.approx(abs(expected), rel=0.02, abs=2e-6)


def test_air_currents_have_their_rms_and_equal_power_in_each_decade():
    air = AirCurrents(beams=1e-3, arms=3e-4, lowest_hz=0.1, highest_hz=10)
    model, ages_s = DisturbanceModel(1, Disturbances(air_currents=air)), np.arange(0, 100, 0.02)
    motions = np.array([model.fast_motion(part, ages_s) for part in (*BEAMS, *DEMULTIPLEXERS, "quadrant")])
    assert motions.std(axis=1) == pytest.approx([1e-3, 1e-3, 3e-4, 3e-4, 3e-4], rel=0.15)
    assert abs(np.corrcoef(motions) - np.eye(5)).max() < 0.25
    power = (abs(np.fft.rfft(motions / motions.std(axis=1, keepdims=True))) ** 2).sum(axis=0)
    assert power[:100].sum() / power.sum() == pytest.approx(0.5, abs=0.07)


def test_the_truth_of_a_reading_is_the_mean_position_that_the_detectors_saw():
    moving = {"air_currents": {"beams": 1e-3}, "vibration": [{"hz": 3, "amplitude": 1e-3}]}
    twins = [
        silent(**keys) for keys in (moving, {}, {"knocks": [{"at_s": 0, "size": 1e-3, "part": "source1"}]})
    ]
    for twin in twins:
        twin.set_shutter(1, False)
    shaken, calm, knocked = (read(twin, at_s=5)[X].mean() for twin in twins)
    seen = 1e-3 * (shaken - calm) / (knocked - calm)
    assert abs(seen) > 2e-4
    assert twins[0].truth((5, 5.1))[0] - twins[1].truth()[0] == pytest.approx(seen, abs=5e-6)
    assert twins[0].true_zeros() == twins[1].true_zeros()


def test_air_in_the_arms_moves_the_signals_but_not_the_truth():
    twin = silent(air_currents={"arms": 1e-3})
    moved = read(twin, 0.5) - read(silent(), 0.5)
    assert abs(np.corrcoef(moved[[HG10, SECOND, X]]) - np.eye(3)).max() < 0.9
    assert not moved[TOTAL].any()
    assert twin.truth((0.1, 0.6)) == pytest.approx(silent().truth(), abs=1e-12)


def test_a_stages_yaw_tilts_its_beam_by_the_angle_over_the_divergence():
    ideal = {"visibility": 1, "aberration": 0, "crosstalk": 0, "loss": 0, "misalignment": 0}
    keys = {"optics": ideal, "actual": {"first": {"w0_per_mm": 1.25}}, **SILENT}
    ratios = []
    for yaw in (0, 200):
        twin = table(disturbances={"stage_yaw_urad_per_mm": yaw}, **keys)
        twin.set_shutter(1, False)
        twin.devices.stages[0].carry(0.4)
        volts = read(twin, 0.001, at_s=1)[:, 0]
        ratios.append(volts[HG10] / volts[HG00])
    # HG10/HG00 = x² + (θ/divergence)² for a Gaussian beam, here with a waist of 0.8 mm at 1550 nm.
    tilt = 200e-6 * 0.4 / (1550e-6 / (np.pi * 0.8))
    assert ratios[1] / ratios[0] == pytest.approx(1 + tilt**2 / 0.5**2, rel=1e-6)


def test_a_slow_detector_correlates_consecutive_samples():
    slow = {"signals": {"HG10": {"bandwidth_hz": 1000}}}
    noise = SILENT["noise"] | {"electronic_volts": 1e-3}
    volts = read(table(lit=False, actual=slow, noise=noise, drift={"scale": 0}), 1)
    correlations = [np.corrcoef(row[1:], row[:-1])[0, 1] for row in volts[[HG10, HG20]]]
    assert correlations == pytest.approx([np.exp(-2 * np.pi * 1000 / RATE_HZ), 0], abs=0.03)


@pytest.mark.parametrize("transmission", [1, 0.01, 0])
def test_shot_noise_is_that_of_the_light_that_reaches_the_detector(transmission):
    actual = {"signals": {"HG00": {"transmission": transmission}}}
    noise = SILENT["noise"] | {"shot": True, "gain_error": 0}
    volts = read(table(actual=actual, noise=noise, drift={"scale": 0}), 0.5)[HG00]
    # Schottky's formula for a PDA50B2 at 30 dB: the current's variance is 2·e·I·B, with B = π/2 × bandwidth.
    volts_per_amp, noise_bandwidth_hz = 47.5e3, np.pi / 2 * pda50b2(30).bandwidth_hz
    variance = 2 * 1.602e-19 * (volts.mean() / volts_per_amp) * noise_bandwidth_hz * volts_per_amp**2
    assert volts.var() == pytest.approx(variance, rel=0.06, abs=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vibration": [{"hz": 1, "amplitude": 0, "source": 1, "part": "quadrant"}]}, "source or part"),
        ({"air_currents": {"lowest_hz": 50}}, "below highest_hz"),
    ],
)
def test_a_disturbance_that_contradicts_itself_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        silent(**keys)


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
