"""One measurement for console_speed.py, as JSON. It drives only what 5d71fc8's console has too."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from console_rig import console, resize, until, until_idle, wait
from PyQt6.QtCore import QEvent, QObject, Qt, QTimer

from spadelab.sequencer.plan import load_plan, make_plan

try:
    from spadelab.lab.console import manual_commands
except ImportError:
    from spadelab.sequencer import station_manual as manual_commands


class Probe(QObject):
    """Counts real repaints of a panel's chart, and the gaps in a 5 ms timer."""

    def __init__(self, window, panel):
        super().__init__()
        self._window, self._view = window, panel.figure.viewport()
        self.paints, self.ticks, self.ages_s = 0, [time.perf_counter()], []
        self._shown_until_s, self._cpu_s = None, time.thread_time()
        self._view.installEventFilter(self)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(lambda: self.ticks.append(time.perf_counter()))
        self._timer.start(5)

    def figures(self, label):
        self._timer.stop()
        self._view.removeEventFilter(self)
        return {
            f"{label}: frames/s": self.paints / (self.ticks[-1] - self.ticks[0]),
            f"{label}: longest stall (ms)": 1e3 * np.diff(self.ticks).max(),
            f"{label}: CPU a frame (ms)": 1e3 * (time.thread_time() - self._cpu_s) / max(self.paints, 1),
        }

    def eventFilter(self, _, event):
        if event.type() is QEvent.Type.Paint:
            self.paints += 1
            if (live := self._window.controller.live) is not None:
                QTimer.singleShot(0, lambda drawn=live.estimator.latest: self._painted(live, drawn))
        return False

    def _painted(self, live, drawn):
        """The latency is that of the oldest sample which this frame shows for the first time."""
        if drawn is None:
            return
        batch = drawn[0]
        until_s = batch.start_s + len(batch.fractions) / batch.rate_hz
        if self._shown_until_s is not None and until_s > self._shown_until_s:
            self.ages_s.append(live.bench.clock.now() - self._shown_until_s)
        self._shown_until_s = until_s


def start(window, scenes=0, **scan):
    """The plan `quick`, at full speed until it has these scenes."""
    controller, plan = window.controller, load_plan("quick").model_dump()
    *before, last = plan["steps"]
    controller.set_speed(10)
    controller.start(make_plan(plan | {"steps": [*before, last | scan]}))
    until(
        lambda: (
            controller.run_monitor is not None
            and len(controller.run_monitor.engine.analysis.scenes) >= scenes
        ),
        900,
    )


def hold_a_scene(window):
    window.controller.set_speed(1)
    manual_commands.go_to_scene(window.controller, 0.15, 0.02)
    until(lambda: window.controller.live.readout().best is not None)


def open_the_plots(window):
    """The scan's beside the live columns, and those of stability in a window of their own."""
    resize(window, 1920, 1080)
    window.bring_up(window.scan)
    if hasattr(window, "stability"):
        dock = window.docks[window.stability]
        dock.setFloating(True)
        dock.setGeometry(1920, 0, 900, 900)
        dock.show()
        until(lambda: window.can_be_seen(window.stability))


def scan(seconds):
    with console(seed=1) as window:
        controller = window.controller
        open_the_plots(window)
        start(window, scenes=30, d_points=20, c_points=20)
        controller.stop()
        until_idle(window)
        hold_a_scene(window)
        until(lambda: not hasattr(window, "stability") or window.stability.view.overview is not None)
        probe, skipped = Probe(window, window.estimates), controller.live.estimator.bins_skipped
        wait(seconds)
        found = probe.figures("At rest")
        found["At rest: from sample to screen, median (ms)"] = 1e3 * np.median(probe.ages_s)
        found["At rest: bins skipped"] = controller.live.estimator.bins_skipped - skipped
        stopped = controller.run_monitor.engine
        controller.resume(stopped.folder)
        until(
            lambda: (
                controller.engine and len(controller.engine.analysis.scenes) > len(stopped.analysis.scenes)
            )
        )
        probe = Probe(window, window.estimates)
        wait(seconds)
        assert controller.engine is not None, "The scan ended too soon. Give fewer --seconds."
        return probe.figures("In a scan") | found


def counting(seconds):
    """Four counters at 10 kHz, with the estimate accumulating photons."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from support.counted_runs import counted_plan

    with console(seed=1, bench="faint") as window:
        controller = window.controller
        controller.set_speed(10)
        controller.start(counted_plan())
        until(lambda: controller.job is None, 900)
        open_the_plots(window)
        controller.command("To 10 kHz", lambda rig: rig.bench.acquire("measurement", 10_000, 1))
        controller.live.assume(known={"p": (0.3, 0.003)})
        hold_a_scene(window)
        assert controller.bench.stream.rate_hz == 10_000
        probe, skipped = Probe(window, window.estimates), controller.live.estimator.bins_skipped
        wait(seconds)
        return probe.figures("Counting") | {
            "Counting: bins skipped": controller.live.estimator.bins_skipped - skipped,
            "Counting: photons accumulated": controller.live.readout().counts or 0,
            "Counting: load average": psutil.getloadavg()[0],
        }


def compiling(_):
    with console(seed=None) as window:
        probe, first = Probe(window, window.signals), window.frames
        until(lambda: window.controller.live is not None and window.controller.live.estimator.ready)
        probe.paints = window.frames - first  # In the dark, 5d71fc8 has no chart to repaint.
        return probe.figures("Starting and compiling")


def memory(minutes):
    with console(seed=1) as window:
        controller, found = window.controller, {}
        open_the_plots(window)
        start(window)
        until_idle(window)
        hold_a_scene(window)
        clock = controller.bench.clock
        start_s = clock.now()
        for minute in np.linspace(0, minutes, 7):
            while clock.now() - start_s < 60 * minute:
                # As fast as this computer can go.
                controller.set_speed(max(1, controller.speed + (1 if controller.live.lag_s < 1 else -1)))
                wait(1)
            found[f"Memory after {minute:.3g} min (MB)"] = psutil.Process().memory_info().rss / 1e6
        return found


if __name__ == "__main__":
    print(
        json.dumps(
            {"scan": scan, "counting": counting, "compile": compiling, "memory": memory}[sys.argv[1]](
                float(sys.argv[2])
            )
        )
    )
