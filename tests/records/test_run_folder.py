import errno
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from spadelab import Calibration, open_run
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.records import durable
from spadelab.records.folder import LOCK, MANIFEST, RunFolder
from spadelab.records.journal import Journal
from spadelab.records.steps import FORMAT_VERSION, read_step
from spadelab.records.traces import TraceWriter, read_piece
from spadelab.records.writer import ConcurrentWriter, DiskFault, RunWriter
from spadelab.sequencer.resuming import UnfinishedRun
from support.prepared_bench import FORMAT_1, digests

HOLD_THE_LOCK = """
import sys
from filelock import FileLock
with FileLock(sys.argv[1]):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "run")


@pytest.fixture(scope="module")
def manifest():
    return RunFolder(FORMAT_1).manifest


@pytest.fixture(scope="module")
def scene():
    return read_step(min(FORMAT_1.glob("steps/*-scene.h5")))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_step_comes_back_exactly_from_a_folder_with_spaces_and_accents(tmp_path, manifest, scene):
    out = tmp_path / "Mesures d’été" / "séance n° 2 [µ]"
    with closing(RunWriter.create(out, manifest)) as writer:
        writer.write(scene)
    (step,) = RunFolder(out).steps()
    np.testing.assert_equal([vars(each) for each in step.readings], [vars(each) for each in scene.readings])
    assert vars(step) | {"readings": None} == vars(scene) | {"readings": None}


@pytest.mark.parametrize("torn", [b'{"at": "2026", "event": "sto', b'{"title": "\xc2', b"\0" * 50, b"12"])
def test_a_torn_journal_line_is_passed_over_and_spoils_no_later_one(tmp_path, torn):
    path = tmp_path / "journal.jsonl"
    Journal(path).append("before")
    path.write_bytes(path.read_bytes() + torn)
    assert [entry["event"] for entry in Journal(path).entries()] == ["before"]
    Journal(path).append("after")
    assert [entry["event"] for entry in Journal(path).entries()] == ["before", "after"]


def test_entries_that_the_disk_refused_are_written_once_it_is_back(tmp_path):
    journal = Journal(tmp_path / "drive" / "journal.jsonl")
    with pytest.raises(FileNotFoundError):
        journal.append("fault")
    journal.path.parent.mkdir()
    journal.append("cured")
    journal.append("stored")
    assert [entry["event"] for entry in journal.entries()] == ["fault", "cured", "stored"]


def flip_a_sample(content, scene):
    at = content.index(scene.readings[0].volts.tobytes())
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content, scene: b"",
        lambda content, scene: content[: len(content) // 2],
        lambda content, scene: bytes(len(content)),
        lambda content, scene: content.replace(b'"index": 0', b'"index": 1'),
        flip_a_sample,
    ],
    ids=["empty", "cut", "zeroed", "header", "one bit"],
)
def test_a_damaged_step_is_named_and_the_rest_open(out, scene, damage):
    path = min(out.glob("steps/*-scene.h5"))
    path.write_bytes(damage(path.read_bytes(), scene))
    folder = RunFolder(out)
    assert [step.parameters["index"] for step in folder.steps() if step.kind == "scene"] == [1, 2]
    (message,) = folder.damaged
    assert message.startswith(f"{path.name} is damaged")


def test_a_run_of_a_newer_format_is_refused_and_left_alone(out):
    (out / MANIFEST).write_text(json.dumps({"format_version": FORMAT_VERSION + 1, "all": "new"}))
    before = contents(out)
    for opener in (RunFolder, RunWriter.reopen):
        with pytest.raises(InputError, match=f"format {FORMAT_VERSION + 1}"):
            opener(out)
    assert contents(out) == before


def test_a_step_of_a_newer_format_is_refused_rather_than_left_out(out):
    with h5py.File(min(out.glob("steps/*.h5")), "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match=f"format {FORMAT_VERSION + 1}"):
        list(RunFolder(out).steps())


@pytest.mark.parametrize("text", ["", '{"format_version": 1, "crea', '{"format_version": 1}', "[]"])
def test_a_damaged_manifest_is_named(out, text):
    (out / MANIFEST).write_text(text)
    with pytest.raises(InputError, match=r"run\.json.* (damaged|empty)"):
        RunFolder(out)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("plan", {}),
        ("plan.steps", []),
        ("plan.steps", [3]),
        ("plan.acquisition", None),
        ("plan.acquisition.rate_hz", "fast"),
        ("created", "yesterday"),
        ("seed", -1),
        ("scene_count", -1),
        ("format_version", 0),
        ("bench", {}),
        ("bench.quadrant", {"gap": []}),
    ],
)
def test_a_malformed_manifest_is_refused_by_every_reader(out, key, value):
    part = manifest = json.loads((out / MANIFEST).read_text())
    *parents, last = key.split(".")
    for name in parents:
        part = part[name]
    part[last] = value
    (out / MANIFEST).write_text(json.dumps(manifest))
    for reader in (open_run, Calibration.from_run, UnfinishedRun):
        with pytest.raises(InputError, match=r"run\.json"):
            reader(out)


def test_a_malformed_simulator_state_is_named_by_a_resume(out):
    manifest = json.loads((out / MANIFEST).read_text())
    (out / MANIFEST).write_text(json.dumps(manifest | {"simulator_state": {"layout": 3}}))
    shutil.rmtree(out / "steps")
    with closing(UnfinishedRun(out)) as unfinished, pytest.raises(InputError, match="simulator_state"):
        unfinished.connect()


@pytest.fixture(params=["hard links", "no hard links", "as on Windows"])
def two_writers(request, out, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    def rename_unless_taken(draft, target):
        os.link(draft, target)
        draft.unlink()

    if request.param == "as on Windows":
        monkeypatch.setattr(durable, "sys", SimpleNamespace(platform="win32"), raising=False)
        monkeypatch.setattr(Path, "rename", rename_unless_taken)
    if sys.platform == "win32":
        pytest.skip("Windows does not let a held lock be deleted")
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)
    with closing(RunWriter.reopen(out)) as first:
        (out / LOCK).unlink()
        with closing(RunWriter.reopen(out)) as second:
            yield first, second


@pytest.mark.parametrize("kind", ["scene", "dark"])
def test_a_second_writer_takes_no_number_of_the_first(out, scene, two_writers, kind):
    first, second = two_writers
    first.write(scene)
    before = contents(out)
    with pytest.raises(ConcurrentWriter):
        second.write(replace(scene, kind=kind, started_s=0.0))
    assert contents(out) == before


def test_a_second_writer_replaces_no_piece_of_a_trace(out, scene, two_writers):
    first, second = map(TraceWriter, two_writers)
    piece = replace(scene, readings=scene.readings[:1])
    for writer in (first, second):
        writer.begin(0, "")
    first.append(piece, after_gap=False, calibration_s=1.0)
    with pytest.raises(ConcurrentWriter):
        second.append(piece, after_gap=False, calibration_s=2.0)
    assert "could not be stored" in second.close()[0]
    (path,) = out.glob("traces/000/*")
    assert read_piece(path).calibration_s == 1.0


def refuse_renames(monkeypatch, times):
    refusals, replace = iter(range(times)), Path.replace

    def in_use(path, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return replace(path, target)

    def no_links(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(os, "link", no_links)
    monkeypatch.setattr(Path, "replace", in_use)
    monkeypatch.setattr(Path, "rename", in_use)
    monkeypatch.setattr(durable, "_RENAME_DELAYS_S", [0] * len(durable._RENAME_DELAYS_S))


def test_a_rename_is_retried_while_the_file_is_in_use(out, scene, monkeypatch):
    refuse_renames(monkeypatch, 5)
    with closing(RunWriter.reopen(out)) as writer:
        assert read_step(writer.write(scene)).parameters == scene.parameters


@pytest.mark.parametrize("failure", ["in use", "full"])
def test_a_failed_write_leaves_nothing_and_can_be_repeated(out, scene, monkeypatch, failure):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = set(out.glob("steps/*"))
    with closing(RunWriter.reopen(out)) as writer:
        refuse_renames(monkeypatch, 1000) if failure == "in use" else monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(DiskFault, match=r"scene\.h5"):
            writer.write(scene)
        assert set(out.glob("steps/*")) == before
        monkeypatch.undo()
        assert writer.write(scene).name == f"{len(before):06d}-scene.h5"


def test_a_draft_left_by_a_crash_is_never_read_and_is_cleared(out):
    kept, draft = digests(out), out / "steps" / "000099-scene.h5.part"
    draft.write_bytes(b"half")
    folder = RunFolder(out)
    assert (len(list(folder.steps())), folder.damaged) == (len(kept), [])
    RunWriter.reopen(out).close()
    assert not draft.exists()
    assert digests(out) == kept


def test_there_is_one_writer_and_any_number_of_readers(out):
    with closing(RunWriter.reopen(out)):
        with pytest.raises(SpadelabError, match="Another spadelab is writing"):
            RunWriter.reopen(out)
        assert len(list(RunFolder(out).steps())) == len(digests(out))
    RunWriter.reopen(out).close()


def test_the_lock_of_another_process_holds_until_that_is_killed(out):
    command = [sys.executable, "-c", HOLD_THE_LOCK, out / LOCK]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().strip() == b"held"
        with pytest.raises(SpadelabError, match="Another spadelab is writing"):
            RunWriter.reopen(out)
        other.kill()
    assert (out / LOCK).exists()
    RunWriter.reopen(out).close()


@pytest.mark.parametrize(
    ("place", "words"),
    [(".", "spadelab resume"), ("steps", "not an empty folder"), ("summary.csv", "not an empty folder")],
)
def test_a_new_run_overwrites_nothing(out, manifest, place, words):
    before = contents(out)
    with pytest.raises(InputError, match=words):
        RunWriter.create(out / place, manifest)
    assert contents(out) == before


def test_a_run_that_was_killed_before_its_manifest_can_be_started_again(tmp_path, manifest):
    (tmp_path / LOCK).touch()
    (tmp_path / f"{MANIFEST}.part").write_text("{")
    with pytest.raises(InputError, match="Start it again"):
        RunFolder(tmp_path)
    RunWriter.create(tmp_path, manifest).close()
    assert RunFolder(tmp_path).manifest == manifest


def test_no_run_starts_on_a_full_disk(tmp_path, manifest):
    with pytest.raises(DiskFault, match="min_free_mb") as caught:
        RunWriter.create(tmp_path / "new" / "run", manifest, min_free_mb=1e15)
    assert caught.value.remedy is Remedy.SET_UP_BENCH
    assert not any(tmp_path.iterdir())


def test_a_step_that_a_viewer_holds_open_is_read_all_the_same(out):
    path = min(out.glob("steps/*-scene.h5"))
    with h5py.File(path, "r+"):
        assert len(read_step(path).readings) == 3


def test_a_step_that_windows_will_not_share_is_not_called_damaged(out, monkeypatch):
    def held(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(durable, "_RENAME_DELAYS_S", [0])
    folder = RunFolder(out)
    monkeypatch.setattr(Path, "read_bytes", held)
    with pytest.raises(InputError, match="another program holds it open"):
        list(folder.steps())
    assert not folder.damaged


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_drive_without_locks_is_named_as_such(out, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.raises(SpadelabError, match="has no file locks"):
        RunWriter.reopen(out)


def test_the_journal_is_in_utc_wherever_the_bench_stands(tmp_path):
    script = (
        "import sys, pathlib, spadelab.records.journal as j; j.Journal(pathlib.Path(sys.argv[1])).append('x')"
    )
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "j"], env=os.environ | {"TZ": "JST-9"}, check=True
    )
    assert Journal(tmp_path / "j").entries()[0]["at"].endswith("+00:00")


def test_readings_of_unequal_length_and_numpy_results_are_stored(tmp_path, manifest, scene):
    readings = [replace(each, volts=each.volts[: 5 + n]) for n, each in enumerate(scene.readings)]
    step = replace(scene, kind="my.steps:Rämp", readings=readings, results={"peak": np.float32([0.5])})
    with closing(RunWriter.create(tmp_path, manifest)) as writer:
        writer.write(step)
    (back,) = RunFolder(tmp_path).steps()
    assert (back.kind, back.results) == (step.kind, {"peak": [0.5]})
    for got, given in zip(back.readings, readings, strict=True):
        np.testing.assert_array_equal(got.volts, given.volts)
