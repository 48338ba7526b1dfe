"""The PI driver through pipython. Tests that name a public report reproduce its symptom on the emulator."""

import contextlib
import os
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from spadelab_drivers.errors import (
    Busy,
    Cancelled,
    DeviceError,
    DeviceLost,
    DriverMissing,
    MoveFailed,
    Refused,
    StageNotReady,
)
from spadelab_drivers.pi_link import PiAddress
from spadelab_drivers.pi_stage import PiController, PiStage
from spadelab_drivers.remedy import Remedy
from spadelab_sim.faults import Fault
from spadelab_sim.wire import LOOPBACK
from spadelab_sim.wire.gcs import GcsController
from support.device_rigs import SPEED, near_mm, open_rig, two_controllers, wait_until

GCS_LIBRARY = "pipython.pidevice.interfaces.gcsdll.GCSDll"


@pytest.fixture
def connect(wired):
    controllers = []

    def connect(timeout_s, axis="1"):
        wired.stage.close()
        controllers.append(PiController("tcp", LOOPBACK, tcp_port=wired.gcs_server.port, timeout_s=timeout_s))
        return PiStage(controllers[-1], axis)

    yield connect
    for controller in controllers:
        controller.close()


@pytest.fixture
def serial_line(simulated):
    """A controller on a pseudo-terminal, and the name of its port."""
    tty = pytest.importorskip("tty", reason="needs pseudo-terminals", exc_type=ImportError)
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    controller, closing = GcsController({"1": simulated.stage}), threading.Event()
    simulated.clock.set_speed(SPEED)

    def serve():
        while not closing.is_set():
            if select.select([far_end], [], [], 0.005)[0]:
                controller.receive(os.read(far_end, 4096))
            os.write(far_end, controller.due_replies())

    server = threading.Thread(target=serve)
    server.start()
    yield controller, os.ttyname(near_end)
    closing.set()
    server.join()
    os.close(far_end)
    os.close(near_end)


def settings_sent(rig):
    return [command for command in rig.gcs.commands if "?" not in command]


def test_connect_close_connect_in_one_process_pipython_8(wired):
    identities = set()
    for _ in range(3):
        identities.add(wired.stage.identity())
        wired.stage.close()
    assert len(identities) == 1
    assert wired.gcs.commands.count("SAI?") == 3


def test_a_missing_library_names_the_suite_and_the_ways_without_it_pipython_20(monkeypatch, tmp_path):
    monkeypatch.setattr("pipython.pidevice.interfaces.gcsdll.get_gcstranslator_dir", lambda: str(tmp_path))
    with pytest.raises(DriverMissing, match=r"PI Software Suite.*serial"):
        PiStage(PiController("usb"), "1").state()


def test_connecting_only_asks_and_keeps_the_reference_mesospim_44(wired):
    wired.referenced_axis().move_to(0.3)
    wired.stage.close()
    wired.gcs.commands.clear()
    state = wired.stage.state()
    wired.stage.close()
    assert (state.referenced, state.servo_on, state.position_mm) == (True, True, near_mm(0.3))
    assert all(command.split()[0].endswith("?") for command in wired.gcs.commands)


def test_a_missed_target_is_halted_and_reported_cockpit_42(wired):
    axis = wired.referenced_axis(timeout_s=0.5)
    wired.faults.inject(Fault.STAGE_STUCK)
    with pytest.raises(MoveFailed, match=r"at 0\.00000 mm.*0\.40000 mm"):
        axis.move_to(0.4)
    wait_until(lambda: "#24" in wired.gcs.commands)


def test_threads_take_turns_and_errors_stay_checked_bakingtray_43(wired):
    axes = [wired.referenced_axis(source) for source in (0, 1)]
    targets_mm = [axes[0].move_to(0.5), axes[1].move_to(-0.5)]

    def pester(source):
        for _ in range(15):
            with pytest.raises(Refused, match=r"out of limits \(GCS error 7\)"):
                axes[source].stage.start_move(9)
            assert axes[source].state().position_mm == near_mm(targets_mm[source])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(pester, [0, 1, 0, 1]))


def test_referencing_one_axis_leaves_the_other_alone(wired):
    wired.referenced_axis(0)
    assert not wired.devices.stages[1].state().servo_on
    assert settings_sent(wired) == ["EAX 1 1", "SVO 1 1", "RON 1 1", "FRF 1"]


def test_an_axis_left_with_referencing_off_and_its_motor_disabled_is_referenced(wired):
    wired.gcs.receive(b"RON 1 0\n")
    for axis in "12":
        wired.gcs.disable_motor(axis)
    assert wired.referenced_axis().move_to(0.2) == near_mm(0.2)
    wired.devices.stages[1].enable_servo()
    assert wired.devices.stages[1].state().servo_on


