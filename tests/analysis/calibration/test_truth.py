import dataclasses
import shutil

import numpy as np
import pytest

from spadelab.analysis.run import open_run
from spadelab.bench.simulation import Simulation
from spadelab.records.steps import encode_step, read_step
from support.prepared_bench import FORMAT_1, prepared
from support.twin_runs import bench_with


def with_scale_step(run, out, change):
    """Return a copy of the run in which `change` has replaced the scale step."""
    shutil.copytree(run.path, out)
    (path,) = out.glob("steps/*-scale.h5")
    path.write_bytes(encode_step(change(read_step(path))))
    return open_run(out)


def test_an_error_in_a_measured_zero_counts_against_the_result(quick_run, tmp_path):
    error_mm = 0.002

    def misplace_second_zero(step):
        # As if beam 2 had drifted between the two sweeps, and come back.
        moved = [
            dataclasses.replace(each, stage_mm=(each.stage_mm[0], each.stage_mm[1] + error_mm))
            for each in step.readings
        ]
        shift = error_mm * np.polyfit(*np.transpose([(r.stage_mm[1], r.truth[1]) for r in moved]), 1)[0]
        moved = [
            dataclasses.replace(each, truth=(each.truth[0], each.truth[1] + shift, *each.truth[2:]))
            for each in moved
        ]
        return dataclasses.replace(step, readings=moved)

    spoilt = with_scale_step(quick_run, tmp_path / "run", misplace_second_zero)
    origins_mm = [run.bench_state.geometry.sources[1].origin_mm for run in (quick_run, spoilt)]
    assert origins_mm[1] - origins_mm[0] == pytest.approx(error_mm, rel=1e-3)
    for before, after in zip(quick_run.scenes, spoilt.scenes, strict=True):
        np.testing.assert_array_equal(after.true, before.true)


def test_each_beam_gives_the_least_hg10_at_its_true_zero():
    table = Simulation(bench_with(), 1)
    table.restore(prepared()[1])
    (scale,) = (step for step in prepared()[0] if step.kind == "scale")
    twin, now = table._twin, np.array([table.clock.now()])
    for source, zero in enumerate(table.true_zeros()):
        table.set_shutter(source, True)
        twin.shutters[source].reset(1.0)
        start_mm, positions, powers = scale.results["origin_mm"][source], [], []
        for offset_mm in np.linspace(-0.1, 0.1, 201):
            twin.stages_mm[source].reset(start_mm + offset_mm)
            positions.append(table.truth()[source])
            powers.append(twin.light(["HG10"], now)[source, 0, 0])
        x, power = np.polynomial.Polynomial.fit(positions, powers, 12).linspace(400_001)
        assert x[power.argmin()] == pytest.approx(zero, abs=1e-5)


def test_identical_beams_have_one_zero():
    table = Simulation(bench_with(simulation={"optics": {"visibility": 1, "misalignment": 0}}), 3)
    first, second = table.true_zeros()
    assert first == pytest.approx(second, abs=1e-6)


@pytest.mark.parametrize("inherited", [False, True])
def test_a_run_stored_without_the_true_zeros_gets_them_from_its_seed(quick_run, tmp_path, inherited):
    def as_released(step):
        results = {key: value for key, value in step.results.items() if key != "true_zeros"}
        state = None if inherited else step.simulator_state
        return dataclasses.replace(step, results=results, simulator_state=state)

    old = with_scale_step(quick_run, tmp_path / "run", as_released)
    if inherited:
        manifest = old.folder.manifest
        later = manifest.model_copy(update={"simulator_state": old.folder.last_step().simulator_state})
        (old.path / "run.json").write_text(later.model_dump_json(), encoding="utf-8")
        old = open_run(old.path)
    for before, after in zip(quick_run.scenes, old.scenes, strict=True):
        np.testing.assert_allclose(after.true, before.true, atol=1e-9)


def test_a_run_of_format_1_is_scored_against_the_true_zeros():
    for scene in open_run(FORMAT_1).scenes:
        assert scene.true == pytest.approx(scene.nominal, abs=0.005)
