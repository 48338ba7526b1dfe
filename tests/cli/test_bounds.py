import csv
import json

import pytest
from typer.testing import CliRunner

from spadelab import Calibration, InputError
from spadelab.cli.commands import app

SCENE = "--d 0.1 --c 0.03 --p 0.3"


def bounds(options, *more):
    arguments = ["bounds", "--photons", "1e11", *options.split(), *more]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_json_has_the_two_bounds():
    assert json.loads(bounds(f"{SCENE} --json")) == {
        "shot_noise": pytest.approx({"d": 5.5054e-5, "c": 6.7550e-5, "p": 5.6123e-4}, rel=1e-3),
        "quantum": pytest.approx({"d": 1.9789e-5, "c": 2.4418e-5, "p": 2.0460e-4}, rel=1e-3),
    }


def test_an_infinite_bound_is_null_in_json_and_inf_in_the_table():
    assert json.loads(bounds("--d 0.1 --c 0 --p 0.5 --json"))["shot_noise"]["c"] is None
    assert bounds("--d 0.1 --c 0 --p 0.5").splitlines()[1].split()[2:] == ["inf", "inf"]


def test_a_calibration_table_stands_for_the_ideal_bench_it_was_made_from(tmp_path):
    Calibration.ideal(shift=-0.2).to_csv(tmp_path / "table.csv")
    options = f"{SCENE} --json --modes HG00,HG10,HG10_2nd"
    measured = json.loads(bounds(options, "--calibration", str(tmp_path / "table.csv")))["shot_noise"]
    assert measured == pytest.approx(json.loads(bounds(f"{options} --shift -0.2"))["shot_noise"], rel=1e-3)


def test_the_ensemble_is_the_same_as_csv_and_as_json():
    rows = list(csv.DictReader(bounds("--ensemble --direct-imaging").splitlines()))
    camera = json.loads(bounds("--ensemble --direct-imaging --json"))["direct_imaging"]
    assert len(rows) == 3 * len(camera) == 90
    assert float(rows[-1]["sigma_c_high"]) == camera[-1]["high"]["c"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--d 0.1", "--d, --c and --p"),
        (f"{SCENE} --modes HG01", "no mode 'HG01'"),
        (f"{SCENE} --c-range 0 1", "go with --ensemble"),
        (f"{SCENE} --shift 0.2 --calibration table.csv", "its own shift"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bounds(options)
