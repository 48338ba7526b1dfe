import csv
import json
import os
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab.analysis.presentation.result_tables import trace_table
from spadelab.analysis.presentation.verdict import Concern, judge
from spadelab.analysis.run import open_run
from spadelab.analysis.study import Study
from spadelab.analysis.traces import trace as trace_module
from spadelab.analysis.traces.moving_scene import estimate_in_groups, noise_despite_motion
from spadelab.analysis.traces.running_statistics import RunningMoments
from spadelab.cli.commands import app
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from spadelab.lab.workspace.summary_cache import SummaryCache
from spadelab.records import traces as trace_records
from spadelab.records.steps import encode_step, read_step
from spadelab_sim.faults import Fault
from support.prepared_bench import begin, finish, prepared_bench, steady_bench
from support.traced_runs import when_taken

HZ, AMPLITUDE = 37, 0.0003
PLACE = {"kind": "place", "d": 0.12, "c": 0.02}


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    """Three seconds on a vibrating table."""
    out = tmp_path_factory.mktemp("shaken")
    config = steady_bench(simulation={"disturbances": {"vibration": [{"hz": HZ, "amplitude": AMPLITUDE}]}})
    with prepared_bench(config) as bench:
        finish(begin(bench, out, PLACE, {"kind": "trace", "seconds": 3, "label": "=table"}))
    return out


@pytest.fixture
def copy(shaken, tmp_path):
    open_run(shaken).traces[0].overview()
    return shutil.copytree(shaken, tmp_path / "copy")


def count_estimates(monkeypatch):
    solve, solved = trace_module.PieceSolver.solve, []
    monkeypatch.setattr(
        trace_module.PieceSolver,
        "solve",
        lambda *given, **keys: solved.append(given) or solve(*given, **keys),
    )
    return solved


def test_a_vibration_is_a_line_of_c_and_not_of_d(shaken):
    (trace,) = open_run(shaken).traces
    assert repr(trace) == "<Trace 0 (=table): 3 s at 10,000 Hz, 30,000 bins>"
    np.testing.assert_allclose(trace.time_s, np.arange(30_000) / trace.rate_hz, atol=1e-9)
    assert (trace.d.mean(), trace.c.mean()) == pytest.approx((0.12, 0.02), abs=0.003)
    assert trace.trusted.all()
    (line,) = trace.stability("c").lines
    assert line.frequency_hz == pytest.approx(HZ, abs=0.5)
    assert line.amplitude == pytest.approx(AMPLITUDE, rel=0.1)
    assert "37 Hz (" in str(trace)
    assert "Lines: 37 Hz (0.0003 peak)" in repr(trace.stability("c"))
    assert all(each.amplitude < AMPLITUDE / 5 for each in trace.stability("d").lines)


def test_a_jump_is_followed_at_once_and_bad_bins_are_flagged(tmp_path):
    with prepared_bench() as bench:
        engine = begin(bench, tmp_path, PLACE, {"kind": "trace", "seconds": 0.8})
        there, jumped = engine.rig.geometry.scene_mm(-0.2, 0.05), []

        def jump():
            jumped.append(bench.clock.now())
            for source, position_mm in there.items():
                bench.axes[source].stage.carry(position_mm)

        when_taken(engine, 0.2, jump)
        when_taken(
            engine, 0.4, lambda: [bench.faults.inject(Fault.SOURCE_LOST, n, duration_s=0.1) for n in (0, 1)]
        )
        when_taken(engine, 0.6, lambda: bench.faults.inject(Fault.SATURATION, duration_s=0.1))
        finish(engine)
    (trace,) = open_run(tmp_path).traces
    at = np.searchsorted(trace.time_s, jumped[0] - trace.started_s - 1e-6)
    np.testing.assert_allclose(trace.d[:at], 0.12, atol=0.005)
    np.testing.assert_allclose(trace.d[at + 2 :][trace.trusted[at + 2 :]], -0.2, atol=0.005)
    assert trace.trusted[at + 2 : at + 1000].all()
    assert trace.d[:at].std() < 1e-3
    for flag, bins in (("no_light", 1000), ("saturated", 1000)):
        assert trace.flagged[flag].sum() == trace.overview().flag_counts[flag] == pytest.approx(bins, abs=510)
        assert np.isnan(trace.d[trace.flagged[flag]]).all()
    assert np.isfinite(trace.stability("d").allan).all()
    # The light of both scenes together would fit neither, nor their average.
    mean, before = trace.mean, at / np.isfinite(trace.d).sum()
    assert mean.bins == np.isfinite(trace.d).sum()
    assert mean.best[0] == pytest.approx(before * 0.12 - (1 - before) * 0.2, abs=0.001)
    assert (mean.flags, mean.determined) == ((), (True, True, True))


