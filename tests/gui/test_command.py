import os
import subprocess
import sys

import pytest

from spadelab.cli.gui import open_console
from spadelab.errors import InputError, SpadelabError


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_what_to_do(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(SpadelabError, match=r"no display.*spadelab run quick"):
        open_console()


def test_an_unknown_bench_is_refused_before_any_window():
    with pytest.raises(InputError, match="Did you mean lab"):
        open_console("labb")


@pytest.mark.skipif(sys.platform != "linux", reason="Windows shows a message box of its own")
def test_a_display_that_qt_cannot_open_is_an_error_and_not_an_abort(tmp_path):
    environment = os.environ | {"QT_QPA_PLATFORM": "absent", "SPADELAB_HOME": str(tmp_path)}
    command = [sys.executable, "-c", "from spadelab.cli.gui import open_console; open_console()"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240, check=False)
    assert done.returncode == 1
    assert "Error: Qt cannot open the display" in done.stderr


STARTING = """
import logging, sys, types
import spadelab.gui.application, spadelab.gui.panels.overview, spadelab.gui.panels.signals
import spadelab.lab.session
print(*{"pymeasure", "pandas", "matplotlib", "numba", "scipy.signal", "scipy.stats"} & set(sys.modules))
controller = types.SimpleNamespace(notices=[])
logging.getLogger().addHandler(spadelab.gui.application.ErrorGuard(controller))
sys.modules["zmq"] = None
import spadelab.sequencer.engine
print(*controller.notices)
"""


def test_the_slowest_imports_come_after_the_first_samples_and_in_silence():
    done = subprocess.run([sys.executable, "-c", STARTING], capture_output=True, text=True, check=True)
    assert done.stdout.split() == []
