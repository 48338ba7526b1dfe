import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from openpyxl import load_workbook
from scipy.io import savemat

from spadelab import textfiles
from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration, read_counts, read_samples
from spadelab.tables.hints import Hints
from spadelab.tables.samples.volts import read_voltages
from spadelab.tables.text import parser, sections
from support import outside_files as files
from support.outside_files import (
    CHANNELS,
    FORMATS,
    MODES,
    SCENES,
    Y,
    as_text,
    assert_scenes,
    lvm_text,
    saved,
)

BY_MODE = dict(zip(MODES, Y.T, strict=True))
TABLE = [list(MODES), *Y.tolist()]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_tables_and_no_alarm(tmp_path, name):
    FORMATS[name](tmp_path / name, files.samples())
    samples = read_samples(name, MODES)
    assert_scenes(samples, SCENES)
    FORMATS[name](tmp_path / name, files.calibration())
    points = read_calibration(name)
    assert (points.modes, points.notes, samples.notes) == (tuple(MODES), [], [])
    files.assert_calibration(points)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_anywhere_gives_whole_rows_or_a_message(tmp_path, name, capfd):
    FORMATS[name](tmp_path / name, files.samples())
    content = (tmp_path / name).read_bytes()
    for size in [*np.random.default_rng(0).integers(1, len(content), 12), len(content) - 7]:
        (tmp_path / name).write_bytes(content[:size])
        try:
            samples = read_samples(name, MODES)
        except InputError:
            continue
        for label, values in samples.scenes.items():
            np.testing.assert_allclose(values, SCENES[label][: len(values)], rtol=0, atol=1e-8)
        assert samples.notes or name in ("a.csv", "a.mat") or len(samples.scenes["2"]) == 25
    assert capfd.readouterr().err == ""


def test_a_tdms_file_keeps_its_first_group_wherever_the_second_is_cut(tmp_path):
    files.save_tdms("a.tdms", [("a", BY_MODE)])
    first = (tmp_path / "a.tdms").stat().st_size
    files.save_tdms("a.tdms", [("a", BY_MODE), ("b", BY_MODE)])
    content = (tmp_path / "a.tdms").read_bytes()
    cuts = [content[:size] for size in range(first + 2, len(content), 23)]
    for cut in [*cuts, content[:first] + bytes(500), content[:first] + b"junk" * 20]:
        (tmp_path / "a.tdms").write_bytes(cut)
        samples = read_voltages(tmp_path / "a.tdms", CHANNELS)
        assert samples.cut_short
        assert "cut short" in samples.notes[0]
        assert len(samples.scenes["a"]) == 25
        assert all((values == Y[: len(values)]).all() for values in samples.scenes.values())


def test_what_a_tdms_file_does_not_use_is_named(tmp_path):
    unused = BY_MODE | {"spare": np.empty(0), "temperature": np.array([21.5])}
    groups = [("notes", {"who": np.array([1.0])}), ("a", unused), ("b", BY_MODE | {"HG20": np.empty(0)})]
    files.save_tdms("a.tdms", [*groups, ("a", {"HG00": Y[:5, 0]})], wf_increment=1e-4)
    samples = read_voltages(tmp_path / "a.tdms", CHANNELS)
    assert_scenes(samples, {"a": Y})
    assert "the group notes" in samples.summary
    assert "the last 5 of HG00" in samples.notes[0]
    assert "group b has no samples of HG20" in samples.notes[1]


def test_channels_at_different_rates_are_refused(tmp_path):
    files.save_tdms("a.tdms", [("a", BY_MODE | {"HG20": Y[::2, 2]})])
    with pytest.raises(InputError, match="13 to 25 samples"):
        read_voltages(tmp_path / "a.tdms", CHANNELS)


MILLIVOLTS = (1e3 * Y).tolist()
IN_MILLIVOLTS = {
    "a property": lambda: files.save_tdms(
        "a", [("0", {k: 1e3 * v for k, v in BY_MODE.items()})], unit_string="mV"
    ),
    "DAQmx's property": lambda: files.save_tdms(
        "a", [("0", {k: 1e6 * v for k, v in BY_MODE.items()})], NI_UnitDescription="µV"
    ),
    "a channel's name": lambda: files.save_tdms(
        "a", [("0", {f"{k} [mV]": 1e3 * v for k, v in BY_MODE.items()})]
    ),
    "an attribute": lambda: files.save_hdf5("a", {k: 1e3 * v for k, v in BY_MODE.items()}, units=b"mV"),
    "a variable": lambda: savemat(
        "a", {k: 1e3 * v for k, v in BY_MODE.items()} | {"units": "mV"}, appendmat=False
    ),
    "one segment": lambda: saved(
        lvm_text([TABLE[:13]], "Volts") + lvm_text([[MODES, *MILLIVOLTS[12:]]], "mV"), "a"
    ),
    "many times": lambda: saved(lvm_text([[MODES, *MILLIVOLTS]], "mV", "Multi"), "a"),
    "a row below": lambda: saved(
        as_text([["t", *MODES], ["s", *["millivolts"] * 5], *([0, *y] for y in MILLIVOLTS)]), "a"
    ),
    "a row above": lambda: saved(
        as_text(
            [
                ["Channel", *MODES],
                ["Range", *[5] * 5],
                ["Offset", *[0.5] * 5],
                ["Vertical Units", *["mV"] * 5],
            ]
        )
        + as_text([["TIME", *MODES], *([0, *y] for y in MILLIVOLTS)]),
        "a",
    ),
    "a remark": lambda: saved("Horizontal Units,s\nVertical Units,mV\n" + as_text([MODES, *MILLIVOLTS]), "a"),
    "a sentence": lambda: saved("# All values in mV.\n" + as_text([MODES, *MILLIVOLTS]), "a"),
    "each cell": lambda: saved(as_text([MODES, *([f"{v} mV" for v in y] for y in MILLIVOLTS)]), "a"),
    "a second header": lambda: saved(
        as_text([*TABLE[:13], [f"{m}_mV" for m in MODES[::-1]], *(y[::-1] for y in MILLIVOLTS[12:])]), "a"
    ),
}


