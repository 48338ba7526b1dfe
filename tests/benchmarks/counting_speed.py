"""Bins of two sources fitted per second of processor time, from plain counts and with a detector model.

It runs under earlier releases too, which fit plain counts only. Each rate is from a job's quickest run.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import spadelab
from support.photon_events import binned_counts, photons_for_loss

CURVES = spadelab.Calibration.ideal()
SCENES = [(0.3, 0.03, 0.3), (0.15, -0.05, 0.5), (0.4, 0.0, 0.2)]
BIN_S, PHOTON_HZ, REPEATS = 0.1, 8e4, 9


def rate(records, **options):
    seconds = np.full(len(records), np.inf)
    fit = partial(spadelab.estimate_scene, CURVES, likelihood="poisson", **options)
    for _ in range(REPEATS):
        for index, counts in enumerate(records):
            start = time.process_time()
            fit(counts)
            seconds[index] = min(seconds[index], time.process_time() - start)
    return round(sum(map(len, records)) / seconds.sum())


rng, signals = np.random.default_rng(801), [CURVES.predict(*scene) for scene in SCENES]
plain = [rng.poisson(BIN_S * (PHOTON_HZ * signal + 200), (2000, 5)) for signal in signals]
for bins in (100, 2000):
    print(f"{bins} bins, plain counts:", rate([each[:bins] for each in plain], background=200 * BIN_S))
if hasattr(spadelab, "CountingDetector"):
    detector = spadelab.CountingDetector(10e-6, 0.1, 2e-6, 200)
    real = [
        binned_counts(detector, photons_for_loss(detector, s, 0.3) * s, 2000, BIN_S, rng) for s in signals
    ]
    each_its_own = [spadelab.CountingDetector(10e-6 + k * 1e-10, 0.1, 2e-6, 200) for k in range(5)]
    for bins in (100, 2000):
        records = [each[:bins] for each in real]
        print(f"{bins} bins, five detectors:", rate(records, detectors=each_its_own, bin_s=BIN_S))
