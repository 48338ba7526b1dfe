"""Every time and rate in docs/speed.md, for this checkout beside version 0.1.0, as that page's tables.

python tests/benchmarks/speed.py [console analysis estimator stop table trace suite]

It takes about 20 minutes, and wants a quiet computer. The release comes from this clone's history.
"""

import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RELEASE = "5d71fc8"
SCRIPTS = {
    "console": ["console_speed.py"],
    "analysis": ["analysis_speed.py", "--long"],
    "estimator": ["estimator_speed.py"],
    "stop": ["stop_latency.py", "--trials", "3"],
    "table": ["large_table.py", "100000"],
    "trace": ["trace_hour.py"],
}
# The release has no traces, and takes minutes over a large table or 1,500 scenes.
FOR_THE_RELEASE = {name: SCRIPTS[name] for name in ("console", "estimator", "stop")} | {
    "analysis": ["analysis_speed.py"]
}


class Row(NamedTuple):
    what: str
    key: str
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    of: str | None = None
    """The limit is a multiple of this figure: "release", or another key."""
    scale: float = 1.0

    def verdict(self, now, release):
        if (limit := self.at_least or self.at_most) is None:
            return ""
        base = 1 if self.of is None else release[self.key] if self.of == "release" else now[self.of]
        met = now[self.key] >= limit * base if self.at_least else now[self.key] <= limit * base
        unit = {None: f" {self.unit}", "release": "×"}.get(self.of, "× that of 150")
        return f"{'≥' if self.at_least else '≤'} {limit:.3g}{unit}: {'met' if met else '**missed**'}"


def rate(what, key, at_least=None):
    return Row(what, key, "million bins/s", at_least, of="release", scale=1e-6)


START = "From the command to {} (s)"
ROWS = (
    Row("The console in a scan, with the stability plots open", "In a scan: frames/s", "frames/s", 30),
    Row("Its longest stall", "In a scan: longest stall (ms)", "ms", at_most=100),
    Row("From sample to screen, median", "At rest: from sample to screen, median (ms)", "ms"),
    Row("From the command to a live window", START.format("a live window"), "s", None, 0.5, "release"),
    Row("From the command to samples on the screen", START.format("samples on the screen"), "s"),
    Row("Longest stall while the estimator compiles", "Starting and compiling: longest stall (ms)", "ms"),
    Row("`analyze` of a `paper` run", "analyze_s", "s", None, 0.5, "release"),
    Row("`report` of it", "report_s", "s", None, 1 / 3, "release"),
    Row("`analyze` of 1,500 scenes", "analyze_1500_s", "s", None, 10, "analyze_s"),
    Row("Its memory", "analyze_1500_mb", "MB", None, 10, "analyze_mb"),
    Row("`report` of 1,500 scenes", "report_1500_s", "s", None, 10, "report_s"),
    Row("Its memory", "report_1500_mb", "MB", None, 10, "report_mb"),
    rate("Distinguishable sources, scenes of 100 bins", "distinguishable"),
    rate("The same with `scipy.optimize.leastsq`, started at the truth", "distinguishable_leastsq"),
    rate("Distinguishable sources, 100,000 bins, every core", "distinguishable_long"),
    rate("Identical sources, scenes of 100 bins", "identical", 3),
    rate("Identical sources, 100,000 bins, every core", "identical_long", 3),
    rate("Photon counts, one source", "counts_one", 25),
    rate("Photon counts, two sources", "counts_two", 25),
    rate("Photon counts, three sources", "counts_three", 10),
    Row("The first estimate after `pip install`, which says that it compiles", "first_estimate_s", "s"),
    Row("The first estimate after `start.py`, imports included", "cached_estimate_s", "s"),
    Row("Stop over the wire, median", "stop_median_ms", "ms"),
    Row("Stop over the wire, longest", "stop_longest_ms", "ms", at_most=100),
    Row("`estimate` on a CSV file of 157 MB", "seconds_100000", "s", at_most=15),
    Row("Its memory", "megabytes_100000", "MB", at_most=600),
    Row("Recording an hour's trace on the twin", "record_x_real_time", "× real time", 10),
    Row("Its memory", "record_peak_mb", "MB", at_most=500),
    Row("Analysing that trace", "analyse_x_real_time", "× real time", 10),
    Row("Its memory", "analyse_peak_mb", "MB", at_most=500),
    Row("Opening it in the console", "open_s", "s", at_most=3),
    Row("`python start.py test`", "suite_s", "s", at_most=300),
)


def figures(checkout, script, *arguments):
    print(f"{script} on {checkout.name}", file=sys.stderr, flush=True)
    path = os.pathsep.join(str(checkout / part) for part in ("app", "drivers", "sim"))
    command = [sys.executable, HERE / script, "--json", *arguments]
    # Both start as installed programs do, from compiled files.
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    said = subprocess.check_output(command, env=environment, text=True)
    print(said, file=sys.stderr, flush=True)
    return json.loads(said.splitlines()[-1])


def suite():
    start = time.perf_counter()
    subprocess.run([sys.executable, ROOT / "start.py", "test"], stdout=sys.stderr, check=True)
    return {"suite_s": time.perf_counter() - start}


def unpack_release(folder, commit=RELEASE):
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def lines(now, release):
    def cell(row, found):
        value = found.get(row.key)
        return "" if value is None else f"{float(f'{value * row.scale:.3g}'):,g} {row.unit}"

    yield f"Python {platform.python_version()} on {platform.system()}, {os.cpu_count()} cores\n"
    yield "| What | Now | Version 0.1.0 | Ratio | Aim |\n|---|---|---|---|---|"
    for row in ROWS:
        if row.key in now:
            ratio = f"{now[row.key] / release[row.key]:.3g}" if release.get(row.key) else ""
            cells = row.what, cell(row, now), cell(row, release), ratio, row.verdict(now, release)
            yield f"| {' | '.join(cells)} |"


def main(parts):
    if unknown := set(parts) - {*SCRIPTS, "suite"}:
        sys.exit(f"There is no part called {', '.join(unknown)}.\n{__doc__}")
    now, release = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        old = unpack_release(Path(scratch) / RELEASE)
        for part in parts:
            now |= suite() if part == "suite" else figures(ROOT, *SCRIPTS[part])
            if part in FOR_THE_RELEASE:
                release |= figures(old, *FOR_THE_RELEASE[part])
    print(*lines(now, release), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:] or [*SCRIPTS, "suite"])
