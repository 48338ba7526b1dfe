"""The controller emulator, as seen by pipython alone."""

import pytest
from pipython import GCS2Device, GCSError, pitools
from pipython.pidevice.interfaces.pisocket import PISocket

from spadelab_sim.faults import Fault
from spadelab_sim.wire import LOOPBACK


@pytest.fixture
def gcs(wired):
    with GCS2Device(gateway=PISocket(LOOPBACK, wired.gcs_server.port)) as gcs:
        yield gcs


def error_of(gcs, command):
    with pytest.raises(GCSError) as caught:
        gcs.send(command)
    assert gcs.qERR() == 0
    return caught.value.val


def test_pipython_references_and_moves_both_axes(wired, gcs):
    assert gcs.qSAI() == ["1", "2"]
    assert gcs.qFRF() == {"1": False, "2": False}
    gcs.SVO({1: True, 2: True})
    gcs.FRF()
    pitools.waitonreferencing(gcs, polldelay=0.01, timeout=10)
    wired.freeze_time()
    gcs.MOV(2, 2e-05)
    assert gcs.IsMoving()["2"]
    wired.clock.set_speed(20)
    pitools.waitontarget(gcs, polldelay=0.01, timeout=10)
    assert gcs.qPOS() == {"1": 0, "2": pytest.approx(2e-05)}
    assert error_of(gcs, "MOV 1 2.6") == 7


def test_mistakes_latch_the_controllers_codes(gcs):
    codes = {
        "MOV 1": 1,
        "MOV 1 x": 1,
        "XYZ": 2,
        "MOV 1 0": 5,
        "FRF 1": 5,
        "HLT 1": 10,
        "STP": 10,
        "MOV 3 0": 15,
    }
    assert {command: error_of(gcs, command) for command in codes} == codes


def test_a_lost_servo_latches_a_following_error(wired, gcs):
    gcs.SVO(1, True)
    wired.faults.inject(Fault.SERVO_LOST)
    with pytest.raises(GCSError) as caught:
        gcs.qPOS(1)
    assert caught.value.val == -1024
    assert gcs.qSVO(1) == {1: False}


def test_a_disabled_motor_and_referencing_mode_off_are_enforced(wired, gcs):
    wired.gcs.disable_motor("1")
    assert error_of(gcs, "SVO 1 1") == 84
    gcs.EAX(1, True)
    gcs.SVO(1, True)
    gcs.RON(1, False)
    assert error_of(gcs, "FRF 1") == 50
    assert (gcs.qEAX(1), gcs.qRON(1)) == ({1: True}, {1: False})
