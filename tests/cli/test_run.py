import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab.analysis.run import open_run
from spadelab.cli.commands import app
from spadelab.errors import InputError, SpadelabError
from spadelab.presets import locate
from support.prepared_bench import CALIBRATE, SCALE, SET_P, digests, plan_of, scan

DRY_RUN = ("--bench", "lab", "--simulate", "--seed", 1, "--yes")


def spadelab(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plans") / "short.toml"
    plan_of(SCALE, SET_P, CALIBRATE, scan(3, bins=400)).save(path)
    return path


@pytest.fixture(scope="module")
def plain(plan, tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "essai n° 1 à l'aube"
    return out, spadelab("run", plan, "--out", out, *DRY_RUN)


def test_a_run_shows_its_progress_and_ends_with_the_table(plain):
    out, result = plain
    assert "100%" in result.stderr
    assert "bias" in result.stdout.lower()
    assert "SIMULATED" in result.stdout
    assert open_run(out).complete


def test_the_closing_summary_is_that_of_analyze(plain):
    out, result = plain
    assert spadelab("analyze", out).stdout.startswith(result.stdout)


def test_a_run_is_never_overwritten(plain):
    before = digests(plain[0])
    with pytest.raises(SpadelabError, match="resume"):
        spadelab("run", "quick", "--out", plain[0], "--yes")
    assert digests(plain[0]) == before


def test_the_real_drivers_carry_a_whole_run_that_agrees_with_the_plain_one(plan, plain, tmp_path):
    pytest.importorskip("grpc")
    spadelab("run", plan, "--out", tmp_path, *DRY_RUN, "--wire")
    wire, direct = open_run(tmp_path).table, open_run(plain[0]).table
    assert len(wire) == len(direct) == 3
    for name in "dcp":
        # The two runs take different times, so they meet different drift.
        reach = sum(table[f"{name}_high"] - table[f"{name}_low"] for table in (wire, direct))
        assert (np.abs(wire[name] - direct[name]) < reach).all()
        assert wire[f"{name}_sigma"].mean() == pytest.approx(direct[f"{name}_sigma"].mean(), rel=0.2)


def test_wire_needs_simulate_on_a_hardware_bench(tmp_path):
    with pytest.raises(InputError, match="Add --simulate"):
        spadelab("run", "quick", "--out", tmp_path / "run", "--bench", "lab", "--wire")
    assert not (tmp_path / "run").exists()


def test_with_nobody_there_a_manual_step_ends_the_run_and_it_can_be_resumed(plan, tmp_path):
    with pytest.raises(SpadelabError, match="spadelab resume"):
        spadelab("run", plan, "--out", tmp_path, "--seed", 1)
    spadelab("resume", tmp_path, "--yes")
    assert open_run(tmp_path).complete


def test_a_fault_from_the_bench_file_names_its_remedy_and_resuming_keeps_every_file(plan, tmp_path):
    bench, out = tmp_path / "bench.toml", tmp_path / "run"
    fault = '\n[[simulation.faults]]\nkind = "source_lost"\nsource = 2\nat_s = 14\n'
    bench.write_text(locate("benches", "sim").read_text(encoding="utf-8") + fault, encoding="utf-8")
    with pytest.raises(SpadelabError, match=r"(?s)Source 2.*Check its laser.*spadelab resume"):
        spadelab("run", plan, "--out", out, "--seed", 1, "--yes", "--bench", bench)
    before = digests(out)
    spadelab("resume", out, "--yes")
    assert before.items() < digests(out).items()
    assert len(open_run(out).table) == 3


def test_resuming_a_complete_run_changes_nothing(plain, tmp_path):
    out = shutil.copytree(plain[0], tmp_path / "copy")
    assert "already complete" in spadelab("resume", out).stderr
    assert digests(out) == digests(plain[0])
