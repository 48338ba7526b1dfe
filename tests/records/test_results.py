"""Whatever a lab's own step leaves in `results`."""

import json
import shutil
from dataclasses import dataclass, replace

import h5py
import numpy as np
import pandas as pd
import pytest
from pymeasure.units import ureg

from spadelab import open_run
from spadelab.records.steps import encode_step, read_step
from support.prepared_bench import FORMAT_1

SCENE = min(FORMAT_1.glob("steps/*-scene.h5"))
LONG = np.arange(2000) / 7


@dataclass
class Fit:
    residuals: np.ndarray


class Unprintable:
    def __str__(self):
        raise RuntimeError("no text")


@pytest.fixture
def stored(tmp_path):
    def store(results):
        (path := tmp_path / "step.h5").write_bytes(encode_step(replace(read_step(SCENE), results=results)))
        assert len(read_step(path).readings) == 3
        return read_step(path).results

    return store


def test_a_table_comes_back_whole(stored):
    table = pd.DataFrame({"x": LONG[:200], "n": 2**60 + np.arange(200), "text": "é"}, index=range(5, 205))
    results = stored({"table": table, "column": table["x"]})
    pd.testing.assert_frame_equal(pd.DataFrame(**results["table"]), table)
    pd.testing.assert_series_equal(pd.Series(**results["column"]), table["x"])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (Fit(LONG), {"residuals": LONG.tolist()}),
        (LONG * ureg.volt, {"magnitude": LONG.tolist(), "units": "volt"}),
        (pd.Index(LONG), LONG.tolist()),
        (np.array([(1, 0.5)], dtype=[("n", int), ("x", float)]), {"n": [1], "x": [0.5]}),
        (np.array(["2020-01-02"], "datetime64[ns]"), ["2020-01-02T00:00:00.000000000"]),
        (np.array([1 + 2j]), ["(1+2j)"]),
        (np.longdouble(0.5), 0.5),
        (np.ma.masked_less([1, 2], 2), [None, 2]),
        (range(3), [0, 1, 2]),
        ([{np.int8(1): "a", "1": "b"}], [{"1": "a", "1 (2)": "b"}]),
    ],
)
def test_arrays_and_records_come_back_whole(stored, value, expected):
    assert stored({"value": value}) == {"value": expected}


def test_a_labelled_array_comes_back_whole(stored):
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(LONG, {"x": 2 * LONG}, attrs={"units": "V"})
    assert xarray.DataArray.from_dict(stored({"array": array})["array"]).identical(array)


def test_an_entry_that_cannot_be_stored_is_named_and_costs_no_other(stored, caplog):
    (loop := []).append(loop)
    results = stored({"loop": loop, "mute": Unprintable(), Unprintable(): 1, "good": 2})
    assert results.pop("good") == 2
    assert [text.startswith("(not stored") for text in results.values()] == [True] * 3
    assert "results['loop'] could not be stored" in caplog.text


@pytest.mark.parametrize("results", [None, [1], "text", {"source": "laser A", "centre_mm": None}])
def test_a_run_that_was_stored_with_such_results_opens(tmp_path, results):
    out = shutil.copytree(FORMAT_1, tmp_path / "run")
    with h5py.File(shutil.copy(SCENE, out / "steps/000007-my_Step.h5"), "r+") as file:
        header = json.loads(file["step"][0]) | {"kind": "my:Step", "results": results}
        del file["step"]
        file["step"] = np.array([json.dumps(header).encode()])
    run = open_run(out)
    assert (run.complete, run.damaged, len(run.outline[-1].readings)) == (True, [], 3)
