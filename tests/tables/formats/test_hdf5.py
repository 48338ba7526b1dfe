"""HDF5 files as pandas, netCDF and NeXus write them, with and without the optional libraries."""

import os
import pickle
import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
from scipy.io import netcdf_file

import tables
from spadelab.errors import InputError
from spadelab.tables.fractions import read_calibration, read_counts, read_samples
from spadelab.tables.hints import Hints, WaistNeeded
from support import outside_files as files
from support.outside_files import CURVES, MODES, SCENES, X, Y, assert_calibration, assert_scenes

BY_MODE = dict(zip(MODES, Y.T, strict=True))
SAMPLES, CALIBRATION = files.columns(files.samples()), files.columns(files.calibration())
LASERS = np.where(CALIBRATION["source"] == 1, "laser 9", "laser 10")
FORMS = {
    "fixed": {},
    "table": {"format": "table"},
    "data columns": {"format": "table", "data_columns": True},
    "blosc": {"complib": "blosc", "complevel": 5},
}

pytestmark = pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")


@pytest.fixture
def uninstall(monkeypatch):
    def hide():
        for module in ("tables", "xarray"):
            monkeypatch.setitem(sys.modules, module, None)

    return hide


@pytest.mark.parametrize("form", ["table", "data columns"])
def test_categories_are_read_by_their_names(form, uninstall):
    pd.DataFrame(CALIBRATION | {"source": pd.Categorical(LASERS)}).to_hdf("a.h5", key="s", **FORMS[form])
    assert_calibration(read_calibration("a.h5"))
    uninstall()
    with pytest.raises(InputError, match=r"pandas table.*spadelab\[files\].*to_csv"):
        read_calibration("a.h5")


@pytest.mark.parametrize("form", FORMS)
def test_an_index_is_a_column(form, uninstall):
    pd.DataFrame(CALIBRATION | {"source": LASERS}).set_index(["source", "x"]).to_hdf(
        "c.h5", key="s", **FORMS[form]
    )
    pd.DataFrame(SAMPLES).set_index("scene").to_hdf("s.h5", key="s", **FORMS[form])
    assert_calibration(read_calibration("c.h5"))
    assert_scenes(read_samples("s.h5", MODES), SCENES)
    uninstall()
    with pytest.raises(InputError, match=r"spadelab\[files\]"):
        read_samples("s.h5", MODES)


def test_an_unnamed_index_that_groups_the_rows_is_warned_of(uninstall):
    frame = pd.concat({label: pd.DataFrame(y, columns=MODES) for label, y in SCENES.items()})
    frame.to_hdf("a.h5", key="s")
    frame.to_csv("a.csv")
    assert '"level_0=scene"' in read_samples("a.h5", MODES).notes[0]
    assert_scenes(read_samples("a.h5", MODES, Hints(["level_0=scene"])), SCENES)
    assert "unnamed index in column 1" in read_samples("a.csv", MODES).notes[0]
    uninstall()
    with pytest.raises(InputError, match="an index that groups its rows"):
        read_samples("a.h5", MODES)


@pytest.mark.parametrize("form", ["fixed", "data columns"])
def test_a_frame_of_plain_columns_needs_no_extra(form, uninstall):
    times = pd.date_range("2026-01-01", periods=50, freq="ms", tz="Europe/Paris", name="time")
    pd.DataFrame(SAMPLES | {"note": "ok"}, times).to_hdf("a.h5", key="s", **FORMS[form])
    for _ in range(2):
        samples = read_samples("a.h5", MODES)
        assert_scenes(samples, SCENES)
        assert not samples.notes
        uninstall()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("place", ["/", "s", "s/axis0", "column"])
def test_a_frame_never_runs_code_that_it_names(place):
    labels = [Trap()] * 50 if place == "column" else SAMPLES["scene"].astype(int).astype(str)
    pd.DataFrame(SAMPLES | {"scene": labels}).to_hdf("a.h5", key="s")
    if place != "column":
        with h5py.File("a.h5", "r+") as file:
            file[place].attrs["TITLE"] = file[place].attrs["name"] = np.bytes_(pickle.dumps(Trap(), 0))
    with pytest.raises(InputError, match=r"mkdir.*never loaded"):
        read_samples("a.h5", MODES)
    assert not Path("unpickled").exists()
    assert pickle.loads(pickle.dumps(Path("other pickles"))).name == "other pickles"