def test_bins_are_flagged_where_the_anchors_saw_the_bench_change(shaken):
    run = open_run(shaken)
    second_s = run.traces[0].started_s + 1
    run.drifts[0].flags_at = lambda time_s: [Flag.STEP_CHANGE] * (second_s < time_s < second_s + 1)
    assert [Flag.STEP_CHANGE in bins.flagged for bins in run.traces[0].pieces()] == [False, True, False]
    trace = run.traces[0]
    assert trace._summarise(list(trace._files), lambda done: None).mean.flags == (Flag.STEP_CHANGE,)


def test_a_summary_gives_the_result_of_a_sound_trace(shaken):
    verdict = judge(Study(open_run(shaken)))
    assert "It has a time average of d = 0.1" in verdict.headline
    assert "trace" not in verdict.warning


def test_a_trace_whose_bins_are_all_flagged_gets_a_warning_and_no_advice(copy):
    study = Study(run := open_run(copy))
    (copy / "traces/000/overview.npz").unlink()
    run.drifts[0].flags_at = lambda time_s: [Flag.STEP_CHANGE]
    verdict, (trace,) = judge(study), study.traces
    assert verdict.headline.endswith("but is flagged.")
    assert "all the bins of trace 0 are flagged" in verdict.warning
    assert verdict.level is Concern.PROBLEM
    assert "no best averaging time, since 100% of the estimates are flagged" in str(trace)
    assert "Take care: all the bins of this trace are flagged." in str(trace)
    assert "no best time" in repr(trace.stability("d"))
    assert all(row[4].startswith("no advice") for row in trace_table(trace, trace.overview()).rows)


def test_a_trace_without_estimates_is_said_to_have_no_result(copy):
    next(copy.glob("steps/*-calibrate.h5")).write_bytes(b"")
    verdict = judge(Study(open_run(copy)))
    assert "It has no result" in verdict.headline
    assert "trace 0 has no result" in verdict.warning


def test_motion_is_not_taken_for_noise():
    rng, time_s = np.random.default_rng(1), np.arange(10_000)[:, None] / 10_000
    factor = np.tril(rng.normal(size=(5, 5))) + 3 * np.eye(5)
    y = rng.normal(size=(10_000, 5)) @ factor.T
    for motion in (
        time_s > 0.4,
        time_s,
        np.sin(2 * np.pi * 37.3 * time_s),
        np.sin(2 * np.pi * 1500.5 * time_s),
    ):
        y += 300 * motion * rng.normal(size=5)
        relative = np.linalg.solve(factor @ factor.T, noise_despite_motion(y))
        np.testing.assert_allclose(np.linalg.eigvals(relative).real, 1, atol=0.12)


