import json

import pytest
from typer.testing import CliRunner

from spadelab import Calibration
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
