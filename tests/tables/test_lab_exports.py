"""What scopes, R, MATLAB, pandas and spreadsheets add to a table, or do to it."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration, read_samples
from spadelab.tables.hints import Hints, WaistNeeded
from spadelab.tables.samples.volts import read_voltages
from support import outside_files as files
from support.outside_files import (
    CHANNELS,
    CURVES,
    MODES,
    SCENES,
    X,
    Y,
    as_text,
    assert_scenes,
    lvm_text,
    saved,
)

ROWS = Y.tolist()
TABLE = [list(MODES), *ROWS]
MEAN, QUARTILE = Y.mean(axis=0).tolist(), np.quantile(Y, 0.25, axis=0).tolist()
NUMBERED = [[at, *row] for at, row in enumerate(ROWS, 1)]
SETTINGS = {0: ["Record Length", 25], 1: ["Sample Interval", 1e-4], 3: ["Source", "CH1"], 4: ["Scale", 0.5]}
BESIDE = [[*SETTINGS.get(at, ["", ""]), *row] for at, row in enumerate(ROWS)]
OTHER_CHANNELS = [list("abcde"), *[[0.2] * 5] * 3]

ONE_SCENE = {
    "R's row names": as_text([MODES, *NUMBERED], " "),
    "savetxt, with commas in the header only": f"# {', '.join(MODES)}\n" + as_text(ROWS, " "),
    "a word before the names": f"# columns: {' '.join(MODES)}\n" + as_text(ROWS, " "),
    "Fortran's exponents": as_text([MODES, *([f"{v:.12E}".replace("E", "D") for v in y] for y in ROWS)]),
    "a line for each channel": as_text(zip(*TABLE, strict=True)),
    "settings beside the rows": as_text([["", "", *MODES], *BESIDE]),
    "notes before some rows": as_text(
        [["note", *MODES], *([{0: "start", 7: "max power"}.get(at, ""), *y] for at, y in enumerate(ROWS))]
    ),
    "settings under the header": as_text([["", *MODES], ["Gain", *[1] * 5], ["Unit", *"-----"], *NUMBERED]),
    "pandas' describe": as_text([["", *MODES], *NUMBERED, ["count", *[25] * 5], ["25%", *QUARTILE]]),
    "a caption after the mean": as_text([*TABLE, [*MEAN, "mean"]]),
    "the mean on top": as_text([MODES, MEAN, *ROWS]),
    "a table of statistics": as_text([*TABLE, [], ["statistic", *MODES], ["mean", *MEAN]]),
    "a table of other channels": as_text([*TABLE, [], *OTHER_CHANNELS]),
    "a segment of other channels": lvm_text([TABLE[:13], OTHER_CHANNELS, [MODES, *ROWS[12:]]]),
    "a quotation mark in LabVIEW's comment": lvm_text([TABLE]).replace("\n0.0001\t", '\t"2 inch\n0.0001\t'),
    "volts beside fractions": as_text([[*(f"{m}_V" for m in MODES), *MODES], *np.hstack([3 * Y, Y])]),
    **{
        f"per cent as {unit}": as_text([[mode + unit for mode in MODES], *(100 * Y)])
        for unit in ("%", " (% of total)", "_percent_", " {%}")
    },
}


@pytest.mark.parametrize("form", ONE_SCENE)
def test_each_export_gives_the_clean_scene(form):
    assert_scenes(read_samples(saved(ONE_SCENE[form]), MODES), {"0": Y})


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (as_text(BESIDE), ["", "", *MODES]),
        (as_text(Y.T, "\t"), MODES),
        (lvm_text([[list("abcde"), *ROWS]], "Volts", "Multi"), MODES),
        (as_text([[f"Dev1_ai{at}" for at in range(5)], *ROWS]), None),
        (as_text([MODES, ["# mV", *["mV"] * 4], *(1e3 * Y)]), None),
        (as_text([MODES, *(1e3 * Y), ["All values in mV"]]), None),
        (as_text([["Data in mV range"], *TABLE]), None),
        (as_text([[*MODES, "unit"], *([*y, "mV"] for y in 1e3 * Y)]), None),
    ],
    ids=range(8),
)
def test_volts_are_found_and_scaled(text, columns):
    assert_scenes(read_voltages(saved(text), CHANNELS, Hints(columns)), {"0": Y})


@pytest.mark.parametrize("cell", ["NA", "#DIV/0!", "-nan(ind)", "1.#QNAN", "∞", "9.9E+37"])
def test_a_sample_that_was_not_taken_is_a_gap(cell):
    volts = read_voltages(saved(as_text([*TABLE, [cell, *ROWS[0][1:]]])), CHANNELS, gaps=True).scenes["0"]
    assert np.argwhere(~np.isfinite(volts)).tolist() == [[25, 0]]


def test_a_mean_is_found_beside_a_channel_that_never_changes():
    volts = Y * [1, 1, 1, 1, 0] + [0, 0, 0, 0, 0.600832755431992]
    assert_scenes(read_voltages(saved(as_text([MODES, *volts, volts.mean(axis=0)])), CHANNELS), {"0": volts})


def test_the_means_of_all_scenes_may_stand_below_them_or_in_a_sheet():
    means = [[int(label), *y.mean(axis=0).tolist()] for label, y in SCENES.items()]
    files.save_xlsx("a.xlsx", {"data": files.samples(), "means": [files.samples()[0], *means]})
    for name in (saved(as_text(files.samples() + means)), "a.xlsx"):
        samples = read_samples(name, MODES)
        assert_scenes(samples, SCENES)
        assert "left out" in samples.notes[0]


def test_an_empty_line_parts_scenes_only_where_the_values_change():
    text = as_text([*TABLE[:13], [], *TABLE[13:], [], *SCENES["2"]])
    assert_scenes(read_samples(saved(text), MODES), {"0": Y, "1": SCENES["2"]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            as_text([["Elapsed time", *MODES, "temp"], *([*y, 0.2] for y in NUMBERED)], " "),
            "8 names are above",
        ),
        (as_text([[*MODES[:4], "HG10_2nd (x100)"], *ROWS]), "is in a unit, x100"),
        (as_text([[f"V {mode} raw" for mode in MODES], *ROWS]), "found: V HG00 raw.*OLD=NEW"),
        (as_text(zip(*TABLE, strict=True))[:-50], "a line for each channel.*cut short"),
        ('[{"HG00": 0.4}]', "is JSON"),
        ("<table><tr><td>HG00", "is HTML"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_true_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(saved(text), MODES)


def test_a_hint_that_changes_nothing_and_an_unknown_unit_are_said():
    name = saved(as_text([["HG00 (foo)", *MODES[1:]], *ROWS]))
    said = " ".join(read_samples(name, MODES, Hints(["CH9=HG10"], sheet="Monday")).notes)
    assert all(part in said for part in ("no column called CH9", "Monday", "foo is not known as a unit"))
    with pytest.raises(InputError, match="scene is a plain name"):
        Hints(["scene", "CH1=HG00"])


def save_data_frame(path, rows):
    table = np.array(rows[1:])
    with h5py.File(path, "w") as file:
        file.create_group("df").attrs["pandas_type"] = "frame"
        for at, part in enumerate([slice(1, None), slice(0, 1)]):
            file[f"df/block{at}_items"] = np.array(rows[0][part], dtype="S")
            file[f"df/block{at}_values"] = table[:, part]


def save_groups(path, rows, group_of):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject(*group_of(k), v) for k, v in files.columns(rows).items()])


NESTED = np.array([1.0, np.array([2.0, np.array([3.0, "x"], object)], object)], object)
BINARY = {
    "cells.mat": lambda path, rows: savemat(path, {"A": np.array(rows, object), "B": NESTED}),
    "importdata.mat": lambda path, rows: savemat(
        path, {"A": {"data": np.array(rows[1:]), "colheaders": np.array(rows[0], object)}}
    ),
    "strings.npy": lambda path, rows: np.save(path, np.array(rows)),
    "pandas.h5": save_data_frame,
    "a group for each.tdms": lambda path, rows: save_groups(path, rows, lambda name: (name, "Untitled")),
    "two devices.tdms": lambda path, rows: save_groups(
        path, rows, lambda name: (f"Dev{len(name) % 2}", name)
    ),
}


@pytest.mark.parametrize("name", BINARY)
def test_each_binary_layout_gives_both_tables(name):
    BINARY[name](name, files.samples())
    assert_scenes(read_samples(name, MODES), SCENES)
    BINARY[name](name, files.calibration())
    np.testing.assert_allclose(read_calibration(name, MODES).series[1][1], CURVES[1])


def test_a_structure_may_say_once_which_source_it_holds():
    sweeps = [{"source": n + 1, "x": X, **dict(zip(MODES, CURVES[n].T, strict=True))} for n in (0, 1)]
    savemat("a.mat", {"a": sweeps[1], "b": sweeps[0]})
    np.testing.assert_allclose(read_calibration("a.mat").series[0][1], CURVES[0])


HEADER, *POINTS = files.calibration()
IN_MILLIMETRES = {
    "a comment": [["# x: mm"], HEADER, *POINTS],
    "a row above": [["", "mm", *[""] * 5], HEADER, *POINTS],
    "a commented row": [HEADER, ["#", "mm", *[""] * 5], *POINTS],
    "a column": [[*HEADER, "x_unit"], *([*row, "mm"] for row in POINTS)],
    "MATLAB's name": [["source", "x_mm_", *MODES], *POINTS],
}


@pytest.mark.parametrize("form", IN_MILLIMETRES)
def test_millimetres_are_never_taken_for_w0(form):
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration(saved(as_text(IN_MILLIMETRES[form])))


def test_a_unit_of_length_that_belongs_to_nothing_is_warned_of():
    rows = [[row[0], 0.8 * row[1], *row[2:]] for row in POINTS]
    points = read_calibration(saved(as_text([["Calibration (mm)"], HEADER, *rows])))
    assert "line 1 mentions mm" in points.notes[0]
    assert "waist of 0.78" in points.summary
