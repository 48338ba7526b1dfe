import pytest

from spadelab_sim.faults import Fault
from support.fault_drills import EVERY_KIND, KINDS, THOROUGH, Drill
from support.prepared_bench import CALIBRATE, SET_P, assert_safe, assert_whole_and_right, prepared_bench, scan

# These reach a step through the same call as an overflow, a lost source or a lost servo.
LIKE_ANOTHER = (Fault.DAQ_TIMEOUT, Fault.DAQ_UNPLUGGED, Fault.SATURATION, Fault.STAGE_UNPLUGGED)
MEASURING = [scan(1, anchor_every=1), SET_P, CALIBRATE, scan(1)]
MEASURING_KINDS = {"dark", "set_p", "calibrate", "scene", "anchors", "verify"}


@pytest.mark.parametrize("turn", range(3 if THOROUGH else 1))
@pytest.mark.parametrize("fault", [each for each in Fault if each is not Fault.FILTER_LEFT_OUT])
def test_each_fault_in_each_kind_of_step(fault, turn, tmp_path):
    plan, kinds = (
        (EVERY_KIND, KINDS) if THOROUGH or fault not in LIKE_ANOTHER else (MEASURING, MEASURING_KINDS)
    )
    with prepared_bench() as bench:
        Drill(fault, turn, kinds).run(bench, tmp_path, plan)
        assert_safe(bench.simulation)
    assert_whole_and_right(tmp_path, scenes=2)
