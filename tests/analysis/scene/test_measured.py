"""Scenes that nobody placed: one source or two, and how they are handed over."""

import csv
import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab import SpadelabError, one_or_two
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.saved.latest import latest_calibrated
from spadelab.analysis.scene.solve import solve
from spadelab.cli.commands import app
from spadelab.sequencer.starting import recalibration_plan
from support.prepared_bench import ALIGNMENT, CALIBRATE, SCALE, SET_P, on, plan_of, prepared
from support.twin_runs import record


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A pair, then source 2 alone after a minute of drift."""
    out = tmp_path_factory.mktemp("measured") / "run"
    pair = {"kind": "measure", "label": "=pair", "bins": 100}
    lone = {"kind": "measure", "label": "lone", "bins": 2000, "source": 2}
    plan = plan_of(*ALIGNMENT, SCALE, SET_P, CALIBRATE, {"kind": "place", "d": 0.1, "c": 0.02}, pair, lone)

    def pause(engine):
        on(engine, lambda: engine.bench.clock.sleep(60), event="stored", kind="measure")

    return record(plan, out, watch=pause)


def test_a_lone_source_is_one_only_because_the_null_takes_in_the_drift(run):
    pair, lone = run.analyse().scenes
    assert (pair.sources.sources, pair.sources.hidden_d) == (2, None)
    assert (lone.sources.sources, lone.data.true[2]) == (1, 0)
    assert lone.sources.position == pytest.approx(0.07, abs=0.01)
    assert 0 < lone.sources.hidden_d < 0.1
    by_noise_alone = one_or_two(lone.curves, lone.data.fractions)
    assert by_noise_alone.two or "poor_fit" in by_noise_alone.flags


def test_a_scene_that_cannot_be_believed_gets_no_count(run):
    pair = run.scenes[0]
    saturated = solve(replace(pair, saturated=("HG10",))).sources
    assert (saturated.sources, saturated.p_value, "saturated" in saturated.words) == (None, None, True)
    miswired = solve(replace(pair, fractions=pair.fractions * [1, 1, 1, 1, 3], level=None)).sources
    assert miswired.sources is None


def test_analyze_gives_them_as_text_json_and_csv(run, tmp_path):
    def analyze(*options):
        return CliRunner().invoke(app, ["analyze", str(run.path), *options], catch_exceptions=False).stdout

    text, quoted = analyze(), ReportedScene.of(run.analyse().scenes[0])
    assert f"{quoted.d_best:.5f} +/- 0.0" in text
    assert "Scene 1: One source (p-value" in text
    assert "bias" not in text
    assert "rival" not in text
    pair, lone = json.loads(analyze("--json", "--csv", str(tmp_path / "all.csv")))["scenes"]
    assert (pair["label"], pair["d_ref"], pair["one_or_two"]["sources"]) == ("=pair", None, 2)
    with (tmp_path / "all.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["label"], row["sources"]) for row in rows] == [("'=pair", "2"), ("lone", "1")]
    assert (rows[0]["hidden_d"], float(rows[1]["hidden_d"])) == ("", lone["one_or_two"]["hidden_d"])


def test_results_print_as_a_few_lines(run, quick_run):
    assert repr(run).splitlines()[2].startswith("2 of 2 scenes in ")
    assert repr(ReportedScene.of(run.analyse().scenes[0])).startswith("Scene 0 (=pair): d = 0.")
    assert "Two sources" in repr(run.analyse())
    assert "scatter d" in repr(quick_run.analyse(intervals=False))


def test_xarray_has_coordinates_and_units_and_can_be_saved(run, tmp_path):
    import xarray

    data = run.to_xarray()
    assert dict(data.sizes) == {"scene": 2, "bin": 2000, "mode": 5}
    assert (data.d_best.units, data.p.units, data.label.values.tolist()) == ("w0", "1", ["=pair", "lone"])
    np.testing.assert_allclose(data.d_bins.mean("bin"), run.table.d)
    np.testing.assert_array_equal(data.fractions.sel(scene=1, mode="HG10"), run.scenes[1].fractions[:, 1])
    data.to_netcdf(tmp_path / "run.nc", engine="scipy")
    assert xarray.load_dataset(tmp_path / "run.nc", engine="scipy").sources.values.tolist() == [2, 1]


def test_without_xarray_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(SpadelabError, match=r"spadelab\[xarray\]"):
        run.to_xarray()


def test_the_run_to_start_from_is_of_this_bench_and_has_a_calibration(run, tmp_path):
    for name in ("a", "b", "c"):
        shutil.copytree(run.path, tmp_path / name)
    next(tmp_path.glob("b/steps/*-calibrate.h5")).unlink()
    (tmp_path / "c/run.json").write_text("{")
    assert latest_calibrated(tmp_path, "sim", simulated=True).path.name == "a"
    assert latest_calibrated(tmp_path, "sim", simulated=False) is None
    assert latest_calibrated(tmp_path, "lab", simulated=True) is None


def test_calibrating_again_repeats_the_sweep_after_new_dark_offsets():
    dark, sweep = recalibration_plan(prepared()[0]).steps
    assert (dark["kind"], CALIBRATE.items() <= sweep.items()) == ("dark", True)
