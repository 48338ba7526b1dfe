import numpy as np
import pytest

from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration
from spadelab.tables.hints import Hints, WaistNeeded
from support import outside_files as files
from support.outside_files import CURVES, MODES, X


@pytest.fixture
def read(tmp_path):
    def read(rows, modes=None, **hints):
        files.save_csv(tmp_path / "a.csv", rows)
        return read_calibration(tmp_path / "a.csv", modes, Hints(**hints))

    return read


def with_x(name, factor):
    header, *rows = files.calibration()
    return [[header[0], name, *header[2:]], *([row[0], row[1] * factor, *row[2:]] for row in rows)]


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (0, 2, "fit source 1"),
        (1, 0.18, "fit x = -0.18"),
        (1, -18.0, "fit x = -0.18"),
        (2, 4.6, "cannot be"),
        (0, 11, "11"),
    ],
)
def test_a_bad_row_is_named_by_its_line_with_its_likely_cause(read, column, value, cause):
    rows = files.calibration()
    rows[5][column] = value
    points = read(rows)
    (note,) = points.notes
    assert ("line 6 is left out" in note, cause in note) == (True, True)
    assert [x.tolist() for x, _ in points.series] == [np.delete(X, 4).tolist(), X.tolist()]


@pytest.mark.parametrize("fault", ["a third mislabelled", "half mislabelled", "no minus signs"])
def test_too_many_bad_rows_are_refused(read, fault):
    rows = files.calibration()
    for at, row in enumerate(rows[1:]):
        if fault == "no minus signs":
            row[1] = abs(row[1])
        elif at % 21 % (3 if "third" in fault else 2) == 0:
            row[0] = 2
    with pytest.raises(InputError, match=r"lines 2.*(too many|do not lie on one curve)"):
        read(rows)


def test_what_is_left_of_a_cut_source_does_not_make_the_sources_identical(read):
    with pytest.raises(InputError, match="source 2 has fewer than 3"):
        read(files.calibration()[:24])


@pytest.mark.parametrize(
    "labels", [("lower", "top"), ("9", "10"), ("laser 9", "Laser 10"), ("-1", "0"), ("#1", "#2")]
)
def test_the_label_that_sorts_first_is_source_1_and_that_is_said(read, labels):
    header, *rows = files.calibration()
    points = read([header, *([labels[row[0] - 1], *row[1:]] for row in rows[::-1])])
    np.testing.assert_array_equal(points.series[0][1][::-1], CURVES[0])
    assert f'source 1 is "{labels[0]}"' in points.summary


@pytest.mark.parametrize(
    ("name", "factor", "waist"),
    [
        ("x (millimeters)", 0.8, "800"),
        ("x/µm", 800, "0.8 mm"),
        ("x in microns", 800, "800um"),
        ("X [m]", 8e-4, "0,8mm"),
        ("x_px", 12.5, "12.5px"),
    ],
)
def test_positions_are_converted_with_a_stated_waist_and_refused_without(read, name, factor, waist):
    with pytest.raises(WaistNeeded, match=r"line 1: x is in .*--waist"):
        read(with_x(name, factor))
    points = read(with_x(name, factor), waist=waist)
    np.testing.assert_allclose(points.series[1][0], X, atol=1e-12)
    assert "x converted from" in points.summary


@pytest.mark.parametrize("remark", ["# waist: 800 µm", "waist_um,800", "Scan with w0 = 0.8 mm"])
def test_the_file_may_state_the_unit_and_the_waist_above_its_header(read, remark):
    points = read([[remark], ["Positions are in mm"], *with_x("x", 0.8)])
    np.testing.assert_allclose(points.series[0][0], X, atol=1e-12)


@pytest.mark.parametrize(("name", "waist"), [("x (V)", None), ("x (furlongs)", "800"), ("x (px)", "800um")])
def test_a_unit_that_cannot_be_converted_is_refused_by_name(read, name, waist):
    with pytest.raises(InputError, match=f"x is in {name[3:-1]}"):
        read(with_x(name, 1), waist=waist)


@pytest.mark.parametrize("modes", [None, MODES[1:]])
def test_curves_too_flat_for_a_waist_of_1_are_warned_of(read, modes):
    assert read(with_x("x", 1), modes).notes == []
    assert "no beam of waist 1 has curves so flat" in read(with_x("x", 5), modes).notes[0]


@pytest.mark.parametrize("names", [MODES, "abcde"])
@pytest.mark.parametrize(
    "clock", [lambda at: at / 100, lambda at: at % 21 / 50, lambda at: (at + at % 3 / 4) / 99]
)
def test_a_clock_under_any_name_is_no_mode(read, names, clock):
    _, *rows = files.calibration()
    points = read([["Uhr", "source", "x", *names], *([clock(at), *row] for at, row in enumerate(rows))])
    assert (points.modes, points.ignored) == (tuple(names), ["Uhr"])


def test_a_lone_sweep_needs_no_source_column_even_with_a_lost_sign(read):
    rows = [row[1:] for row in files.calibration()[:22]]
    rows[3][0] *= -1
    assert read(rows).series[0][0].tolist() == np.delete(X, 2).tolist()


def test_the_unused_end_of_an_array_is_left_out_however_long(read):
    points = read([*files.calibration(), *[[0] * 7] * 60])
    assert [x.tolist() for x, _ in points.series] == [X.tolist()] * 2
    assert "lines 44-103: all zeros" in points.notes[0]


def test_one_stage_that_runs_the_other_way_is_warned_of(read):
    header, *rows = files.calibration()
    (note,) = read([header, *([row[0], row[1] * (3 - 2 * row[0]), *row[2:]] for row in rows)]).notes
    assert "mirror image" in note


def sweeps_of(count, noise, digits=12):
    x, rng = np.linspace(-0.3, 0.3, count).round(6), np.random.default_rng(0)
    curves = [
        (files.BENCH.response(n, x) + noise * rng.normal(size=(count, 5))).round(digits) for n in (0, 1)
    ]
    return [files.calibration()[0], *([n + 1, x[at], *curves[n][at]] for n in (0, 1) for at in range(count))]


@pytest.mark.parametrize(("line", "column", "factor"), [(4, 1, 0.1), (13, 1, -1), (19, 4, 0.1)])
def test_a_short_sweep_is_checked_against_the_noise_of_the_other(read, line, column, factor):
    rows = sweeps_of(9, 0)
    rows[line - 1][column] *= factor
    (note,) = read(rows).notes
    assert f"line {line} is left out" in note


@pytest.mark.parametrize("count", [8, 13])
@pytest.mark.parametrize(("noise", "digits"), [(0, 12), (0, 4), (1e-5, 12), (3e-4, 12)])
def test_a_short_clean_sweep_raises_no_alarm(read, count, noise, digits):
    assert read(sweeps_of(count, noise, digits)).notes == []


def test_a_wrong_label_that_the_noise_hides_is_still_named(read):
    rows = sweeps_of(13, 1e-3)
    rows[3][0] = 2
    (note,) = read(rows).notes
    assert "lines 4, 17: at 1 position one source has two rows" in note
