"""Whether the interval of a trace's time average covers the mean of the simulator's truth.

python tests/benchmarks/trace_coverage.py [BENCH] [--seeds 10] [--first 701] [--seconds 2]
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from spadelab import Lab
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR
from spadelab.records.traces import trace_folders
from spadelab.sequencer.plan import load_plan

TRACES = 3


def mean_truth(run, folder):
    """The true (d, c, p), averaged over a trace's pieces."""
    pieces = [folder.read(number) for number in folder.files]
    truths = [run.bench_state.truth_frame.scene(piece.step.readings[0]) for piece in pieces]
    return np.average(truths, axis=0, weights=[piece.bins for piece in pieces])


def trial(options, seed, workspace):
    """For each trace: whether it has anchors, whether it is flagged, what is covered, and the half-widths."""
    steps, random = load_plan("tracked").model_dump()["steps"], np.random.default_rng(seed)
    steps = steps[: [step["kind"] for step in steps].index("calibrate") + 1]
    steps = [step | {"p": (0.1, 0.3, 0.5)[seed % 3]} if step["kind"] == "set_p" else step for step in steps]
    with Lab(options.bench, seed=seed, yes=True, workspace=workspace) as lab:
        lab.run(steps)
        # Those without anchors have a run of their own, or the later anchors would correct them too.
        for anchors in (False, True):
            steps = []
            for _ in range(TRACES):
                d, c = random.choice([-1, 1]) * random.uniform(0.05, 0.3), random.uniform(-0.08, 0.08)
                trace = {"seconds": options.seconds, "anchor_every_s": anchors * options.seconds}
                steps += [{"kind": "place", "d": float(d), "c": c}, {"kind": "trace", **trace}]
            run = lab.run(steps)
            for trace, folder in zip(run.traces, trace_folders(run.path, run.outline), strict=True):
                if (mean := trace.mean) is None:
                    yield anchors, True, np.zeros(3, bool), np.full(3, np.nan)
                    continue
                truth = mean_truth(run, folder)
                if Flag.SIGN_UNKNOWN in mean.flags:
                    truth = PAIR.canonical(truth)
                flagged = bool(set(mean.flags) - {Flag.SIGN_UNKNOWN})
                yield anchors, flagged, (mean.low <= truth) & (truth <= mean.high), (mean.high - mean.low) / 2


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bench", nargs="?", default="sim")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=701)
    parser.add_argument("--seconds", type=float, default=2.0)
    options, outcomes = parser.parse_args(), defaultdict(list)
    for seed in range(options.first, options.first + options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            for anchors, *outcome in trial(options, seed, Path(folder)):
                outcomes[anchors].append(outcome)
    print("anchors | traces | unflagged | of those, d, c, p covered | median half-widths")
    for anchors, rows in outcomes.items():
        flagged, covered, half_widths = (np.array(each) for each in zip(*rows, strict=True))
        sound = covered[~flagged].sum(axis=0), np.median(half_widths[~flagged], axis=0).round(4)
        print(anchors, len(rows), (~flagged).sum(), *sound, sep=" | ")


if __name__ == "__main__":
    main()
