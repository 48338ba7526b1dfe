"""Every part of a file that could change the result is either used or named."""

import bz2
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
import xlwt
from nptdms import ChannelObject, TdmsWriter
from openpyxl import load_workbook
from scipy.io import savemat

from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration, read_samples
from spadelab.tables.hints import Hints, WaistNeeded
from spadelab.tables.samples.volts import read_voltages
from support import outside_files as files
from support.outside_files import (
    CHANNELS,
    MODES,
    SCENES,
    Y,
    as_text,
    assert_calibration,
    assert_scenes,
    saved,
)

BY_MODE = dict(zip(MODES, Y.T, strict=True))
HEADER, *POINTS = files.calibration()


def save_each(path, items, save=np.save):
    with Path(path).open("wb") as stream:
        for item in items:
            save(stream, item)


@pytest.mark.parametrize("pieces", [2, 5, 50])
def test_arrays_saved_one_after_another_are_all_read(pieces):
    names, *rows = files.samples()
    save_each("s.npy", [each.squeeze() for each in np.split(np.array(rows), pieces)])
    assert_scenes(read_samples("s.npy", MODES, Hints(names)), SCENES)
    save_each("c.npy", np.array_split(np.rec.fromrecords(POINTS, names=HEADER), pieces))
    assert_calibration(read_calibration("c.npy"))


def test_appended_arrays_without_labels_are_scenes_or_columns():
    save_each("a.npy", SCENES.values())
    assert_scenes(read_samples("a.npy", MODES, Hints(MODES)), {"arr_0": Y, "arr_1": SCENES["2"]})
    save_each("a.npy", Y.T)
    assert_scenes(read_samples("a.npy", MODES, Hints(MODES)), {"0": Y})


def test_bytes_after_the_last_whole_array_are_named():
    save_each("a.npy", [Y, Y])
    Path("a.npy").write_bytes(Path("a.npy").read_bytes()[:-100])
    assert "the last 1028 bytes, after 1 array" in read_samples("a.npy", MODES, Hints(MODES)).notes[0]


@pytest.mark.parametrize("save", [lambda stream, each: np.savez(stream, **each), savemat], ids=["npz", "mat"])
def test_a_file_that_was_saved_to_twice_is_refused(save):
    save_each("a", [BY_MODE, BY_MODE], save)
    with pytest.raises(InputError, match="saved to several times"):
        read_samples("a", MODES)


@pytest.mark.parametrize(("compress", "name"), [(bz2.compress, "bzip2"), (lzma.compress, "xz")])
def test_a_compressed_file_is_refused_by_name(compress, name):
    Path("a.csv").write_bytes(compress(as_text(files.samples()).encode()))
    with pytest.raises(InputError, match=f"compressed with {name}"):
        read_samples("a.csv", MODES)


def save_with_xlsxwriter(rows, change=lambda sheet: None):
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = book.add_worksheet("log")
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
        change(sheet)


@pytest.mark.parametrize("filtered", [True, False])
def test_filtered_samples_are_left_out_and_other_hidden_cells_are_named(filtered):
    def hide(sheet):
        if filtered:
            sheet.autofilter(0, 0, 50, 5)
            sheet.filter_column(0, "x > 0")
        sheet.set_column(3, 3, options={"hidden": True})
        for row in (1, 2, 3):
            sheet.set_row(row, options={"hidden": True})

    save_with_xlsxwriter(files.samples(), hide)
    samples = read_samples("a.xlsx", MODES)
    assert_scenes(samples, SCENES | {"1": Y[3 * filtered :]})
    assert "rows 2-4: hidden" in samples.notes[0]
    assert "hidden columns are used: HG20" in samples.notes[1]
    save_with_xlsxwriter(files.calibration(), hide)
    assert_calibration(points := read_calibration("a.xlsx"))
    assert "rows 2-4: hidden or filtered out, but used" in points.notes[0]


def test_hidden_rows_are_named_in_xls_and_ods():
    book = xlwt.Workbook()
    sheet, content = book.add_sheet("log"), ""
    for at, row in enumerate(files.samples()):
        sheet.row(at).hidden = at == 1
        content += '<table:table-row table:visibility="filter">' if at == 1 else "<table:table-row>"
        for column, cell in enumerate(row):
            sheet.write(at, column, cell)
            content += (
                f'<table:table-cell office:value-type="string"><text:p>{cell}</text:p></table:table-cell>'
            )
        content += "</table:table-row>"
    book.save("a.xls")
    with zipfile.ZipFile("a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content xmlns:office="o" xmlns:table="t" xmlns:text="x">'
            f'<table:table table:name="log">{content}</table:table></office:document-content>',
        )
    assert "row 2: hidden or filtered out, but used" in read_samples("a.xls", MODES).notes[0]
    assert_scenes(read_samples("a.ods", MODES), SCENES | {"1": Y[1:]})


def test_a_hidden_sheet_of_data_is_warned_of():
    files.save_xlsx("a.xlsx", {"one": [HEADER, *POINTS[:21]], "two": [HEADER, *POINTS[21:]]})
    book = load_workbook("a.xlsx")
    book["two"].sheet_state = "hidden"
    book.save("a.xlsx")
    assert "the sheet two has the columns but is hidden" in read_calibration("a.xlsx").notes[0]


