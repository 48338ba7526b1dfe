import ctypes.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pipython.pidevice.interfaces.gcsdll import GCSDll
from typer.testing import CliRunner

from spadelab.bench.bench import Backend
from spadelab.bench.config import load_bench
from spadelab.bench.connect import connect
from spadelab.bench.doctor import Severity, examine, examine_connected, examine_devices
from spadelab.bench.ownership import claim_hardware
from spadelab.cli.commands import app
from spadelab.errors import InputError, SpadelabError
from spadelab_sim.faults import Fault
from support.device_rigs import lab_config, open_rig


@pytest.fixture(autouse=True)
def private_locks(monkeypatch, tmp_path):
    monkeypatch.setenv("PUBLIC", str(tmp_path))


def failures(rig):
    findings = examine_devices(rig.config, rig.devices)
    return {each.subject: each.text for each in findings if each.verdict is Severity.FAILED}


@pytest.mark.parametrize("options", [[], ["--bench", "lab", "--simulate", "--layout", "align_first"]])
def test_a_sound_bench_passes_and_shows_every_input_and_stage(options):
    result = CliRunner().invoke(app, ["doctor", *options])
    assert result.exit_code == 0
    assert result.stdout.count("mV rms") == 8
    assert result.stdout.count("not referenced, servo off") == 2
    assert ("HG02" in result.stdout) == bool(options)


def test_on_the_wire_it_lists_the_driver_and_its_devices():
    pytest.importorskip("grpc")
    findings = {each.subject: each for each in examine(lab_config(), Backend.WIRE)}
    assert "devices: Dev1" in findings["NI-DAQmx"].text
    assert Severity.FAILED not in {each.verdict for each in findings.values()}


def test_it_moves_nothing_switches_nothing_and_releases_the_task():
    with open_rig(on_wire=True) as rig:
        rig.simulation.set_shutter(0, True)
        assert not failures(rig)
        assert rig.simulation.shutters_open() == (True, False)
        assert all("?" in command for command in rig.gcs.commands)
        assert not rig.ni.tasks


def test_it_reads_the_noise_that_is_there():
    config = lab_config(simulation={"noise": {"electronic_volts": 0.02}})
    (total,) = (each for each in examine(config, Backend.SIMULATED) if "total" in each.subject)
    assert float(total.text.split("noise ")[1].split()[0]) == pytest.approx(20, rel=0.1)


def test_one_lost_device_does_not_hide_the_others():
    with open_rig(on_wire=False) as rig:
        rig.faults.inject(Fault.DAQ_UNPLUGGED)
        rig.faults.inject(Fault.STAGE_UNPLUGGED, 1)
        assert list(failures(rig)) == ["DAQ", "Stage 2"]


def test_saturation_and_a_wrong_bench_file_fail_with_their_cures():
    config = lab_config(
        sources={"second": {"limits_mm": (3, 5)}},
        layouts={"measurement": {"HG00": {"gain_db": 70}}},
    )
    with open_rig(on_wire=False, config=config) as rig:
        rig.simulation.set_shutter(0, True)
        rig.config = config.model_copy(update={"daq": config.daq.model_copy(update={"inputs": 16})})
        found = failures(rig)
    assert "Lower the gain" in found["ai0 HG00"]
    assert "daq.inputs = 8" in found["DAQ"]
    assert "within [-2.5, 2.5]" in found["Stage 2"]


def test_a_reversed_cable_fails():
    with open_rig(on_wire=False) as rig:
        rig.simulation.set_shutter(0, True)
        read = rig.daq.read
        rig.daq.read = lambda samples: -read(samples)
        found = failures(rig)
    assert "polarity" in found["ai5 total"]
    assert "ai6 quadrant_x" not in found


def test_an_unknown_layout_lists_the_known_ones():
    with pytest.raises(InputError, match="measurement, align_first"):
        next(examine(lab_config(), Backend.SIMULATED, "align"))


def test_it_leaves_a_bench_in_use_alone():
    with claim_hardware(lab_config()), pytest.raises(SpadelabError, match="Another spadelab"):
        next(examine(lab_config(), Backend.HARDWARE))


@pytest.mark.skipif(
    bool(os.name == "nt" or ctypes.util.find_library("nidaqmx") or Path(GCSDll().dllpath).exists()),
    reason="a vendor driver may be installed, and with it real hardware",
)
def test_without_vendor_drivers_it_fails_and_names_both():
    command = [sys.executable, "-m", "spadelab", "doctor", "--bench", "lab"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    for words in ("Install NI-DAQmx", "PI's GCS library", "PI Software Suite"):
        assert words in result.stdout
    assert "Traceback" not in result.stdout + result.stderr
    assert "simulated" not in result.stdout


@pytest.mark.parametrize("on_wire", [False, True])
def test_a_line_that_the_device_lacks_fails_and_a_shutter_that_opens_on_low_is_noted(on_wire):
    config = lab_config(sources={"first": {"line": "port0/line9"}, "second": {"on_is_high": False}})
    with open_rig(on_wire, config) as rig:
        found = {(each.subject, each.verdict): each.text for each in examine_devices(config, rig.devices)}
        assert rig.simulation.shutters_open() == (False, False)
    assert "port0/line9" in found["Source 1", Severity.FAILED]
    assert "loses power" in found["Source 2", Severity.NOTE]
    assert ("Source 1", Severity.NOTE) not in found


def test_a_connected_bench_is_examined_through_its_stream_which_goes_on():
    with connect(lab_config(), Backend.SIMULATED, speed=5) as bench:
        bench.faults.inject(Fault.SATURATION)
        bench.stop()
        failed = [each.subject for each in examine_connected(bench) if each.verdict is Severity.FAILED]
        assert failed == ["ai0 HG00"]
        assert len(bench.stream.record(10).volts) == 10


@pytest.mark.parametrize(
    ("pulses", "verdict", "words"),
    [
        (0, Severity.NOTE, "No pulse in 0.2 s"),
        (5, Severity.OK, "50,000 counts/s, dead for 20.0% of the time"),
        (16, Severity.FAILED, "above its max_rate_hz of 150,000"),
    ],
)
def test_a_counter_is_judged_by_its_rate(pulses, verdict, words):
    with open_rig(on_wire=False, config=load_bench("faint")) as rig:
        rig.devices.counter.read = lambda samples: np.full((4, samples), pulses)
        findings = {each.subject: each for each in examine_devices(rig.config, rig.devices)}
        assert rig.simulation.shutters_open() == (False, False)
    assert findings["ctr1 HG10"].verdict is verdict
    assert words in findings["ctr1 HG10"].text
    assert findings["ai5 total"].verdict is Severity.OK
