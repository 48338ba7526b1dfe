import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import spadelab
from spadelab.analysis.noise_survey import noise_budget, noise_budgets
from spadelab.analysis.presentation.verdict import judge
from spadelab.analysis.results.text import bias_lines
from spadelab.analysis.study import Study
from spadelab.cli.analyze import analyze
from spadelab.formatting import scientific
from spadelab.lab.workspace.comparison import by_label
from spadelab.lab.workspace.summary_cache import RunSummary
from spadelab.records.steps import encode_step, read_step
from support.counted_runs import counted_run
from support.prepared_bench import CALIBRATE, FORMAT_1, SET_P, begin, finish, prepared_bench, scan
from support.report_runs import copy_of, scanned_today, watched_today


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Scans at the inherited 300 µW and at 100 µW, then a measure step with repeats inside a sweep."""
    out, measure = (
        tmp_path_factory.mktemp("powers") / "run",
        {"kind": "measure", "label": "=1+1", "repeats": 2},
    )
    sweep = {"kind": "sweep", "over": {"bins": [100]}, "repeats": 2, "steps": [measure]}
    with prepared_bench() as bench:
        faint = SET_P | {"total_uw": 100}
        finish(begin(bench, out, scan(2, bins=300), faint, CALIBRATE, scan(2, bins=300), sweep))
    return spadelab.open_run(out)


def test_every_scene_has_its_conditions(run):
    first, *_, last = rows = [row["conditions"] for row in run.analyse().json_rows()]
    assert first == {
        "total_uw": 300,
        "p": 0.3,
        "shift": pytest.approx(0.3, abs=0.011),
        "bin_s": 1e-4,
        "repeat": 1,
    }
    assert last == first | {"total_uw": 100, "bins": 100, "repeat": 4}
    assert [each["repeat"] for each in rows] == [1, 1, 1, 1, 1, 2, 3, 4]


def test_a_trace_and_runs_of_earlier_formats_have_conditions():
    assert watched_today().traces[0].conditions == scanned_today().scenes[0].conditions
    for folder in (FORMAT_1, FORMAT_1.with_name("format-2")):
        assert spadelab.open_run(folder).scenes[0].conditions["total_uw"] == 300


def test_runs_that_start_from_one_another_share_their_set_up(run):
    assert watched_today().scenes[0].set_up == scanned_today().scenes[0].set_up != run.scenes[0].set_up
    early, late = run.scenes[0].set_up, run.scenes[2].set_up
    assert (early.scale == late.scale, early.calibration == late.calibration) == (True, False)


def test_nothing_pools_the_powers(run):
    analysis, study = run.analyse(), Study(run)
    faint, bright = (np.mean([each.sigma[0] for each in analysis.scenes[n : n + 2]]) for n in (2, 0))
    assert faint / bright == pytest.approx(3, rel=0.2)
    assert run.summary("total_uw").loc[300.0, "d_sigma"].item() == pytest.approx(bright)
    assert f"{scientific(bright)} w₀ (300 µW) to {scientific(faint)} w₀ (100 µW)" in judge(study).headline
    rows = list(bias_lines(analysis.placed, analysis.modes, False))[2:]
    assert [row.split()[0] for row in rows] == ["100", "300"]
    (listed,) = by_label([RunSummary.of(study)])
    assert {x: each.scatter[0] for x, each in listed.items()} == pytest.approx(
        {"100 µW": faint, "300 µW": bright}
    )
    budgets = {each.condition: each.total[0] for each in noise_budgets(run, analysis)}
    assert budgets["300 µW"] == pytest.approx(bright)
    assert noise_budget(run, analysis).condition == "100 µW, bins = 100"


def test_noise_that_only_the_scenes_have_raises_the_scatter_above_the_bound(run, tmp_path):
    random = np.random.default_rng(0)
    for path in copy_of(run, tmp_path / "run").path.glob("steps/*-scene.h5"):
        *alone, both = (step := read_step(path)).readings
        volts = both.volts + 3**0.5 * both.volts.std(axis=0) * random.standard_normal(both.volts.shape)
        path.write_bytes(encode_step(replace(step, readings=[*alone, replace(both, volts=volts)])))
    noisy = spadelab.open_run(tmp_path / "run")
    for each, ratio in ((run, 1), (noisy, 2)):
        table = each.table[:4]
        assert (table.d_sigma / table.d_bound).mean() == pytest.approx(ratio, rel=0.08)
        assert (table.d_sigma / table.d_crb).mean() == pytest.approx(1, rel=0.02)
        assert ("far from their bound" in judge(Study(each)).warning) == (ratio > 1)


def test_the_bound_of_counts_is_near_that_of_their_own_covariance():
    pair = counted_run().analyse().scenes[0]
    assert pair.bound[0] == pytest.approx(pair.crb[0], rel=0.1)


def test_analyze_takes_several_runs_and_writes_the_plain_table(run, tmp_path, capsys):
    other, files = (
        copy_of(run, tmp_path / "run", "scene", 2),
        [tmp_path / x for x in ("all.csv", "plain.csv")],
    )
    analyze(run.path, None, False, False, True, files[0], more=[other.path], results=files[1])
    printed = json.loads(capsys.readouterr().out)
    every, plain = (list(csv.DictReader(x.read_text(encoding="utf-8-sig").splitlines())) for x in files)
    assert len({row["run"] for row in printed["scenes"]}) == len(printed["runs"]) == 2
    assert (
        [row["run"] for row in plain]
        == [row["run"] for row in every]
        == [x["run"] for x in printed["scenes"]]
    )
    assert "d_best,d_low,d_high,c_best,c_low,c_high,p_best,p_low,p_high,flags" in ",".join(plain[0])
    for key in ("d_best", "p_high", "time_s", "total_uw", "simulated"):
        assert [row[key] for row in plain] == [row[key] for row in every]
    assert plain[4]["label"] == "'=1+1"
    assert [(x["scenes"], x["left_out"]) for x in printed["means"]] == [(4, 0), (1, 1), (1, 1)]
