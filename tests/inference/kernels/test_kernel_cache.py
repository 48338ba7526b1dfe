import importlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

from spadelab.inference.kernels import kernel_cache

HEAD = "from spadelab.inference.kernels.compilation import kernel, kernel_part\n"


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Each call is a new start of a program whose kernel calls a part in another file."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "outer.py").write_text(
        f"{HEAD}from inner import part\n@kernel\ndef whole(x): return part(x)\n"
    )

    def started(factor=2):
        (tmp_path / "inner.py").write_text(f"{HEAD}@kernel_part\ndef part(x): return {factor} * x\n")
        forget()
        caplog.clear()
        return importlib.import_module("outer").whole

    def forget():
        kernel_cache._say_once.cache_clear()
        importlib.invalidate_caches()
        for name in ("outer", "inner"):
            sys.modules.pop(name, None)

    yield started
    forget()


def test_compiling_is_announced_and_done_again_only_after_an_update(start, caplog):
    for factor, compiles in ((2, True), (2, False), (3, True)):
        assert start(factor)(2) == 2 * factor
        assert ("Compiling the estimator" in caplog.text) == compiles


def test_a_background_thread_leaves_the_compiling_to_another_process(start, caplog):
    whole = start()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(whole, 2).result() == 4
    assert "Compiling the estimator" in caplog.text
    assert not whole.stats.cache_misses


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_anew(start, caplog, pattern):
    whole = start()
    whole(2)
    for file in Path(whole.stats.cache_path).glob(pattern):
        file.write_bytes(file.read_bytes()[:20])
    assert start()(2) == 4
    assert "cannot be read" in caplog.text
    assert (start()(2), caplog.text) == (4, "")


def test_kernels_compile_where_no_cache_can_be_written(start, caplog, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert start()(2) == 4
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_numba_is_imported_only_to_estimate():
    script = "import sys; from spadelab import estimate, intervals, one_or_two; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "numba" not in loaded.split()
