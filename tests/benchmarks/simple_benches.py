"""How often the 95% intervals cover the truth on each simpler bench, and what its missing part costs.

python tests/benchmarks/simple_benches.py [CASE ...] [--seeds 10] [--first 701] [--keep DIR]
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.run import open_run
from support.simple_benches import CASES
from support.twin_runs import record


def summarise(name, case, scenes):
    sound = [scene for scene in scenes if not scene.faults]
    flags = Counter(str(flag) for scene in scenes for flag in scene.flags)
    print(f"{name}: {len(sound)} of {len(scenes)} scenes unflagged; flags: {dict(flags) or 'none'}")
    for n, parameter in enumerate("dcp" if sound else ""):
        if parameter in (case.known or ()):
            continue
        true, low, high = np.array([(each.data.true[n], each.low[n], each.high[n]) for each in sound]).T
        lines = {line: np.median([each.budget[line][n] for each in sound]) for line in sound[0].budget}
        largest = max(lines, key=lines.get)
        print(
            f"  {parameter}: covers {np.mean((low <= true) & (true <= high)):.0%}, "
            f"determined {np.mean([each.determined[n] for each in sound]):.0%}, "
            f"median half-width {np.median(high - low) / 2:.1e}, largest line {largest} {lines[largest]:.1e}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=[*CASES, []], metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=701)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases or CASES:
            case, scenes = CASES[name], []
            for seed in range(options.first, options.first + options.seeds):
                out = (options.keep or Path(scratch)) / f"{name}-{seed}"
                run = open_run(out) if out.exists() else record(case.plan(), out, case.config, seed)
                scenes += [scene.without_samples() for scene in run.analyse().scenes]
            summarise(name, case, scenes)


if __name__ == "__main__":
    main()
