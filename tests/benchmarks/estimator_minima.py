"""The share of bins that reach the global minimum, on generated benches. An argument picks rows by name.

Fractions are judged by a brute-force search, and counts by another minimiser from 40 random starts. The
judges' own misses are shown too, since they say how good they are.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spadelab.inference.fit.any_model import estimate
from support.inference_counts import counts_excess
from support.inference_models import MODES, OTHER_BENCHES, WaveBench
from support.inference_reference import reference_losses

BENCHES, SCENES, BINS_CHECKED = 20, 25, 10
COUNTED_SCENES = 100
MARGIN = 0.05


def generated_excess(seed, settings, count):
    bench = WaveBench(seed, **settings)
    curves = bench.curves().select(MODES[:count])
    for _ in range(SCENES):
        y = bench.samples(*bench.any_scene())[:, :count]
        result = estimate(curves, y)
        yield result.loss[:BINS_CHECKED] - reference_losses(curves, y[:BINS_CHECKED], result.covariance)


def report(name, excess):
    excess = np.concatenate(excess)
    print(
        f"{name}: {np.mean(excess <= MARGIN):.2%} of {len(excess):,} bins; "
        f"lower than the reference in {np.mean(excess < -MARGIN):.2%}"
    )


def main(wanted=""):
    for number, (name, settings) in enumerate(OTHER_BENCHES.items()):
        for count in (5, 4) if wanted in name else ():
            seeds = [(number, count, bench) for bench in range(BENCHES)]
            excess = [row for seed in seeds for row in generated_excess(seed, settings, count)]
            report(f"{name}, {count} modes", excess)
    for sources in (1, 2, 3) if wanted in "counts" else ():
        report(f"counts, {sources} sources", [counts_excess(sources, seed) for seed in range(COUNTED_SCENES)])


if __name__ == "__main__":
    main(*sys.argv[1:])