def test_commands_that_a_controller_does_not_list_are_not_sent(wired):
    for command in ("EAX", "RON"):
        wired.gcs.remove_command(command)
    wired.referenced_axis()
    assert settings_sent(wired) == ["SVO 1 1", "FRF 1"]


@pytest.mark.parametrize(("command", "code"), [("EAX", 2), ("RON", 34)])
def test_a_listed_command_that_does_not_apply_to_the_stage_is_passed_over(wired, command, code):
    wired.gcs.refuse_next(command, code)
    assert wired.referenced_axis().state().referenced


@pytest.mark.parametrize("command", ["EAX", "SVO", "RON"])
def test_a_refusal_is_not_hidden_by_the_next_command(wired, command):
    wired.gcs.refuse_next(command, 89)
    with pytest.raises(StageNotReady, match="GCS error 89"):
        wired.stage.start_reference()
    assert settings_sent(wired)[-1] == f"{command} 1 1"


def test_a_halt_between_the_commands_of_referencing_keeps_the_stage_still(wired):
    wired.simulation.devices.stages[0].enable_servo = wired.stage.halt  # Stop comes as SVO arrives.
    wired.stage.start_reference()
    assert settings_sent(wired) == ["EAX 1 1", "SVO 1 1", "#24"]


def test_two_controllers_with_the_same_axis_name_are_independent():
    with open_rig(on_wire=True, config=two_controllers()) as rig:
        first, second = rig.referenced_axis(0), rig.referenced_axis(1)
        first.move_to(0.2)
        rig.faults.inject(Fault.STAGE_UNPLUGGED, 0)
        with pytest.raises(DeviceLost):
            first.state()
        first.stage.close()
        assert second.move_to(-0.2) == near_mm(-0.2)


def test_a_wait_does_not_succeed_with_the_servo_off(wired):
    axis = wired.referenced_axis()
    wired.freeze_time()
    axis.start_move(1)
    wired.faults.inject(Fault.SERVO_LOST)
    with pytest.raises(StageNotReady, match="servo is off"):
        axis.wait_for(1)


@pytest.mark.parametrize("code", [7, 10, -1024])
def test_an_error_left_by_an_earlier_program_is_not_blamed_on_a_command(wired, code):
    wired.gcs.latch_error(code)
    wired.stage.enable_servo()
    assert wired.stage.state().servo_on


@pytest.mark.parametrize("reply", ["garbage", "1=", "1=nan", "1=1 2", "=", "1=1\n1=0"])
def test_a_malformed_reply_is_a_device_error_and_the_next_query_works(wired, reply):
    wired.stage.state()
    wired.gcs.replace_next_reply(reply)
    with pytest.raises(DeviceLost):
        wired.stage.travel_mm()
    assert wired.stage.travel_mm() == (-2.5, 2.5)


def test_errors_are_still_checked_after_a_time_out(wired, connect):
    stage = connect(timeout_s=0.5)
    stage.state()
    wired.gcs.delay_next_reply(60)
    with pytest.raises(DeviceLost, match="-7"):
        stage.start_move(0)
    with pytest.raises(StageNotReady, match="GCS error 5"):
        stage.start_move(0)


def test_halt_overtakes_a_thread_that_waits_for_a_hung_controller(wired, connect):
    wired.referenced_axis()
    stage = connect(timeout_s=60)
    stage.state()
    wired.gcs.delay_next_reply(60)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(stage.state)
        wait_until(lambda: wired.gcs.commands[-1] == "FRF? 1")
        stage.halt()
        wait_until(lambda: wired.gcs.commands[-1] == "#24")
        assert not waiting.done()
        stage.close()
        assert isinstance(waiting.exception(), DeviceLost)


def test_a_move_that_was_waiting_its_turn_does_not_start_after_a_halt(wired):
    wired.referenced_axis()
    wired.gcs.delay_next_reply(0.4)
    with ThreadPoolExecutor(1) as pool:
        move = pool.submit(wired.stage.start_move, 1)
        wait_until(lambda: wired.gcs.commands[-1] == "ERR?")
        wired.stage.halt()
        move.result()
    assert "MOV 1 1" not in list(wired.gcs.commands)[list(wired.gcs.commands).index("#24") :]


def test_halt_reconnects_after_a_dead_link(wired):
    wired.stage.state()
    wired.faults.inject(Fault.STAGE_UNPLUGGED)
    with pytest.raises(DeviceLost, match="does not answer"):
        wired.stage.state()
    wired.stage.close()
    wired.faults.clear()
    wired.stage.halt()
    wait_until(lambda: wired.gcs.commands[-1] == "#24")


def test_a_wrong_axis_lists_the_right_ones(connect):
    with pytest.raises(Refused, match="one of: 1, 2"):
        connect(timeout_s=2, axis="X").state()


