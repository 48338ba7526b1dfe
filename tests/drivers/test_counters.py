"""Counted inputs, from the stream down through nidaqmx to the emulator and the stand-in library."""

import contextlib
import dataclasses
import re
import sys
import tomllib
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from spadelab.bench.bench import Backend
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.connect import open_devices
from spadelab.bench.doctor import examine_devices
from spadelab.bench.simulation import Simulation
from spadelab.bench.wire import Wire
from spadelab_drivers.conformance import Nonconforming, check_counter
from spadelab_drivers.errors import DeviceLost, Refused, SampleGap
from spadelab_drivers.ni_counter import NiCounter
from spadelab_drivers.ni_daq import NiDaq
from spadelab_drivers.protocols import AnalogInput, CounterInput
from spadelab_drivers.stream import Block, Stream
from spadelab_sim.faults import Fault
from support.stand_ins import through_libraries

MIXED = [CounterInput(2), AnalogInput(5, 10.0), CounterInput(0, "PFI1")]
STEP = 400_000_000  # Counts for each sample, so that a 32-bit total rolls over within 11 samples.


class Numbered:
    """A counter whose input n has STEP·(n + 1) + k counts in sample k."""

    def start(self, inputs, rate_hz):
        self.offsets, self.passed = [[STEP * (each.index + 1)] for each in inputs], 0

    def read(self, samples):
        self.skip(samples)
        return self.offsets + np.arange(self.passed - samples, self.passed)

    def skip(self, samples):
        self.passed += samples

    def stop(self):
        pass

    close = stop


@contextlib.contextmanager
def faint_devices(path, numbered=False):
    """The `faint` preset's devices, on a clock that runs on demand. Numbered, analog sample k reads k mV."""
    config = load_bench("faint")
    simulation = Simulation(config, seed=1)
    devices, wire = simulation.devices, None
    if numbered:
        devices, daq, real_read = (
            dataclasses.replace(devices, counter=Numbered()),
            devices.daq,
            devices.daq.read,
        )

        def read(samples):
            volts = real_read(samples)
            return 0 * volts + 1e-3 * np.arange(daq._task.consumed - samples, daq._task.consumed)

        daq.read = read
    with contextlib.ExitStack() as stack:
        if path == "wire":
            pytest.importorskip("grpc")
            wire = Wire(config, devices)
            devices = stack.enter_context(contextlib.closing(wire.devices))
        elif path == "libraries":
            devices, _ = stack.enter_context(through_libraries(config, devices))
        stream = Stream(devices.daq, devices.clock, threaded=False, counter=devices.counter)
        stack.callback(stream.stop)
        server = wire and wire.daq_server
        yield SimpleNamespace(**vars(devices), stream=stream, simulation=simulation, server=server)


@pytest.fixture
def wired():
    with faint_devices("wire", numbered=True) as rig:
        yield rig


def assert_in_step(block, oversampling=1):
    """The counts between ticks k and k + 1 share a bin with the analog sample of tick k + 1."""
    sample = np.round(1e3 * block.volts[:, 1] - 1, 3)
    assert np.diff(sample) == pytest.approx(oversampling)
    counts = np.rint(block.volts[:, [0, 2]] / block.rate_hz)
    assert (counts == np.rint(oversampling * (np.array([3, 1]) * STEP + sample[:, None]))).all()


@pytest.mark.parametrize("path", ["simulated", "wire", "libraries"])
def test_counts_and_volts_share_their_bins_across_blocks_skips_and_roll_overs(path):
    with faint_devices(path, numbered=True) as rig:
        for oversampling in (1, 4):
            rig.stream.start(MIXED, 1000, oversampling)
            for bins in (1, 120):
                block = rig.stream.record(bins)
                assert block.volts.shape == (bins, 3)
                assert_in_step(block, oversampling)


def test_a_layout_needs_no_analog_input(wired):
    wired.stream.start([CounterInput(3)], 100)
    rates_hz = wired.stream.record(12).volts
    assert rates_hz.shape == (12, 1)
    assert (np.diff(rates_hz[:, 0]) == 100).all()


def test_the_first_total_is_only_a_baseline_and_each_counter_has_a_task_and_a_terminal(wired):
    wired.server.device.counters.first_total = 123_456
    wired.counter.start([MIXED[0], MIXED[2]], 1000)
    wired.daq.start([MIXED[1]], 1000)
    assert wired.counter.read(2).tolist() == [[3 * STEP, 3 * STEP + 1], [STEP, STEP + 1]]
    counters = [task.counter for task in wired.server.device.tasks.values() if task.counter]
    assert [(each.index, each.terminal) for each in counters] == [(2, "/Dev1/PFI0"), (0, "/Dev1/PFI1")]


@pytest.mark.parametrize(
    ("call", "code"),
    [("ReadCounterU32Ex", -200141), ("ReadCounterU32Ex", -200284), ("ReadAnalogF64", -200361)],
)
def test_a_gap_in_either_device_restarts_both_in_step(wired, call, code):
    gaps = []
    wired.stream.on_gap = gaps.append
    wired.stream.start(MIXED, 1000)
    following = wired.stream.follow(150)
    assert_in_step(next(following))
    wired.server.device.fail_next(call, code)
    rest = list(following)
    assert [block.after_gap for block in rest] == [True, False]
    assert_in_step(Block.joined(rest))
    assert [(type(gap), str(code) in str(gap)) for gap in gaps] == [(SampleGap, True)]
    assert len(wired.server.device.tasks) == 3


