"""Files as Windows treats them, with its errors imitated."""

import errno
import io
import os
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock

from spadelab import Lab, cli
from spadelab.bench.ownership import claim_hardware
from spadelab.errors import InputError, error_message
from spadelab.records.exports import replacing
from spadelab.records.folder import LOCK
from spadelab.records.writer import RunWriter
from support.device_rigs import lab_config

DARK = [{"kind": "dark", "bins": 20}]


@pytest.fixture
def scanner(monkeypatch):
    """It holds each draft when that is first opened again or renamed, and never lets one be deleted."""
    seen = set()

    def held_once(method):
        def held(path, *arguments, **keys):
            if path.suffix == ".part" and path.exists() and (path, method) not in seen:
                seen.add((path, method))
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            return method(path, *arguments, **keys)

        return held

    def undeletable(path, *arguments, unlink=os.unlink, **keys):
        if str(path).endswith((".part", "summary.csv")):
            raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
        return unlink(path, *arguments, **keys)

    for name in ("open", "rename", "replace"):
        monkeypatch.setattr(Path, name, held_once(getattr(Path, name)))
    monkeypatch.setattr(os, "unlink", undeletable)
    monkeypatch.setattr("spadelab.records.durable.sys", SimpleNamespace(platform="win32"))
    return seen


@pytest.fixture
def short_paths_only(windows, monkeypatch):
    def limited(function):
        def opening(path, *arguments, **keys):
            if len(str(path)) >= 260:
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
            return function(path, *arguments, **keys)

        return opening

    monkeypatch.setattr(os, "open", limited(os.open))
    monkeypatch.setattr(io, "open", limited(io.open))


def of_length(folder, length):
    return folder / ("x" * (length - len(str(folder)) - 1))


def test_a_scanner_spoils_neither_a_run_nor_a_saved_file(tmp_path, monkeypatch, scanner):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("tempfile.TemporaryDirectory._rmtree", classmethod(_removing_once))
    with Lab(workspace=tmp_path, yes=True) as lab:
        assert lab.run(DARK).complete
    with replacing(tmp_path / "table.csv") as draft:
        draft.write_text("whole")
    assert (tmp_path / "table.csv").read_text() == "whole"
    assert len(scanner) >= 4


def _removing_once(cls, name, ignore_errors=False, **_):
    """Python's own tries again for as long as the folder holds a file that it may not delete."""
    if not ignore_errors:
        for file in Path(name).iterdir():
            file.unlink()


def test_a_draft_that_cannot_be_removed_hides_no_error(tmp_path, scanner):
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "table.csv") as draft:
        draft.write_text(str(1 / len(scanner)))


def test_a_lock_that_is_held_for_a_moment_is_waited_for(windows, tmp_path, monkeypatch):
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    with Lab(workspace=tmp_path, yes=True) as lab:
        run = lab.run(DARK).path
    held = FileLock(run / LOCK, thread_local=False)
    held.acquire()
    threading.Timer(0.1, held.release).start()
    RunWriter.reopen(run).close()
    threading.Timer(0.1, claim_hardware(lab_config()).close).start()
    with claim_hardware(lab_config()):
        assert list(tmp_path.glob("spadelab-*.lock"))


def test_a_folder_too_deep_for_the_steps_is_refused_before_anything_moves(short_paths_only, tmp_path):
    with Lab(workspace=tmp_path, yes=True) as lab:
        with pytest.raises(InputError, match="too long for Windows"):
            lab.run(DARK, out=of_length(tmp_path, 198))
        assert not lab.bench.axes[0].state().referenced
        assert lab.run(DARK, out=of_length(tmp_path, 197)).complete


def test_a_long_path_serves_where_the_system_takes_it(windows, tmp_path):
    with Lab(workspace=tmp_path, yes=True) as lab:
        run = lab.run(DARK, out=of_length(tmp_path, 250))
    assert run.complete
    assert not list(run.path.glob("x*"))


def test_a_path_that_is_too_long_is_not_called_missing(short_paths_only, tmp_path):
    with (
        pytest.raises(InputError, match="too long for Windows"),
        replacing(of_length(tmp_path, 255)) as draft,
    ):
        draft.write_text("")
    assert "too long" not in error_message(FileNotFoundError(errno.ENOENT, "No such file", str(tmp_path)))


def test_redirected_output_keeps_every_character(windows, monkeypatch):
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    monkeypatch.setattr("spadelab.cli.commands.app", lambda prog_name: print("α,试样,µm", end=""))
    cli.main()
    assert streams[0].buffer.getvalue().decode("utf-8") == "α,试样,µm"
