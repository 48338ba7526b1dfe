import numpy as np
import pytest

from spadelab.bench.config import load_bench
from spadelab.bench.editing import channel_values, differences, edit_bench, only_channels_differ
from spadelab.errors import InputError
from spadelab.lab.workspace.bench_files import save_edited
from spadelab.presets import locate
from support.twin_runs import bench_with

LAB = locate("benches", "lab")
HG20 = ("layouts", "measurement", "HG20")


def comments(text):
    return [line.partition("#")[2].strip() for line in text.splitlines() if "#" in line]


def test_an_edit_keeps_every_comment_and_says_what_changed(tmp_path):
    values = {(*HG20, "gain_db"): np.float64(50), ("daq", "oversampling"): 20, ("daq", "inputs"): 8}
    edited = edit_bench(LAB, values)
    assert comments(edited.text) == comments(LAB.read_text(encoding="utf-8"))
    assert list(map(str, edited.changes)) == [
        "layouts.measurement.HG20.gain_db: 40 -> 50",
        "daq.oversampling: 1 -> 20",
    ]
    save_edited(edited, tmp_path / "mine.toml")
    assert load_bench(tmp_path / "mine.toml") == edited.config
    assert only_channels_differ(load_bench(LAB), edited.config)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n")]
)
def test_a_file_is_edited_as_notepad_saves_it(tmp_path, encoding, newline):
    text = "# Réglé à 320 µm\n" + locate("benches", "sim").read_text(encoding="utf-8")
    (file := tmp_path / "bench.toml").write_text(text, encoding=encoding, newline=newline)
    save_edited(edit_bench(file, {("motion", "settle_s"): 0.1}), file, overwrite=True)
    assert load_bench(file).motion.settle_s == 0.1
    assert comments(file.read_text(encoding="utf-8")) == comments(text)
    assert b"\r\r" not in file.read_bytes()


@pytest.mark.parametrize("source", [locate("benches", "sim"), load_bench("sim")], ids=["file", "no file"])
def test_any_settings_can_be_reached(source):
    wanted = bench_with(
        name="Table 2",
        sources={"first": {"switch": "prompt", "line": None, "limits_mm": (-1, 1)}},
        simulation={"faults": [{"kind": "source_lost", "source": 2, "at_s": 60}]},
        layouts={"spare": {"total": {"input": 0, "volts_per_watt": 1e4}}},
    )
    edited = edit_bench(source, differences(load_bench("sim"), wanted))
    assert edited.config == wanted
    assert not only_channels_differ(load_bench("sim"), wanted)


def test_an_offset_does_not_outlive_its_gain():
    old = load_bench("sim").layouts["measurement"]["HG20"].model_copy(update={"dark_volts": 0.004})
    louder, narrower = old.model_copy(update={"gain_db": 50}), old.model_copy(update={"range_volts": 1})
    assert channel_values(*HG20[1:], old, louder) == {(*HG20, "gain_db"): 50, (*HG20, "dark_volts"): None}
    assert channel_values(*HG20[1:], old, narrower) == {(*HG20, "range_volts"): 1}


def test_nothing_is_lost_to_an_edit(tmp_path):
    with pytest.raises(InputError, match="gain"):
        edit_bench(LAB, {(*HG20, "gain_db"): 45})
    (file := tmp_path / "mine.toml").write_text("# mine")
    with pytest.raises(InputError, match="--overwrite"):
        save_edited(edit_bench(LAB, {}), file)
    with pytest.raises(InputError, match="preset"):
        save_edited(edit_bench(LAB, {}), LAB, overwrite=True)
    assert file.read_text() == "# mine"
