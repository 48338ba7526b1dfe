import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab import Calibration, InputError, open_run
from spadelab.cli.commands import app
from spadelab.tables.csv_output import write_csv


@pytest.fixture(scope="module")
def run(quick_run):
    return quick_run


def spadelab(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_has_the_public_shape(run):
    result = strict_json(spadelab("analyze", run.path, "--json").stdout)
    assert (result["simulated"], result["complete"]) == (True, True)
    assert result["bench_seconds"] == pytest.approx(run.bench_seconds)
    assert [scene["index"] for scene in result["scenes"]] == list(range(8))
    for scene in result["scenes"]:
        assert isinstance(scene["flags"], list)
        for name in "dcp":
            assert scene[name] == pytest.approx(scene[f"{name}_true"], abs=0.05)
            assert scene[f"{name}_ref"] == pytest.approx(scene[f"{name}_true"], abs=0.002)
            assert scene[f"{name}_sigma"] == pytest.approx(scene[f"{name}_crb"], rel=0.3)
            assert scene[f"{name}_low"] < scene[f"{name}_best"] < scene[f"{name}_high"]
            lines = scene["budget"][name]
            assert list(lines) == ["noise", "calibration", "scale", "zero", "drift", "detectors", "sample"]
            half_width = (scene[f"{name}_high"] - scene[f"{name}_low"]) / 2
            assert half_width == pytest.approx(1.96 * np.linalg.norm(list(lines.values())), rel=0.25)
    times_s = [scene["time_s"] for scene in result["scenes"]]
    assert 0 < times_s[0] < times_s[-1] <= run.bench_seconds + 1e-6


def test_the_budget_follows_the_released_columns_of_the_csv(run, tmp_path):
    text = spadelab("analyze", run.path, "--csv", tmp_path / "scenes.csv").stdout
    assert "typical of the scan: standard uncertainty" in text
    first, *_ = csv.DictReader((tmp_path / "scenes.csv").read_text(encoding="utf-8-sig").splitlines())
    first = dict(list(first.items())[: list(first).index("total_uw")])
    assert list(first)[-29:-23] == [
        "one_source_p_value",
        "hidden_d",
        "simulated",
        "time_s",
        "d_u_noise",
        "d_u_calibration",
    ]
    assert float(first["c_u_drift"]) == pytest.approx(run.analyse().scenes[0].budget["drift"][1])


def test_the_table_compares_two_demultiplexers_with_one(run):
    text = spadelab("analyze", run.path).stdout
    assert "SIMULATED" in text
    assert "Modes HG00, HG10, HG20, HG30, HG10_2nd\n" in text
    assert "Modes HG00, HG10, HG20, HG30\n" in text
    assert f"{run.analyse().overall.bias[0]:.1e}" in text


def test_modes_are_taken_in_any_case_and_refused_with_a_hint(run):
    result = strict_json(spadelab("analyze", run.path, "--json", "--modes", "hg00, HG10,hg20").stdout)
    assert result["modes"] == ["HG00", "HG10", "HG20"]
    with pytest.raises(InputError, match="HG10_2nd"):
        spadelab("analyze", run.path, "--modes", "HG00,HG10,HG10_2d")
    with pytest.raises(InputError, match="modes"):
        spadelab("analyze", run.path, "--modes", "HG00,HG10")


def test_identical_sources_as_csv(run, tmp_path):
    spadelab("analyze", run.path, "--identical", "--csv", tmp_path / "identical.csv")
    rows = list(csv.DictReader((tmp_path / "identical.csv").read_text().splitlines()))
    assert len(rows) == 75
    assert {row["simulated"] for row in rows} == {"True"}
    assert min(float(row["d"]) for row in rows) > 0


def test_a_run_folder_serves_as_a_calibration(run, tmp_path):
    Calibration.from_run(run.path).to_csv(tmp_path / "calibration.csv")
    write_csv(tmp_path / "samples.csv", run.modes, run.scenes[0].fractions.tolist())
    for command in (["estimate", tmp_path / "samples.csv"], ["bounds", "--ensemble", "--photons", 1e9]):
        from_run, from_table = (
            spadelab(*command, "--calibration", each).stdout
            for each in (run.path, tmp_path / "calibration.csv")
        )
        assert from_run == from_table != ""
    with pytest.raises(InputError, match=r"run\.json"):
        spadelab("design", "--noise", 1e-5, "--calibration", tmp_path)


def test_the_csv_cannot_replace_a_file_of_the_run(run):
    with pytest.raises(InputError, match="record of a run"):
        spadelab("analyze", run.path, "--csv", run.path / "run.json")


@pytest.mark.parametrize("kept", [0, 12, -3])
def test_an_unfinished_run_says_so(run, tmp_path, kept):
    shutil.copytree(run.path, tmp_path / "run")
    for path in sorted((tmp_path / "run" / "steps").iterdir())[kept:]:
        path.unlink()
    result = spadelab("analyze", tmp_path / "run", "--json")
    assert strict_json(result.stdout)["complete"] is False
    assert len(strict_json(result.stdout)["scenes"]) == (5 if kept < 0 else 0)
    assert "spadelab resume" in result.stderr
    assert "DATA LOST" in repr(open_run(tmp_path / "run"))
    (tmp_path / "run" / "journal.jsonl").unlink()  # Now nothing shows that those steps were ever stored.
    assert "UNFINISHED" in spadelab("analyze", tmp_path / "run").stdout


def test_scenes_without_their_calibration_have_no_number(run, tmp_path):
    shutil.copytree(run.path, tmp_path / "run")
    (path,) = (tmp_path / "run" / "steps").glob("*-calibrate.h5")
    path.write_bytes(path.read_bytes()[:5000])
    result = spadelab("analyze", tmp_path / "run", "--json")
    assert path.name in result.stderr
    scenes = strict_json(result.stdout)["scenes"]
    assert [(scene["d"], scene["flags"]) for scene in scenes] == [(None, ["no_calibration"])] * 8


def test_a_notebook_gets_arrays_and_a_table_without_qt(run):
    script = (
        "import sys, spadelab; run = spadelab.open_run(sys.argv[1]); "
        "print(run.table.shape[0], run.scenes[0].fractions.shape, 'PyQt6' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, run.path], text=True) == "8 (100, 5) False\n"
    )


def test_the_landscape_is_lowest_at_the_bins_estimate(run):
    landscape = open_run(run.path).landscape(7, time_bin=3)
    row, column = np.unravel_index(np.nanargmin(landscape.loss), landscape.loss.shape)
    assert (landscape.d[column], landscape.c[row]) == pytest.approx(
        run.analyse().scenes[7].bins[3, :2], abs=0.02
    )
    with pytest.raises(InputError, match="no scene 8"):
        run.landscape(8)
    with pytest.raises(InputError, match="0 to 99"):
        run.landscape(0, time_bin=100)
