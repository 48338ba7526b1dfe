"""The bias of `quick` over the wire when samples arrive late, against that of a prompt run.

python tests/benchmarks/late_samples.py [--speed 10]

The twin does not drift, so that what is left of the bias comes from noise and from stale samples. The last
row judges freshness by the backlog alone, and shows that the comparison can fail.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.run import open_run
from spadelab.bench.bench import Backend
from spadelab.bench.connect import connect
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State
from spadelab_drivers.sample_clock import SampleClock
from support.prepared_bench import steady_bench

CASES = {
    "prompt": {},
    "100 ms late, clock 100 ppm slow": {"late_s": 0.1, "clock_ppm": -100},
    "500 ms late, clock 150 ppm fast": {"late_s": 0.5, "clock_ppm": 150},
    "32 KB transfers, 500 ms stalls": {"transfer_bytes": 32768, "stall_s": 0.5, "stall_every_s": 1.1},
}


def report(name, delivery, speed, switch_s=0.03):
    sources = {key: {"switch_s": switch_s} for key in ("first", "second")}
    config = steady_bench(simulation={"delivery": delivery}, sources=sources)
    with tempfile.TemporaryDirectory() as out:
        with connect(config, Backend.WIRE, seed=1, speed=speed) as bench:
            engine = start_run(load_plan("quick"), bench, Path(out), Control(simulated_operator=True))
            if engine.run() is not State.FINISHED:
                print(f"{name:36}{engine.state}: {engine.message}", flush=True)
                return
            seconds = bench.clock.now()
        scenes = open_run(Path(out)).analyse(intervals=False).scenes
        d, c, p = np.mean([np.abs(scene.mean - scene.data.true) for scene in scenes], axis=0)
    print(
        f"{name:36}mean |bias|: d {d:.1e} w0, c {c:.1e} w0, p {p:.1e}; {seconds:4.0f} bench seconds",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=10)
    speed = parser.parse_args().speed
    for name, delivery in CASES.items():
        report(name, delivery, speed)
    with mock.patch.object(SampleClock, "unread_before", return_value=0):
        report("500 ms late, by the backlog alone", {"late_s": 0.5}, speed, switch_s=0.8)


if __name__ == "__main__":
    main()