@pytest.mark.parametrize(
    "save", [save_with_xlsxwriter, lambda rows: files.save_xlsx("a.xlsx", {"log": rows})]
)
@pytest.mark.parametrize("columns", [[0], [3], range(7)])
def test_formulas_that_were_never_calculated_are_refused(save, columns):
    for read, (names, *rows) in (
        (lambda: read_samples("a.xlsx", MODES, gaps=True), files.samples()),
        (lambda: read_calibration("a.xlsx"), files.calibration()),
    ):
        save([names, *([f"={v}" if at in columns else v for at, v in enumerate(row)] for row in rows)])
        with pytest.raises(InputError, match=r"never calculated.*save it from Excel"):
            read()


def test_formulas_that_have_results_or_are_not_used_do_no_harm():
    def label(sheet):
        for row in range(50):
            sheet.write_formula(row + 1, 0, "=INT((ROW()-2)/25)", None, row // 25)

    names, *rows = files.samples()
    save_with_xlsxwriter([[*names, "sum"], *([*row, "=1"] for row in rows), ["Mean", *["=1"] * 5]], label)
    assert_scenes(read_samples("a.xlsx", MODES), {"0": Y, "1": SCENES["2"]})


def save_late(columns, late):
    usual = {"wf_increment": 1e-3, "wf_start_offset": 0.0, "wf_start_time": np.datetime64("2026-01-01T10:00")}
    with TdmsWriter("a.tdms") as writer:
        writer.write_segment(
            [
                ChannelObject("log", name, y, usual | (late if name == "HG10" else {}))
                for name, y in columns.items()
            ]
        )


@pytest.mark.parametrize(
    "late", [{"wf_start_offset": 3e-3}, {"wf_start_time": np.datetime64("2026-01-01T10:00:00.003")}]
)
def test_channels_that_start_at_different_times_are_aligned(late):
    save_late({name: y[3:] if name == "HG10" else y[:-3] for name, y in BY_MODE.items()}, late)
    samples = read_voltages(Path("a.tdms"), CHANNELS)
    assert_scenes(samples, {"log": Y[3:-3]})
    assert "HG10 starts 0.003 s after HG00" in samples.notes[0]
    save_late(files.columns(files.calibration()), late)
    with pytest.raises(InputError, match="cannot be matched in time"):
        read_calibration("a.tdms")


def test_channels_that_share_no_time_are_refused():
    save_late(BY_MODE, {"wf_start_offset": 1.0})
    with pytest.raises(InputError, match="HG10 starts 1 s after"):
        read_voltages(Path("a.tdms"), CHANNELS)


def test_text_whose_channels_differ_in_time_is_warned_of():
    lvm = files.lvm_text([[MODES, *Y.tolist()]]).replace("Delta_X", "X0\t0\t0.5\t0\t0\t0\nDelta_X")
    assert "differ in the header's X0" in read_samples(saved(lvm), MODES).notes[0]
    rows = ([cell for at, v in enumerate(y) for cell in (row + 3 * (at == 1), v)] for row, y in enumerate(Y))
    text = as_text([[cell for mode in MODES for cell in ("Time", mode)], *rows])
    assert "the times in the columns 1 and 3 differ" in read_samples(saved(text), MODES).notes[0]


@pytest.mark.parametrize("axis", "yd")
def test_igor_states_a_unit_below_the_rows(axis):
    rows = as_text((["", row[0], 0.9 * row[1], *row[2:]] for row in POINTS), "\t")
    names = "\t".join(["WAVES/D", "source", "'x pos'", *MODES])
    scales = f"""X SetScale/P x 0,1,"s", 'x pos'; SetScale {axis} 0,0,"mm", 'x pos'\n"""
    name = saved(f"IGOR\n{names}\nBEGIN\n{rows}END\n{scales}")
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration(name, hints=Hints(["x pos=x"]))
    assert_calibration(points := read_calibration(name, hints=Hints(["x pos=x"], waist="900um")))
    assert not points.notes


def save_with_cell_format():
    files.save_xlsx("a.xlsx", {"log": files.calibration()})
    book = load_workbook("a.xlsx")
    book.active["B2"].number_format = '0.00 "mm"'
    book.save("a.xlsx")
    Path("a.xlsx").rename("a")


COLUMNS = files.columns(files.calibration())
MILLIMETRES_MENTIONED = {
    "a footer": lambda: saved(as_text([HEADER, *POINTS, ["Stage 2 was read in mm"]]), "a"),
    "a title with a number": lambda: saved(as_text([["Scan 3 (mm)"], HEADER, *POINTS]), "a"),
    "another sheet": lambda: files.save_xlsx("a", {"log": files.calibration(), "notes": [["Stage", "mm"]]}),
    "a cell format": save_with_cell_format,
    "an attribute": lambda: files.save_hdf5("a", COLUMNS, long_name="stage position (mm)"),
    "a property": lambda: files.save_tdms("a", [("log", COLUMNS)], description="stage in mm"),
}


@pytest.mark.parametrize("place", MILLIMETRES_MENTIONED)
def test_a_unit_of_length_is_noticed_wherever_it_stands(place):
    MILLIMETRES_MENTIONED[place]()
    assert "mentions mm, but x has no unit" in read_calibration("a").notes[-1]


def test_a_column_of_units_follows_its_renamed_column():
    name = saved(as_text([["source", "pos", *MODES, "pos_unit"], *([*row, "mm"] for row in POINTS)]))
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration(name, hints=Hints(["pos=x"]))


def test_a_structure_may_hold_the_units():
    savemat("a.mat", COLUMNS | {"units": {"x": "mm"}})
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration("a.mat")
