"""What each step achieves, judged against the simulator's hidden state."""

import dataclasses
import itertools

import numpy as np
import pytest

from spadelab.analysis.calibration.geometry import fit_geometry, mean_fractions
from spadelab.inference.fit.stage_scale import fit_sweep
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab_drivers.errors import BadSignal
from support.twin_runs import bench_with, plan_with, record


@pytest.fixture(scope="module", params=[2, 5])
def run(request, tmp_path_factory):
    return record("quick", tmp_path_factory.mktemp("run"), seed=request.param)


def steps_of(run, kind):
    return [step for step in run.folder.steps() if step.kind == kind]


def requests_of(run):
    return [entry["title"] for entry in run.folder.journal.entries() if entry["event"] == "request"]


def test_alignment_passes_and_removes_the_errors_at_power_on(run):
    outcomes = [
        each
        for step in run.folder.steps()
        for each in step.results.values()
        if isinstance(each, dict) and "goal" in each
    ]
    assert len(outcomes) == 10
    assert all(each["passed"] for each in outcomes)
    step = steps_of(run, "align_source")[1]
    conversion = run.bench_state.conversion(step.layout, step.channels)
    before = mean_fractions(step.labelled("sweep_HG00"), conversion, ["HG01"]).max()
    assert mean_fractions(step.readings[-1:], conversion, ["HG01"]) < before / 20


def test_every_patch_is_followed_by_a_dark_reading(run):
    kinds = [step.kind for step in run.folder.steps()]
    assert [kinds[n + 1] for n, kind in enumerate(kinds) if kind == "patch"] == ["dark"] * 3


def test_the_shift_and_the_hidden_scale_are_measured(run):
    (scale,) = steps_of(run, "scale")
    geometry = run.bench_state.geometry
    assert geometry.shift == pytest.approx(0.3, abs=0.02)
    for source, label in enumerate(("source1", "source2")):
        mm, true = np.transpose(
            [(each.stage_mm[source], each.truth[source]) for each in scale.labelled(label)]
        )
        assert geometry.sources[source].w0_per_mm == pytest.approx(np.polyfit(mm, true, 1)[0], rel=0.004)


def test_scenes_and_their_references_are_where_the_plan_put_them(run):
    assert len(run.scenes) == 8
    for scene in run.scenes:
        assert scene.fractions.shape == (100, 5)
        assert scene.true == pytest.approx(scene.nominal, abs=0.004)
        assert scene.reference == pytest.approx(scene.true, abs=0.001)
        assert scene.watts == pytest.approx(300e-6, rel=0.02)


def test_a_scene_reads_each_source_alone_and_then_both(run):
    readings = steps_of(run, "scene")[0].readings
    assert [each.sources_on for each in readings] == [(True, False), (False, True), (True, True)]


def test_with_attenuators_nobody_is_asked_after_alignment(tmp_path):
    config = bench_with(sources={"first": {"attenuator_output": 0}, "second": {"attenuator_output": 1}})
    plan = plan_with("paper", scan={"d_points": 1, "c_points": 1}, calibrate={"step": 0.05})
    run = record(plan, tmp_path, config)
    assert requests_of(run)[-1] == "Patch the layout measurement"
    assert [scene.true[2] for scene in run.scenes] == pytest.approx([0.1, 0.3, 0.5], abs=0.002)
    assert [scene.watts for scene in run.scenes] == pytest.approx([300e-6] * 3, rel=0.01)


def test_oversampling_keeps_the_bins_and_lowers_the_scatter(quick_run, tmp_path):
    plain, averaged = quick_run, record(plan_with("quick", {"oversampling": 20}), tmp_path)
    assert averaged.scenes[0].fractions.shape == plain.scenes[0].fractions.shape
    assert steps_of(averaged, "scene")[0].rate_hz == 10_000
    assert averaged.analyse().overall.sigma[0] < plain.analyse().overall.sigma[0] / 2.5


def test_a_bench_with_one_demultiplexer_runs_without_the_steps_for_the_second(tmp_path):
    config = bench_with()
    measurement = {name: each for name, each in config.layouts["measurement"].items() if name != "HG10_2nd"}
    config = config.model_copy(update={"layouts": config.layouts | {"measurement": measurement}})
    steps = [step for step in load_plan("quick").steps if step["kind"] not in ("align_second", "shift")]
    run = record(make_plan({"steps": steps}), tmp_path, config)
    assert run.bench_state.geometry.shift is None
    assert run.modes == run.first_modes
    for scene in run.scenes:
        assert scene.reference == pytest.approx(scene.true, abs=0.001)


def test_the_sweep_fit_finds_the_scale_of_an_ideal_beam():
    positions_mm = np.linspace(-1.2, 1.6, 41)
    x = 1.37 * (positions_mm - 0.2)
    fractions = np.exp(-(x**2))[:, None] * x[:, None] ** [0, 2, 4, 6] / [2, 2, 4, 12]
    assert fit_sweep(positions_mm, fractions, range(4)).w0_per_mm == pytest.approx(1.37, rel=1e-3)


@pytest.mark.parametrize("pair", list(itertools.combinations(range(4), 2)))
def test_two_swapped_cables_are_noticed_in_the_sweep(run, pair):
    (scale,) = steps_of(run, "scale")
    order = np.arange(len(scale.channels))
    order[list(pair)] = pair[::-1]
    conversion = run.bench_state.conversion(scale.layout, scale.channels)
    readings = [dataclasses.replace(each, volts=each.volts[:, order]) for each in scale.readings]
    with pytest.raises(BadSignal, match="Check the patching"):
        fit_geometry(readings, conversion, run.bench_state.quadrant)
