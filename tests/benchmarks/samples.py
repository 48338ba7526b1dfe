"""Whether the intervals of samples other than the paper's pair cover the twin's truth.

python tests/benchmarks/samples.py [BENCH] [CASE ...] [--seeds 10] [--first 701] [--repeats 3] [--keep DIR]

The benches and cases are those of tests/support/sample_cases.py.
"""

import argparse
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab import open_run
from support.sample_cases import BENCHES, CASES, plan_of
from support.twin_runs import record


def row(case, scenes):
    sound = [each for each in scenes if not each.faults and all(each.determined)]
    flags = Counter(str(flag) for each in scenes for flag in each.flags)
    cells = [case, len(scenes), f"{len(sound) / len(scenes):.0%}"]
    if sound:
        fitted = sound[0].model.fitted
        low, high, true = (
            np.array([getattr(s, key)[fitted] for s in sound]) for key in ("low", "high", "true")
        )
        cells.append(
            " / ".join(f"{100 * each:.0f}" for each in ((low <= true) & (true <= high)).mean(axis=0))
        )
        cells.append(" / ".join(f"{each:.1e}" for each in np.median(high - low, axis=0) / 2))
    return [*cells, dict(flags), dict(Counter(each.sources.sources for each in scenes if each.sources))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", nargs="?", default="sim", choices=BENCHES)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=701)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options, by_case = parser.parse_args(), defaultdict(list)
    for seed in range(options.first, options.first + options.seeds):
        with tempfile.TemporaryDirectory() as scratch:
            out = (options.keep or Path(scratch)) / f"{options.bench}-{seed}"
            plan = plan_of(options.cases or CASES, seed, options.repeats)
            run = open_run(out) if out.exists() else record(plan, out, BENCHES[options.bench], seed)
            for scene in run.analyse().scenes:
                by_case[scene.data.label].append(scene)
    print("case | scenes | unflagged and determined | covered (%) | median half-width | flags | sources")
    for case, scenes in by_case.items():
        print(*row(case, scenes), sep=" | ")


if __name__ == "__main__":
    main()
