"""Each way to spoil a table, alone and in pairs, in one format after another.

The result is the clean answer, or a message with the cause.
"""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from spadelab.analysis.imported.estimates import estimate_scenes, load_scenes
from spadelab.analysis.imported.models import ImportedModel
from spadelab.analysis.saved.calibration import load_saved
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.responses.curves import Curves
from support import outside_files as files
from support.outside_files import CURVES, MODES, SCENES, X

CLEAN_CURVES = Curves.fit(MODES, [(X, each) for each in CURVES])
LEFT_OUT = r"(line|row|sample) \d+ is left out"

# Each takes the rows, header first, and a random generator. It returns what must then be said, as a pattern.
# Pairs are applied in this order, so one that reshapes the table comes after those that rely on its shape.


def any_row(rows, rng):
    return rows[rng.choice([at for at in range(1, len(rows)) if abs(rows[at][1]) > 0.01])]


def wrong_source(rows, rng):
    row = any_row(rows, rng)
    row[0] = 3 - row[0]
    return LEFT_OUT


def lost_sign(rows, rng):
    any_row(rows, rng)[1] *= -1
    return LEFT_OUT


def slipped_position(rows, rng):
    any_row(rows, rng)[1] *= rng.choice([0.1, 10, 100]).item()
    return LEFT_OUT


def slipped_value(rows, rng):
    any_row(rows, rng)[rng.integers(2, 7)] *= rng.choice([0.1, 10]).item()
    return LEFT_OUT


def hash_label(rows, rng):
    for row in rows[1:26]:
        row[0] = "#1"
    return "#1"


def zeros(rows, rng):
    at = rng.integers(2, len(rows))
    rows.insert(at, [rows[at - 1][0], *[0.0] * (len(rows[0]) - 1)])
    return "all zeros"


def lost_value(rows, rng):
    at = rng.integers(2, len(rows))
    rows.insert(at, [*rows[at - 1][:-1], np.nan])
    return "HG10_2nd is not a number"


def per_cent(rows, rng):
    rows[0][-5:] = [mode + rng.choice([" (%)", "_percent", " [%]"]) for mode in MODES]
    for row in rows[1:]:
        row[-5:] = [100 * value for value in row[-5:]]
    return "converted from"


def millivolts(rows, rng):
    rows[0][-2] = "HG30 (mV)"
    return "is in a unit, mV"


def millimetres(rows, rng):
    rows[0][1] = "x (mm)"
    for row in rows[1:]:
        row[1] *= 0.8
    return "x is in mm|converted from mm"


def footer(rows, rng):
    values = np.array([row[1:] for row in rows[1:]])
    label = rng.choice(["mean", "", str(rows[-1][0])])
    for statistic in [np.nanmean, np.nanstd][: 1 if label == "mean" else rng.integers(1, 3)]:
        rows.append([label, *statistic(values, axis=0).round(rng.choice([8, 14])).tolist()])
    return "summary of other rows|left out, as text"


def clock(rows, rng):
    at, name = rng.choice([0, len(rows[0])]), rng.choice(["X_Value", "Time (s)", "index", "elapsed"])
    for number, row in enumerate(rows):
        row.insert(at, number / 100 if number else name)
    return "columns not used"


def repeated_header(rows, rng):
    rows.insert(rng.integers(2, len(rows)), rows[0])
    return "a repeated header"


def closing_words(rows, rng):
    rows.append([["End of data"], ["Rows", 50], ["Saved at 10:15", "by day"]][rng.integers(3)])
    return "left out, as text"


def preamble(rows, rng):
    titles = [[["source x scene"], ["300 uW"]], [["Model", "X1"], ["HG00", 10], ["Rate", 1e4, "Hz"], []]]
    rows[:0] = [*titles[rng.integers(2)], ["# waist: 800 µm"]]
    return "the text above the header"


