"""`detection_limit` against trials through `one_or_two`, and the time that a curve takes.

The limit is right within 25% if fewer than nine in ten are found at 0.8 times it, and more at 1.25 times it.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spadelab import Calibration, detection_limit, direct_imaging_detection_limit
from support.detection_trials import share_found
from support.inference_models import WaveBench

SEED = 701
TRIALS = 1000
FACTORS = (0.8, 1.0, 1.25)


def cases():
    ideal, bench = Calibration.ideal(), WaveBench(SEED)
    rough, noise = bench.curves(), bench.covariance(0, 0.05, 1) / 100
    drift = 1e-5 * rough.slope(0, 0.05)[:, None] * bench.rng.normal(size=(5, 2))
    return {
        "ideal, on the axis, 1e4 photons": (ideal, 0.25, {"photons": 1e4}),
        "ideal, on the axis, 1e6 photons, fitted": (ideal, -0.1, {"photons": 1e6, "free_brightness": True}),
        "ideal, on the axis, 1e9 photons": (ideal, 0.2, {"photons": 1e9}),
        "ideal, on the axis, 1e11 photons": (ideal, 0.2, {"photons": 1e11}),
        "ideal, on the axis, 1e6 photons, background": (ideal, 0.2, {"photons": 1e6, "background": 3}),
        "ideal, 0.05 off the axis, 1e7 photons": (ideal, 0.2, {"photons": 1e7, "position": 0.05}),
        "crosstalk, 1e9 photons": (rough, -0.2, {"photons": 1e9}),
        "crosstalk, 1e9 photons, systematic": (rough, 0.1, {"photons": 1e9, "systematic": drift @ drift.T}),
        "crosstalk, Gaussian noise": (rough, 0.15, {"covariance": noise, "position": 0.05, "source": 1}),
        "ideal, Gaussian noise, nearly equal pair": (ideal, 0.02, {"covariance": 1e-10 * np.eye(5)}),
    }


def agreement(trials, seed):
    rng = np.random.default_rng(seed)
    for name, (curves, d, options) in cases().items():
        limit = detection_limit(curves, d, **options)
        found = [share_found(curves, d, factor * limit, trials, rng, **options) for factor in FACTORS]
        print(f"{name}, d = {d}: {limit:.3g}; found {', '.join(f'{each:.1%}' for each in found)}", flush=True)


def speed():
    d = np.linspace(-0.24, 0.24, 20)
    for name, (curves, _, options) in cases().items():
        start = time.process_time()
        detection_limit(curves, d, **options)
        print(f"{name}: {time.process_time() - start:.2f} s for {len(d)} separations")
    start = time.process_time()
    direct_imaging_detection_limit(d, 1e9)
    print(f"direct imaging: {time.process_time() - start:.2f} s")


def against_a_camera():
    d, ideal, rough = [0.05, 0.1, 0.2], Calibration.ideal(), WaveBench(SEED, identical=True).curves()
    for name, limits in {
        "ideal, on the axis": detection_limit(ideal, d, 1e9),
        "ideal, 0.05 off the axis": detection_limit(ideal, d, 1e9, position=0.05),
        "crosstalk, on the axis": detection_limit(rough, d, 1e9),
        "direct imaging": direct_imaging_detection_limit(d, 1e9),
    }.items():
        print(f"1e9 photons, d = {d}, {name}: {', '.join(f'{each:.1e}' for each in limits)}")


if __name__ == "__main__":
    agreement(TRIALS, SEED)
    speed()
    against_a_camera()