@pytest.mark.parametrize("library", ["zlib", "blosc"])
def test_a_table_from_pytables_is_read_and_its_scale_is_named(library):
    with tables.open_file("a.h5", "w", filters=tables.Filters(5, library)) as file:
        file.create_table("/", "log", pd.DataFrame(SAMPLES).to_records(index=False)).attrs.scale_factor = 2.0
    assert_scenes(samples := read_samples("a.h5", MODES), SCENES)
    assert "scale_factor = 2.0 is not applied" in samples.notes[0]


def test_a_frame_may_state_a_unit_in_an_attribute():
    with pd.HDFStore("a.h5") as store:
        store["s"] = pd.DataFrame(CALIBRATION)
        store.get_storer("s").attrs.metadata = {"x": "mm"}
    assert "mentions mm" in read_calibration("a.h5").notes[0]
    with pd.HDFStore("a.h5") as store:
        store.get_storer("s").attrs.x_unit = "mm"
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration("a.h5")


def test_a_fill_value_is_a_gap_only_where_it_cannot_be_data():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("scene", (3,), "i4", fillvalue=-1)
        file.create_dataset("a", (3,), "i4", fillvalue=-1)[:2] = [5, 6]
    assert_scenes(read_counts("a.h5", ["a"], gaps=True), {"-1": [[5], [6], [np.nan]]})


def test_an_enumeration_is_read_by_its_names():
    kind = h5py.enum_dtype({"laser 10": 0, "laser 9": 1}, "i1")
    files.save_hdf5("a.h5", CALIBRATION | {"source": (LASERS == "laser 9").astype(kind)})
    assert_calibration(read_calibration("a.h5"))


def test_a_compression_filter_is_loaded_or_named():
    with h5py.File("a.h5", "w") as file:
        for name, values in SAMPLES.items():
            file.create_dataset(name, data=values, **hdf5plugin.Zstd())
    assert_scenes(read_samples("a.h5", MODES), SCENES)
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset(
            "data", (9, 5), chunks=(9, 5), dtype="f8", compression=305, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0), b"packed with LZO")
    with pytest.raises(InputError, match="/data is compressed with the HDF5 filter 305"):
        read_samples("a.h5", MODES)


def add_virtual(file):
    layout = h5py.VirtualLayout(Y.shape, "f8")
    layout[:] = h5py.VirtualSource("part.h5", "b", Y.shape)
    file.create_virtual_dataset("b", layout)


ELSEWHERE = {
    "in the file part.h5": lambda file: file.update(b=h5py.ExternalLink("part.h5", "/b")),
    "is a link to / in the file": lambda file: file.update(
        b=h5py.SoftLink("/c/b"), c=h5py.ExternalLink("part.h5", "/")
    ),
    "not in the file": lambda file: file.update(b=h5py.SoftLink("/gone")),
    "link to something": lambda file: file.update(b=h5py.SoftLink("/b")),
    "virtual dataset": add_virtual,
    "stored in the file raw": lambda file: file.create_dataset("b", (5,), "f8", external=[("raw", 0, 40)]),
}


@pytest.mark.parametrize("cause", ELSEWHERE)
def test_data_that_is_not_in_the_file_is_named(cause):
    files.save_hdf5("part.h5", {"b": Y})
    files.save_hdf5("a.h5", {f"a/{name}": values for name, values in BY_MODE.items()})
    with h5py.File("a.h5", "r+") as file:
        ELSEWHERE[cause](file)
    note = read_samples("a.h5", MODES).notes[0]
    assert note.startswith("a.h5: /b ")
    assert cause in note


def test_labels_in_another_file_are_refused():
    files.save_hdf5("a.h5", BY_MODE)
    with h5py.File("a.h5", "r+") as file:
        file["scene"] = h5py.ExternalLink("part.h5", "/scene")
    with pytest.raises(InputError, match="/scene is a link"):
        read_samples("a.h5", MODES)


@pytest.mark.parametrize("stored", ["detector {}/data", "detectors/{}"])
@pytest.mark.parametrize("soft", [True, False])
def test_linked_columns_are_read_once(stored, soft):
    files.save_hdf5("a.h5", {stored.format(name): values for name, values in BY_MODE.items()})
    with h5py.File("a.h5", "r+") as file:
        for name in MODES:
            target = file[stored.format(name)]
            file[f"entry/{name}"] = h5py.SoftLink(target.name) if soft else target
        file["latest"], file["entry/root"] = h5py.SoftLink("entry"), file["/"]
    for sheet in (None, "latest"):
        assert_scenes(read_samples("a.h5", MODES, Hints(sheet=sheet)), {"0": Y})


