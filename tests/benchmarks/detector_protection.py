"""The simulated counters' time in bright light without the filter, and the false alarms with it.

python tests/benchmarks/detector_protection.py [--seeds 12] [--minutes 1]
"""

import argparse
import contextlib
import logging
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.bench.bench import Backend
from spadelab.bench.protection import DetectorsAtRisk
from support.counting_benches import UNMONITORED, faint_with, filter_left_out, longest_exposure_s, rig_on

CLOCKS = {"on demand": {}, "real time": {"speed": 1.0}, "wire": {"speed": 1.0, "backend": Backend.WIRE}}
BENCHES = [(without, kind) for without in ((), UNMONITORED) for kind in ("blind", "saturated")]


def exposure_s(seed, falls_out, clock):
    without, kind = BENCHES[seed % len(BENCHES)]
    simulation = filter_left_out(kind) | ({"faults": []} if falls_out else {})
    with rig_on(faint_with(*without, simulation=simulation), seed, **clock) as rig:
        with contextlib.suppress(DetectorsAtRisk):
            rig.light(0, 1)
            rig.bench.wait(0.3 + 0.007 * (seed % 20))
            rig.bench.hands.set_filter(False)
            rig.bench.wait(2.0)
        return longest_exposure_s(rig.bench)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--minutes", type=float, default=1.0, help="of each seed's trial of false alarms")
    options = parser.parse_args()
    logging.disable(logging.ERROR)  # Each closing of the sources is logged.
    seeds = range(100, 100 + options.seeds)
    for name, clock in CLOCKS.items():
        for what, falls_out in (("left out", False), ("falls out", True)):
            times_ms = [1e3 * exposure_s(seed, falls_out, clock) for seed in seeds]
            print(f"{name}, filter {what}: {min(times_ms):.0f} to {max(times_ms):.0f} ms", flush=True)
    alarms, began_s = 0, time.process_time()
    for seed in seeds:
        with rig_on(faint_with(), seed) as rig:
            try:
                rig.light(0, 1)
                rig.bench.wait(60 * options.minutes)
            except DetectorsAtRisk:
                alarms += 1
    seconds = 60 * options.minutes * options.seeds
    speed = seconds / (time.process_time() - began_s)
    print(f"{alarms} false alarms in {seconds:.0f} s at 10 kHz, simulated at {speed:.0f} times real time")


if __name__ == "__main__":
    main()
