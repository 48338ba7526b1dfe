import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spadelab import Calibration
from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration, read_samples

IDEAL = Calibration.ideal()
MODES = IDEAL.modes
X = np.linspace(-0.3, 0.3, 13).round(6)
FRACTIONS = [IDEAL.response(0, X).round(9), (0.98 * IDEAL.response(0, X)).round(9)]


def clean(scale=1.0, gain=1.0):
    rows = [
        ",".join([str(source + 1), *(f"{value:.9f}" for value in [x * scale, *(gain * row)])])
        for source in (0, 1)
        for x, row in zip(X, FRACTIONS[source], strict=True)
    ]
    return "\n".join([",".join(["source", "x", *MODES]), *rows]) + "\n"


CLEAN = clean()
HEADER, *ROWS = CLEAN.splitlines()


def with_column(name, value):
    return "\n".join([f"{HEADER},{name}", *(f"{row},{value(at)}" for at, row in enumerate(ROWS))])


def with_cell(line, column, cell, text=CLEAN):
    rows = [row.split(",") for row in text.splitlines()]
    rows[line - 1][column] = cell
    return "\n".join(map(",".join, rows))


def saved(folder, text):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return folder / "table.csv"


FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', CLEAN),
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "numpy's header with tabs": "# " + CLEAN.replace(",", "\t"),
    "a title that names columns": "Calibration of source 1, x in w0, HG00, HG10\n\n" + CLEAN,
    "comments around the header": f'# source x\n{HEADER}\n# x of each source, 1" mirror\n' + "\n".join(ROWS),
    "export details": "sep=,\nSource,two lasers\nRate,10000\n,,,,,,\n" + CLEAN,
    "row numbers under #": "\n".join([f"#,{HEADER}", *(f"{at},{row}" for at, row in enumerate(ROWS))]),
    "a pandas index": "\n".join([f",{HEADER}", *(f"{at},{row}" for at, row in enumerate(ROWS))]),
    "other case and spacing": CLEAN.replace(HEADER, " Source , X (w0),hg00,Hg 10,HG_20,hg30,Hg10 2Nd"),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.splitlines()),
    "source 2 first": "\n".join([HEADER, *ROWS[13:], *ROWS[:13]]),
    "lettered sources": CLEAN.replace("\n1,", "\nA,").replace("\n2,", "\nB,"),
    "sources as floats": with_cell(3, 0, "1.0e+00"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n  \n"),
    "two files joined": "\n".join([HEADER, *ROWS[:13], HEADER, *ROWS[13:]]),
    "a row of units": CLEAN.replace("\n", "\n-,w0,-,-,-,-,-\n", 1),
    "real minus signs": CLEAN.replace("-", "−"),
    "trailing separators": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "notes": with_column("notes", lambda at: ["", '"two\nlines, here"', "ok, fine"][at % 3]),
    "notes on some rows": with_column("remark", lambda at: "" if at % 2 else "door open").replace(",", " "),
    "a time within 0 to 1": with_column("time_s", lambda at: at / 100),
    "an unknown reading": with_column("laser", lambda at: 0.4 + 0.01 * (at * 7 % 5)),
    "a standard deviation": with_column("HG00_std", lambda at: 1e-5 * at),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_numbers(tmp_path, form):
    points = read_calibration(saved(tmp_path, FORMS[form]))
    assert sorted(points.modes) == sorted(MODES)
    order = [points.modes.index(mode) for mode in MODES]
    for (x, fractions), expected in zip(points.series, FRACTIONS, strict=True):
        np.testing.assert_array_equal(x, X)
        np.testing.assert_array_equal(fractions[:, order], expected)


MISTAKES = {
    "line 4: HG10 is empty": with_cell(4, 3, ""),
    "line 5: HG00 is 'NaN'": with_cell(5, 2, "NaN"),
    "line 6: x is '1_0'": with_cell(6, 1, "1_0"),
    "line 7: source is empty": with_cell(7, 0, ""),
    "line 3: the table names the sources": with_cell(3, 0, "#N/A"),
    "line 2: x is -96.*µm or mm": clean(scale=320),
    "line 2: x spans only -0.096.*mm": clean(scale=0.32),
    "line 1: x is in mm": CLEAN.replace(",x,", ",x_mm,"),
    "line 1: x is in μm": CLEAN.replace("\n", "\n-,µm,-,-,-,-,-\n", 1),
    "line 2: HG00 is 45.*cannot be a fraction": clean(gain=100),
    "like watts": clean(gain=3e-4),
    "line 1: HG00 .V. is in a unit": CLEAN.replace("HG00", "HG00 (V)"),
    "line 2: 13 cells.*decimal commas": CLEAN.replace(".", ","),
    "line 27: only 5 of 7 cells": CLEAN.rsplit(",", 2)[0],
    "line 4: only 7 of 8 cells": with_cell(4, 3, "", with_column("t", lambda _: 0.5)).replace(",", " "),
    "line 3: a quotation mark": with_column("notes", lambda at: '"' if at in (1, 2) else ""),
    "both stand for HG10": CLEAN.replace("HG20", "hg10"),
    "column source is missing": CLEAN.replace("source", "laser"),
    "column x is missing": CLEAN.replace(",x,", ",where,"),
    "line 3: rows of numbers are above": "\n".join([*ROWS[:2], HEADER, *ROWS[2:]]),
    "no line names": "\n".join(ROWS),
    "no rows follow": HEADER,
    "is empty. Export": "\n",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_what_is_ambiguous_or_damaged_is_refused_with_file_line_and_cause(tmp_path, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_calibration(saved(tmp_path, MISTAKES[message]))


@pytest.mark.parametrize("names", ["a,b,c,d,e", "HG00,HG10,HG20,HG30,shifted"])
def test_modes_may_have_any_name(tmp_path, names):
    text = with_column("Temperature (°C)", lambda _: 21.5).replace(",".join(MODES), names)
    points = read_calibration(saved(tmp_path, text))
    assert (",".join(points.modes), points.ignored) == (names, ["Temperature (°C)"])


def test_repeated_positions_and_a_lone_source_fit_the_same_curves(tmp_path):
    calibration = Calibration.from_csv(saved(tmp_path, "\n".join([HEADER, *ROWS[:13], *ROWS[3:9]])))
    assert calibration.identical
    np.testing.assert_allclose(calibration.response(1, X), FRACTIONS[0], atol=1e-7)


def test_a_saved_calibration_reads_back_exactly(tmp_path):
    first = Calibration.from_csv(saved(tmp_path, CLEAN), modes=MODES[1:])
    first.to_csv(tmp_path / "copy.csv")
    second = Calibration.from_csv(tmp_path / "copy.csv")
    assert second.modes == MODES[1:]
    np.testing.assert_array_equal(first.predict(0.1, 0.02, 0.3), second.predict(0.1, 0.02, 0.3))


def test_samples_are_grouped_by_scene_in_order_of_appearance(tmp_path):
    scenes = read_samples(saved(tmp_path, "b;Scene;a\n0,1;z;0,2\n0,3;2.0;0,4\n0,5;z;0,6"), ["a", "b"]).scenes
    assert [(label, y.tolist()) for label, y in scenes.items()] == [
        ("z", [[0.2, 0.1], [0.6, 0.5]]),
        ("2", [[0.4, 0.3]]),
    ]


def test_a_mode_missing_from_the_samples_is_named(tmp_path):
    with pytest.raises(InputError, match="line 2: the column HG10 is missing"):
        read_samples(saved(tmp_path, "Title\nscene,HG00\n0,0.5"), ["HG00", "HG10"])


@given(
    edits=st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text('",;#\t\n -e.(', max_size=3)), max_size=4)
)
def test_a_mangled_table_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    text = CLEAN
    for at, replacement in edits:
        text = text[:at] + replacement + text[at + 2 :]
    try:
        points = read_calibration(saved(tmp_path_factory.getbasetemp(), text))
    except InputError:
        return
    assert all(np.isfinite(fractions).all() for _, fractions in points.series)