def cut_short(rows, rng):
    """A further row, of which the writer managed only the start. It is saved without a line ending."""
    rows.append([*next(row for row in rows[::-1] if isinstance(row[-1], float) and row[1:5])[:3]])
    return "cut short"


SHARED = [per_cent, millivolts, footer, clock, repeated_header, closing_words, preamble]
OF_A_CALIBRATION = [wrong_source, lost_sign, slipped_position, slipped_value, zeros, millimetres, *SHARED]
OF_SAMPLES = [hash_label, zeros, lost_value, *SHARED, cut_short]
# The others put text among the numbers, which only text and workbooks hold.
OF_NUMBERS = {*OF_A_CALIBRATION[:6], lost_value, per_cent, millivolts, clock}
WITH_TEXT = {
    "a.csv": files.save_csv,
    "a.txt": lambda path, rows: path.write_text(files.as_text(rows, ";").replace(".", ","), "utf-16"),
    "a.xlsx": lambda path, rows: files.save_xlsx(path, {"data": rows}),
}
ANY_NAMES = ["a.lvm", "a.tdms", "a.npz", "records.npy", "matrix.mat", "version 7.3.mat", "a.h5", "a.xlsx"]


def alone_and_in_pairs(ways):
    cases = [*combinations(ways, 1), *combinations(ways, 2)]
    return [
        pytest.param(case, seed, id="+".join(way.__name__ for way in case)) for seed, case in enumerate(cases)
    ]


def spoilt(folder, rows, ways, seed):
    rng = np.random.default_rng(seed)
    causes = [way(rows, rng) for way in ways]
    formats = {name: files.FORMATS[name] for name in ANY_NAMES} if set(ways) <= OF_NUMBERS else WITH_TEXT
    path = folder / ("a.csv" if cut_short in ways else list(formats)[seed % len(formats)])
    formats[path.name](path, [[str(name) for name in rows[0]], *rows[1:]])
    if cut_short in ways:
        path.write_bytes(path.read_bytes().rstrip())
    return path, causes


def is_refused(ways):
    return millivolts in ways or (millimetres in ways and preamble not in ways)


@pytest.mark.parametrize(("ways", "seed"), alone_and_in_pairs(OF_A_CALIBRATION))
def test_a_spoilt_calibration_gives_the_clean_answer_or_its_cause(tmp_path, ways, seed):
    path, causes = spoilt(tmp_path, files.calibration(), ways, seed)
    if is_refused(ways):
        with pytest.raises(InputError, match=r"is in a unit, mV|x is in mm"):
            load_saved(path)
        return
    saved = load_saved(path)
    said = " ".join([saved.summary, *saved.problems])
    assert all(re.search(cause, said) for cause in causes), said
    for y in SCENES.values():
        np.testing.assert_allclose(estimate(saved.curves, y).d, estimate(CLEAN_CURVES, y).d, atol=1e-6)


@pytest.mark.parametrize(("ways", "seed"), alone_and_in_pairs(OF_SAMPLES))
def test_spoilt_samples_give_the_clean_answer_or_its_cause(tmp_path, ways, seed):
    path, causes = spoilt(tmp_path, files.samples(), ways, seed)
    said = []
    if is_refused(ways):
        with pytest.raises(InputError, match="is in a unit, mV"):
            load_scenes(path, MODES, None, None, said.append, False)
        return
    scenes = load_scenes(path, MODES, None, None, said.append, False, say=said.append)
    assert all(re.search(cause, " ".join(said)) for cause in causes), said
    for found, y in zip(
        estimate_scenes(CLEAN_CURVES, scenes, Path(), ImportedModel()), SCENES.values(), strict=True
    ):
        clean, kept = estimate(CLEAN_CURVES, y), ~np.isnan(found.columns["d"])
        np.testing.assert_allclose(found.columns["d"][kept], clean.d, atol=1e-6)
        np.testing.assert_allclose(found.columns["d_crb"][kept], clean.crb[0], rtol=1e-4)
