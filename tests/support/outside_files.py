"""A clean calibration and clean samples, and the ways in which other programs save such tables."""

from pathlib import Path

import h5py
import numpy as np
from nptdms import ChannelObject, TdmsWriter
from openpyxl import Workbook
from scipy.io import savemat

from spadelab.bench.signals import Channel
from support.inference_models import MODES, WaveBench

BENCH = WaveBench(5)
X = np.linspace(-0.3, 0.3, 21).round(6)
CURVES = [BENCH.response(source, X).round(12) for source in (0, 1)]
SCENES = {"1": BENCH.samples(0.25, 0.02, 0.3, 25).round(10), "2": BENCH.samples(-0.15, 0, 0.4, 25).round(10)}
Y = SCENES["1"]
CHANNELS = [Channel(mode, at, 1.0, 10.0, 10.0) for at, mode in enumerate(MODES)]


def calibration():
    rows = ([n + 1, x, *y] for n in (0, 1) for x, y in zip(X.tolist(), CURVES[n].tolist(), strict=True))
    return [["source", "x", *MODES], *rows]


def samples():
    return [["scene", *MODES], *([int(label), *y] for label, ys in SCENES.items() for y in ys.tolist())]


def columns(rows):
    return dict(zip(rows[0], np.array(rows[1:], dtype=float).T, strict=True))


def as_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def save_csv(path, rows):
    Path(path).write_text(as_text(rows), encoding="utf-8")


def saved(text, name="a.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def assert_scenes(samples, expected):
    assert list(samples.scenes) == list(expected)
    for label, values in expected.items():
        np.testing.assert_allclose(samples.scenes[label], values, rtol=1e-12)


def assert_calibration(points):
    for (x, fractions), expected in zip(points.series, CURVES, strict=True):
        np.testing.assert_allclose(x, X, atol=1e-12)
        np.testing.assert_allclose(fractions, expected)


def lvm_text(segments, unit=None, time="One", separator="\t"):
    """`segments` are tables with a header row."""
    lines = [
        ["LabVIEW Measurement", ""],
        ["Writer_Version", 2],
        ["Separator", "Tab" if separator == "\t" else "Comma"],
        ["X_Columns", time],
        ["***End_of_Header***", ""],
    ]

    def spread(first, cells, between):
        return [
            first,
            *([each for cell in cells for each in (cell, between)][:-1] if time == "Multi" else cells),
        ]

    for names, *rows in segments:
        lines += [["", ""], ["Channels", len(names), *[""] * len(names)]]
        lines += [spread("Samples", [len(rows)] * len(names), "")]
        lines += [spread("Y_Unit_Label", [unit] * len(names), "")] if unit else []
        lines += [spread("Delta_X", ["0.0001"] * len(names), ""), ["***End_of_Header***", *[""] * len(names)]]
        lines += [[*spread("X_Value", names, "X_Value"), "Comment"]]
        for at, row in enumerate(rows):
            lines += [spread("" if time == "No" else at / 1e4, [f"{value:.12f}" for value in row], at / 1e4)]
    return as_text(lines, separator)


def save_tdms(path, groups, **properties):
    """`groups` is a list of (name, {channel: values}), a segment for each."""
    with TdmsWriter(path) as writer:
        for group, channels in groups:
            writer.write_segment([ChannelObject(group, *pair, properties) for pair in channels.items()])


def save_xlsx(path, sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=np.atleast_2d(values.T)).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with Path(path).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def save_hdf5(path, variables, **attributes):
    with h5py.File(path, "w") as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values).attrs.update(attributes)


def save_records(path, rows):
    np.save(path, np.array([tuple(row) for row in rows[1:]], dtype=[(name, ">f8") for name in rows[0]]))


def save_matrix(path, rows):
    savemat(path, {"data": np.array(rows[1:]).T, "columns": np.array(rows[0], dtype=object)})


FORMATS = {
    "a.csv": save_csv,
    "a.lvm": lambda path, rows: path.write_text(lvm_text([rows[:14], [rows[0], *rows[14:]]]), "utf-8"),
    "no time.lvm": lambda path, rows: path.write_text(lvm_text([rows], time="No").replace(".", ","), "utf-8"),
    "many times.lvm": lambda path, rows: path.write_text(lvm_text([rows], None, "Multi", ","), "utf-8"),
    "a.tdms": lambda path, rows: save_tdms(path, [("log", columns(rows))]),
    "a.xlsx": lambda path, rows: save_xlsx(path, {"notes": [["By day"]], "data": [["Title"], [], *rows]}),
    "a.mat": lambda path, rows: savemat(path, columns(rows) | {"rate": 1e4}, do_compression=True),
    "version 4.mat": lambda path, rows: savemat(path, columns(rows), format="4"),
    "structure.mat": lambda path, rows: savemat(path, {"log": columns(rows)}, oned_as="column"),
    "matrix.mat": save_matrix,
    "version 7.3.mat": lambda path, rows: save_mat73(path, columns(rows)),
    "a.npz": lambda path, rows: np.savez(path, **columns(rows)),
    "records.npy": save_records,
    "a.h5": lambda path, rows: save_hdf5(path, {"day/table": np.array(rows[1:])}, columns=rows[0]),
}
