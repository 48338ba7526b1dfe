import csv
import io

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter
from typer.testing import CliRunner

from spadelab import Calibration, Flag, estimate, shot_noise_bound
from spadelab.analysis.imported import estimates
from spadelab.bench.config import MEASUREMENT, load_bench
from spadelab.bench.signals import Channel
from spadelab.cli.commands import app
from spadelab.errors import InputError
from spadelab.tables.csv_output import write_csv
from spadelab.tables.formats.tdms import read_tdms
from spadelab.tables.samples.volts import read_volts
from support.inference_models import MODES, WaveBench

CALIBRATION = Calibration.ideal()
SIGNALS = [*CALIBRATION.modes, "total"]
CHANNELS = [{each.signal: each for each in load_bench("sim").channels(MEASUREMENT)}[name] for name in SIGNALS]
INPUTS = [f"Dev1/ai{channel.input}" for channel in CHANNELS]
GAINS = np.array([channel.volts_per_watt for channel in CHANNELS])
DARK = np.linspace(0.01, 0.03, 6)
Y = CALIBRATION.predict(0.25, 0.02, 0.3) + np.random.default_rng(1).normal(0, 1e-6, (40, 5))
VOLTS = np.column_stack([Y, np.ones(40)]) * np.linspace(190e-6, 210e-6, 40)[:, None] * GAINS + DARK


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CALIBRATION.to_csv("calibration.csv")
    write_csv("dark.csv", SIGNALS, [DARK - 1e-4, DARK + 1e-4])


def run(*arguments, calibration="calibration.csv"):
    command = ["estimate", "--calibration", str(calibration), *map(str, arguments)]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def write_tdms(path, groups, unit="Volts"):
    with TdmsWriter(path) as writer:
        for group, volts in groups.items():
            pairs = zip(INPUTS, volts.T, strict=True)
            writer.write_segment([ChannelObject(group, *pair, {"unit_string": unit}) for pair in pairs])


def test_the_command_prints_what_the_python_call_returns():
    write_csv("samples.csv", [*CALIBRATION.modes, "time"], np.column_stack([Y, np.arange(40)]))
    rows, warnings = run("samples.csv")
    assert list(rows[0])[:6] == ["scene", "bin", "d", "c", "p", "loss"]
    np.testing.assert_allclose(column(rows, "d"), estimate(CALIBRATION, Y).d, atol=1e-6)
    assert rows[0]["flags"].split() == list(estimate(CALIBRATION, Y).flags)
    assert "not used: time" in warnings


def test_chosen_modes_are_the_only_ones_that_must_be_there():
    write_csv("samples.csv", CALIBRATION.modes[:4], Y[:, :4])
    with pytest.raises(InputError, match="HG10_2nd is missing"):
        run("samples.csv")
    assert len(run("samples.csv", "--modes", "hg00, HG10,HG20,HG30")[0]) == 40


def test_a_scenes_label_cannot_become_a_formula(tmp_path):
    rows = (",".join(["=cmd()", *map(str, y)]) for y in Y)
    (tmp_path / "samples.csv").write_text("\n".join([",".join(["scene", *SIGNALS[:5]]), *rows]), "utf-8")
    assert run("samples.csv")[0][0]["scene"] == "'=cmd()"