def save_netcdf3(path, variables):
    with netcdf_file(path, "w") as file:
        file.createDimension("row", len(variables["HG00"][0]))
        for name, (values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, ["row"])
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


def save_netcdf4(path, variables):
    with h5py.File(path, "w") as file:
        for name, (values, attributes) in variables.items():
            file.create_dataset(name, data=values).attrs.update(attributes)


def bare(columns):
    return {name: (values, {}) for name, values in columns.items()}


netcdf = pytest.mark.parametrize("save", [save_netcdf3, save_netcdf4])


@netcdf
def test_packed_values_are_unpacked(save, uninstall):
    packing = {"scale_factor": np.float64(1e-3), "add_offset": np.float64(0.05)}
    save("c.nc", bare(CALIBRATION) | {"x": (((CALIBRATION["x"] - 0.05) * 1e3).round().astype("i2"), packing)})
    assert_calibration(read_calibration("c.nc"))
    stored = np.array([40_000, 41_000, 65_535], "u2").view("i2")
    save("s.nc", {"HG00": (stored, {"scale_factor": 4.0, "_Unsigned": "true", "_FillValue": np.int16(-1)})})
    assert_scenes(read_counts("s.nc", ["HG00"], gaps=True), {"0": [[160_000], [164_000], [np.nan]]})
    uninstall()
    with pytest.raises(InputError, match=r"x is packed with scale_factor and add_offset.*spadelab\[files\]"):
        read_calibration("c.nc")


@netcdf
@pytest.mark.parametrize(
    "mark", [{"_FillValue": 1.0}, {"missing_value": 1.0}, {"valid_range": [-0.1, 0.9]}, {"valid_max": 0.9}]
)
def test_values_marked_as_missing_are_gaps(save, mark, uninstall):
    uninstall()
    save("s.nc", bare(BY_MODE) | {"HG00": (np.r_[1.0, Y[1:, 0]], mark)})
    assert np.argwhere(np.isnan(read_samples("s.nc", MODES, gaps=True).scenes["0"])).tolist() == [[0, 0]]
    save("c.nc", bare(CALIBRATION) | {"HG00": (np.r_[1.0, CALIBRATION["HG00"][1:]], mark)})
    assert "row 1: a mode has no value" in read_calibration("c.nc").notes[0]


def test_a_netcdf_dimension_without_values_is_no_column():
    name = {"NAME": np.bytes_("This is a netCDF dimension but not a netCDF variable.   42")}
    save_netcdf4("a.nc", bare(CALIBRATION) | {"x": (np.zeros(42), name)})
    with pytest.raises(InputError, match="the column x is missing"):
        read_calibration("a.nc")


def test_a_coordinate_names_the_sources_of_a_stack():
    stack = {"data": np.array(CURVES[::-1]), "x": X, "source": [2, 1], "modes": np.array(MODES, "S")}
    files.save_hdf5("a.h5", stack)
    assert_calibration(read_calibration("a.h5"))


@pytest.mark.parametrize(("key", "said"), [("gain", "gain = 2.0 of HG10"), ("t0", "differ in t0")])
def test_an_attribute_that_is_not_applied_is_named(key, said):
    save_netcdf4("a.h5", {name: (y, {key: 1.0 + (name == "HG10")}) for name, y in BY_MODE.items()})
    assert said in read_samples("a.h5", MODES).notes[0]


@pytest.mark.parametrize("owner", ["/", "day/table"])
@pytest.mark.parametrize("records", [True, False])
def test_a_unit_in_an_attribute_further_out_is_found(owner, records):
    table = np.rec.fromarrays(CALIBRATION.values(), names=list(CALIBRATION))
    files.save_hdf5(
        "a.h5", {"day/table": table if records else np.array(table.tolist())}, columns=list(CALIBRATION)
    )
    with h5py.File("a.h5", "r+") as file:
        file[owner].attrs["x_units"] = "mm"
    with pytest.raises(WaistNeeded, match=r"\bmm\b"):
        read_calibration("a.h5")
