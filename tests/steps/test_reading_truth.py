import numpy as np

from spadelab.analysis.calibration.geometry import displacement
from spadelab.sequencer.plan import load_plan, make_plan
from support.twin_runs import bench_with, record


def test_a_readings_truth_follows_the_air_that_moved_its_beam(tmp_path):
    config = bench_with(simulation={"disturbances": {"air_currents": {"beams": 1e-3}}, "drift": {"scale": 0}})
    steps = [step for step in load_plan("quick").steps if step["kind"] in ("dark", "scale")][:2]
    run = record(make_plan({"steps": steps}), tmp_path, config)
    scale = run.folder.last_step("scale")
    conversion = run.bench_state.conversion(scale.layout, scale.channels)
    middle = scale.labelled("source1")[11:32]
    stage_mm, true = np.transpose([(each.stage_mm[0], each.truth[0]) for each in middle])
    seen = [displacement(each, conversion, run.bench_state.quadrant) for each in middle]

    def scatter_about_a_curve_of(values):
        return np.std(true - np.polyval(np.polyfit(values, true, 7), values))

    assert scatter_about_a_curve_of(stage_mm) > 4e-4
    assert scatter_about_a_curve_of(seen) < 5e-5