@pytest.mark.parametrize("form", IN_MILLIVOLTS)
def test_a_unit_is_found_wherever_it_stands(tmp_path, form):
    IN_MILLIVOLTS[form]()
    samples = read_voltages(tmp_path / "a", CHANNELS)
    assert_scenes(samples, {"0": Y})
    assert " to volts" in samples.summary
    with pytest.raises(InputError, match="is in a unit"):
        read_samples("a", MODES)


def test_powers_are_divided_by_their_total():
    name = saved(
        as_text([[*(f"{mode} (µW)" for mode in MODES), "total (mW)"], *([*y, 0.3] for y in 300 * Y)])
    )
    assert_scenes(read_samples(name, MODES), {"0": Y})


TIMED = [[at / 1e4, *y] for at, y in enumerate(MILLIVOLTS)]
SCOPES = {
    "no header": (TIMED, ",".join(["", *(f"{mode} (mV)" for mode in MODES)])),
    "numbered channels": (
        [["x-axis", *range(1, 6)], ["second", *["mV"] * 5], *TIMED],
        "t," + ",".join(MODES),
    ),
    "a long preamble": (
        [
            ["Model", "X1"],
            ["Record Length", 25],
            ["Vertical Units", *(["mV"] * 5)],
            ["Vertical Scale", *([0.5] * 5)],
            [],
            ["TIME", *(f"CH{n}" for n in range(1, 6))],
            *TIMED,
        ],
        "t," + ",".join(MODES),
    ),
    "renamed": (
        [
            ["X", *(f"CH{n}" for n in range(1, 6)), "Start", "Increment", ""],
            ["Sequence", *["mV"] * 5, -1, 1e-4],
            *TIMED,
        ],
        ",".join(f"CH{n}={mode}" for n, mode in enumerate(MODES, 1)),
    ),
}


@pytest.mark.parametrize("form", SCOPES)
def test_columns_are_read_once_they_are_named_and_keep_their_units(tmp_path, form):
    rows, names = SCOPES[form]
    path = tmp_path / saved(as_text(rows))
    with pytest.raises(InputError, match="--columns"):
        read_voltages(path, CHANNELS)
    assert_scenes(read_voltages(path, CHANNELS, Hints(names.split(","))), {"0": Y})


@pytest.mark.parametrize("array", [Y, Y.T, np.array([Y, Y])], ids=["rows", "columns", "scenes"])
def test_a_bare_array_says_how_to_name_it(array):
    np.save("a.npy", array)
    with pytest.raises(InputError, match="--columns scene,HG00"):
        read_samples("a.npy", MODES)
    assert all((each == Y).all() for each in read_samples("a.npy", MODES, Hints(MODES)).scenes.values())
    with pytest.raises(InputError, match="3 names were given"):
        read_samples("a.npy", MODES, Hints(MODES[:3]))


def test_an_array_of_structures_is_a_scene_for_each():
    records = np.array([tuple(y.T) for y in SCENES.values()], dtype=[(mode, object) for mode in MODES])
    savemat("a.mat", {"shot": records})
    assert_scenes(read_samples("a.mat", MODES), {"shot(1)": Y, "shot(2)": SCENES["2"]})


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_nothing_is_ever_unpickled(tmp_path):
    name = saved(lvm_text([TABLE]), "a.lvm")
    (tmp_path / "a.lvm.pkl").write_bytes(pickle.dumps(Trap()))
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", HG00=np.array([Trap()]))
    np.savez("b.npz", settings=np.array([Trap()]), **BY_MODE)
    for refused in ("a.npy", "a.npz", "a.lvm.pkl"):
        with pytest.raises(InputError, match="never loaded"):
            read_samples(refused, MODES)
    assert_scenes(read_samples(name, MODES), {"0": Y})
    assert "settings holds Python objects" in read_samples("b.npz", MODES).notes[0]
    assert not (tmp_path / "unpickled").exists()


