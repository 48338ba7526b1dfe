"""Time and disk space of `lab.measure`, on `sim` after `quick`, for this checkout beside commit 5e41f9b.

python tests/benchmarks/measure_speed.py

The release comes from this clone's history. With --json, it measures only the spadelab that Python finds.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from speed import ROOT, figures, unpack_release

RELEASE = "5e41f9b"
CALLS = 30
VISITS = 8


def bytes_on_disk(folder):
    """Return the size of all files in the folder, with the links to one file counted once."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({status.st_ino: status.st_size for status in files}.values())


def cost(lab, title, calls):
    """Return the mean cost of a call."""
    before, cpu_s, wall_s = bytes_on_disk(lab.workspace.runs), time.process_time(), time.perf_counter()
    for _ in range(calls):
        lab.measure()
    return {
        f"{title}: processor time (ms)": 1e3 * (time.process_time() - cpu_s) / calls,
        f"{title}: elapsed time (ms)": 1e3 * (time.perf_counter() - wall_s) / calls,
        f"{title}: written (kB)": 1e-3 * (bytes_on_disk(lab.workspace.runs) - before) / calls,
    }


def measure():
    import spadelab

    with tempfile.TemporaryDirectory() as folder, spadelab.Lab(seed=1, yes=True, workspace=folder) as lab:
        lab.run("quick")
        lab.place(d=0.1)
        found = cost(lab, "The first call", 1) | cost(lab, f"Each of the next {CALLS}", CALLS)
        lab.run([{"kind": "anchors"}] * VISITS)
        lab.place(d=0.1)
        return found | cost(lab, f"The first after {VISITS} visits to the anchors", 1)


def compare():
    with tempfile.TemporaryDirectory() as scratch:
        release = unpack_release(Path(scratch) / RELEASE, RELEASE)
        figures(release, Path(__file__).name)  # This run compiles the release's estimator.
        now, before = (figures(checkout, Path(__file__).name) for checkout in (ROOT, release))
    print(f"| What | Now | {RELEASE} | Ratio |\n|---|---|---|---|")
    for what, value in now.items():
        print(f"| {what} | {value:.0f} | {before[what]:.0f} | {value / before[what]:.2f} |")


if __name__ == "__main__":
    if "--json" in sys.argv:
        print(json.dumps(measure()))
    else:
        compare()
