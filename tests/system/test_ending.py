"""However the process is ended from outside, the shutters close first."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spadelab import Lab
from spadelab.bench.bench import Backend
from spadelab.bench.connect import connect
from spadelab.errors import Stopped
from spadelab.lab.console.controller import Controller
from spadelab.lab.terminal import Terminal
from spadelab.lab.workspace.folders import Workspace
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State
from support.device_rigs import lab_config, wait_until
from support.prepared_bench import SET_P, events, on, plan_of

CTRL_C, CTRL_BREAK, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN = 0, 1, 2, 5, 6
ENDINGS = {
    "closed terminal": lambda windows: windows.console_event(CTRL_CLOSE),
    "logoff": lambda windows: windows.console_event(CTRL_LOGOFF),
    "shutdown": lambda windows: windows.console_event(CTRL_SHUTDOWN),
    "Ctrl-Break": lambda windows: windows.console_event(CTRL_BREAK),
    "session's end": lambda windows: windows.end_session(),
}
OPEN, CLOSED = (True, True), (False, False)


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_idle_script_is_stopped_and_cannot_open_the_shutters_again(ending, windows, tmp_path):
    with Lab(workspace=tmp_path) as lab:
        lab.sources(True, True)
        assert not ENDINGS[ending](windows), "Windows must go on to end the process"
        assert lab.bench.simulation.shutters_open() == CLOSED
        with pytest.raises(Stopped):
            lab.sources(True, True)
        assert lab.bench.simulation.shutters_open() == CLOSED
    assert windows.untouched


def test_ctrl_c_and_a_shutdown_that_is_called_off_are_left_alone(windows, tmp_path):
    with Lab(workspace=tmp_path) as lab:
        lab.sources(True, True)
        assert not windows.console_event(CTRL_C)
        windows.end_session(really=False)
        assert lab.bench.simulation.shutters_open() == OPEN


def test_the_consoles_bench_is_stopped_at_logoff(windows, tmp_path):
    controller = Controller(Workspace(tmp_path))
    try:
        controller.connect("sim")
        wait_until(lambda: controller.bench is not None and controller.job is None)
        controller.bench.switch({0: True, 1: True})
        windows.end_session()
        assert controller.bench.simulation.shutters_open() == CLOSED
    finally:
        controller.close()
        controller.join()
    assert windows.untouched


def test_a_run_keeps_the_computer_awake_and_is_closed_before_its_process_dies(windows, tmp_path):
    lit = threading.Event()
    with connect(lab_config(), Backend.SIMULATED, seed=1) as bench, ThreadPoolExecutor(1) as pool:
        assert windows.timer_requests == 1
        assert not windows.kept_awake
        engine = start_run(plan_of(SET_P), bench, tmp_path, Control(simulated_operator=True))
        on(engine, lambda: (lit.set(), wait_until(lambda: bench.stopped)), title="Set the power of source 1")
        ending = pool.submit(Terminal(engine).run)
        assert lit.wait(30)
        assert windows.kept_awake
        assert bench.simulation.shutters_open() == (True, False)
        windows.console_event(CTRL_CLOSE)
        assert bench.simulation.shutters_open() == CLOSED
        assert events(tmp_path, "state")[-1]["state"] == "aborted"
        assert ending.result() is State.ABORTED
        assert not windows.kept_awake


def test_a_hidden_window_keeps_its_timer_and_its_speed_until_the_last_bench_is_closed(windows):
    execution_speed, timer_resolution = 0x1, 0x4
    with connect(lab_config(), Backend.SIMULATED):
        connect(lab_config(), Backend.SIMULATED).close()
        assert windows.throttling_off == execution_speed | timer_resolution
    assert windows.untouched


def test_a_call_that_windows_refuses_is_told_and_holds_nothing_up(windows, tmp_path, caplog):
    windows.refused = {
        "SetConsoleCtrlHandler",
        "CreateWindowExW",
        "timeBeginPeriod",
        "SetProcessInformation",
        "SetThreadExecutionState",
    }
    with Lab(workspace=tmp_path, yes=True) as lab:
        assert lab.run([{"kind": "dark", "bins": 20}]).complete
    assert {record.message.split()[-1].rstrip(".") for record in caplog.records} >= windows.refused
    assert windows.untouched


def test_the_shutters_close_where_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    with connect(lab_config(), Backend.SIMULATED) as bench:
        bench.switch({0: True, 1: True})
        monkeypatch.setattr(threading.Thread, "start", refuse)
    assert bench.simulation.shutters_open() == CLOSED


IDLE_SCRIPT = """
import os, signal
from spadelab.bench.bench import Backend
from spadelab.bench.config import load_bench
from spadelab.bench.connect import connect

connect(load_bench("sim"), Backend.SIMULATED).close()
assert signal.getsignal(signal.SIGHUP) == signal.SIG_DFL
bench = connect(load_bench("sim"), Backend.SIMULATED)
bench.daq.write_line = lambda line, high: os.write(1, f"{line}={high} ".encode())
if os.fork() == 0:  # as a pool of workers is ended
    signal.raise_signal(signal.SIGTERM)
os.wait()
os.write(1, b"parent ")
signal.raise_signal(signal.SIGHUP)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
def test_a_closed_terminal_stops_an_idle_script_on_posix_and_a_childs_end_does_not():
    script = f"import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL){IDLE_SCRIPT}"  # even under nohup
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert ended.returncode == -signal.SIGHUP, ended.stderr
    first, *lines = ended.stdout.split()
    assert (first, sorted(lines)) == ("parent", ["port0/line0=False", "port0/line1=False"])
