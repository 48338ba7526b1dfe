"""Records a long trace on the twin, opens it in the console, and analyses it. An hour takes 1.2 GB of disk.

python tests/benchmarks/trace_hour.py [--seconds 3600] [--anchor-every-s 60] [--out RUN] [--json]

"open" is before the analysis, and shows a sample of the pieces; "reopen" is after it, and shows them all.
Each stage has a process of its own, so that its memory is its own. On a busy computer, go by the CPU time.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

HZ, AMPLITUDE = 37, 0.0003


class Watch:
    def __init__(self):
        self._began = time.perf_counter(), time.process_time()
        self._tenths, self._process = {}, psutil.Process()

    def note(self, done):
        tenth = min(int(10 * done), 9)
        self._tenths[tenth] = max(self._tenths.get(tenth, 0), self._process.memory_info().rss / 1e6)

    @property
    def spent(self):
        return time.perf_counter() - self._began[0], time.process_time() - self._began[1]

    def figures(self, stage, seconds):
        (wall, cpu), megabytes = self.spent, list(self._tenths.values())
        print(f"{stage}: most memory in each tenth, MB:", *(f"{each:.0f}" for each in megabytes))
        return {
            f"{stage}_x_real_time": seconds / wall,
            f"{stage}_x_real_time_by_cpu": seconds / cpu,
            f"{stage}_peak_mb": max(megabytes),
            f"{stage}_growth_mb": megabytes[-1] - megabytes[0],
        }


def record_it(options):
    """With the alignment and the calibration before it."""
    from support.twin_runs import bench_with, plan_with, record

    keys = {"seconds": options.seconds, "anchor_every_s": options.anchor_every_s}
    config = bench_with(simulation={"disturbances": {"vibration": [{"hz": HZ, "amplitude": AMPLITUDE}]}})
    watch = Watch()

    def follow(engine):
        def note(layout, block):
            watch.note(engine.rig.traces.seconds / options.seconds)

        engine.bench.block_listeners.append(note)

    record(plan_with("watch", trace=keys), options.out, config, watch=follow)
    return watch.figures("record", options.seconds)


def analyse_it(options):
    from spadelab import open_run
    from spadelab.analysis.traces.trace import text_lines

    watch = Watch()
    (trace,) = open_run(options.out).traces
    trace.overview(watch.note)
    figures = watch.figures("analyse", trace.seconds)
    print(*text_lines(trace), f"The twin shook at {HZ} Hz, by {AMPLITUDE:.1e} w0.", sep="\n")
    return figures


def open_it(options):
    """From the click in a console that is already up, until the trace is drawn."""
    from console_rig import console, until

    with console(seed=1) as window:
        watch, run = Watch(), window.runs.run
        window.runs.open(options.out)
        until(lambda: run.results is not None)
        run.tabs.setCurrentWidget(run.traces)
        until(lambda: run.traces.view.overview is not None)
        wall, cpu = watch.spent
    stage = options.stage
    return {f"{stage}_s": wall, f"{stage}_cpu_s": cpu}


STAGES = {"record": record_it, "open": open_it, "analyse": analyse_it, "reopen": open_it}


def in_turn(options):
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        for stage in STAGES:
            more = ["--out", options.out or Path(scratch) / "run", "--stage", stage, "--json"]
            said = subprocess.check_output([sys.executable, *sys.argv, *more], text=True)
            *lines, last = said.splitlines(keepends=True)
            print(*lines, sep="", end="")
            figures |= json.loads(last)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--anchor-every-s", type=float, default=60)
    parser.add_argument("--out", type=Path, help="keep the run here")
    parser.add_argument("--stage", choices=STAGES, help="only this one, on the run in --out")
    parser.add_argument("--json", action="store_true", help="end with the figures as one line of JSON")
    options = parser.parse_args()
    figures = STAGES.get(options.stage, in_turn)(options)
    print(json.dumps(figures) if options.json else "\n".join(f"{k}: {x:.3g}" for k, x in figures.items()))


if __name__ == "__main__":
    main()