def test_bins_that_share_no_minimum_each_find_their_own():
    rng, curves = np.random.default_rng(2), Curves.ideal()
    scenes = np.repeat(rng.uniform([0.05, -0.1, 0.1], [0.35, 0.1, 0.9], (12, 3)), 5, axis=0)
    y, covariance = curves.predict(*scenes.T) + 1e-6 * rng.normal(size=(60, 5)), 1e-12 * np.eye(5)
    loss = np.full(60, np.inf)
    for rows, found in estimate_in_groups(curves, y, covariance):
        loss[rows] = found.loss
    alone = np.array([estimate(curves, row, covariance=covariance).loss[0] for row in y])
    assert (loss < alone + 0.1).all()


def test_a_tally_of_pieces_is_that_of_the_whole():
    values = np.random.default_rng(3).normal(0.1, 1e-4, 50_000)
    values[7], tally = 0.6, RunningMoments()
    for piece in np.array_split(np.r_[values, np.nan], 7):
        tally.add(piece)
    edges, counts, outside = tally.histogram()
    assert (tally.mean, tally.sigma) == pytest.approx((values.mean(), values.std(ddof=1)))
    np.testing.assert_array_equal(counts, np.histogram(values, edges)[0])
    assert len(counts) > 50
    assert 0 < outside == len(values) - counts.sum() <= 50


def test_the_overview_is_kept_until_a_file_changes(copy, monkeypatch):
    solved = count_estimates(monkeypatch)
    kept = open_run(copy).traces[0].preview()
    assert not solved
    (copy / "traces/000/overview.npz").write_bytes(b"PK\3\4 torn")
    rebuilt = open_run(copy).traces[0].overview()
    assert solved
    for name in "dcp":
        old, new = kept.series[name], rebuilt.series[name]
        np.testing.assert_array_equal(old.high, new.high)
        np.testing.assert_array_equal(old.stability.density, new.stability.density)
        assert (old.mean, old.stability.lines) == (new.mean, new.stability.lines)
    os.truncate(copy / "traces/000/000001.h5", 100_000)
    (trace,) = open_run(copy).traces
    assert trace.overview().gaps == (pytest.approx((1.0, 1.0)),)
    assert "000001.h5 is damaged" in trace.overview().damaged[0]
    with pytest.warns(UserWarning, match="damaged"):
        assert np.diff(trace.time_s).max() == pytest.approx(1.0001)


@pytest.mark.parametrize("change", ["run.json", "code"])
def test_no_cached_result_outlives_a_change_of_the_settings_or_the_code(copy, tmp_path, monkeypatch, change):
    cache = SummaryCache(tmp_path / "cache")
    cache.compute(copy)
    assert cache.cached(copy) is not None
    if change == "code":
        monkeypatch.setattr("spadelab.records.fingerprints.code_fingerprint", lambda: "corrected")
    else:
        manifest = json.loads((copy / "run.json").read_text())
        manifest["bench"]["safety"]["dark_below_uw"] = 1000.0
        (copy / "run.json").write_text(json.dumps(manifest))
    solved = count_estimates(monkeypatch)
    assert open_run(copy).traces[0].flags == (() if change == "code" else ("no_light",))
    assert solved
    assert cache.cached(copy) is None


def test_the_list_of_runs_notices_a_piece_that_is_damaged_later(copy, tmp_path):
    cache = SummaryCache(tmp_path / "cache")
    assert cache.compute(copy).damaged == 0
    os.truncate(copy / "traces/000/000001.h5", 1000)
    assert cache.cached(copy) is None
    assert cache.compute(copy).damaged == 1


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ("traces/000/000002.h5", "Trace 0 lacks 1 of its 3 pieces, and ends after 20,000 of the 30,000 bins"),
        ("traces/000/000000.h5", "Trace 0 lacks 1 of its 3 pieces."),
        ("traces/000", "ends after 0 of the 30,000 bins"),
        ("traces", "ends after 0 of the 30,000 bins"),
        ("steps/*-trace.h5", "trace.h5 is missing"),
    ],
)
def test_a_run_that_has_lost_part_of_a_trace_is_not_complete(copy, lost, words):
    (path,) = copy.glob(lost)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    run = open_run(copy)
    assert not run.complete
    (message,) = run.damaged
    assert words in message
    assert "DATA LOST" in repr(run)


