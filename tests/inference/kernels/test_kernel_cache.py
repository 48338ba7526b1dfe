import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from numba.core import event

from spadelab.inference.kernels import kernel_cache

HEAD = "from spadelab.inference.kernels.compilation import kernel, kernel_part\n"


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Each call is a new start of a program whose kernel uses a part and a constant from other files."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "outer.py").write_text(
        f"{HEAD}from inner import part\nfrom offsets import OFFSET\n"
        "@kernel\ndef whole(x): return part(x) + OFFSET\n"
    )

    def started(factor=2, offset=0):
        (tmp_path / "inner.py").write_text(f"{HEAD}@kernel_part\ndef part(x): return {factor} * x\n")
        (tmp_path / "offsets.py").write_text(f"OFFSET = {offset}\n")
        forget()
        caplog.clear()
        return importlib.import_module("outer").whole

    def forget():
        kernel_cache._say_once.cache_clear()
        importlib.invalidate_caches()
        for name in ("outer", "inner", "offsets"):
            sys.modules.pop(name, None)

    yield started
    forget()


def refuse(*_, **__):
    raise PermissionError


def test_compiling_is_announced_and_done_again_only_after_a_file_has_changed(start, caplog, tmp_path):
    for factor, offset, compiles in ((2, 0, True), (2, 0, False), (3, 0, True), (3, 1, True), (3, 1, False)):
        assert start(factor, offset)(2) == 2 * factor + offset
        assert ("Compiling the estimator" in caplog.text) == compiles
    assert len(list(tmp_path.glob("__pycache__/*.nbc"))) == 1


def test_a_background_thread_leaves_the_compiling_to_another_process(start, caplog, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    whole = start()
    with event.install_recorder("numba:run_pass") as passes, ThreadPoolExecutor(2) as pool:
        assert list(pool.map(whole, (2, 3))) == [4, 6]
    assert "Compiling the estimator" in caplog.text
    assert not passes.buffer


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_anew(start, caplog, tmp_path, monkeypatch, pattern):
    start()(2)
    for file in tmp_path.glob(f"__pycache__/{pattern}"):
        file.write_bytes(file.read_bytes()[:20])
    with monkeypatch.context() as locked:
        locked.setattr(Path, "unlink", refuse)
        assert start()(2) == 4
    assert start()(2) == 4
    assert "cannot be read" in caplog.text
    assert (start()(2), caplog.text) == (4, "")


@pytest.mark.parametrize(("call", "warning"), [("makedirs", "NUMBA_CACHE_DIR"), ("replace", "not be kept")])
def test_kernels_compile_where_no_cache_can_be_written(start, caplog, monkeypatch, call, warning):
    monkeypatch.setattr(os, call, refuse)
    assert start()(2) == 4
    assert warning in caplog.text


def test_a_user_s_own_numba_code_is_compiled_and_cached_as_usual(start, caplog, tmp_path):
    (tmp_path / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef triple(x): return 3 * x\n")
    whole = start()
    assert (importlib.import_module("own").triple(2), caplog.text) == (6, "")
    del sys.modules["own"]
    whole(2)
    assert len(list(tmp_path.glob("__pycache__/own.triple-*.nbc"))) == 1


def test_numba_is_imported_only_to_estimate():
    script = "import sys; from spadelab import estimate, intervals, one_or_two; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "numba" not in loaded.split()
