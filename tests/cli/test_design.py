import json

import pytest
from typer.testing import CliRunner

from spadelab import Calibration, best_design
from spadelab.cli.commands import app
from support.inference_models import MODES, WaveBench


def test_the_gain_is_the_ratio_of_the_bounds():
    result = json.loads(
        CliRunner().invoke(app, ["design", "--photons", "1e11", "--count", "7", "--json"]).stdout
    )
    assert (result["paper"]["shift"], result["paper"]["modes"]) == (0.3, list(MODES))
    assert len(result["best"]["modes"]) == 7
    assert result["best"]["gain"]["d"] == pytest.approx(
        result["paper"]["sigma"]["d"] / result["best"]["sigma"]["d"]
    )


def test_modes_that_cannot_measure_the_scale_come_with_the_best_that_can():
    result = CliRunner().invoke(app, ["design", "--noise", "1e-7", "--json"])
    designs = json.loads(result.stdout)
    assert {"HG20", "HG30"}.isdisjoint(designs["best"]["modes"])
    assert {"HG00", "HG10", "HG20"} <= set(designs["with_scale"]["modes"])
    assert 1 < designs["with_scale"]["gain"]["d"] < designs["best"]["gain"]["d"]
    assert "HG20" in result.stderr


def test_a_best_shift_at_the_end_of_the_calibration_is_pointed_out(tmp_path):
    Calibration.fit(MODES, WaveBench(0).series()).to_csv(tmp_path / "table.csv")
    result = CliRunner().invoke(
        app, ["design", "--noise", "1e-5", "--calibration", str(tmp_path / "table.csv")]
    )
    assert result.stdout.splitlines()[-1].split()[:2] == ["best", "0.45"]
    assert "Calibrate further out" in result.stderr


def test_the_shift_is_the_one_that_the_run_recorded(quick_run, tmp_path):
    recorded = next(step.results["shift"] for step in quick_run.folder.steps() if step.kind == "scale")
    calibration = Calibration.from_run(quick_run.folder.path)
    assert recorded != 0.3
    assert best_design(calibration, noise=1e-5).paper.shift == pytest.approx(recorded)
    calibration.to_csv(tmp_path / "table.csv")
    for path in quick_run.folder.path, tmp_path / "table.csv":
        result = CliRunner().invoke(app, ["design", "--noise", "1e-5", "--json", "--calibration", str(path)])
        assert json.loads(result.stdout)["paper"]["shift"] == pytest.approx(recorded, abs=1e-4)


def test_a_triple_has_its_own_parameters_and_the_papers_modes_do_not_fix_it():
    result = CliRunner().invoke(app, ["design", "--photons", "1e9", "--model", "triple", "--json"])
    assert list(json.loads(result.stdout)["best"]["sigma"]) == ["x1", "x2", "x3", "p1", "p2", "p3"]
    assert "do not fix x1, x2, x3" in result.stderr


def test_known_parameters_leave_room_for_fewer_modes():
    result = CliRunner().invoke(app, ["design", "--photons", "1e9", "--known", "c=0,p", "--count", "1"])
    assert result.stdout.splitlines()[-1].split()[-1] == "HG10"
