import pytest
from pydantic import ValidationError

from spadelab.bench.config import load_bench
from spadelab.errors import InputError
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.schedule import schedule
from support.counting_benches import faint_with
from support.simple_benches import ordinary_plan


def hg00(**keys):
    return {"layouts": {"measurement": {"HG00": keys}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (hg00(max_rate_hz=None), "state its limits"),
        (hg00(max_power_watts=None), "state its limits"),
        (hg00(max_rate_hz=3e5), "never counts more than 250,000"),
        (hg00(input=0), "either its analog input"),
        (hg00(gain_db=30), "for an analog input: gain_db"),
        (hg00(detector="PDA50B2"), "for an analog input: detector"),
        (hg00(detector=None), "give its efficiency"),
        (hg00(counter=1), "uses counter 1 twice"),
        (hg00(terminal="PFI3"), "uses terminal PFI3 twice"),
        (hg00(counter=4), "has 4 counters"),
        ({"layouts": {"bright": {"HG00": {"dead_time_s": 1e-6}}}}, "for a counter: dead_time_s"),
        ({"layouts": {"measurement": {"HG11": {"input": 0, "volts_per_watt": 1}}}}, "lacks its HG11"),
        ({"filter": None}, "attenuation_db"),
        ({"sources": {"first": {"switch": "prompt"}}}, "Give it a shutter"),
    ],
)
def test_a_counting_bench_that_cannot_work_or_be_protected_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        faint_with(**changes)


def test_gains_refer_to_the_power_before_the_filter():
    mixed = {"measurement": {"HG30": {"input": 0, "volts_per_watt": 1e12}}}
    channels = {each.signal: each for each in faint_with(layouts=mixed).channels("measurement")}
    assert channels["HG00"].volts_per_watt == pytest.approx(0.2 * 10**-9.6 / 1.2816e-19, rel=1e-4)
    assert channels["HG30"].volts_per_watt == pytest.approx(1e12 * 10**-9.6)
    assert channels["total"] in load_bench("sim").channels("measurement")


@pytest.mark.parametrize(("without", "layout"), [((), "bright"), (("bright",), "measurement")])
def test_calibrating_steps_run_in_the_bright_layout_if_there_is_one(without, layout):
    config = faint_with(*without)
    layouts = {step.kind: step.layout for step in schedule(ordinary_plan(config, {"kind": "scan"}), config)}
    assert [layouts[kind] for kind in ("scale", "set_p", "calibrate")] == [layout] * 3
    assert (layouts["mode_match"], layouts["scene"]) == ("align_first", "measurement")


def test_a_plan_that_is_too_bright_or_too_fast_for_the_counters_is_refused():
    with pytest.raises(InputError, match="max_power_watts of HG00"):
        schedule(make_plan({"steps": [{"kind": "set_p", "total_uw": 5000}]}), faint_with())
    with pytest.raises(InputError, match="samples/s"):
        schedule(make_plan({"acquisition": {"oversampling": 100}, "steps": [{"kind": "dark"}]}), faint_with())


def test_each_layout_gets_a_rate_that_suits_its_detectors():
    config = faint_with(daq={"oversampling": 200})
    assert config.acquisition("measurement", 10_000, 1) == (10_000, config.daq.max_counter_clock_hz / 10_000)
    assert config.acquisition("bright", 10_000, 1) == (10_000, 200)
    assert [config.acquisition(each, 1, 1)[0] for each in ("measurement", "bright")] == [1, 100]