@pytest.mark.parametrize("options", [[], ["--identical"]])
def test_json_lists_a_piece_whose_damage_shows_only_when_it_is_read(copy, monkeypatch, options):
    monkeypatch.setattr(trace_records, "_PIECES_CHECKED_ON_OPENING", 0, raising=False)
    content = bytearray((piece := copy / "traces/000/000001.h5").read_bytes())
    content[len(content) // 2] ^= 1
    piece.write_bytes(content)
    for _ in range(1 if options else 2):  # The second time, from the cached overview.
        result = CliRunner().invoke(app, ["analyze", str(copy), "--json", *options], catch_exceptions=False)
        found = json.loads(result.stdout)
        (message,) = found["damaged"]
        assert "000001.h5 is damaged" in message
        assert found["complete"] is False


@pytest.mark.parametrize("command", ["analyze", "report"])
def test_each_file_that_an_export_replaces_is_named(shaken, tmp_path, command):
    def export():
        words = [command, str(shaken), "--csv", str(tmp_path / "all.csv")]
        return CliRunner().invoke(app, words, catch_exceptions=False).stderr

    assert "replaced" not in export()
    said = export()
    for name in ("all.csv", "all-trace0.csv"):
        assert f"{tmp_path / name} already existed, and was replaced." in said


def test_a_long_trace_is_previewed_from_a_few_pieces(copy, monkeypatch):
    (copy / "traces/000/overview.npz").unlink()
    monkeypatch.setattr(trace_module, "_BINS_IN_PREVIEW", 20_000)
    preview = open_run(copy).traces[0].preview()
    assert (preview.partial, preview.bins, preview.gaps) == (True, 20_000, ())
    assert preview.series["c"].stability.lines[0].frequency_hz == pytest.approx(HZ, abs=2)
    assert not (copy / "traces/000/overview.npz").exists()


def test_a_bin_that_is_not_a_number_costs_no_other(copy):
    step = read_step(piece := copy / "traces/000/000001.h5")
    step.readings[0].volts[5, 0] = np.nan
    piece.write_bytes(encode_step(step))
    assert np.flatnonzero(~open_run(copy).traces[0].trusted).tolist() == [10_005]


def test_without_its_calibration_a_trace_gives_no_number(copy):
    next(copy.glob("steps/*-calibrate.h5")).write_bytes(b"")
    (trace,) = open_run(copy).traces
    assert trace.flags == ("no_calibration",)
    assert np.isnan(trace.d).all()


def test_analyze_gives_traces_as_text_json_and_csv(shaken, tmp_path):
    def analyze(*options):
        return CliRunner().invoke(app, ["analyze", str(shaken), *options], catch_exceptions=False).stdout

    assert "37 Hz (" in analyze()
    (row,) = json.loads(analyze("--json", "--csv", str(tmp_path / "all.csv")))["traces"]
    assert (row["label"], row["bins"], row["gaps"], row["flags"]) == ("=table", 30_000, [], {})
    assert row["c_stability"]["lines"][0]["amplitude"] == pytest.approx(AMPLITUDE, rel=0.1)
    assert row["d_low"] < row["d_best"] < row["d_high"] < row["d_low"] + 0.01
    assert (row["d_determined"], row["best_bins"], row["best_flags"]) == (True, 30_000, [])
    combined = np.linalg.norm(list(row["budget"]["d"].values()))
    assert row["d_high"] - row["d_best"] == pytest.approx(1.96 * combined, rel=0.01)
    assert f"Time average to report: d = {row['d_best']:.5f} +/- " in analyze()
    with (tmp_path / "all-trace0.csv").open() as file:
        d = [float(each["d"]) for each in csv.DictReader(file)]
    assert (len(d), np.mean(d)) == (30_000, pytest.approx(row["d"], abs=1e-8))