def test_a_workbook_may_hold_the_calibration_and_a_sheet_for_each_scene():
    sheets = {"curves": files.calibration(), "A": TABLE, "B": TABLE}
    files.save_xlsx("a.xlsx", sheets)
    assert_scenes(read_samples("a.xlsx", MODES), {"A": Y, "B": Y})
    assert_scenes(read_samples("a.xlsx", MODES, Hints(sheet="b")), {"0": Y})
    assert len(read_calibration("a.xlsx").series) == 2
    files.save_xlsx("a.xlsx", sheets | {"older": files.calibration()})
    with pytest.raises(InputError, match=r"curves, older.*--calibration-sheet"):
        read_calibration("a.xlsx")


def test_a_workbook_whose_packing_is_damaged_is_refused(tmp_path):
    files.save_xlsx("a.xlsx", {"log": files.samples()})
    content = bytearray((tmp_path / "a.xlsx").read_bytes())
    member = b"xl/worksheets/sheet1.xml"
    content[content.index(member) + len(member)] = 0xFF
    (tmp_path / "a.xlsx").write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        read_samples("a.xlsx", MODES)


def test_a_workbook_is_read_as_excel_shows_it():
    files.save_xlsx("a.xlsx", {"log": [[], *([None, *row] for row in files.samples())]})
    book = load_workbook("a.xlsx")
    book.active.merge_cells("B3:B27")
    book.save("a.xlsx")
    assert_scenes(read_samples("a.xlsx", MODES), SCENES)
    book.active["D9"] = "oops"
    book.save("a.xlsx")
    with pytest.raises(InputError, match="sheet log, row 9: HG10 is 'oops'"):
        read_samples("a.xlsx", MODES)
    book.active["XFD1000000"] = 1
    book.save("a.xlsx")
    with pytest.raises(InputError, match="XFD1000000"):
        read_samples("a.xlsx", MODES)


@pytest.mark.parametrize("label", ["#1", "# 2", "mean", "Total", "scene", "NaN", "HG00", "mV", "%"])
@pytest.mark.parametrize("first", [0, 1])
def test_a_scene_is_never_dropped_for_its_label(label, first):
    scenes = dict(list({label: Y, "1": SCENES["2"]}.items())[:: 1 - 2 * first])
    name = saved(as_text([["scene", *MODES], *([each, *y] for each, ys in scenes.items() for y in ys)]))
    assert_scenes(read_samples(name, MODES), scenes)


def test_a_lone_bin_of_counts_keeps_its_label_and_its_zeros():
    rows = [*([1, 5 + at % 3, 7 - at % 2] for at in range(12)), [1, 0, 0], [1, 6, 6], ["max", 3, 4]]
    scenes = read_counts(saved(as_text([["scene", "a", "b"], *rows])), ["a", "b"]).scenes
    assert {label: len(each) for label, each in scenes.items()} == {"1": 14, "max": 1}


def test_scenes_that_only_a_header_parts_are_told_apart():
    samples = read_samples(saved(as_text([*TABLE, ["Second sample"], MODES, *SCENES["2"].tolist()])), MODES)
    assert_scenes(samples, {"0": Y, "1": SCENES["2"]})


@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", ","), (" ", ".")])
def test_a_long_file_is_read_in_pieces_as_a_short_one_is_whole(monkeypatch, separator, point):
    header, *rows = ([*row, "ok"] for row in files.samples())
    rows = [[f"#{at // 100}", *row[1:]] for at, row in enumerate(rows * 8)]
    rows[150:150] = [header, [], ["Paused"]]
    rows[290][3] = "nan"
    name = saved(as_text([header, *rows], separator).replace(".", point))
    whole = read_samples(name, MODES, gaps=True)
    monkeypatch.setattr(textfiles, "PIECE_BYTES", 1000)
    monkeypatch.setattr(parser, "_FIRST_PIECE", 0)
    monkeypatch.setattr(parser, "_BLOCK_LINES", 5)
    monkeypatch.setattr(sections, "_MAX_ROWS_KEPT_AS_TEXT", 20)
    shares = []
    pieces = read_samples(name, MODES, Hints(progress=shares.append), gaps=True)
    assert_scenes(pieces, whole.scenes)
    assert (pieces.summary, pieces.notes, shares[-1], len(shares) > 20) == (
        whole.summary,
        whole.notes,
        1,
        True,
    )
    assert pieces.places["#3"].lines[-1] == 404
    rows[350][2] = "0.1.2"
    with pytest.raises(InputError, match="line 352: HG10"):
        read_samples(saved(as_text([header, *rows], separator)), MODES, gaps=True)


def test_the_zero_bytes_that_a_crash_leaves_are_named():
    samples = read_samples(saved(lvm_text([TABLE])[:-20] + "\0" * 300), MODES)
    assert_scenes(samples, {"0": Y[:-1]})
    assert "zero bytes" in samples.notes[0]


def test_the_readers_load_only_when_they_are_needed():
    code = (
        "import sys, spadelab.tables.fractions as f; f.read_samples('a.txt', ['HG00']); print(*sys.modules)"
    )
    saved(as_text(TABLE))
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"python_calamine", "pymatreader", "lvm_read", "nptdms", "h5py"} & set(loaded.split())
