"""Bias of `paper` and `tracked` against the truth, and how often the 95% intervals hold it.

python tests/benchmarks/drift_tracking.py [default | waist | identical] [--seeds 10] [--first 1] [--keep DIR]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.run import open_run
from support.twin_runs import bench_with, record

BENCHES = {
    "default": {},
    "waist": {"drift": {"waist": 0.002}},
    "identical": {"optics": {"visibility": 1}},
}


def coverage(label, scenes):
    true, low, high = (
        np.array(each) for each in zip(*((s.data.true, s.low, s.high) for s in scenes), strict=True)
    )
    held, determined = (low <= true) & (true <= high), np.array([scene.determined for scene in scenes])
    print(f"{label}: {len(scenes)} scenes")
    for n, name in enumerate("dcp"):
        among = f"{held[determined[:, n], n].mean():.1%}" if determined[:, n].any() else "-"
        print(
            f"  {name}: holds the truth {held[:, n].mean():.1%}, median half-width "
            f"{np.median(high[:, n] - low[:, n]) / 2:.1e}; "
            f"determined {determined[:, n].mean():.1%}, of which {among}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", nargs="?", default="default", choices=BENCHES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options = parser.parse_args()
    config = bench_with(simulation=BENCHES[options.bench])
    scenes, rows = {"paper": [], "tracked": [], "emulated identical": []}, []
    print("seed   bias of d: paper  tracked   bench s: paper tracked   extra calibrations")
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(options.first, options.first + options.seeds):
            runs = {}
            for plan in ("paper", "tracked"):
                out = (options.keep or Path(scratch)) / f"{options.bench}-{plan}-{seed}"
                runs[plan] = open_run(out) if out.exists() else record(plan, out, config, seed)
                scenes[plan] += [scene.without_samples() for scene in runs[plan].analyse().scenes]
            scenes["emulated identical"] += runs["paper"].analyse_identical().scenes
            biases = [run.analyse().overall.true_bias[0] for run in runs.values()]
            rows.append(
                [
                    *biases,
                    *(run.bench_seconds for run in runs.values()),
                    len(runs["tracked"].calibrations) - 3,
                ]
            )
            print("{:4} {:18.1e} {:8.1e} {:16.0f} {:7.0f} {:10}".format(seed, *rows[-1]), flush=True)
    paper, tracked, paper_s, tracked_s, _ = np.mean(rows, axis=0)
    print(
        f"mean bias {paper:.2e} and {tracked:.2e}: ratio {tracked / paper:.3f}, "
        f"in {tracked_s / paper_s:.2f} of the time"
    )
    for label, each in scenes.items():
        coverage(label, each)


if __name__ == "__main__":
    main()
