"""Numbers as locales and instruments write them, and what stands in place of one that was not measured."""

from pathlib import Path

import numpy as np
import pytest

from spadelab import textfiles
from spadelab.analysis.imported.loading import load_scenes
from spadelab.errors import InputError, Remedy
from spadelab.tables.fractions import read_calibration, read_counts, read_samples
from spadelab.tables.hints import Hints
from spadelab.tables.samples.volts import read_voltages
from spadelab.tables.text import parser
from support import outside_files as files
from support.outside_files import (
    CHANNELS,
    CURVES,
    MODES,
    Y,
    as_text,
    assert_calibration,
    assert_scenes,
    saved,
)

COUNTS = np.array([[95_838, 640], [96_250, 1_005], [96_801, 672]])
HEADER, *POINTS = files.calibration()


def grouped(counts, mark):
    return [["a", "b"], *([f"{count:,}".replace(",", mark) for count in row] for row in counts.tolist())]


@pytest.mark.parametrize("mark", ",.' ’\u00a0\u202f")
@pytest.mark.parametrize("counts", [COUNTS, COUNTS * [11, 100]], ids=["hundreds", "millions"])
def test_thousands_separators_are_removed(mark, counts):
    files.save_xlsx("a.xlsx", {"log": grouped(counts, mark)})
    np.save("a.npy", np.array(grouped(counts, mark)))
    for name in (saved(as_text(grouped(counts, mark), ";")), "a.xlsx", "a.npy"):
        assert_scenes(read_counts(name, ["a", "b"]), {"0": counts})


@pytest.mark.parametrize(("mark", "decimal", "other"), [(",", "comma", "point"), (".", "point", "comma")])
def test_a_mark_with_two_readings_needs_the_option(mark, decimal, other):
    counts = COUNTS * [1, 11]
    name = saved(as_text(grouped(counts, mark), "\t"))
    with pytest.raises(InputError, match=f"95{mark}838 may be.*thousands separator. Give --decimal"):
        read_counts(name, ["a", "b"])
    assert_scenes(read_counts(name, ["a", "b"], Hints(decimal=other)), {"0": counts})
    assert_scenes(read_counts(name, ["a", "b"], Hints(decimal=decimal)), {"0": counts / 1000})


def test_commas_between_the_columns_make_the_point_the_decimal_mark():
    counts = COUNTS * [1, 11]
    for mark, expected in ((",", counts), (".", counts / 1000)):
        name = saved(as_text([f'"{cell}"' for cell in row] for row in grouped(counts, mark)))
        assert_scenes(samples := read_counts(name, ["a", "b"]), {"0": expected})
        assert "--decimal" in samples.notes[0]


@pytest.mark.parametrize("mark", ",.")
def test_a_separator_may_first_appear_late_in_a_long_file(monkeypatch, mark):
    monkeypatch.setattr(textfiles, "PIECE_BYTES", 200)
    monkeypatch.setattr(parser, "_FIRST_PIECE", 0)
    counts = np.arange(800, 1200).reshape(-1, 2)
    assert_scenes(read_counts(saved(as_text(grouped(counts, mark), ";")), ["a", "b"]), {"0": counts})


def test_positions_may_have_thousands_separators():
    rows = [[row[0], f"{1e4 * row[1]:,.0f}", *row[2:]] for row in POINTS]
    name = saved(as_text([["source", "x (steps)", *MODES], *rows], "\t"))
    assert_calibration(read_calibration(name, hints=Hints(waist="10000 steps")))


@pytest.mark.parametrize(
    "cell", ["9.9E+37", "-9.9E+37", "9.91e37", "9.96921e36", "-9999", "--", "-", "null", "<NA>", "OVLD"]
)
@pytest.mark.parametrize("width", [1, 5])
def test_a_mark_or_code_for_no_value_is_a_gap(cell, width):
    rows = Y.tolist()
    rows[7][:width] = [cell] * width
    for read in (read_samples, read_counts):
        values = read(saved(as_text([MODES, *rows])), MODES, gaps=True).scenes["0"]
        assert np.argwhere(~np.isfinite(values)).tolist() == [[7, at] for at in range(width)]


