"""How often the 95% interval of a mean of repeats covers the mean of their true values.

python tests/benchmarks/repeat_coverage.py [FIRST_SEED [SEEDS]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.results.repeats import INCONSISTENT, repeat_means
from spadelab.sequencer.plan import load_plan, make_plan
from support.twin_runs import record

REPEATS = 5
SCAN = {"kind": "scan", "d_from": -0.15, "d_to": 0.2, "d_points": 2, "c_from": 0.02, "c_points": 1}


def plan():
    """Repeats with one calibration at 300 µW, and then with a new calibration each at 200 µW."""
    *set_up, set_p, dark, calibrate, _ = load_plan("quick").model_dump()["steps"]
    one = [set_p, dark, calibrate, *[SCAN] * REPEATS]
    each = [set_p | {"total_uw": 200}, *[dark, calibrate, SCAN] * REPEATS]
    return make_plan({"name": "repeats", "steps": [*set_up, *one, *each]})


def main(first=1, seeds=12):
    rows = {300: [], 200: []}
    for seed in range(first, first + seeds):
        with tempfile.TemporaryDirectory() as out:
            for mean in repeat_means(record(plan(), Path(out), seed=seed).analyse().scenes):
                each = np.array([(scene.high - scene.low) / 3.92 for scene in mean.scenes])
                error = np.abs(mean.best - np.mean([scene.true for scene in mean.scenes], axis=0))
                independent = np.sum(each**-2, axis=0) ** -0.5
                flagged = [INCONSISTENT in mean.flags] * 3
                rows[mean.conditions["total_uw"]].append(
                    [error / mean.uncertainty, error / independent, flagged]
                )
    for title, found in zip(("One calibration", "A calibration each"), rows.values(), strict=True):
        shared, independent, flagged = np.transpose(found, (1, 0, 2))
        print(f"{title}: {len(found)} means of {REPEATS}, {flagged[:, 0].sum():.0f} flagged. For d, c and p:")
        print(
            "  coverage",
            (shared < 1.96).mean(axis=0),
            "rms error/u",
            np.sqrt((shared**2).mean(axis=0)).round(2),
        )
        print("  coverage if the repeats were taken as independent", (independent < 1.96).mean(axis=0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
