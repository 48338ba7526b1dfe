"""Stops at random moments of each recording command, from a script's thread and from the console's Stop.

python tests/benchmarks/random_stops.py [--stops 200] [--seed 1]

Half of the Stops come through `Lab.stop`. The others are clicks on the console's button, while the console
runs the same command. Both shutters must be closed once the command has ended.
"""

import argparse
import itertools
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PyQt6.QtWidgets import QApplication

import spadelab
from spadelab.gui.application import open_window
from spadelab.lab.console import manual_commands
from spadelab.lab.console.controller import Controller
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.lab.workspace.folders import Workspace
from support.prepared_bench import begin, finish, prepared_bench, scan, steady_bench

NEVER = 1e6
STEPS = {
    "measure": {"kind": "measure", "bins": 200},
    "trace": {"kind": "trace", "seconds": 0.1},
    "run": scan(2),
}


def from_a_thread(home, earlier):
    """Yield a function that gives a command, stops it after a delay, and returns the bench."""
    with spadelab.Lab(home / "steady.toml", seed=1, yes=True, workspace=home) as lab:
        commands = {
            "measure": lambda: lab.measure(bins=200),
            "trace": lambda: lab.trace(seconds=0.1),
            "run": lambda: lab.run([STEPS["run"]]),
            "start_from": lambda: lab.start_from(earlier),
        }

        lab.say = lambda *_, **__: None

        def trial(name, delay_s):
            lab.sources(True, True)
            stopper = threading.Timer(delay_s, lab.stop)
            started = time.perf_counter()
            stopper.start()
            try:
                commands[name]()
            except spadelab.SpadelabError as error:
                if "stopped" not in str(error):
                    raise
            took_s = time.perf_counter() - started
            if delay_s == NEVER:
                stopper.cancel()
            stopper.join()
            return lab.bench, took_s

        lab.start_from(earlier)
        lab.place(d=0.1)
        yield trial


def from_the_console(home, earlier):
    application = QApplication([])
    controller = Controller(Workspace(home), speed=10)
    window = open_window(controller, home / "steady.toml")

    def wait(done=lambda: controller.job is None):
        while not done():
            application.processEvents()
            time.sleep(0.001)

    def trial(name, delay_s):
        for source in (0, 1):
            manual_commands.switch(controller, source, True)
        wait()
        started = time.perf_counter()
        if name == "start_from":
            controller.start_from(earlier)
        else:
            controller.run_step(STEPS[name], restore=True)
        if delay_s != NEVER:
            wait(lambda: time.perf_counter() - started >= delay_s)
            window.header.stop.click()
        wait()
        took_s = time.perf_counter() - started
        # The console closes the shutters from a thread of its own.
        wait(lambda: not any(each.name == "stop" for each in threading.enumerate()))
        return controller.bench, took_s

    wait()
    controller.start_from(earlier)
    wait()
    yield trial
    window.close_without_asking()
    window.session.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, names = np.random.default_rng(options.seed), [*STEPS, "start_from"]
    with tempfile.TemporaryDirectory() as folder:
        home, earlier = Path(folder), Path(folder, "earlier")
        save_bench(steady_bench(), home / "steady.toml")
        with prepared_bench() as bench:
            finish(begin(bench, earlier, {"kind": "dark", "bins": 100}))
        for way in (from_a_thread, from_the_console):
            for trial in way(home, earlier):
                seconds = {name: trial(name, NEVER)[1] for name in 2 * names}
                tried, left_open = Counter(), Counter()
                for name in itertools.islice(itertools.cycle(names), options.stops // 2):
                    bench, _ = trial(name, rng.uniform(0.001, seconds[name]))
                    tried[name] += 1
                    left_open[name] += any(bench.simulation.shutters_open())
                    if name == "start_from":  # It connects the earlier run's simulated bench afresh.
                        trial(name, NEVER)
                figures = (f"{name} {left_open[name]} of {tried[name]}" for name in names)
                print(f"{way.__name__}: a shutter was left open in", ", ".join(figures), flush=True)


if __name__ == "__main__":
    main()