def test_a_label_in_other_digits_is_the_same_and_a_missing_one_is_warned_of():
    samples = read_counts(saved("scene,a,b\n１,5,6\n1,7,8\n#DIV/0!,9,3\n"), ["a", "b"])
    assert list(samples.scenes) == ["1", "#DIV/0!"]
    assert "line 4: the label #DIV/0! means no value" in samples.notes[0]


@pytest.mark.parametrize("code", [9.9e37, -9.9e37])
def test_a_total_that_is_over_range_gives_no_fractions(code):
    names = [f"{name} (W)" for name in (*MODES, "total")]
    files.save_hdf5("a.h5", {"data": np.c_[Y, np.r_[code, np.ones(24)]].astype("f4")}, columns=names)
    samples = read_samples("a.h5", MODES, gaps=True)
    assert np.isnan(samples.scenes["0"]).any(axis=1).tolist() == [True] + [False] * 24
    assert "row 1: total (W) is over range" in samples.notes[0]


@pytest.mark.parametrize("header", ["", " (V)"])
def test_a_meter_may_change_its_range(header):
    rows = [[f"{1e3 * v} mV" if at % 2 == bool(header) else f"{v} V" for v in y] for at, y in enumerate(Y)]
    rows[0] = Y[0] if header else rows[0]
    name = saved(as_text([[mode + header for mode in MODES], *rows]))
    assert_scenes(read_voltages(Path(name), CHANNELS), {"0": Y})


def test_a_bare_number_among_changing_units_is_refused():
    with pytest.raises(InputError, match=r"line 4: a is '0.3'.*Write a unit after every number"):
        read_counts(saved("a,b\n1 mV,1\n2 V,1\n0.3,1\n"), ["a", "b"])


def test_an_oscilloscope_may_repeat_the_key_for_each_channel():
    units = [cell for unit in ("V", "V", "mV", "V", "V") for cell in ("Vertical Units", unit, "")]
    rows = ([at, *y] for at, y in enumerate(Y * [1, 1, 1e3, 1, 1]))
    assert_scenes(read_voltages(Path(saved(as_text([units, ["TIME", *MODES], *rows]))), CHANNELS), {"0": Y})


@pytest.mark.parametrize("fill", [0.0, -1.0, 0.2, np.nan, "held"])
@pytest.mark.parametrize("rows", [slice(0, 4), slice(17, 21), slice(36, 42)], ids=["start", "middle", "end"])
def test_rows_that_a_stopped_sweep_never_measured_are_left_out(fill, rows):
    table = np.array(POINTS)
    table[rows, 2:] = table[rows.start, 2:] if fill == "held" else fill
    for name in ("a.csv", "a.npz"):
        files.FORMATS[name](Path(name), [HEADER, *table.tolist()])
        points = read_calibration(name)
        assert "as if the sweep was interrupted" in points.notes[0]
        assert (np.vstack([y for _, y in points.series]) == np.delete(np.vstack(CURVES), rows, axis=0)).all()


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("filled_in", [1, 2])
def test_a_source_that_was_never_measured_is_refused(fill, filled_in):
    table = np.array(POINTS)
    table[21:, filled_in:] = fill
    with pytest.raises(InputError, match="every row of source 2") as refusal:
        read_calibration(saved(as_text([HEADER, *table])))
    assert refusal.value.remedy is Remedy.CALIBRATE


@pytest.mark.parametrize("counts", [False, True])
def test_samples_that_end_in_equal_rows_are_warned_of(counts):
    values = np.r_[(1e8 * Y).round(), np.zeros((3, 5))] if counts else np.r_[Y, Y[[-1, -1]]]
    warnings = []
    load_scenes(Path(saved(as_text([MODES, *values]))), MODES, None, None, warnings.append, counts)
    assert "as if the recording had stopped" in warnings[0]