def test_a_silent_port_and_a_missing_one_are_lost_devices(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as silent:
        controller = PiController("tcp", LOOPBACK, tcp_port=silent.getsockname()[1], timeout_s=0.05)
        with pytest.raises(DeviceLost, match="no identity"):
            controller.identity()
    with pytest.raises(DeviceLost, match="absent"):
        PiController("serial", str(tmp_path / "absent")).identity()


def test_a_stage_moves_over_a_serial_line(simulated, serial_line):
    stage = PiStage(PiController("serial", serial_line[1]), "1")
    axis = simulated.axis()
    axis.stage = stage
    axis.reference()
    stage.close()
    assert axis.move_to(-0.7) == near_mm(-0.7)
    stage.close()


def test_a_late_reply_is_not_taken_for_the_next_answer(serial_line):
    controller, port = serial_line
    stage = PiStage(PiController("serial", port, timeout_s=0.6), "1")
    stage.state()
    controller.delay_next_reply(0.7)
    with pytest.raises(DeviceLost):
        stage.travel_mm()
    assert stage.state().position_mm == 0
    assert stage.travel_mm() == (-2.5, 2.5)
    stage.close()


def test_usb_picks_the_controller_by_serial_number(monkeypatch, simulated):
    """Against a stand-in for PI's library, so this proves the choice and nothing about the library."""
    controller, opened = GcsController({"1": simulated.stage}), []

    class Library:
        EnumerateUSB = staticmethod(lambda: ["C-413 SN 111", "C-413 SN 222"])
        ConnectUSB = staticmethod(opened.append)
        send = staticmethod(lambda text: controller.receive(text.encode()))
        read = staticmethod(lambda: controller.due_replies().decode())

    monkeypatch.setattr(GCS_LIBRARY, Library)
    with pytest.raises(DeviceLost, match=r"2 free controllers.*SN 111; C-413 SN 222"):
        PiController("usb").identity()
    assert "C-413" in PiController("usb", "222").identity()
    assert opened == ["C-413 SN 222"]


@pytest.mark.parametrize(
    ("address", "listed", "matches"),
    [
        ("0123456789", "PI C-413 SN 123456789", True),
        ("123456789", "PI C-413 SN 0123456789", True),
        ("222", "PI C-413 SN 1222", False),
        ("413", "PI C-413.2GA SN 1222", False),
    ],
)
def test_a_serial_number_is_matched_as_a_whole_number(monkeypatch, address, listed, matches):
    library = Mock(EnumerateUSB=lambda: [listed])
    monkeypatch.setattr(GCS_LIBRARY, lambda: library)
    with contextlib.nullcontext() if matches else pytest.raises(DeviceLost, match="0 free controllers"):
        PiAddress("usb", address, 0, 0).open(timeout_s=1)
    assert library.ConnectUSB.called == matches


def test_a_failed_reference_move_is_reported_at_once_with_its_code(wired):
    wired.freeze_time()  # So the time-out cannot be what ends the wait.
    axis = wired.axis()
    axis.stage.start_reference()
    wired.gcs.fail_motion(45)
    with pytest.raises(MoveFailed, match=r"axis 1: Referencing failed \(GCS error 45\)") as caught:
        axis.state()
    assert caught.value.remedy is Remedy.REFERENCE_STAGES
    assert not axis.state().referenced


def test_a_limit_switch_is_not_forgotten_when_the_other_axis_starts(wired):
    first, second = wired.referenced_axis(0), wired.referenced_axis(1)
    wired.freeze_time()
    first.stage.start_move(2)
    wired.gcs.fail_motion(216)
    second.stage.start_move(1)
    with pytest.raises(MoveFailed, match=r"limit switch.*216.*limits_mm"):
        first.state()


@pytest.mark.parametrize(
    ("code", "words"),
    [(89, "motion mode.*position control"), (216, "limit switch"), (333, "333.*manual"), (98765, "unknown")],
)
def test_a_refusal_that_an_operator_can_mend_does_not_end_a_run(wired, code, words):
    wired.gcs.refuse_next("SVO", code)
    with pytest.raises(DeviceError, match=words) as caught:
        wired.stage.enable_servo()
    assert not isinstance(caught.value, Refused)


def test_a_busy_controller_is_waited_for_but_not_for_ever(wired):
    wired.gcs.refuse_next("FRF", 1005, times=2)
    axis = wired.referenced_axis()
    wired.gcs.refuse_next("MOV", 1005, times=3)
    assert axis.move_to(0.2) == near_mm(0.2)
    wired.gcs.refuse_next("MOV", 1005, times=1000)
    with pytest.raises(Cancelled):
        axis.move_to(0, cancelled=lambda: True)
    with pytest.raises(Busy, match="GCS error 1005"):
        wired.axis(reference_timeout_s=0.3).move_to(0)
