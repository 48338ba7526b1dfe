"""The console's start-up, frame rate, stalls, latency and memory, on the twin's 8 inputs at 10 kHz.

python tests/benchmarks/console_speed.py [--seconds 20] [--against CHECKOUT] [--only start,scan] [--json]
python tests/benchmarks/console_speed.py --only counting
python tests/benchmarks/console_speed.py --memory 60

Each measurement is a process of its own (console_probe.py). With --against, the two checkouts take turns.
The part `counting` has four counters at 10 kHz, on the bench faint.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
# Both checkouts start as installed programs do, from compiled files, and the other one is not written to.
CACHE = HERE / "__pycache__" / "console"
STARTS = 5
PARTS = ("app", "drivers", "sim")
# The real command. It tells when its window has drawn a few frames, and when it shows the bench's samples.
START_UP = """
import os, sys, time
from spadelab.gui.window import Window
frame, times = Window._frame, {}
def timed(window):
    frame(window)
    if window.frames == 3:
        times["From the command to a live window (s)"] = time.time() - float(os.environ["STARTED"])
    if hasattr(window.session, "view"):
        shown = "overview" in window.area.built and window.overview.diagram.outline
        shown = shown and window.session.view[1].levels
    else:  # An earlier release opens with the Signals column.
        shown = window.signals.bars.bars
    if window.frames >= 3 and shown:
        times["From the command to samples on the screen (s)"] = time.time() - float(os.environ["STARTED"])
        print(__import__("json").dumps(times), flush=True)
        os._exit(0)
Window._frame = timed
from spadelab.cli import main
main()
"""


def run(checkout, *arguments, cold=False):
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"SPADELAB_HOME": home, "STARTED": str(time.time())}
        if checkout is not None:
            environment["PYTHONPATH"] = os.pathsep.join(str(checkout / part) for part in PARTS)
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            environment.setdefault("QT_QPA_PLATFORM", "offscreen")
        environment |= {"NUMBA_CACHE_DIR": home if cold else str(CACHE), "PYTHONPYCACHEPREFIX": str(CACHE)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def measure(checkouts, parts=("start", "scan", "compile"), seconds=20):
    """For each checkout, its figures by name."""
    found, probe = [{} for _ in checkouts], str(HERE / "console_probe.py")
    if "start" in parts:
        # The first round only fills the caches.
        _, *rounds = ([run(each, "-c", START_UP, "gui") for each in checkouts] for _ in range(STARTS + 1))
        for figures, starts in zip(found, zip(*rounds, strict=True), strict=True):
            figures |= {name: median(start[name] for start in starts) for name in starts[0]}
    for part in ("scan", "counting", "compile"):
        for figures, checkout in zip(found, checkouts, strict=True) if part in parts else ():
            figures |= run(checkout, probe, part, str(seconds), cold=part == "compile")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--against", type=Path, help="another checkout, to measure beside this one")
    parser.add_argument("--only", default="start,scan,compile")
    parser.add_argument("--memory", type=float, help="watch the memory instead, for these bench minutes")
    parser.add_argument("--json", action="store_true", help="print this checkout's figures as one object")
    options, ours = parser.parse_args(), None  # Whichever spadelab Python finds.
    if options.memory:
        found = [run(ours, str(HERE / "console_probe.py"), "memory", str(options.memory))]
    else:
        checkouts = [ours, *([options.against.resolve()] if options.against else [])]
        found = measure(checkouts, options.only.split(","), options.seconds)
    if options.json:
        print(json.dumps(found[0]))
        return
    print(f"{'':62}{'This':>9}" + f"{'Other':>9}{'Ratio':>8}" * (len(found) > 1))
    for name, value in found[0].items():
        other = found[-1].get(name) if len(found) > 1 else None
        print(f"{name:62}{value:9.4g}" + (f"{other:9.4g}{value / other:8.2f}" if other else ""))


if __name__ == "__main__":
    main()
