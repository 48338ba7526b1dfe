"""A real table loses light, and its detectors have offsets. Neither may stop a run or fool a check."""

import math

import pytest

from spadelab.bench.bench import Backend
from spadelab.bench.connect import connect
from spadelab.errors import Remedy
from spadelab.lab.console.workflow import missed_a_goal
from spadelab.records.folder import RunFolder
from spadelab.sequencer.starting import start_run
from spadelab.steps.alignment import AlignSource
from spadelab.steps.control import Control, State
from spadelab_sim.faults import Fault
from support.prepared_bench import ALIGNMENT, SCALE, events, on, plan_of, steady_bench

DARK = {"kind": "dark", "bins": 200}


def picked_off(transmission, dark_volts=None, **simulation):
    """A bench whose total-power detector sees only a share of the light."""
    layouts = {name: {"total": {"transmission": transmission}} for name in steady_bench().layouts}
    actual = {"signals": {"total": {"dark_volts": dark_volts}}} | simulation.pop("actual", {})
    return steady_bench(layouts=layouts, simulation={"actual": actual} | simulation)


def run(config, out, *steps, seed=3, watch=lambda engine: None):
    with connect(config, Backend.SIMULATED, seed=seed) as bench:
        engine = start_run(plan_of(*steps), bench, out, Control(simulated_operator=True))
        watch(engine)
        engine.run()
        assert bench.simulation.shutters_open() == (False, False)
    return engine


def stored(out):
    return [step for step in RunFolder(out).steps() if step.kind != "patch"]


def assert_untroubled(engine):
    assert engine.state is State.FINISHED, engine.message
    assert not events(engine.folder, "fault")


@pytest.mark.parametrize(("dark_volts", "about"), [(None, -0.005), (0.02, 0.02), (-0.3, -0.3)])
def test_the_first_dark_step_measures_an_offset_of_any_size(dark_volts, about, tmp_path):
    assert_untroubled(run(picked_off(0.1, dark_volts), tmp_path, DARK))
    (dark,) = stored(tmp_path)
    assert dark.readings[0].volts[:, 5].mean() == pytest.approx(about, abs=0.001)


def test_a_dark_step_opens_no_shutter_where_the_offset_is_as_expected(tmp_path):
    openings = []

    def watch(engine):
        engine.bench.block_listeners.append(lambda *_: openings.extend(engine.bench.sources_on))

    assert_untroubled(run(picked_off(1, 0.005), tmp_path, DARK, watch=watch))
    assert set(openings) == {False}


def test_a_later_dark_step_measures_an_offset_that_has_jumped(tmp_path):
    jumps = [{"signal": "total", "at_s": 100, "offset_volts": 0.01}]

    def watch(engine):
        on(engine, lambda: engine.bench.clock.sleep(100), event="stored", kind="dark")

    assert_untroubled(
        run(picked_off(0.1, 0, disturbances={"jumps": jumps}), tmp_path, DARK, DARK, watch=watch)
    )
    first, second = (step.readings[0].volts[:, 5].mean() for step in stored(tmp_path))
    assert second - first == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize("source", [0, 1])
def test_an_open_shutter_is_not_taken_for_an_offset(source, tmp_path):
    remedies = []

    def stick_open(engine):
        engine.bench.switch({source: True})
        engine.bench.faults.inject(Fault.SHUTTER_STUCK, source)
        on(engine, lambda: remedies.append(engine.remedy), state=State.SUSPENDED.value)
        on(engine, engine.bench.faults.clear, state=State.SUSPENDED.value)

    engine = run(picked_off(0.1, -0.02), tmp_path, DARK, watch=stick_open)
    assert "shutter" in events(tmp_path, "fault")[0]["message"]
    assert Remedy.PAUSE in remedies[0], "the user must be told that the shutters open to test the fault"
    assert engine.state is State.FINISHED, engine.message
    (dark,) = stored(tmp_path)
    assert dark.readings[0].volts[:, 5].mean() == pytest.approx(-0.02, abs=0.001)


@pytest.mark.parametrize("trouble", [{"shutter_leak": 0.06}, {"shutter_delay_s": 0.3}])
def test_a_leaky_or_slow_shutter_is_not_taken_for_an_offset(trouble, tmp_path):
    engine = run(picked_off(0.1, 0.01, actual={"second": trouble}), tmp_path, DARK)
    assert engine.state is State.INTERRUPTED
    assert "switch_s" in engine.message
    assert not stored(tmp_path)


def test_hum_on_the_total_power_is_not_taken_for_light(tmp_path):
    hum = {"hum_volts": 0.005, "hum_signals": ["total"]}  # 8 µW
    steps = [{"kind": "set_p", "p": 0.1, "tolerance": 0.1}] * 3
    assert_untroubled(run(picked_off(0.1, 0, disturbances=hum), tmp_path, *steps))


def test_a_bench_that_passes_30_percent_is_aligned_and_scaled_as_a_lossless_one(tmp_path):
    found = []
    for throughput in (0.3, 1):
        out = tmp_path / str(throughput)
        engine = run(picked_off(0.1, optics={"throughput": throughput}), out, *ALIGNMENT, SCALE)
        assert_untroubled(engine)
        steps = stored(out)
        assert not any(map(missed_a_goal, steps))
        figures = [
            each["figure"]
            for step in steps
            for each in step.results.values()
            if isinstance(each, dict) and "goal" in each
        ]
        found.append((figures, engine.analysis.bench_state.geometry))
    (lossy_figures, lossy_scale), (figures, scale) = found
    assert lossy_figures == pytest.approx(figures, rel=0.02, abs=3e-4)
    assert lossy_scale.scene_mm(1, 0) == pytest.approx(scale.scene_mm(1, 0), abs=5e-4)
    assert lossy_scale.scale_error == pytest.approx(scale.scale_error, rel=0.3)


def test_loss_does_not_let_a_crooked_beam_pass(tmp_path):
    asked = []

    def touch_nothing(engine):
        engine.rig.ask = asked.append
        for source in (0, 1):
            engine.bench.reference(source)
        engine.bench.simulation.plug("align_first")
        engine.bench.patched = "align_first"

    run(
        steady_bench(simulation={"optics": {"throughput": 0.01}}), tmp_path, ALIGNMENT[1], watch=touch_nothing
    )
    step = stored(tmp_path)[-1]
    assert step.kind == AlignSource.kind
    assert missed_a_goal(step)
    assert step.results["fine"]["goal"] == "Minimise (HG10 + HG01) / HG00; it passes below 0.002"
    for request in asked:
        assert math.isnan(request.goal.formula({"HG00": 1e-5, "HG10": -1e-5, "HG01": 0})), (
            "no light, no figure"
        )
