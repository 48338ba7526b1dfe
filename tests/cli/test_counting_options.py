"""Time tags and counting detectors on the command line."""

import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab import Calibration, CountingDetector, InputError, read_time_tags, shot_noise_bound
from spadelab.cli.commands import app
from spadelab.tables.csv_output import write_csv
from support.photon_events import time_tags
from support.ptu_files import write_ptu

CURVES = Calibration.ideal(modes=["HG00", "HG10", "HG10_2nd"])
DETECTOR = CountingDetector(10e-6, 0.1, 2e-6, 200)
FIGURES = "--dead-time-s 10e-6 --afterpulsing 0.1 --afterpulse-s 2e-6 --dark-hz 200,200,200"
ESTIMATE = "estimate --calibration calibration.csv --sources 1"
RNG = np.random.default_rng(0)
TAGS = {
    channel: time_tags(DETECTOR, 8e4 * share, 1.01, RNG)
    for channel, share in zip((2, 0, -1), CURVES.response(0, -0.2), strict=True)
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CURVES.to_csv("calibration.csv")
    write_ptu("tags.ptu", TAGS)


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def estimates(command):
    rows = list(csv.DictReader(io.StringIO(run(f"{ESTIMATE} {command}").stdout)))
    return np.array([[float(row["x"]), float(row["photons"])] for row in rows])


def test_tags_are_read_with_the_sync_input_apart():
    found = read_time_tags("tags.ptu")
    assert set(found) == set(TAGS)
    for channel, times in TAGS.items():
        np.testing.assert_allclose(found[channel], times, rtol=0, atol=1e-9)


def test_tags_and_their_table_of_counts_give_the_same_source():
    tagged = estimates(f"tags.ptu --bin-s 0.05 --channels hg10=0,HG00=2,HG10_2nd=-1 {FIGURES}")
    assert tagged.mean(axis=0) == pytest.approx([-0.2, 4000], rel=0.02)
    counts = [np.histogram(times, np.arange(21) * 0.05)[0] for times in TAGS.values()]
    write_csv("counts.csv", CURVES.modes, np.transpose(counts))
    np.testing.assert_allclose(estimates(f"counts.csv --bin-s 0.05 {FIGURES}"), tagged, rtol=1e-3)


def test_the_real_records(outside, capfd):
    t2, t3 = (outside / f"hydraharp_v20_{name}.ptu" for name in ("t2", "t3"))
    assert [[len(times) for times in read_time_tags(path).values()] for path in (t2, t3)] == [
        [305_565],
        [45_012, 32_871],
    ]
    assert capfd.readouterr().err == ""
    steady = run(f"{ESTIMATE} {t2} --bin-s 0.01 --modes HG10 --channels 0 --photons 1e5")
    assert "overdispersed" not in steady.output
    varying = run(f"{ESTIMATE} {t3} --bin-s 0.01 --modes HG10,HG10_2nd --channels 0,1 --photons 3e3")
    assert "overdispersed" in varying.stdout
    assert "the counts of HG10 are overdispersed" in varying.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--channels 2,0,-1", "Give the length of a bin"),
        ("--bin-s 0.1", r"give the channel of HG00.* 2 \(\d+ photons\)"),
        ("--bin-s 0.1 --channels 2,0", "a number for each of"),
        ("--bin-s 0.1 --channels 2,0,0", "twice"),
        ("--bin-s 0.1 --channels 2,0,1", "no photon in channel 1"),
        ("--bin-s 50 --channels 2,0,-1", "0 whole bins"),
        ("--bin-s 0.1 --likelihood gaussian", "holds time tags"),
        ("--dead-time-s 1e-6", "Give --bin-s"),
        ("--bin-s 0.1 --dark-hz 1,2,3 --afterpulsing 0,05", "--afterpulsing one value"),
    ],
)
def test_options_that_do_not_suit_the_tags_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(f"{ESTIMATE} tags.ptu {options}")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-4000],
        lambda data: data[:-1],
        lambda data: data[:200],
        lambda data: data[:20],
        lambda data: data + data,
        lambda data: data[:-4000] + bytes(4000),
        lambda data: data[:-4000] + b"\xff" * 4000,
        lambda data: data.replace(b"GlobalResolution", b"GlobalResolutiom"),
    ],
)
def test_a_damaged_file_is_refused(damage):
    Path("damaged.ptu").write_bytes(damage(Path("tags.ptu").read_bytes()))
    with pytest.raises(InputError, match="damaged or cut short"):
        read_time_tags("damaged.ptu")


def test_a_recording_that_was_not_closed_is_read():
    write_ptu("open.ptu", TAGS, TTResult_NumberOfRecords=0, TTResult_StopAfter=0)
    assert len(read_time_tags("open.ptu")[2]) == len(TAGS[2])


def test_other_files_and_a_missing_extra_are_named(monkeypatch):
    with pytest.raises(InputError, match="does not begin like"):
        read_time_tags("calibration.csv")
    monkeypatch.setitem(sys.modules, "ptufile", None)
    with pytest.raises(InputError, match=r"spadelab\[ptu\]"):
        read_time_tags("tags.ptu")


def test_bounds_and_design_take_detectors():
    shared = f"--calibration calibration.csv --photons 1e5 --bin-s 1 {FIGURES} --json"
    bound = json.loads(run(f"bounds --d 0.3 --c 0.03 --p 0.3 {shared}").stdout)["shot_noise"]["d"]
    assert bound == pytest.approx(
        shot_noise_bound(0.3, 0.03, 0.3, 1e5, CURVES, detectors=DETECTOR, bin_s=1)[0]
    )
    best = json.loads(run(f"design --counters 2 --noise 1e-3 {shared}").stdout)["best"]
    assert (best["modes"], best["counted"]) == (list(CURVES.modes), ["HG10", "HG10_2nd"])
