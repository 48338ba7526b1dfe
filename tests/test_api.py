import subprocess
import sys

import spadelab


def loaded_by(statement, modules):
    check = f"import sys, spadelab; {statement}; print(*sorted({modules!r} & set(sys.modules)))"
    return subprocess.check_output([sys.executable, "-c", check], text=True).split()


def test_importing_the_package_loads_nothing_heavy():
    assert loaded_by("spadelab.__version__", {"numpy", "PyQt6"}) == []


def test_opening_a_run_needs_no_qt():
    assert loaded_by("spadelab.open_run, spadelab.Run", {"h5py", "PyQt6", "pyqtgraph"}) == ["h5py"]


def test_every_public_name_is_there():
    for name in set(dir(spadelab)) - {"__version__"}:
        assert getattr(spadelab, name).__name__ == name