def test_counts_and_volts_are_in_step_after_a_reconnection(wired):
    wired.stream.start(MIXED, 1000)
    wired.simulation.faults.inject(Fault.DAQ_UNPLUGGED)
    with pytest.raises(DeviceLost):
        wired.stream.record(10)
    assert not wired.server.device.tasks
    wired.simulation.faults.clear()
    assert_in_step(wired.stream.record(10))


def test_a_reserved_counter_is_named_and_nothing_else_stays_reserved(wired):
    with contextlib.closing(NiCounter("Dev1", grpc_options=wired.server.options)) as other:
        other.start([CounterInput(0)], 1000)
        with pytest.raises(DeviceLost, match=r"Dev1/ctr0 on PFI1: another task holds it.*-50103.*NI MAX"):
            wired.stream.start(MIXED, 1000)
        assert len(wired.server.device.tasks) == 1
    assert_in_step(wired.stream.record(10))


@pytest.mark.parametrize(
    ("inputs", "oversampling", "words"),
    [
        ([CounterInput(0), CounterInput(1, "PFI99")], 1, r"ctr1 on PFI99: a terminal does not exist.*-89120"),
        ([CounterInput(0), CounterInput(1, "pfi8")], 1, "share a terminal"),
        ([CounterInput(4)], 1, "Use counters 0 to 3"),
        (MIXED, 11, "110000 Hz.*oversampling within 100000 Hz"),
        ([CounterInput(0), AnalogInput(8, 10.0)], 1, "Use inputs 0 to 7"),
    ],
)
def test_an_impossible_count_is_refused_with_its_cause(wired, inputs, oversampling, words):
    with pytest.raises(Refused, match=words):
        wired.stream.start(inputs, 10_000, oversampling)
    assert not wired.server.device.tasks


@pytest.mark.parametrize("path", ["wire", "libraries"])
def test_the_sample_clock_is_exported_unless_its_terminal_is_taken(path):
    with faint_devices(path) as rig:
        options = rig.server and rig.server.options
        with contextlib.closing(NiDaq("Dev1", clock_output="PFI1", grpc_options=options)) as daq:
            assert daq.start([MIXED[1]], 1000) == 1000
            with pytest.raises(DeviceLost, match=r"in use for another signal.*/Dev1/PFI1.*-89137"):
                Stream(daq, rig.clock, threaded=False, counter=rig.counter).start(MIXED, 1000)


def test_a_counted_input_without_a_counter_is_refused(simulated):
    with pytest.raises(Refused, match="no counter"):
        Stream(simulated.daq, simulated.clock, threaded=False).start(MIXED, 1000)


@pytest.mark.parametrize("path", ["simulated", "wire", "libraries"])
def test_the_counters_conform(path):
    with faint_devices(path) as rig:
        check_counter(
            rig.counter, rig.daq, rig.clock, pulse_hz=rig.simulation.true_counters()["HG00"].dark_hz
        )


def with_the_wait_in_its_first_sample(counts):
    counts[:, 0] += 60
    return counts


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda counts: counts.cumsum(axis=1), "running totals"),
        (lambda counts: 1000 * counts, "pulses per second, not 200"),
        (lambda counts: counts + 0.5, "fractional"),
        (np.transpose, "the shape"),
        (with_the_wait_in_its_first_sample, "the first sample has"),
    ],
)
def test_wrong_counts_are_found(spoil, words):
    with faint_devices("simulated") as rig:
        read = rig.counter.read
        rig.counter.read = lambda samples: spoil(read(samples))
        with pytest.raises(Nonconforming, match=words):
            check_counter(rig.counter, rig.daq, rig.clock, pulse_hz=200)


def test_a_counter_that_ignores_the_clock_and_refuses_nothing_is_found():
    with faint_devices("simulated") as rig:

        class Careless(Numbered):
            identity, limits = rig.counter.identity, rig.counter.limits

        with pytest.raises(Nonconforming, match=r"(?s)begin with the sample clock.*impossible.*once stopped"):
            check_counter(Careless(), rig.daq, rig.clock)


VENDOR = """
from spadelab_drivers.protocols import CounterInput

class Tagger:
    serial, pulses = "T7", None

    def count_between_markers(self, channels, marker):
        self.pulses.start([CounterInput(channel - 1) for channel in channels], 1000)
        return self

    def take(self, samples, timeout_s):
        return self.pulses.read(samples).tolist()

    def stop(self):
        self.pulses.stop()

open = Tagger
"""


def test_the_manuals_time_tagger_conforms_and_plugs_in_from_the_bench_file(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text(encoding="utf-8")
    settings, driver = re.findall(r"```\w+\n(.*?)```", manual.partition("### Your own counter")[2], re.S)[:2]
    (tmp_path / "my_tagger.py").write_text(driver, encoding="utf-8")
    vendor = ModuleType("vendor")
    exec(VENDOR, vars(vendor))
    monkeypatch.setitem(sys.modules, "vendor", vendor)
    config = BenchConfig.model_validate(load_bench("faint").model_dump() | tomllib.loads(settings))
    simulation = Simulation(config, seed=1)
    vendor.Tagger.pulses = simulation.devices.counter
    try:
        with open_devices(config, Backend.SIMULATED, simulation, tmp_path) as devices:
            findings = {each.subject: each.text for each in examine_devices(config, devices)}
            assert findings["Counters"].startswith("Time tagger T7; 7 counters")
            assert re.match(r"\d{3} counts/s", findings["ctr3 HG10_2nd"])
            check_counter(devices.counter.driver, devices.daq, devices.clock, pulse_hz=200)
    finally:
        sys.modules.pop("my_tagger", None)
