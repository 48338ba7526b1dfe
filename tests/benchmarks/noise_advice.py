"""What following `advise` gains on `sim`, beside what it promised, on ten seeds."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.noise_survey import advise
from spadelab.bench.editing import edit_bench
from spadelab.records.folder import RunFolder
from support.twin_runs import record


def scatter_d(run):
    return np.median([scene.sigma[0] for scene in run.analyse(intervals=False).scenes])


def fullest(run):
    """The largest share of its limit that any sample of the measurement layout reached."""
    return max(
        (reading.peak_volts / [channel.saturation_volts for channel in step.channels]).max()
        for step in RunFolder(run.path).steps()
        if step.layout == "measurement"
        for reading in step.readings
    )


def main(plan="quick", count="10"):
    print(f"{'seed':>4}{'before':>10}{'promised':>10}{'after':>10}{'gain':>7}{'off by':>8}{'fullest':>9}")
    for seed in range(101, 101 + int(count)):
        with tempfile.TemporaryDirectory() as scratch:
            before = record(plan, Path(scratch, "before"), seed=seed)
            advice = advise(before)
            after = record(plan, Path(scratch, "after"), edit_bench(before.bench, advice.values).config, seed)
            was, promised, now = scatter_d(before), advice.expected[0], scatter_d(after)
            figures = f"{was:10.1e}{promised:10.1e}{now:10.1e}{was / now:6.1f}×{now / promised - 1:+8.0%}"
            print(f"{seed:4}{figures}{fullest(after):9.0%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
