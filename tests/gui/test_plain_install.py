"""What a user sees who has only the runtime dependencies, and what libraries may say in the console."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from spadelab import open_run
from spadelab.extensions import load_class
from spadelab.gui.application import ErrorGuard
from spadelab.lab.workspace.logfile import log_files

SCRIPT = Path(__file__).parents[1] / "support" / "plain_install.py"


def test_the_console_opens_without_a_warning_and_quick_runs(tmp_path):
    environment = os.environ | {"SPADELAB_HOME": str(tmp_path)}
    command = [sys.executable, "-P", SCRIPT, tmp_path / "run"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    warnings = json.loads(done.stdout.splitlines()[0])
    # The very first start says, rightly, that it has to compile.
    assert [text for text in warnings if not text.startswith("Compiling the estimator")] == []
    assert open_run(tmp_path / "run").complete
    # This also shows that the test tools were hidden.
    assert "IPython could not be imported" in log_files(tmp_path)[-1].read_text(encoding="utf-8")


def test_only_the_warnings_of_spadelab_and_of_a_labs_own_classes_reach_the_banner(tmp_path):
    (tmp_path / "chatty_shutter.py").write_text("class Shutter: pass")
    load_class("chatty_shutter:Shutter", tmp_path)
    own = ["spadelab.bench", "spadelab_drivers.motion", "spadelab_sim.daq", "chatty_shutter", "__main__"]
    libraries = ["pymeasure.experiment.results", "matplotlib.font_manager", "py.warnings", "root"]
    controller = SimpleNamespace(notices=[])
    for name in own + libraries:
        ErrorGuard(controller).handle(
            logging.makeLogRecord({"name": name, "msg": name, "levelno": logging.ERROR})
        )
    assert [notice.text for notice in controller.notices] == own + libraries
    assert [notice.text for notice in controller.notices if notice.headline] == own
