"""Every door to a stored calibration leads through one loader."""

import shutil

import numpy as np
import pytest

from spadelab import Calibration, InputError
from spadelab.analysis.saved.calibration import CalibrationWarning, SavedCalibration, load_curves
from spadelab.errors import Remedy
from spadelab.records.folder import RunFolder
from support.prepared_bench import FORMAT_1, begin, finish, prepared_bench


@pytest.fixture(scope="module")
def stale(tmp_path_factory):
    out = tmp_path_factory.mktemp("saved") / "stale"
    with prepared_bench() as bench:
        finish(begin(bench, out, {"kind": "set_p", "p": 0.5}))
    return out


def test_what_the_console_refuses_as_stale_comes_with_a_warning_elsewhere(stale):
    cause = SavedCalibration.from_run(RunFolder(stale), allow_stale=True).stale_because
    assert "p was changed" in cause
    with pytest.raises(InputError, match=cause) as refused:
        SavedCalibration.from_run(RunFolder(stale))
    assert refused.value.remedy is Remedy.CALIBRATE
    with pytest.warns(CalibrationWarning, match=cause) as caught:
        Calibration.from_run(stale)
    assert caught[0].filename == __file__
    said = []
    load_curves(stale, None, said.append)
    assert said == [str(caught[0].message)]


def test_a_sound_run_gives_the_same_curves_by_every_door_and_no_warning(recwarn):
    said, modes = [], ["hg10", "HG00", "HG20"]
    by_script = Calibration.from_run(FORMAT_1, modes)
    by_command = load_curves(FORMAT_1 / "run.json", modes, said.append)
    by_console = SavedCalibration.from_run(RunFolder(FORMAT_1)).curves.select(["HG10", "HG00", "HG20"])
    np.testing.assert_array_equal(by_script.packed[0], by_command.packed[0])
    np.testing.assert_array_equal(by_script.packed[0], by_console.packed[0])
    assert not said + recwarn.list


def test_a_damaged_calibration_is_named(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "run")
    (tmp_path / "run/steps/000003-calibrate.h5").write_bytes(b"torn")
    with pytest.raises(InputError, match=r"000003-calibrate\.h5") as caught:
        Calibration.from_run(tmp_path / "run")
    assert caught.value.remedy is Remedy.CALIBRATE


def test_a_table_carries_the_time_the_bench_p_and_the_drift_of_its_run(tmp_path):
    original = Calibration.from_run(FORMAT_1)
    original.select(original.modes[:4]).to_csv(tmp_path / "table.csv")
    stamp = Calibration.from_csv(tmp_path / "table.csv").stamp
    measured = SavedCalibration.from_run(RunFolder(FORMAT_1)).measured
    assert (stamp.bench, stamp.p, stamp.calibrated) == ("sim", measured.p, original.stamp.calibrated)
    assert stamp.time_s == pytest.approx(measured.time_s, abs=1e-3)
    assert stamp.drift["origin"] == pytest.approx(original.stamp.drift["origin"], rel=1e-3)
    # Earlier releases, and most other readers, pass over comments above the header.
    above = (tmp_path / "table.csv").read_text().partition("source,x,")[0].splitlines()
    assert {line[:2] for line in above} == {"# "}


@pytest.mark.parametrize(
    ("lines", "time_s", "warning"),
    [
        ("# calibrated: 2026-01-31T14:30+01:00", 1769866200, None),
        ("# Calibrated: 2026-01-31 13:30Z,,,,,,\n# p: none\n# operator: me", 1769866200, None),
        ("# date: 3/4/2026", None, None),
        ("# calibrated: 2026-01-31", None, "age is unknown"),
        ("# calibrated: yesterday at noon", None, "age is unknown"),
        ("# calibrated: 2026-01-31T14:30Z\n# drift_per_minute_origin: nan", None, "0 or more"),
    ],
)
def test_a_date_written_by_hand_is_taken_only_if_it_is_plain(lines, time_s, warning, tmp_path):
    path = tmp_path / "table.csv"
    Calibration.ideal().to_csv(path)
    path.write_text(f"{lines}\n{path.read_text()}")
    saved = SavedCalibration.from_table(path)
    assert saved.stamp.time_s == time_s
    assert [warning in each for each in saved.problems] == ([True] if warning else [])
