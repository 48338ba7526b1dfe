"""Whether the plan `counting` can be trusted on benches that count photons, against the twin's truth.

python tests/benchmarks/counting_bench.py [CASE ...] [--seeds 10] [--first 801] [--keep DIR]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab import open_run
from support.counting_benches import (
    ALIGNMENT,
    UNMONITORED,
    counters_alone,
    counting_plan,
    each_counter,
    faint_with,
    mixed_bench,
)
from support.twin_runs import record

# HG00 is dead for 30% of the time.
HARD = each_counter(dead_time_s=6.5e-6, afterpulsing=0.1, max_rate_hz=1e5)
ON_COUNTS = {"scale": {"bins": 300}, "calibrate": {"photons": 5e4}}
CASES = {
    "faint": lambda: (faint_with(), counting_plan()),
    "hard": lambda: (faint_with(layouts={"measurement": HARD}), counting_plan()),
    "counters-only": lambda: (faint_with(*UNMONITORED), counting_plan()),
    "mixed": lambda: (mixed_bench(), counting_plan(drop=ALIGNMENT)),
    "no-photodiodes": lambda: (
        counters_alone(),
        counting_plan(drop=(*ALIGNMENT, "efficiencies"), **ON_COUNTS),
    ),
}


def row(case, scenes):
    """Only the parameters that nothing is known of are scored."""
    covered, ratios = [], []
    for scene in (each for each in scenes if not each.faults):
        for n, name in enumerate(scene.model.names):
            if name not in scene.model.known and scene.determined[n]:
                covered.append(scene.low[n] <= scene.true[n] <= scene.high[n])
        ratios.append(scene.sigma[0] / scene.crb[0])
    lone = [each.sources.sources for each in scenes if each.model.count == 1]
    return [
        case,
        f"{max(max(each.data.losses.values()) for each in scenes):.0%}",
        f"{len(ratios)} of {len(scenes)}",
        f"{np.mean(covered):.1%} of {len(covered)}",
        f"{np.median(ratios):.2f}",
        f"{np.greater(ratios, 2).sum()}",
        f"{lone.count(2)} of {len(lone)}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=801)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options = parser.parse_args()
    print("case | largest loss | unflagged | covered | median scatter / bound | over 2 | one called two")
    for case in options.cases or CASES:
        scenes = []
        for seed in range(options.first, options.first + options.seeds):
            with tempfile.TemporaryDirectory() as scratch:
                (bench, plan), out = CASES[case](), (options.keep or Path(scratch)) / f"{case}-{seed}"
                scenes += (open_run(out) if out.exists() else record(plan, out, bench, seed)).analyse().scenes
        print(*row(case, scenes), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
