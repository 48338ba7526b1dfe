"""The NI driver through nidaqmx. Tests that name a public report reproduce its symptom on the emulator."""

import subprocess
import sys
import threading

import nidaqmx
import pytest

from spadelab_drivers.errors import DeviceError, DeviceLost, DriverMissing, Refused, SampleGap
from spadelab_drivers.ni_daq import NiDaq
from spadelab_drivers.stream import Stream
from spadelab_sim.faults import Fault
from support.device_rigs import INPUTS, SPEED, wait_until


@pytest.fixture
def stream(wired):
    stream = Stream(wired.daq, wired.clock, block_s=0.1)
    stream.blocks, stream.gaps = [], []
    stream.on_block, stream.on_gap = stream.blocks.append, stream.gaps.append
    yield stream
    stream.stop()


def another_driver(rig, device="Dev1", **settings):
    return NiDaq(device, grpc_options=rig.wire.daq_server.options, **settings)


def test_blocks_are_sized_by_time_not_by_count_nidaqmx_615(wired, stream):
    wired.clock.set_speed(1)
    stream.start(INPUTS[:1], 90_000)
    wait_until(lambda: stream.blocks)
    assert len(stream.blocks[0].volts) >= 9000


@pytest.mark.parametrize("code", [-200279, -200361])
def test_an_overflow_at_a_low_rate_is_a_marked_gap_nidaqmx_841(wired, stream, code):
    stream.start(INPUTS, 100)
    wait_until(lambda: stream.blocks)
    wired.ni.fail_next("ReadAnalogF64", code)
    wait_until(lambda: sum(block.after_gap for block in stream.blocks) == 2)
    assert [str(code) in str(gap) for gap in stream.gaps] == [True]


def test_the_buffer_outlasts_a_reader_that_lags_by_seconds_open_ephys_396(wired):
    daq = another_driver(wired, buffer_s=10)
    wired.freeze_time()
    daq.start(INPUTS, 1000)
    wired.clock.set_time(wired.clock.now() + 9)
    assert daq.read(100).shape == (8, 100)
    wired.clock.set_time(wired.clock.now() + 3)
    with pytest.raises(SampleGap, match="-200279"):
        daq.read(100)


def test_the_time_out_allows_for_the_length_of_the_block_nidaqmx_106(wired):
    daq = another_driver(wired, read_margin_s=0.01)
    wired.clock.set_speed(1)
    daq.start(INPUTS, 1000)
    assert daq.read(200).shape == (8, 200)


def test_the_misaligned_samples_of_a_timed_out_read_are_never_returned_nidaqmx_106(wired):
    daq = another_driver(wired, read_margin_s=0.01)
    wired.clock.set_speed(0.1)
    daq.start(INPUTS, 1000)
    with pytest.raises(SampleGap, match="-200284"):
        daq.read(200)
    assert not wired.ni.tasks


def test_display_and_records_share_one_task_nidaqmx_667(wired, stream):
    stream.start(INPUTS, 1000)
    assert stream.record(50).volts.shape == (50, 8)
    assert stream.blocks
    assert [len(task.inputs) for task in wired.ni.tasks.values()] == [8]
    with pytest.raises(DeviceLost, match=r"-50103.*NI MAX"):
        another_driver(wired).start(INPUTS[:1], 1000)


@pytest.mark.parametrize(
    "call", ["CreateAIVoltageChan", "CfgSampClkTiming", "StartTask", "GetTimingAttributeDouble"]
)
def test_a_rejected_value_leaves_nothing_reserved_setlist_68(wired, call):
    wired.ni.fail_next(call, -200077)
    with pytest.raises(Refused, match="-200077"):
        wired.daq.start(INPUTS, 1000)
    assert not wired.ni.tasks
    assert wired.daq.start(INPUTS, 1000) == 1000


@pytest.mark.parametrize(
    ("call", "code"), [("GetDeviceAttributeString", -201003), ("ReadAnalogF64", -200284)]
)
def test_a_replugged_device_that_is_listed_but_dead_asks_for_a_restart_nidaqmx_818(wired, call, code):
    wired.faults.inject(Fault.DAQ_UNPLUGGED)
    with pytest.raises(DeviceLost, match="lists no device"):
        wired.daq.start(INPUTS, 1000)
    wired.faults.clear()
    wired.ni.fail_next(call, code)
    with pytest.raises(DeviceLost, match=f"{code}.*restart this program"):
        wired.daq.start(INPUTS, 1000)
    assert not wired.ni.tasks
    assert wired.daq.start(INPUTS, 1000) == 1000


def test_an_aborted_usb_transfer_is_reported_and_the_task_rebuilt_nidaqmx_640(wired, stream):
    stream.start(INPUTS, 1000)
    before = stream.record(50).volts
    kept = before.copy()
    wired.ni.fail_next("ReadAnalogF64", -50405)
    wait_until(lambda: stream.gaps)
    assert "-50405" in str(stream.gaps[0])
    assert stream.record(50).volts.shape == (50, 8)
    assert (before == kept).all()


def test_records_carry_the_achieved_rate_wavesurfer_130(wired, stream):
    wired.clock.set_speed(1)
    stream.start(INPUTS[:1], 10_000, oversampling=3)
    assert stream.record(10).rate_hz == pytest.approx(100e6 / 3333 / 3, rel=1e-12)