def test_a_scene_that_cannot_be_estimated_is_named():
    write_csv("samples.csv", ["scene", *CALIBRATION.modes], [[at // 38, *y] for at, y in enumerate(Y)])
    with pytest.raises(InputError, match=r"samples\.csv, scene 1: Too few"):
        run("samples.csv")


@pytest.mark.parametrize("form", ["signals", "inputs", "millivolts", "tdms"])
def test_raw_volts_give_the_estimates_of_their_fractions(form):
    name = "volts.tdms" if form == "tdms" else "volts.csv"
    if form == "tdms":
        write_tdms(name, {"scene": VOLTS})
    elif form == "millivolts":
        write_csv(name, [f"{signal} (mV)" for signal in SIGNALS], 1e3 * VOLTS)
    else:
        write_csv(name, (SIGNALS if form == "signals" else INPUTS)[::-1], VOLTS[:, ::-1])
    rows, _ = run(name, "--bench", "sim", "--dark", "dark.csv")
    np.testing.assert_allclose(column(rows, "d"), estimate(CALIBRATION, Y).d, atol=1e-6)


def test_each_tdms_group_is_a_scene_and_saturation_is_flagged():
    clipped = VOLTS.copy()
    clipped[3, 0] = CHANNELS[0].saturation_volts
    write_tdms("volts.tdms", {"good": VOLTS, "clipped": clipped})
    rows, warnings = run("volts.tdms", "--bench", "sim")
    assert {row["scene"]: "saturated" in row["flags"] for row in rows} == {"good": False, "clipped": True}
    assert "saturated in 1 of 2 scenes (clipped)" in warnings
    assert "no dark offsets" in warnings


@pytest.mark.parametrize(
    ("volts", "unit", "message"),
    [
        (np.tile(DARK, (40, 1)), "V", "total power is"),
        (VOLTS * [1, 1, 1, 1, 1, 0.2], "V", "HG00 is .* of the total power"),
        (VOLTS * 1e3, "V", "cannot read"),
        (VOLTS * np.nan, "V", "reaches nan"),
        (VOLTS, "W", "is in W"),
        (VOLTS.astype(np.int16), "", "converter codes"),
    ],
)
def test_volts_that_cannot_be_right_are_refused(volts, unit, message):
    write_tdms("volts.tdms", {"scene": volts}, unit)
    with pytest.raises(InputError, match=message):
        run("volts.tdms", "--bench", "sim", "--dark", "dark.csv")


def test_a_damaged_tdms_file_is_refused_and_a_cut_one_is_read_with_a_warning(tmp_path):
    write_tdms("volts.tdms", {"first": VOLTS, "second": VOLTS})
    with pytest.raises(InputError, match="--bench"):
        run("volts.tdms")
    content = (tmp_path / "volts.tdms").read_bytes()
    (tmp_path / "volts.tdms").write_bytes(content[:-80])
    rows, warnings = run("volts.tdms", "--bench", "sim")
    assert (len(rows), "cut short" in warnings) == (70, True)
    (tmp_path / "volts.tdms").write_bytes(b"junk" + content)
    with pytest.raises(InputError, match="not a readable TDMS"):
        run("volts.tdms", "--bench", "sim")


@pytest.mark.parametrize("name", ["raw1.tdms", "data_ai.tdms"])
def test_daqmx_logs_read_as_the_volts_that_nptdms_gives(outside, name):
    (group,) = TdmsFile.read(outside / name).groups()
    channels = [Channel(each.name, at, 1.0, 10.0, 10.0) for at, each in enumerate(group.channels())]
    volts = read_volts(outside / name, channels, pytest.fail)[group.name]
    np.testing.assert_array_equal(volts.T, [each[:] for each in group.channels()])
    assert not read_tdms(outside / name).cut_short


def test_the_known_answer_case_reaches_its_minima(cases):
    folder = cases / "distinguishable"
    rows, _ = run(folder / "samples.csv", calibration=folder / "calibration.csv")
    best = np.genfromtxt(folder / "answers.csv", delimiter=",", names=True)["best_loss_5_modes"]
    assert np.mean(column(rows, "loss") <= best + 0.05) >= 0.999


def test_the_papers_method_comes_with_the_scenes_bound():
    write_csv("samples.csv", CALIBRATION.modes, Y)
    first = run("samples.csv")[0][0]
    np.testing.assert_allclose([float(first[f"{x}_crb"]) for x in "dcp"], estimate(CALIBRATION, Y).crb, 1e-3)


def test_one_source_is_found_in_photon_counts_over_a_background():
    dark = [4, 3, 2, 1, 0.5]
    counts = np.random.default_rng(0).poisson(1e5 * CALIBRATION.response(0, -0.2) + dark, (400, 5))
    write_csv("counts.csv", CALIBRATION.modes, counts)
    with pytest.raises(InputError, match="--likelihood poisson"):
        run("counts.csv", "--sources", 1)
    rows, _ = run("counts.csv", "--sources", 1, "--likelihood", "Poisson", "--background", "4,3,2,1,0.5")
    assert list(rows[0]) == ["scene", "bin", "x", "loss", "x_crb", "photons", "flags"]
    error = np.mean((column(rows, "x") + 0.2) ** 2) ** 0.5
    assert error == pytest.approx(column(rows, "x_crb").mean(), rel=0.1)
    assert column(rows, "photons").mean() == pytest.approx(1e5, rel=1e-3)


def test_counts_of_two_sources_keep_the_papers_columns():
    write_csv("counts.csv", CALIBRATION.modes, [1e13 * CALIBRATION.predict(0.25, 0.02, 0.3)])
    (row,), _ = run("counts.csv", "--likelihood", "poisson", "--photons", 1e13)
    assert list(row)[:6] == ["scene", "bin", "d", "c", "p", "loss"]
    np.testing.assert_allclose([float(row[x]) for x in "dcp"], [0.25, 0.02, 0.3], atol=1e-3)
    bound = shot_noise_bound(0.25, 0.02, 0.3, 1e13)
    np.testing.assert_allclose([float(row[f"{x}_crb"]) for x in "dcp"], bound, rtol=0.01)


def test_three_sources_are_listed_from_left_to_right():
    modes = [f"HG{order}0{suffix}" for suffix in ("", "_2nd") for order in range(4)]
    wide = Calibration.ideal(modes=modes, half_range=0.8)
    wide.to_csv("wide.csv")
    mean = [0.2, 0.3, 0.5] @ wide.response(0, [0.6, -0.5, 0.1])
    write_csv("samples.csv", modes, np.random.default_rng(0).normal(mean, 1e-6, (40, 8)))
    rows, _ = run("samples.csv", "--sources", 3, calibration="wide.csv")
    for name, true in {"x1": -0.5, "x2": 0.1, "x3": 0.6, "p1": 0.3, "p2": 0.5, "p3": 0.2}.items():
        assert abs(column(rows, name).mean() - true) < column(rows, f"{name}_crb").mean() < 0.01


def test_responses_count_the_calibrated_sources_from_one():
    bench = WaveBench(0)
    Calibration.fit(MODES, bench.series()).to_csv("two.csv")
    write_csv("samples.csv", MODES, bench.samples(0, 0.11, 0))
    right, wrong = (run("samples.csv", "--sources", 1, "--responses", n, calibration="two.csv") for n in "21")
    assert column(right[0], "x").mean() == pytest.approx(0.11, abs=1e-4)
    assert ("Warning" in right[1], wrong[0][0]["flags"]) == (False, "poor_fit")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sources 4", "Too few modes: 5 .* cannot fix 7 unknowns"),
        ("--likelihood poisson", "look like fractions"),
        ("--likelihood poisson --bench sim", "not volts"),
        ("--likelihood poison", "'gaussian' or 'poisson'"),
        ("--photons 100", "belong to the Poisson"),
        ("--responses a,b", "--responses takes numbers"),
        ("--responses 0,1", "first source or its second"),
    ],
)
def test_a_scene_model_that_does_not_suit_the_file_is_refused(options, message):
    write_csv("samples.csv", CALIBRATION.modes, Y)
    with pytest.raises(InputError, match=message):
        run("samples.csv", *options.split())


def test_the_command_says_what_it_took_and_finds_files_under_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    np.save("volts.npy", 1e3 * VOLTS)
    write_csv("dark.csv", SIGNALS, [1e3 * DARK])
    names = ",".join(f"{signal} (mV)" for signal in SIGNALS)
    options = ["--bench", "sim", "--dark", "~/dark.csv", "--columns", names]
    rows, said = run("~/volts.npy", *options, calibration="~/calibration.csv")
    np.testing.assert_allclose(column(rows, "d"), estimate(CALIBRATION, Y).d, atol=1e-6)
    assert "121 rows, x -0.3 to 0.3" in said
    assert "volts.npy: 40 rows in 1 scene (0); HG00 (mV)" in said


@pytest.mark.parametrize(
    ("row", "cause"), [(0 * DARK, "all zeros"), (DARK, "total power"), (DARK * np.nan, "HG00")]
)
def test_a_bin_without_data_is_named_and_flagged_and_changes_no_other(row, cause):
    write_tdms("volts.tdms", {"a": np.insert(VOLTS, 3, row, axis=0), "unused": np.tile(row, (12, 1))})
    rows, warnings = run("volts.tdms", "--bench", "sim", "--dark", "dark.csv")
    assert f"(scene a, bin 3): {cause}" in warnings
    assert {(each["d"], each["flags"]) for each in [rows.pop(3), *rows[40:]]} == {("nan", "no_data")}
    np.testing.assert_allclose(column(rows[:40], "d"), estimate(CALIBRATION, Y).d, atol=1e-6)


def test_too_few_digits_are_told_from_a_dead_channel():
    write_csv("samples.csv", CALIBRATION.modes, Y.round(4))
    with pytest.raises(InputError, match="too few digits were exported"):
        run("samples.csv")
    write_csv("samples.csv", CALIBRATION.modes, Y * [1, 1, 1, 0, 1])
    with pytest.raises(InputError, match=r"no noise in HG30.*dead"):
        run("samples.csv")


def test_a_glitch_and_two_scenes_run_together_are_warned_of():
    write_csv("samples.csv", CALIBRATION.modes, np.insert(Y, 7, Y[0] / 10, axis=0))
    assert "line 9 (scene 0, bin 7): far from" in run("samples.csv")[1]
    write_csv("samples.csv", CALIBRATION.modes, np.vstack([Y, Y + 1e-3]))
    assert "line 42 (scene 0, bin 40): the values jump" in run("samples.csv")[1]


def test_a_poor_fit_names_the_mode_that_the_calibration_cannot_give():
    write_csv("samples.csv", CALIBRATION.modes, Y * [1, 1, 1, 1, 10])
    assert "scene 0: HG10_2nd is 0." in run("samples.csv")[1]


def test_the_quick_writer_writes_what_the_plain_one_does():
    values = np.r_[np.random.default_rng(0).normal(size=500) * np.logspace(-9, 18, 500), 0, 1, np.nan, np.inf]
    columns = {"loss": values, "d_crb": np.full(504, 1e-5)}
    results = [estimates.EstimatedScene('=a,"b"', columns, {Flag.EDGE: values > 1}, np.isnan(values))]
    quick, plain = io.StringIO(), io.StringIO()
    estimates.write_results(quick, results)
    write_csv(plain, estimates.result_header(results), estimates.result_rows(results))
    assert quick.getvalue() == plain.getvalue()
