import math

import pytest

from spadelab_drivers.errors import Cancelled, DeviceLost, MoveFailed, Refused, StageNotReady
from spadelab_drivers.remedy import Remedy
from spadelab_sim.faults import Fault
from support.device_rigs import near_mm


@pytest.mark.parametrize("position_mm", [1.01, -2.51, math.nan])
def test_soft_limits_and_travel_are_checked_before_a_move(simulated, position_mm):
    axis = simulated.referenced_axis(soft_limits_mm=(-9, 1))
    assert axis.limits_mm() == (-2.5, 1)
    with pytest.raises(Refused, match="limits_mm"):
        axis.move_to(position_mm)
    assert axis.state().position_mm == 0


def test_an_unreferenced_stage_is_not_referenced_unasked(simulated):
    with pytest.raises(StageNotReady) as caught:
        simulated.axis().move_to(0.1)
    assert caught.value.remedy is Remedy.REFERENCE_STAGES
    assert not simulated.stage.state().servo_on


def test_a_move_returns_only_after_settling(simulated):
    axis = simulated.referenced_axis(settle_s=1)
    start_s = simulated.clock.now()
    assert axis.move_to(1) == near_mm(1)
    assert 1.1 < simulated.clock.now() - start_s < 1.2


def test_a_cancelled_move_is_halted_on_the_way(simulated):
    axis = simulated.referenced_axis()
    with pytest.raises(Cancelled):
        axis.move_to(2, cancelled=lambda: axis.state().position_mm > 0.5)
    simulated.clock.sleep(1)
    assert 0.5 < axis.state().position_mm < 1


def test_on_target_at_the_wrong_place_is_not_arrival(simulated):
    axis = simulated.referenced_axis(timeout_s=1)
    axis.start_move(2)
    axis.stage.halt()
    with pytest.raises(MoveFailed, match=r"2\.00000 mm.*\b1 s"):
        axis.wait_for(2)


def test_referencing_is_bounded(simulated):
    simulated.faults.inject(Fault.STAGE_STUCK)
    with pytest.raises(MoveFailed, match="reference mark"):
        simulated.referenced_axis(reference_timeout_s=2)


def test_the_last_state_is_forgotten_while_the_stage_is_lost(simulated):
    axis = simulated.referenced_axis()
    assert axis.last_state.referenced
    simulated.faults.inject(Fault.STAGE_UNPLUGGED)
    with pytest.raises(DeviceLost):
        axis.wait_for(0)
    assert axis.last_state is None


@pytest.mark.parametrize("jitter_mm", [100e-6, 200e-6])
def test_a_hunting_servo_holds_its_place(simulated, jitter_mm):
    axis = simulated.referenced_axis()
    simulated.stage.jitter_mm = jitter_mm
    axis.move_to(0.3)
    changes = axis.changes
    assert [axis.held_position_mm(0.3) for _ in range(1000)] == [near_mm(0.3)] * 1000
    assert axis.changes == changes


@pytest.mark.parametrize("push_mm", [0.0006, 0.01])
def test_a_pushed_stage_does_not_pass_for_a_hunting_one(simulated, push_mm):
    axis = simulated.referenced_axis()
    simulated.stage.jitter_mm = 100e-6
    axis.move_to(0.3)
    simulated.stage.carry(0.3 + push_mm)
    with pytest.raises(MoveFailed, match=r"moved from 0\.30000"):
        axis.held_position_mm(0.3)


def test_the_smallest_move_counts_as_a_change(simulated):
    axis = simulated.referenced_axis()
    changes = axis.changes
    axis.move_to(0.0001)
    assert axis.changes > changes
