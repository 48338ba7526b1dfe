import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from spadelab.bench.config import load_bench
from spadelab.cli.commands import app
from spadelab.errors import InputError, SpadelabError
from spadelab.sequencer.dry_run import dry_run
from spadelab.sequencer.plan import make_plan
from support.prepared_bench import ALIGNMENT
from support.twin_runs import record

PRESETS = Path(__file__).parents[2] / "config"


def spadelab(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def test_check_needs_no_device_for_a_hardware_bench():
    text = spadelab("check", "quick", "--bench", "lab").stdout
    assert "8 scenes" in text
    assert 30 < int(re.search(r"Duration: +(\d+) s", text)[1]) < 60
    assert 1 < float(re.search(r"Disk: +([\d.]+) MB", text)[1]) < 5
    assert "Patch the layout align_first" in text


def test_check_refuses_a_bench_that_lacks_a_signal(tmp_path):
    spadelab("init", tmp_path)
    bench = tmp_path / "benches" / "lab.toml"
    bench.write_text(re.sub(r"(?m)^HG02 = .*\n", "", bench.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(InputError, match="lacks HG02"):
        spadelab("check", tmp_path / "plans" / "quick.toml", "--bench", bench)


def test_check_finds_what_only_a_run_shows(tmp_path):
    spadelab("init", tmp_path)
    plan = tmp_path / "plans" / "quick.toml"
    plan.write_text(plan.read_text(encoding="utf-8").replace("= 300", "= 700"), encoding="utf-8")
    with pytest.raises(SpadelabError, match=r"simulator.*saturated"):
        spadelab("check", plan)


def test_init_never_overwrites(tmp_path):
    assert spadelab("init", tmp_path).stdout.count("Wrote") == len(list(PRESETS.rglob("*.toml")))
    (tmp_path / "plans" / "paper.toml").write_text("mine")
    assert "Wrote" not in spadelab("init", tmp_path).stdout
    assert (tmp_path / "plans" / "paper.toml").read_text() == "mine"


def short_plan(*steps, **acquisition):
    steps = [{"kind": "scale", "bins": 20}, {"kind": "calibrate", "step": 0.05, "bins": 20}, *steps]
    return make_plan({"acquisition": acquisition, "steps": [*ALIGNMENT, *steps]})


def test_what_check_leaves_out_it_adds_by_arithmetic(tmp_path):
    plan = short_plan(
        {"kind": "scan", "d_points": 1, "c_points": 1, "bins": 8000},
        {"kind": "trace", "seconds": 3, "anchor_every_s": 1},
    )
    found, run = dry_run(plan, load_bench("sim")), record(plan, tmp_path)
    last = list(run.folder.steps())[-1]
    assert found.bench_seconds == pytest.approx(last.finished_s, rel=0.02)
    stored = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert found.disk_bytes == pytest.approx(stored, rel=0.02)
    assert found.traces == [("Trace for 3 s", pytest.approx(run.traces[0].size_bytes, rel=0.02))]


def test_check_takes_a_lone_measure_only_from_a_run(quick_run, tmp_path):
    (plan := tmp_path / "lone.toml").write_text('[[steps]]\nkind = "trace"\nseconds = 100')
    with pytest.raises(InputError, match="has no calibration"):
        spadelab("check", plan)
    with pytest.raises(InputError, match="not a run folder"):
        spadelab("check", plan, "--from", tmp_path)
    text = spadelab("check", plan, "--from", quick_run.path).stdout
    assert "Duration:       1 min 4" in text
    assert "Trace for 100 s (32.5 MB)" in text


def test_check_does_not_simulate_every_sample():
    plan = short_plan(
        {"kind": "measure", "bins": 100_000}, {"kind": "trace", "seconds": 3600}, oversampling=200
    )
    samples = []

    def count(engine):
        bench = engine.bench
        bench.block_listeners.append(lambda _, block: samples.append(len(block.volts) * bench.acquisition[1]))

    found = dry_run(plan, load_bench("sim"), count)
    assert sum(samples) < 200_000
    assert 3610 < found.bench_seconds < 3680
    assert found.disk_bytes == pytest.approx(3600 * 10_000 * 8 * 4, rel=0.03)