@pytest.mark.parametrize("code", [-88705, -88708, -88709, -201003, -200220, -50150])
def test_any_other_code_during_a_read_is_a_lost_device(wired, code):
    wired.daq.start(INPUTS, 1000)
    wired.ni.fail_next("ReadAnalogF64", code)
    with pytest.raises(DeviceLost, match=str(code)):
        wired.daq.read(10)
    assert not wired.ni.tasks


def test_a_message_keeps_the_lines_that_name_the_property_value_and_channel(wired):
    with pytest.raises(Refused, match=r"Physical Channel Name: Dev1/port7/line0 \(NI-DAQmx error -200170\)"):
        wired.daq.write_line("port7/line0", True)
    for code in (-200077, -200022, -50352, -88709, -200452):
        wired.ni.fail_next("StartTask", code, ["Property: DAQmx_AI_Max", "", "Requested Value: 11"])
        with pytest.raises(DeviceError, match="Property: DAQmx_AI_Max; Requested Value: 11") as caught:
            wired.daq.start(INPUTS, 1000)
        assert str(caught.value).count(str(code)) == 1


def test_only_a_fault_of_the_link_gets_the_advice_to_check_the_cable(wired):
    for code, kind, advice in [
        (-50352, DeviceError, "daq.buffer_s"),
        (-200022, DeviceLost, "test panels"),
        (-200597, DeviceLost, "test panels"),
        (-200010, SampleGap, "lower the sample rate"),
        (-200279, SampleGap, "lower the sample rate"),
        (-200452, DeviceLost, "Look the code up"),
        (-50405, SampleGap, "cable"),
        (-88709, DeviceLost, "cable"),
    ]:
        wired.ni.fail_next("StartTask", code)
        with pytest.raises(kind, match=f"{code}.*{advice}") as caught:
            wired.daq.start(INPUTS, 1000)
        assert ("cable" in caught.value.cure) == (advice == "cable")


def test_the_longest_buffer_at_the_highest_rate_fits_in_memory_and_still_lasts_seconds(wired):
    wired.freeze_time()
    another_driver(wired, buffer_s=120).start(INPUTS, 2e6)
    (task,) = wired.ni.tasks.values()
    assert task.buffer_samples == 2**24


def test_a_read_beyond_the_size_of_a_grpc_reply_arrives_whole(wired):
    wired.daq.start(INPUTS, 10_000)
    assert wired.daq.read(66_000).shape == (8, 66_000)


def test_a_line_is_written_while_a_read_waits(wired):
    wired.freeze_time()
    wired.daq.start(INPUTS, 1000)
    inside, real_read = threading.Event(), wired.simulation.devices.daq.read
    wired.simulation.devices.daq.read = lambda samples: inside.set() or real_read(samples)
    wired.ni.read = lambda task, samples, timeout_s: wired.simulation.devices.daq.read(samples)
    reader = threading.Thread(target=wired.daq.read, args=(100,), daemon=True)
    reader.start()
    assert inside.wait(10)
    wired.daq.write_line("port0/line0", True)
    assert wired.simulation.shutters_open()[0]
    assert reader.is_alive()
    wired.clock.set_speed(SPEED)
    reader.join()


def test_every_task_is_released_even_if_writing_or_clearing_fails(wired):
    wired.ni.fail_next("WriteDigitalLines", -88709)
    with pytest.raises(DeviceLost):
        wired.daq.write_line("port0/line0", True)
    wired.daq.write_output(0, 1)
    wired.daq.start(INPUTS, 1000)
    wired.daq.close()
    assert not wired.ni.tasks
    wired.daq.start(INPUTS, 1000)
    wired.ni.fail_next("ClearTask", -88709)
    wired.daq.close()


def test_a_wrong_name_lists_the_devices(wired):
    with pytest.raises(DeviceLost, match="it lists Dev1"):
        another_driver(wired, "Dev2").identity()


def test_a_device_simulated_by_ni_max_is_not_taken_for_hardware(wired):
    wired.ni.simulated_in_max = True
    with pytest.raises(Refused, match="simulated devices"):
        wired.daq.start(INPUTS, 1000)


def test_a_stopped_server_is_a_lost_device(wired):
    wired.daq.start(INPUTS, 1000)
    wired.wire.daq_server.stop_serving()
    with pytest.raises(DeviceLost, match="does not answer"):
        wired.daq.read(10)


def test_a_missing_driver_is_named(monkeypatch):
    def not_installed():
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr("nidaqmx.system.System.local", not_installed)
    with pytest.raises(DriverMissing, match="Install NI-DAQmx"):
        NiDaq("Dev1").start(INPUTS, 1000)


def test_vendor_packages_are_not_imported_before_first_use():
    program = (
        "import sys; from spadelab_drivers import ni_daq, pi_stage; ni_daq.NiDaq('Dev1').close();"
        "pi_stage.PiController('usb').close(); print({'nidaqmx', 'pipython', 'grpc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_closing_a_prepared_shutter_makes_no_task_and_outlives_a_reset(wired):
    wired.daq.prepare_line("port0/line0")
    wired.ni.fail_next("WriteDigitalLines", -88709)
    wired.daq.write_line("port0/line0", True)
    assert wired.simulation.shutters_open()[0]
    assert len(wired.ni.tasks) == 1
    wired.ni.fail_next("CreateTask", -88709)
    wired.daq.write_line("port0/line0", False)
    assert not wired.simulation.shutters_open()[0]
